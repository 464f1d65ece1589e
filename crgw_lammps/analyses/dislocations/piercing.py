"""From a labelled frame to the faces of the grid that dislocations pierce."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.bonds import NEARBY, UNMATCHED, Matched, mark_firm
from crgw_lammps.analyses.dislocations.circuits import Radii, pierced_faces
from crgw_lammps.analyses.dislocations.grid import Grid
from crgw_lammps.analyses.dislocations.templates import Tracer
from crgw_lammps.analyses.lattices.matches import axes_of
from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.domain.local_domain import domain_of_points
from crgw_lammps.domain.neighbour_lists import own_positions
from crgw_lammps.parallel.threads import split_among_threads

# An atom is matched if this share of its nearest shell is there, if the norm of its displacement
# gradient is below this, and if its neighbours are on average within so many bonds of their sites.
_FILLED, _LARGEST_GRADIENT = 0.8, 0.3
_ERROR, _LABELLED_ERROR = 0.16, 0.2  # An atom that has its label gets the benefit of the doubt.
_CHUNK = 1 << 14  # So many atoms are described at once, or an eighth of all, to save memory.
# These are in spacings: the step of the grid, two of `Radii`, and a path's way around a core.
_STEP, _INSIDE, _OWNER, _DETOUR = 1.0, 0.8, 1.5, 1.6
_STRETCH = 1.12  # A bond may be this much longer than the ideal one at the mean spacing.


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


def pierce(
    frame: PreparedFrame,
    tracer: Tracer,
    is_tried: NDArray[np.bool_],
    is_labelled: NDArray[np.bool_],
) -> Piercing | None:
    """Returns None if none of the tried atoms match. All ranks must call it."""
    ranks, threads = frame.domain.ranks, frame.atoms.threads
    sites, axes, places, bonds = _matches(frame, tracer, np.flatnonzero(is_tried), is_labelled)
    # The sum is of whole numbers, so that it does not depend on its order.
    rounded = np.rint(bonds[sites != UNMATCHED] * (1e4 / frame.domain.spacing)).astype(np.int64)
    total, count = ranks.sum([rounded.sum(), len(rounded)])
    if not count:
        return None
    bond = float(total / count / 1e4 * frame.domain.spacing)
    spacing = bond * tracer.spacing
    grid = Grid.in_box(frame.domain.box, _STEP * spacing)
    core = tracer.core_radius * spacing
    bond_radius = _STRETCH * bond * tracer.templates.longest + 0.1 * bond
    radii = Radii(_INSIDE * spacing, _OWNER * spacing, core, core + _DETOUR * bond_radius / 1.22)
    width = radii.owner + 1.5 * np.linalg.norm(grid.steps, axis=1).max() + radii.path
    domain = domain_of_points(frame.domain, places, bond_radius, width)
    del places, bonds, rounded
    halo, is_own = domain.halo, domain.cells.points < domain.count
    cells = domain.cells._replace(points=halo.originals(domain.cells.points))
    atoms = Matched(cells, halo.known(sites), halo.known(axes), bond_radius)
    slots, is_firm = np.flatnonzero(is_own), np.zeros(domain.count, np.bool_)
    del domain

    def mark(start: int, stop: int) -> None:
        mark_firm(tracer.templates, atoms, slots[start:stop], np.empty(NEARBY, np.int32), is_firm)

    split_among_threads(mark, len(slots), threads)
    atoms = atoms._replace(sites=halo.known(np.where(is_firm, sites, np.int16(UNMATCHED))))
    own, gaps = pierced_faces(tracer.templates, atoms, is_own, grid, radii, threads)
    own["node"] = grid.wrapped(own["node"])
    parts, has_gaps = zip(*ranks.gather_objects((own, gaps > 0)), strict=True)
    faces = np.concatenate(parts)
    faces = faces[np.lexsort((faces["normal"], *faces["node"].T))]
    return Piercing(grid, faces, spacing, is_firm, any(has_gaps))


def _matches(
    frame: PreparedFrame, tracer: Tracer, tried: NDArray[np.intp], is_labelled: NDArray[np.bool_]
) -> tuple[NDArray[np.int16], NDArray[np.float32], NDArray[np.float64], NDArray[np.float32]]:
    """Returns each atom's template, its axes, the place of its site, and the length of a bond.

    A site's place is fitted to all the atoms around it, and so is nearly free of thermal motion.
    """
    atoms, count, matcher = replace(frame.atoms, bond=0.0), frame.domain.count, tracer.matcher
    if tracer.plain:
        atoms = replace(atoms, species=np.zeros_like(atoms.species), orientations=None)
    sites, axes = np.full(count, UNMATCHED, np.int16), np.zeros((count, 3, 3), np.float32)
    places, bonds = own_positions(frame.domain.cells, count), np.zeros(count, np.float32)
    chunk = max(_CHUNK, len(tried) // 8 + 1)
    for start in range(0, len(tried), chunk):
        some = tried[start : start + chunk]
        details = matcher.describe_nearest(atoms, some, tracer.is_used)
        gradients = np.einsum("nij,nij->n", details.gradients, details.gradients)
        is_matched = (details.filled >= _FILLED) & (gradients < _LARGEST_GRADIENT**2)
        errors = np.where(is_labelled[some], _LABELLED_ERROR, _ERROR) * matcher.bonds[details.sites]
        is_matched &= details.squared_errors < details.matches * errors**2
        sites[some] = np.where(is_matched, details.sites, UNMATCHED)
        axes[some] = axes_of(details, matcher.bonds)
        places[some] += details.centres * is_matched[:, None]
        bonds[some] = details.scales * matcher.bonds[details.sites]
    return sites, axes, places, bonds
