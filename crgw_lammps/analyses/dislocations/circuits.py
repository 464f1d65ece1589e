"""Burgers circuits around the faces of a grid.

Each node stands for the nearest firm atom, and each edge gets the ideal vector between the atoms of
its two nodes. Around a face these add up to zero, unless a dislocation pierces it. Every edge is in
two faces of a cell with opposite signs, so the Burgers vector that enters a cell also leaves it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.bonds import (
    Matched,
    PathSearch,
    axes_in,
    distance,
    ideal_vector,
    nearest_turn,
    overlap,
    site_in,
)
from crgw_lammps.analyses.dislocations.grid import BRICK, Grid
from crgw_lammps.analyses.dislocations.templates import UNMATCHED, Templates
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import (
    ZERO_MATRIX,
    Vector,
    apply_transposed,
    column_at,
    dot,
    inverse,
    matrix_at,
    matrix_sum,
    minus,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    transposed,
    vector_at,
)
from crgw_lammps.domain.cells import slots_within
from crgw_lammps.parallel.threads import split_among_threads

LEAST_BURGERS = 0.2  # In bonds. A stair rod has 0.33.
_SAME_TURN = 2.9  # Two rotations overlap by 3 if they are equal, and by this at 18 degrees.
_AROUND = 0.55, 0.85  # The atoms around a face are between these shares of the radius of a path.
_LOPSIDED = 0.1  # At a surface, the atoms in a ball are centred 0.375 radii from its middle.
_NOT_YET, _KNOWN, _UNKNOWN = 0, 1, 2
_NO_ATOM = -1

# A pierced face: its first node, the axis that is normal to it, the Burgers vector along that axis
# in one template, the template's stacking and axes, and its nodes' mean distance to firm atoms.
# The last is the share of the atoms around it that are firm.
FACE = np.dtype(
    [
        ("node", np.int64, 3),
        ("normal", np.int64),
        ("burgers", np.float64, 3),
        ("stacking", np.int64),
        ("axes", np.float64, (3, 3)),
        ("depth", np.float64),
        ("enclosure", np.float64),
    ]
)


class Radii(NamedTuple):
    """The distances from a node that matter, in distance units.

    Attributes:
        inside: a node with an atom this near is inside the material.
        owner: a node belongs to the rank of the nearest atom, if one is this near.
        core: a node needs a firm atom this near.
        path: the path of an edge stays this near to its middle.
    """

    inside: float
    owner: float
    core: float
    path: float


class _Brick(NamedTuple):
    """Working arrays for the nodes of a brick and one more layer, and for their three edges.

    Attributes:
        places: (nodes, 3) the positions.
        anchors, depths: the slot of the nearest firm atom, and its distance.
        gaps: the distance to the nearest atom if that is this rank's own, and otherwise infinite.
        states, vectors, turns: those of edge 3 * node + axis.
    """

    places: NDArray[np.float64]
    anchors: NDArray[np.int32]
    depths: NDArray[np.float64]
    gaps: NDArray[np.float64]
    states: NDArray[np.int8]
    vectors: NDArray[np.float64]
    turns: NDArray[np.float64]


def pierced_faces(
    templates: Templates,
    atoms: Matched,
    is_own: NDArray[np.bool_],
    grid: Grid,
    bricks: list[NDArray[np.int64]],
    radii: Radii,
    threads: int,
) -> tuple[NDArray[np.void], bool]:
    """Returns this rank's pierced faces, and whether any deep in the material has no circuit.

    Args:
        is_own: (slots,) which atoms are no ghosts.
    """
    parts, gaps_found, size = [np.empty(0, FACE)], [], BRICK**3
    normals = (0, 3) if grid.dimension == 3 else (2, 3)

    def work(start: int, stop: int) -> None:
        search, faces = PathSearch.among(atoms.cells), np.empty(3 * size, FACE)
        nodes = (BRICK + 1) ** 3
        vectors, turns = np.empty((3 * nodes, 3)), np.empty((3 * nodes, 3, 3))
        for first, shape in bricks[-(-start // size) : -(-stop // size)]:
            indices = first + np.indices(shape + 1).reshape(3, -1).T
            anchors = np.empty(len(indices), np.int32)
            depths, gaps = np.empty((2, len(indices)))
            states = np.full(3 * len(indices), _NOT_YET, np.int8)
            brick = _Brick(grid.places(indices), anchors, depths, gaps, states, vectors, turns)
            count, has_gaps = _trace_brick(
                templates, atoms, is_own, radii, tuple(shape), normals, brick, search, faces
            )
            faces["node"][:count] += first
            parts.append(faces[:count].copy())
            gaps_found.append(has_gaps)

    split_among_threads(work, len(bricks) * size, threads, is_uneven=True)
    found = np.concatenate(parts)
    # A line has the Burgers vector that closes a right-handed circuit in the perfect lattice.
    found["burgers"] *= -np.sign(np.linalg.det(grid.steps))
    return found, any(gaps_found)


def turns_into(
    templates: Templates, faces: NDArray[np.void], stacking: int, axes: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns the (m, 3, 3) exact turns from the axes of faces to those of a template nearby."""
    turns = np.empty((len(faces), 3, 3))
    _choose_turns(templates, np.ascontiguousarray(faces), int(stacking), np.array([axes]), turns)
    return turns


