"""Growing numbered sets of atoms over the atoms that are in none, by a layer a round."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.grains.field import MOST_NEIGHBOURS, Field, adopt
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.domain.components import sorted_indices
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.places import keys_of_rows

_LIKE_ROUNDS = 20
_MOST_TIED = 6


def grow_over_like(
    domain: LocalDomain, field: Field, pieces: NDArray[np.int32], least: float
) -> None:
    """Grows `pieces` in place over atoms of their phase and of at least this likeness."""
    votes, rows = np.empty(MOST_NEIGHBOURS, np.int32), pieces.take(field.atoms) == 0
    field = field._replace(atoms=field.atoms[rows], neighbours=field.neighbours[rows])
    for _ in range(_LIKE_ROUNDS):
        if not domain.ranks.any(
            adopt(field, least, domain.halo.extended(pieces), votes, pieces) > 0
        ):
            break


def hand_out(
    domain: LocalDomain,
    atoms: NDArray[np.integer],
    neighbours: NDArray[np.int32],
    places: NDArray[np.int64],
    sets: NDArray[np.int32],
    layers: int,
) -> None:
    """Gives those of `atoms` that have no set the one of most of their (m, k) neighbours, in place.

    An atom in a twin plane has as many on either side. Such atoms are dealt out in turns, in the
    order of their `places`, so that equal grains stay equal.
    """
    for _ in range(layers):
        rows = np.flatnonzero(sets.take(atoms) == 0)
        leaders, counts = np.zeros((len(rows), _MOST_TIED), np.int32), np.zeros(len(rows), np.int64)
        _list_leaders(neighbours, rows, domain.halo.extended(sets), leaders, counts)
        tied, turns = np.flatnonzero(counts > 1), np.zeros(len(rows), np.int64)
        joining, tied_count = domain.ranks.sum([int(np.count_nonzero(counts)), len(tied)])
        if not joining:
            break
        if tied_count:
            keys = np.column_stack([-keys_of_rows(leaders[tied]), places[atoms[rows[tied]]]])
            turns[tied] = sorted_indices(keys, domain.ranks)[0] % counts[tied]
        sets[atoms[rows]] = leaders[np.arange(len(rows)), turns]


@nonallocating_kernel
def _list_leaders(
    neighbours: NDArray[np.int32],
    rows: NDArray[np.intp],
    sets: NDArray[np.int32],
    leaders: NDArray[np.int32],
    counts: NDArray[np.int64],
) -> None:
    """Lists for each row the sets that have most of its neighbours, in rising order."""
    for index, row in enumerate(rows):
        most, last = 0, 0
        while True:
            following, tally = 0, 0
            for point in neighbours[row]:
                if point < 0:
                    break
                if last < sets[point] and (not following or sets[point] < following):
                    following, tally = sets[point], 0
                tally += sets[point] == following
            if not following:
                break
            if tally > most:
                most, counts[index] = tally, 0
                for column in range(_MOST_TIED):
                    leaders[index, column] = 0
            if tally == most and counts[index] < _MOST_TIED:
                leaders[index, counts[index]] = following
                counts[index] += 1
            last = following
