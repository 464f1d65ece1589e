"""Noticing that particles come in near-coincident pairs, as cores and shells do."""

from collections.abc import Iterator

import numpy as np

from crgw_lammps.classify.labelled import PreparedFrame

# Two particles coincide within this share of the distance to the second neighbour. The shortest
# real bonds, as in solid H2, have 0.2.
_COINCIDENT = 0.15
_MANY_SHARE = 0.2
_SAMPLE = 200


def coincident_atom_notes(frame: PreparedFrame) -> Iterator[str]:
    """Gives a note if many atoms almost coincide with another. All ranks must call it."""
    cells = frame.atoms.cells
    own = np.flatnonzero(cells.points < frame.domain.count)
    coordinates = cells.coordinates[:, : len(cells.points)]
    sample = own[:: len(own) // _SAMPLE + 1]
    paired = 0
    for slot in sample if len(cells.points) > 2 else ():
        # Atoms are sorted by cell, so one at almost the same place is nearly always close by.
        nearby = coordinates[:, max(slot - _SAMPLE, 0) : slot + _SAMPLE]
        _, first, second = np.sort(np.linalg.norm(nearby.T - coordinates[:, slot], axis=1))[:3]
        paired += first < _COINCIDENT * min(second, frame.domain.spacing * 2)
    paired, tried = frame.domain.ranks.sum([paired, len(sample)])
    if paired > _MANY_SHARE * tried:
        yield (
            "many atoms almost coincide with another, as cores and shells or Drude particles do; "
            "show crgw one of each pair, with `group` in LAMMPS or `only` anywhere"
        )