@nonallocating_kernel
def _choose_turns(
    templates: Templates,
    faces: NDArray[np.void],
    stacking: int,
    axes: NDArray[np.float64],
    turns: NDArray[np.float64],
) -> None:
    from_box = inverse(matrix_at(axes, 0))
    for index in range(len(faces)):
        own, entry = faces[index]["axes"], 2 * faces[index]["stacking"] + stacking
        found = product((vector_at(own, 0), vector_at(own, 1), vector_at(own, 2)), from_box)
        exact = templates.turns[templates.first_turns[entry] : templates.first_turns[entry + 1]]
        set_matrix(turns, index, nearest_turn(exact, found))


@inlined
def _find_anchor(
    atoms: Matched,
    is_own: NDArray[np.bool_],
    radii: Radii,
    brick: _Brick,
    node: int,
    found: NDArray[np.int32],
) -> None:
    place, anchor, depth = vector_at(brick.places, node), _NO_ATOM, np.inf
    owner, gap = _NO_ATOM, radii.owner
    for radius in (radii.inside, radii.core):
        for slot in found[: slots_within(atoms.cells, place, radius, found)]:
            length = distance(column_at(atoms.cells.coordinates, slot), place)
            if length < gap:
                owner, gap = slot, length
            if length < depth and site_in(atoms, slot) != UNMATCHED:
                anchor, depth = slot, length
        if anchor != _NO_ATOM:
            break
    brick.anchors[node], brick.depths[node] = anchor, depth
    brick.gaps[node] = gap if owner != _NO_ATOM and is_own[owner] else np.inf


@inlined
def _find_edge(
    templates: Templates,
    atoms: Matched,
    radius: float,
    brick: _Brick,
    edge: int,
    end: int,
    search: PathSearch,
) -> None:
    start = edge // 3
    brick.states[edge] = _UNKNOWN
    if brick.anchors[start] != _NO_ATOM and brick.anchors[end] != _NO_ATOM:
        middle = scaled(plus(vector_at(brick.places, start), vector_at(brick.places, end)), 0.5)
        is_known, vector, turn = ideal_vector(
            templates, atoms, brick.anchors[start], brick.anchors[end], middle, radius, search
        )
        brick.states[edge] = _KNOWN if is_known else _UNKNOWN
        set_vector(brick.vectors, edge, vector)
        set_matrix(brick.turns, edge, turn)


@inlined
def _firm_share(atoms: Matched, place: Vector, radius: float, found: NDArray[np.int32]) -> float:
    count = firm = 0
    for slot in found[: slots_within(atoms.cells, place, _AROUND[1] * radius, found)]:
        if distance(column_at(atoms.cells.coordinates, slot), place) > _AROUND[0] * radius:
            count, firm = count + 1, firm + (site_in(atoms, slot) != UNMATCHED)
    return firm / max(count, 1)


