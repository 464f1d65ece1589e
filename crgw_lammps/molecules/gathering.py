"""Bringing all atoms of each molecule to one rank, and taking their results back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.route import Route

# A molecule of more atoms, such as a polymer or a wall, stays by atom and so is never sent.
MOST_ATOMS = 500


class Gathering:
    """Each molecule goes to the rank that has its lowest atom id, and so stays near where it is.

    Every rank must build it, and call its methods, at the same time.

    Args:
        molecules: (n,) the molecule of each of this rank's atoms, or 0 for none.
        ids: (n,) their ids.

    Attributes:
        is_oversized: (n,) whether an atom's molecule is known to have over MOST_ATOMS. A lone rank
            leaves that to the caller, who sorts the atoms anyway.
    """

    def __init__(self, molecules: NDArray[np.int64], ids: NDArray[np.int64], ranks: Ranks) -> None:
        self._route: Route | None = None
        self.is_oversized = np.zeros(len(ids), np.bool_)
        if ranks.size == 1:
            return
        owners, sizes = _owners_and_sizes(molecules, ids, ranks)
        self.is_oversized = (sizes > MOST_ATOMS) & (molecules != 0)
        leaves = (owners != ranks.rank) & (molecules != 0) & ~self.is_oversized
        self._kept, sent = np.flatnonzero(~leaves), np.flatnonzero(leaves)
        self._sent = sent[np.argsort(owners[sent])]
        self._route = Route(ranks, np.bincount(owners[sent], minlength=ranks.size))

    def gathered(self, values: NDArray[Any]) -> NDArray[Any]:
        """Takes a row for each of this rank's atoms, and returns one for each that it now holds."""
        if self._route is None:
            return values
        arrived = self._route.forward(values.take(self._sent, axis=0))
        return np.concatenate([values.take(self._kept, axis=0), arrived])

    def returned(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undoes `gathered`."""
        if self._route is None:
            return values
        kept = len(self._kept)
        rows = np.empty((kept + len(self._sent), *values.shape[1:]), values.dtype)
        rows[self._kept], rows[self._sent] = values[:kept], self._route.backward(values[kept:])
        return rows


def _owners_and_sizes(
    molecules: NDArray[np.int64], ids: NDArray[np.int64], ranks: Ranks
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Returns (n,) the rank of each atom's molecule, and how many atoms that has on all ranks.

    No rank knows who else has a piece of a molecule, so each reports its pieces to the rank that
    the molecule's number names.
    """
    numbers, piece_of_atom, counts = np.unique(molecules, return_inverse=True, return_counts=True)
    lowest = np.full(len(numbers), np.iinfo(np.int64).max)
    np.minimum.at(lowest, piece_of_atom, ids)
    order = np.argsort(numbers % ranks.size)
    route = Route(ranks, np.bincount(numbers % ranks.size, minlength=ranks.size))
    reports = np.column_stack([numbers, lowest, counts, np.full(len(numbers), ranks.rank)])
    numbers, lowest, counts, senders = route.forward(reports[order]).T

    by_lowest = np.argsort(lowest)
    _, firsts, inverse = np.unique(numbers[by_lowest], return_index=True, return_inverse=True)
    totals = np.bincount(inverse, counts[by_lowest]).astype(np.int64)
    answers = np.empty((len(numbers), 2), np.int64)
    answers[by_lowest] = np.column_stack([senders[by_lowest[firsts]], totals])[inverse]
    of_pieces = np.empty((len(order), 2), np.int64)
    of_pieces[order] = route.backward(answers)
    return of_pieces[piece_of_atom, 0], of_pieces[piece_of_atom, 1]
