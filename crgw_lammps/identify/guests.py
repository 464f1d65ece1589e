"""What the other species do in a crystal of which some species, its frame, have been fitted.

Each is folded into the frame's cell. If it fills sites of its own, it joins the frame. Otherwise it
is a guest: it fills a share of its sites, as the protons of ice do, or it keeps to none.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from crgw_lammps.identify.folding import ON_SITE, Folded, fold, nearest_sites
from crgw_lammps.identify.occupation import FULL, occupation_of, superlattice
from crgw_lammps.identify.phase import Guest, Phase
from crgw_lammps.identify.sample import Ball
from crgw_lammps.identify.search import LARGEST_NOISE
from crgw_lammps.identify.symmetry import TRACE_SHARE

_LEAST_ON_SITES = 0.9  # A species keeps to its sites if this share of its atoms are on them.
# A species that fills less of its places than this wanders among them, as in a fast ion conductor.
_FEW_OF_MANY = 0.3
_EVEN = 0.3  # The middle of the ball has at least this share of the mean amount of a guest.
_SAME_AMOUNT = 0.05  # Two measures of an amount agree if they differ by less than this share.
_OVERFULL = 1.15  # A site that holds more atoms than this is several that were merged.


class Occupant(NamedTuple):
    """A guest species, its atoms for each atom of the frame, and the filled share of its sites."""

    species: int
    per_host: float
    filling: float | None


class Framework(NamedTuple):
    """The cell of a frame with the species that have joined it, and its guests."""

    cell: Folded
    guests: list[Occupant]


class _Unit(NamedTuple):
    """A ball of one species in a unit of length of its own, which is `length` bonds."""

    ball: Ball
    length: float


def with_other_species(
    frame: Folded, ball: Ball, is_host: NDArray[np.bool_], may_grow: bool = True
) -> Framework | None:
    """Returns the frame with the species that join it, and the guests.

    It returns None if the frame is none, as another species shares its sites or lies beside it.

    Args:
        ball: atoms of all species, in the bonds of the frame.
        is_host: which of them the frame was fitted to.
        may_grow: whether the cell may be enlarged, if the empty sites of a species are in order.
    """
    hosts, others = ball.of_atoms(is_host), ball.of_atoms(~is_host)
    radius = float(np.linalg.norm(hosts.positions[-1]))
    # The outer hosts are left out, as some of their atoms are beyond the ball.
    amounts, inner = (_amounts(hosts, others, r) for r in (max(radius - 1, radius / 2), radius / 2))
    is_guest = amounts > TRACE_SHARE * (1 + amounts.sum())
    if (inner < _EVEN * amounts)[is_guest].any():
        return None
    per_cell = amounts * len(frame.sites) * (1 - occupation_of(hosts, frame).vacant)
    whole, guests = frame, []
    for species in np.flatnonzero(is_guest).tolist():
        filling = None
        for unit in _units(others.of_atoms(others.species == species), hosts, frame, ball):
            cell = fold(unit.ball, frame.lattice / unit.length)
            if not (cell and cell.explained > _LEAST_ON_SITES and cell.noise < LARGEST_NOISE):
                continue
            sites, share = cell.sites * unit.length, per_cell[species] / len(cell.sites)
            if (
                nearest_sites(sites, frame.lattice, frame.sites)[2].min()
                < ON_SITE * unit.length / 2
            ):
                return None
            larger = superlattice(cell, occupation_of(unit.ball, cell)) if may_grow else None
            if larger is not None and (grown := fold(hosts, larger * unit.length)):
                return with_other_species(grown, ball, is_host, may_grow=False)
            if _FEW_OF_MANY < share < _OVERFULL:
                filling = float(share)
                break
        if cell and filling and filling >= FULL:
            whole = _joined(whole, cell, sites)
        else:
            guests.append(Occupant(species, float(amounts[species]), filling))
    return Framework(whole, guests)


def with_guests(
    phase: Phase, guests: Sequence[Occupant], totals: NDArray[np.intp], is_host: NDArray[np.bool_]
) -> Phase:
    """Adds the guests to the phase of a frame.

    Args:
        totals, is_host: (species,) the atoms of the snapshot, and whether they were fitted.
    """
    hosts, listed = (phase.occupancies[:, is_host].sum(axis=1) * phase.site_fillings).sum(), []
    for species, per_host, filling in guests:
        # The ball's amount is uncertain at its surface. That of the whole sample is exact.
        overall = totals[species] / totals[is_host].sum()
        amount = overall if abs(overall - per_host) < _SAME_AMOUNT * per_host else per_host
        filled = filling and float(filling * amount / per_host)
        listed.append(Guest(phase.species[species], float(amount * hosts), filled))
    hidden = {guest.species for guest in listed}
    only = tuple(one for one in phase.species if hidden and one not in hidden)
    return replace(phase, guests=tuple(listed), only=only)


def _amounts(hosts: Ball, others: Ball, radius: float) -> NDArray[np.float64]:
    """Returns the atoms of each species for one host within a radius. Each has the nearest host."""
    is_counted = hosts.is_first_copy() & (np.linalg.norm(hosts.positions, axis=1) < radius)
    belongs = is_counted[KDTree(hosts.positions).query(others.positions)[1]]
    return np.bincount(others.species[belongs], minlength=hosts.species_count) / is_counted.sum()


def _units(own: Ball, hosts: Ball, frame: Folded, everything: Ball) -> list[_Unit]:
    """Returns the ways in which to fold a species, those that tell near sites apart first.

    An atom that is bonded to a host follows its vibration, so that is taken off in the first.
    """
    shortest, apart = (
        float(np.median(KDTree(among.positions).query(own.positions, [2])[0]))
        for among in (everything, own)
    )
    sites, cells, _ = nearest_sites(hosts.positions, frame.lattice, frame.sites)
    moves = hosts.positions - frame.sites[sites] - cells @ frame.lattice
    steadied = own.positions - moves[KDTree(hosts.positions).query(own.positions)[1]]
    ways = (
        (steadied, shortest),
        (own.positions, shortest),
        (own.positions, min(apart, 2 * shortest)),
    )
    return [_Unit(own._replace(positions=places / length), length) for places, length in ways]


def _joined(frame: Folded, other: Folded, sites: NDArray[np.float64]) -> Folded:
    """Adds the sites of another species, with as many atoms on each as the frame has."""
    counts = np.rint(
        other.counts / other.counts.sum(axis=1, keepdims=True) * frame.atoms / len(frame.sites)
    )
    return replace(
        frame,
        sites=np.concatenate([frame.sites, sites]),
        counts=np.concatenate([frame.counts, counts.astype(np.intp)]),
        noise=max(frame.noise, other.noise),
        distinct=round(frame.copies * (len(frame.sites) + len(sites))),
    )
