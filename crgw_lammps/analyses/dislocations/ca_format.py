"""The lines as one frame of a Crystal Analysis file, which OVITO opens."""

from collections.abc import Iterable, Iterator

import numpy as np

from crgw_lammps.analyses.dislocations.lines import KIND_COLOURS, Line, Lines


def ca_text(lines: Lines, step: int) -> bytes:
    return "".join(f"{row}\n" for row in _rows(lines, step)).encode()


def _rows(lines: Lines, step: int) -> Iterator[str]:
    phases = lines.phases
    yield from ("CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"METADATA SIMULATION_TIMESTEP {step}")
    yield f"STRUCTURE_TYPES {len(phases)}"
    for number, phase in enumerate(phases, start=1):
        yield from _structure(number, phase, [line for line in lines if line.phase == phase])
    yield f"SIMULATION_CELL_ORIGIN {_numbers(lines.origin)}"
    yield from ("SIMULATION_CELL_MATRIX", *map(_numbers, lines.cell.T))
    yield f"PBC_FLAGS {_numbers(map(int, lines.periodic))}"
    # Each line is given a crystallite of its own, which holds the axes of its indices.
    yield f"CLUSTERS {len(lines)}"
    for number, line in enumerate(lines, start=1):
        yield from (f"CLUSTER {number}", f"CLUSTER_STRUCTURE {phases.index(line.phase) + 1}")
        yield from ("CLUSTER_ORIENTATION", *map(_numbers, line.cell.T))
        yield from ("CLUSTER_COLOR 1 1 1", "CLUSTER_SIZE 1", "END_CLUSTER")
    yield from ("CLUSTER_TRANSITIONS 0", f"DISLOCATIONS {len(lines)}")
    for index, line in enumerate(lines):
        points = line.points
        if len(points) == 1:  # In 2D, a line of length 1 stands on the point.
            points = points + np.array([[0, 0, -0.5], [0, 0, 0.5]])
        yield from (str(index), _numbers(_indices(line)), str(index + 1), str(len(points)))
        yield from map(_numbers, points.round(5))
    yield "DISLOCATION_JUNCTIONS"
    yield from _junctions(lines)


def _structure(number: int, phase: str, lines: list[Line]) -> Iterator[str]:
    families = {line.family: line for line in lines}
    yield from (f"STRUCTURE_TYPE {number}", f"NAME {phase}", f"FULL_NAME {phase}", "COLOR 1 1 1")
    yield from ("TYPE LATTICE", f"BURGERS_VECTOR_FAMILIES {len(families) + 1}")
    yield from ("BURGERS_VECTOR_FAMILY ID 0", "Other", "0 0 0", _colour("other_line"))
    for index, (name, line) in enumerate(families.items(), start=1):
        yield from (f"BURGERS_VECTOR_FAMILY ID {index}", name)
        yield from (_numbers(_indices(line)), _colour(line.kind))
    yield "END_STRUCTURE_TYPE"


def _junctions(lines: Lines) -> Iterator[str]:
    """Each line's end and then its start name the next one around their junction."""
    rings: dict[int, list[tuple[int, int]]] = {}
    ends = [
        (x, (1 - k, index)) for index, a in enumerate(lines) for k, x in enumerate((a.end, a.start))
    ]
    for junction, end in ends:
        rings.setdefault(junction, []).append(end)
    for junction, end in ends:
        ring = rings[junction] if junction else [end]
        yield _numbers(ring[ring.index(end) - 1])


def _indices(line: Line) -> Iterable[float]:
    return np.linalg.solve(line.cell.T, line.vector).round(9)


def _colour(kind: str) -> str:
    return _numbers(round(byte / 255, 3) for byte in bytes.fromhex(KIND_COLOURS[kind][1:]))


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value + 0:.10g}" for value in values)
