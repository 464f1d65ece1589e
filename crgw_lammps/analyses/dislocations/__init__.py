"""`dislocations yes`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Listing, Reach, Total
from crgw_lammps.analyses.dislocations.lines import (
    KIND_COLOURS,
    LINE_COLUMNS,
    Family,
    Lines,
    families_of,
)
from crgw_lammps.analyses.outputs import Curves, FileFormat

_PANEL = "Dislocation density"
_CA_HELP = (
    "curves for OVITO: the last frame as NAME.ca, or all frames in a folder of any other name"
)
_FULL = 0.9  # A box is partly empty if the atoms would fill less than this share of it.
_LEAST_SHEET = 50  # Fewer atoms that match as a sheet are a chance, or a flake on a surface.
_TEMPLATE_REACH = 2.2  # In spacings, this holds the environment of a plain template.

GAPS_NOTE = (
    "dislocations are not traced inside grain boundaries, melts, other phases or very wide cores; "
    "lines end at such regions, and `untraced` is 1 in the frames that have them"
)
VARIANT_NOTE = (
    "around some dislocations the atoms match their phase with its axes turned in different ways, "
    "so those indices and families may be another variant's; lengths and bx, by, bz still hold"
)
SHEET_NOTE = (
    "dislocations are not traced in a sheet or a free layer in 3D; if it is flat, classify it in "
    "2D with a flat reference, such as honeycomb"
)
VACUUM_NOTE = (
    "`dislocation_density` is per volume of the box, which is partly empty; for that of the "
    "sample, divide `dislocation_length` by the sample's own volume"
)
NO_BOX_NOTE = "the box has no volume, so `dislocation_density` is per volume of the atoms"


def _ca_text(lines: Lines, step: int) -> bytes:
    from crgw_lammps.analyses.dislocations.ca_format import ca_text

    return ca_text(lines, step)


class Dislocations(Analysis):
    """Trace dislocation lines and their Burgers vectors.

    The ideal lattice vectors of the bonds around a closed circuit add up to the Burgers vector of
    the line that it encloses. `search.py` has the steps.

    Outputs:
        dislocations: a `Line` for each, longest first. Every rank has them all.
        dislocation_families: a `Family` for each kind of Burgers vector, longest first.
        cores: (n,) 1 for an atom in the core of a line, or else 0.
        dislocation_length, dislocation_density: the total, and that per volume of the box.
        untraced: 1 if some regions could not be traced, or else 0.
        shockley_length and the like: the total of each kind in `KIND_COLOURS`.
    """

    name = "dislocations"
    is_checked = False
    columns = (Column("core", int, attribute="cores", legend=("none", "core")),)
    totals = (
        Total("dislocation_length", float, is_plotted=False),
        Total("dislocation_density", float, unit="length per volume", panel=_PANEL),
        Total("untraced", int, is_plotted=False),
        *(
            Total(f"{kind}_length", float, is_detail=True, panel=_PANEL, is_drawn_per_volume=True)
            for kind in KIND_COLOURS
        ),
    )
    listing = Listing(
        "dislocations",
        LINE_COLUMNS,
        name="dislocation_lines",
        keyword="dislocation_line_file",
        is_on_every_rank=True,
        digits=6,
    )
    more_listings = (
        Listing(
            "dislocations",
            (),
            name="dislocations",
            keyword="dislocation_file",
            is_on_every_rank=True,
            file_format=FileFormat("ca", _CA_HELP, _ca_text),
        ),
        Listing(
            "dislocation_families",
            Family._fields,
            name="dislocation_families",
            keyword="dislocation_family_file",
            is_on_every_rank=True,
            is_in_json=True,
            digits=6,
            sort_key=lambda row: -round(row[2], 6),
        ),
    )
    reach = Reach(spacings=_TEMPLATE_REACH)
    needs_poses = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        import numpy as np

        from crgw_lammps.analyses.dislocations.search import find_dislocations

        found = find_dislocations(frame.labelled)
        families = families_of(found.lines)
        length = float(sum(family.length for family in families))
        has_sheets = _has_sheets(frame)
        notes = {GAPS_NOTE: found.has_gaps, VARIANT_NOTE: found.is_in_doubt, SHEET_NOTE: has_sheets}
        frame.notes += [note for note, holds in notes.items() if holds]
        box = frame.origin.copy(), frame.cell.copy(), frame.periodic.copy()
        return {
            "dislocations": Lines(tuple(found.lines), frame.phases, *box),
            "dislocation_families": families,
            "cores": found.cores.astype(np.int32),
            "dislocation_length": length,
            "dislocation_density": length and length / _volume(frame, found.atomic_volume),
            "untraced": int(found.has_gaps or has_sheets),
            **{
                f"{kind}_length": float(sum(x.length for x in families if x.kind == kind))
                for kind in KIND_COLOURS
            },
        }

    def rows(self, listed: Lines, phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        return listed.rows()

    def curves(self, result: Any) -> list[Curves]:
        def of_family(family: Family) -> Curves:
            key = family.burgers, family.phase
            points = [x.points for x in result.dislocations if (x.family, x.phase) == key]
            return Curves(f"{family.burgers} in {family.phase}", KIND_COLOURS[family.kind], points)

        return list(map(of_family, result.dislocation_families))


def _has_sheets(frame: FrameView) -> bool:
    """A sheet in 3D, such as a free layer of graphite, has no circuit that keeps to its atoms."""
    import numpy as np

    sites = frame.labelled.method.library.matcher.sites
    is_sheet = np.array([False, *(0 < site.extent < frame.dimension for site in sites)])
    return bool(is_sheet.any() and frame.sum(is_sheet[frame.labelled.sites]) > _LEAST_SHEET)


def _volume(frame: FrameView, atomic_volume: float) -> float:
    """Returns the volume of the box, or its area in 2D, and notes if that is not the sample's."""
    import numpy as np

    of_box = abs(float(np.linalg.det(frame.cell[: frame.dimension, : frame.dimension])))
    of_atoms = frame.labelled.atom_count * atomic_volume
    if not of_box or of_atoms < _FULL * of_box:
        frame.notes.append(VACUUM_NOTE if of_box else NO_BOX_NOTE)
    return of_box or of_atoms