@inlined
def _is_buried(atoms: Matched, place: Vector, radius: float, found: NDArray[np.int32]) -> bool:
    """Says whether atoms lie on all sides of a place, as they do not at a surface."""
    count, total = slots_within(atoms.cells, place, radius, found), (0.0, 0.0, 0.0)
    for slot in found[:count]:
        total = plus(total, minus(column_at(atoms.cells.coordinates, slot), place))
    return dot(total, total) < (_LOPSIDED * radius * count) ** 2


@inlined
def _along(brick: _Brick, first: int, second: int) -> Vector:
    """Returns the sum over two edges in a row, in the axes of the first node."""
    further = apply_transposed(matrix_at(brick.turns, first), vector_at(brick.vectors, second))
    return plus(vector_at(brick.vectors, first), further)


@nonallocating_kernel
def _trace_brick(
    templates: Templates,
    atoms: Matched,
    is_own: NDArray[np.bool_],
    radii: Radii,
    shape: tuple[int, int, int],
    normals: tuple[int, int],
    brick: _Brick,
    search: PathSearch,
    faces: NDArray[np.void],
) -> tuple[int, bool]:
    """Lists the pierced faces of the own nodes, counts them, and says whether any is unknown."""
    strides = (shape[1] + 1) * (shape[2] + 1), shape[2] + 1, 1
    count, has_gaps = 0, False
    for node in range(len(brick.anchors)):
        _find_anchor(atoms, is_own, radii, brick, node, search.found)
    for i, j, k in np.ndindex(shape):
        node = i * strides[0] + j * strides[1] + k
        for normal in range(normals[0], normals[1] if brick.gaps[node] < np.inf else 0):
            u, v = (normal + 1) % 3, (normal + 2) % 3
            corners = node, node + strides[u], node + strides[v], node + strides[u] + strides[v]
            edges = 3 * node + u, 3 * corners[1] + v, 3 * node + v, 3 * corners[2] + u
            is_closed = True
            for edge in edges:
                if brick.states[edge] == _NOT_YET:
                    end = edge // 3 + strides[edge % 3]
                    _find_edge(templates, atoms, radii.path, brick, edge, end, search)
                is_closed &= brick.states[edge] == _KNOWN
            turns = matrix_at(brick.turns, edges[0]), matrix_at(brick.turns, edges[2])
            far_turn = product(matrix_at(brick.turns, edges[1]), turns[0])
            other_way = product(matrix_at(brick.turns, edges[3]), turns[1])
            # Around a disclination, such as a fivefold twin axis, the axes do not come back.
            if not is_closed or overlap(far_turn, other_way) < _SAME_TURN:
                is_asked = not has_gaps and brick.gaps[node] < radii.inside
                place = vector_at(brick.places, node)
                has_gaps |= is_asked and _is_buried(atoms, place, radii.core, search.found)
                continue
            burgers = minus(_along(brick, edges[0], edges[1]), _along(brick, edges[2], edges[3]))
            if dot(burgers, burgers) < LEAST_BURGERS**2:
                continue
            # Strains and rotations on opposite sides of a core cancel in the mean of the axes.
            axes, depth = axes_in(atoms, brick.anchors[node]), brick.depths[node]
            for corner, turn in (
                (corners[1], turns[0]),
                (corners[2], turns[1]),
                (corners[3], far_turn),
            ):
                turned = product(transposed(turn), axes_in(atoms, brick.anchors[corner]))
                axes, depth = matrix_sum(axes, turned, 1.0), depth + brick.depths[corner]
            face = faces[count]
            face["node"][0], face["node"][1], face["node"][2] = i, j, k
            face["burgers"][0], face["burgers"][1], face["burgers"][2] = burgers
            face["normal"], face["depth"] = normal, depth / 4
            middle = plus(vector_at(brick.places, node), vector_at(brick.places, corners[3]))
            face["enclosure"] = _firm_share(atoms, scaled(middle, 0.5), radii.path, search.found)
            face["stacking"] = templates.stackings[site_in(atoms, brick.anchors[node])]
            axes = matrix_sum(ZERO_MATRIX, axes, 0.25)
            for row in range(3):
                set_vector(face["axes"], row, axes[row])
            count += 1
    return count, has_gaps
