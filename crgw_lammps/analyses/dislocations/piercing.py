"""From a labelled frame to the faces of the grid that dislocations pierce."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.bonds import NEARBY, Matched, mark_firm
from crgw_lammps.analyses.dislocations.circuits import Radii, pierced_faces
from crgw_lammps.analyses.dislocations.grid import Grid
from crgw_lammps.analyses.dislocations.matches import Matches
from crgw_lammps.analyses.dislocations.templates import UNMATCHED
from crgw_lammps.analyses.dislocations.tracers import Tracer
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.domain.local_domain import LocalDomain, domain_of_points
from crgw_lammps.domain.points import place_in_box
from crgw_lammps.parallel.threads import split_among_threads

# These are in spacings: the step of the grid, and two of `Radii`. The last is a path's way
# around a core, in bonds.
_STEP, _INSIDE, _OWNER, _DETOUR = 1.0, 0.8, 1.5, 1.3
_STRETCH = 1.22  # A bond may be this much longer than the ideal one at the mean spacing.


class Piercing(NamedTuple):
    """What the circuits found.

    Attributes:
        faces: those of all ranks that are pierced, as `FACE`, in the order of their nodes.
        spacing: that of the crystal, in distance units.
        is_firm: (n,) which of this rank's atoms are on the lattice.
        has_gaps: whether some faces inside the material have no circuit.
    """

    grid: Grid
    faces: NDArray[np.void]
    spacing: float
    is_firm: NDArray[np.bool_]
    has_gaps: bool


def pierce(labelled: LabelledFrame, tracer: Tracer, matches: Matches) -> Piercing | None:
    """Returns None if no atom matches. All ranks must call it."""
    of_atoms, threads = labelled.frame.domain, labelled.frame.atoms.threads
    sites, axes, places, is_flawless, is_aligned = matches
    if not (bond := _mean_bond(of_atoms, axes, sites)):
        return None
    spacing = bond * tracer.spacing
    grid = Grid.in_box(of_atoms.box, _STEP * spacing)
    core, bond_radius = tracer.core_radius * spacing, _STRETCH * bond * tracer.templates.longest
    radii = Radii(_INSIDE * spacing, _OWNER * spacing, core, core + _DETOUR * bond_radius)
    width = radii.owner + 1.5 * np.linalg.norm(grid.steps, axis=1).max() + radii.path
    bricks = grid.bricks(place_in_box(places, of_atoms.box).positions, radii.owner)
    domain = domain_of_points(of_atoms, places, bond_radius, width)
    halo, is_own = domain.halo, domain.cells.points < domain.count
    cells = domain.cells._replace(points=halo.originals(domain.cells.points))
    del domain
    atoms = Matched(
        cells, halo.known(sites), halo.known(axes), halo.known(is_flawless), bond_radius
    )
    is_firm = is_flawless.copy()
    slots = np.flatnonzero(is_own & ~atoms.is_flawless[cells.points])

    def mark(start: int, stop: int) -> None:
        mark_firm(
            tracer.templates,
            atoms,
            slots[start:stop],
            is_aligned,
            np.empty(NEARBY, np.int32),
            is_firm,
        )

    split_among_threads(mark, len(slots), threads)
    atoms = atoms._replace(sites=halo.known(np.where(is_firm, sites, np.int16(UNMATCHED))))
    own, gaps = pierced_faces(tracer.templates, atoms, is_own, grid, bricks, radii, threads)
    own["node"] = grid.wrapped(own["node"])
    parts, have_gaps = zip(*of_atoms.ranks.gather_objects((own, gaps)), strict=True)
    faces = np.concatenate(parts)
    faces = faces[np.lexsort((faces["normal"], *faces["node"].T))]
    return Piercing(grid, faces, spacing, is_firm, any(have_gaps))


def _mean_bond(domain: LocalDomain, axes: NDArray[np.float32], sites: NDArray[np.int16]) -> float:
    """Returns the length of the template's unit, or 0. Its sum is of whole numbers, and exact."""
    squares = np.einsum("nij,nij->n", axes, axes)[sites != UNMATCHED]
    rounded = np.rint(squares * (1e4 / domain.spacing**2)).astype(np.int64)
    total, count = domain.ranks.sum([rounded.sum(), len(rounded)])
    return float(np.sqrt(total / max(count, 1) / 3e4) * domain.spacing)
