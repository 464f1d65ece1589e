"""A rank's atoms with their ghosts, sorted into cells that suit the spacing of the atoms."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.domain.box import Box
from crgw_lammps.domain.cells import Cells, sort_into_cells
from crgw_lammps.domain.halo import Halo
from crgw_lammps.domain.points import Points, place_in_box
from crgw_lammps.domain.spacing import guess_spacing, measure_spacing
from crgw_lammps.errors import CrgwError
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.sites import SHELL

# Cells, and the first halo, are made larger than they seem to need by this factor. They then still
# serve if the spacing turns out a little larger than was guessed.
_CELL_SLACK = 1.04
# Cells that are larger than needed by more than this factor are built again, as they slow searches.
_LOOSEST_CELLS = 1.12


@dataclass(frozen=True)
class LocalDomain:
    """Where a rank's atoms are, and what is near them.

    Attributes:
        count: the number of atoms on this rank.
        spacing: the median local unit of the frame, in distance units; 0 if there are too few atoms
            to have one.
    """

    box: Box
    ranks: Ranks
    count: int
    spacing: float
    halo: Halo
    cells: Cells


def build_domain(
    positions: NDArray[np.float64],
    ids: NDArray[np.int64],
    box: Box,
    ranks: Ranks,
    extents: Callable[[float], tuple[float, float]],
    hint: float = 0.0,
    covers_cell: bool = False,
    samples: int = 256,
    sets_spacing: NDArray[np.bool_] | None = None,
) -> LocalDomain:
    """Measures the spacing, and builds the halo and the cells. Every rank must call this.

    The spacing can be measured only with a halo and cells, whose sizes depend on it. So they are
    built from a guess first, and again if they do not suit the spacing that is measured.

    Args:
        extents: a function that returns the radius of most searches and the width of the halo, both
            in spacings. It is given the spacing, or 0 while that is unknown.
        hint: the likely spacing, or 0. It saves time, and never changes the outcome.
        covers_cell: whether the whole cell gets ghosts, and not only the part where the atoms are.
        samples: about how many atoms the spacing is measured on.
        sets_spacing: (n,) the atoms that are sampled, if not all. Some rank must have one.
    """
    points = place_in_box(positions, box)
    shell = SHELL[box.dimension]
    bounds, atom_count, guess = _gather_bounds(points, ids, box, ranks, hint)
    if covers_cell:
        bounds[:, 0], bounds[:, 1] = np.minimum(bounds[:, 0], 0), np.maximum(bounds[:, 1], 1)
    is_measurable = atom_count > (0 if any(box.periodic.tolist()) else shell)
    sampled, share = points, samples / max(atom_count, 1)
    if sets_spacing is not None:
        sampled = place_in_box(positions[sets_spacing], box)
        share = samples / int(ranks.sum(len(sampled.positions)))

    def build(spacing: float, radius: float, width: float) -> LocalDomain:
        halo = Halo(points, box, ranks, bounds, width)
        cells = sort_into_cells(points.positions, halo.positions, radius)
        return LocalDomain(box, ranks, len(positions), spacing, halo, cells)

    radius, width = (extent * _CELL_SLACK for extent in extents(0.0))
    radius, width = radius * guess, max(width, 2) * guess
    for _ in range(200 if is_measurable else 0):
        domain = build(0.0, radius, width)
        spacing = measure_spacing(domain.cells, sampled, box, ranks, share, width)
        if spacing is None:  # The halo was too narrow to tell.
            radius, width = radius * 2, width * 2
            continue
        if spacing == 0:
            break
        needed_radius, needed_width = (extent * spacing for extent in extents(spacing))
        if width < needed_width or not 1 <= radius / needed_radius <= _LOOSEST_CELLS:
            del domain  # Its memory is freed before the next one is built.
            return build(spacing, needed_radius * _CELL_SLACK, needed_width)
        return LocalDomain(box, ranks, len(positions), spacing, domain.halo, domain.cells)
    return build(0.0, guess, 0.0)


def domain_of_points(
    of_atoms: LocalDomain, positions: NDArray[np.float64], radius: float, width: float
) -> LocalDomain:
    """Returns the domain of other points in the same box, such as sites. Every rank must call it.

    Args:
        radius, width: that of most searches, and that of the halo, in distance units.
    """
    box, ranks = of_atoms.box, of_atoms.ranks
    points = place_in_box(positions, box)
    halo = Halo(points, box, ranks, ranks.gather(points.bounds), width)
    cells = sort_into_cells(points.positions, halo.positions, radius)
    return LocalDomain(box, ranks, len(positions), of_atoms.spacing, halo, cells)


def _gather_bounds(
    points: Points, ids: NDArray[np.int64], box: Box, ranks: Ranks, hint: float
) -> tuple[NDArray[np.float64], int, float]:
    """Returns all ranks' (ranks, 2, 3) bounds, the number of atoms, and a guess at the spacing."""
    count, is_valid = len(points.positions), points.invalid < 0
    # A rough guess is enough to check a hint.
    guess = guess_spacing(points, box, 64 if hint else 1000) if is_valid else math.inf
    bad_id = math.inf if is_valid else ids[points.invalid]
    gathered = ranks.gather([count, guess, hint, bad_id, *points.bounds.ravel().tolist()])
    counts, guesses, hints, bad_ids = gathered[:, :4].T.tolist()
    if min(bad_ids) < math.inf:
        raise CrgwError(
            f"atom {min(bad_ids):.0f} has a non-finite or absurd coordinate; the simulation "
            "has probably blown up, so check its time step and starting configuration"
        )
    atom_count, hint = int(sum(counts)), max(hints)
    # The least guess is taken, among the ranks that have at least their share of the atoms. Too
    # wide a halo would gather many far atoms, whereas one that is too narrow is merely doubled.
    guesses = [x for x, n in zip(guesses, counts, strict=True) if n * ranks.size >= atom_count]
    guess = min(guesses + (2 * box.heights[box.periodic]).tolist())
    guess = guess if guess < math.inf else 1.0
    return gathered[:, 4:].reshape(-1, 2, 3), atom_count, hint if 0.5 < hint / guess < 2 else guess
