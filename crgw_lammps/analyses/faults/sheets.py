"""A fault is a sheet, so an atom keeps its kind only among others that have it too."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.faults import KINDS, TWIN
from crgw_lammps.analyses.faults.shells import Shells
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import points_near

# Within this many spacings, an atom has about 12 others in its plane, of which 4 must agree.
_SHEET, _MOST_IN_SHEET, _LEAST_VOTES = 1.95, 64, 4
_LEAST_IN_SHELL = 2
_ROUNDS = 3
_TWIN_PLANE = 0.7  # An atom in a twin plane has at most this share of its shell in that plane.
_FEW_MISSED, _SHARE_MISSED = 10, 0.05


def in_sheets(
    domain: LocalDomain, positions: NDArray[np.float64], kinds: NDArray[np.int8]
) -> NDArray[np.int32]:
    """Gives each atom the kind of most clear atoms around it, and spreads that over the unclear.

    An atom is unclear where a fault ends, as at a partial dislocation.
    """
    atoms, faults = np.flatnonzero(kinds), np.maximum(kinds, 0)
    near = points_near(domain.cells, positions[atoms].T, _SHEET * domain.spacing, _MOST_IN_SHEET)
    for _ in range(_ROUNDS if domain.ranks.any(faults.any()) else 0):
        around = np.append(domain.halo.extended(faults), 0)[near]
        votes = np.array([(around == kind).sum(axis=1) for kind in range(1, len(KINDS) + 1)])
        faults[atoms] = np.where(votes.max(axis=0) >= _LEAST_VOTES, votes.argmax(axis=0) + 1, 0)
    return faults.astype(np.int32)


def spread_over_layers(
    domain: LocalDomain, shells: Shells, faults: NDArray[np.int32], is_layer: NDArray[np.bool_]
) -> None:
    """Follows each fault, in place, over the atoms that are labelled as its layers are.

    Args:
        is_layer: (n,) the atoms in a thin slab of another crystal, as hcp is in fcc.
    """
    if not domain.ranks.any((is_layer & (faults > 0)).any()):
        return
    for _ in range(_ROUNDS):
        votes = np.array(
            [shells.count(faults * is_layer, kind) for kind in range(1, len(KINDS) + 1)]
        )
        is_joining = is_layer & (faults == 0) & (votes.max(axis=0) >= _LEAST_IN_SHELL)
        faults[is_joining] = votes.argmax(axis=0)[is_joining] + 1
    # Three layers of hcp lie between twins too, but are no twin plane.
    is_plate = (faults == TWIN) & (shells.count(is_layer, 1) > _TWIN_PLANE * shells.sizes)
    is_in_plate = (
        is_layer & (faults == TWIN) & (2 * shells.count(is_plate, 1) >= shells.count(is_layer, 1))
    )
    faults[is_in_plate] = 0


def are_some_missed(
    domain: LocalDomain, shells: Shells, faults: NDArray[np.int32], is_suspect: NDArray[np.bool_]
) -> bool:
    """Says whether sheets of suspect atoms were left without a kind. All ranks must call it."""
    is_missed = is_suspect & (faults == 0)
    is_missed &= shells.count(is_missed, 1) >= _LEAST_VOTES
    missed, found = domain.ranks.sum([np.count_nonzero(is_missed), np.count_nonzero(faults)])
    return bool(missed > max(_FEW_MISSED, _SHARE_MISSED * found))
