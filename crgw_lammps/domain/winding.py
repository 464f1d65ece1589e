"""Unwrapping connected sets of atoms, across ranks and periodic faces, in a box of any shape.

Each rank joins its atoms and ghosts into pieces, as for components. A piece is whole, since its
ghosts are already shifted. With the lowest name of a component, each piece also takes the periodic
image in which it joins the piece of that name. A ghost that still disagrees with its original
afterwards closes a loop around the box.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.domain.components import RANK_SHIFT, local_pieces
from crgw_lammps.domain.local_domain import LocalDomain


class Unwrapped(NamedTuple):
    """How the atoms hang together.

    Attributes:
        images: (n, 3) the edges to add to each atom, so that linked atoms are next to each other.
            A component as a whole may be in any image, and that depends on the ranks.
        windings: by the number of a set that runs on into its own images, (k, 3) shifts to those.
            Only the space that they span is the same on any number of ranks.
    """

    images: NDArray[np.int64]
    windings: dict[int, NDArray[np.int64]]


def unwrap(
    domain: LocalDomain,
    sets: NDArray[np.int32],
    fractions: NDArray[np.float64],
    link: float,
    threads: int,
) -> Unwrapped:
    """Follows steps shorter than `link` between the atoms of each set. Every rank must call this.

    Args:
        sets: (n,) the set of each atom, from 1, or 0 for none.
        fractions: (n, 3) the fractional coordinates of the atoms in sets, as the cells hold them.
    """
    ranks, halo, box = domain.ranks, domain.halo, domain.box
    all_sets = halo.extended(sets)
    pieces, count = local_pieces(domain, all_sets > 0, link, threads, all_sets)
    own, ghost_pieces = pieces[: domain.count], pieces[domain.count :]
    has_own = np.bincount(own, minlength=count + 1) > 0
    has_own[0] = False
    ghosts = np.flatnonzero(has_own.take(ghost_pieces))
    originals = halo.ghosts(fractions).take(ghosts, axis=0)
    shifts = np.rint(box.fractional(halo.positions.take(ghosts, axis=0)) - originals)

    # A piece's record is its name and its image.
    records, sent = np.zeros((count + 1, 4), np.int64), own.take(halo.sent)
    records[:, 0] = (ranks.rank << RANK_SHIFT) + np.arange(count + 1)
    ghost_pieces, has_changed = ghost_pieces.take(ghosts), True
    while has_changed:
        offered = halo.forward(records.take(sent, axis=0)).take(ghosts, axis=0)
        offered[:, 1:] -= shifts.astype(np.int64)
        has_changed = ranks.any(_take_lower_records(records, ghost_pieces, offered))

    loops = offered - records.take(ghost_pieces, axis=0)
    loops[:, 0] = all_sets[domain.count :].take(ghosts)
    windings: dict[int, list[list[int]]] = {}
    for of_rank in ranks.gather_objects(_distinct_rows(loops[loops[:, 1:].any(axis=1)])):
        for number, *shift in of_rank:
            windings.setdefault(number, []).append(shift)
    return Unwrapped(
        records[:, 1:].take(own, axis=0), {k: np.array(x) for k, x in windings.items()}
    )


def _distinct_rows(rows: NDArray[np.int64]) -> set[tuple[int, ...]]:
    """Ghosts come image by image, so dropping repeats of the row before leaves few."""
    is_new = np.ones(len(rows), np.bool_)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return set(map(tuple, rows[is_new].tolist()))


@nonallocating_kernel
def _take_lower_records(
    records: NDArray[np.int64], pieces: NDArray[np.int32], offered: NDArray[np.int64]
) -> bool:
    """Gives each of `pieces` the record that it is offered if that has a lower name."""
    has_changed = False
    for ghost in range(len(pieces)):
        if offered[ghost, 0] < records[pieces[ghost], 0]:
            for column in range(4):
                records[pieces[ghost], column] = offered[ghost, column]
            has_changed = True
    return has_changed
