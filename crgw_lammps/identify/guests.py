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

from crgw_lammps.identify.folding import ON_SITE, Folded, displacements, fold, nearest_sites
from crgw_lammps.identify.occupation import FULL, has_split_sites, occupation_of
from crgw_lammps.identify.patterns import is_patchy, superlattice
from crgw_lammps.identify.phase import Guest, Phase
from crgw_lammps.identify.sample import Ball
from crgw_lammps.identify.search import LARGEST_NOISE
from crgw_lammps.identify.symmetry import TRACE_SHARE

_LEAST_ON_SITES = 0.9  # A species keeps to its sites if this share of its atoms are on them.
# A species that fills less of its places than this wanders among them, as in a fast ion conductor.
_FEW_OF_MANY = 0.3
# A host is on a surface if the mean of so many hosts around it is this share of their radius away.
_SURROUNDING, _LOPSIDED = 60, 0.13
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

    It returns None if the frame is none, as another species shares its sites or is in only a
    part of it.

    Args:
        ball: atoms of all species, in the bonds of the frame.
        is_host: which of them the frame was fitted to.
        may_grow: whether the cell may be enlarged, if the empty sites of a species are in order.
    """
    hosts, others = ball.of_atoms(is_host), ball.of_atoms(~is_host)
    places, held = _held_by_inner_hosts(hosts, others)
    amounts = held.sum(axis=0) / max(len(held), 1)
    is_guest = amounts > TRACE_SHARE * (1 + amounts.sum())
    if any(is_patchy(places, of_one) for of_one in held.T[is_guest]):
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
            occupation = occupation_of(unit.ball, cell)
            larger = superlattice(cell, occupation, occupation.atoms == 0) if may_grow else None
            if larger is not None and (grown := fold(hosts, larger * unit.length)):
                return with_other_species(grown, ball, is_host, may_grow=False)
            share /= 1 + has_split_sites(unit.ball, cell)
            if _FEW_OF_MANY < share < _OVERFULL:
                filling = float(share)
                break
        if cell and filling and filling >= FULL:
            whole = _joined(whole, cell, sites)
        else:
            guests.append(Occupant(species, float(amounts[species]), filling))
    return Framework(whole, guests)


def with_guests(
    phase: Phase,
    guests: Sequence[Occupant],
    totals: NDArray[np.float64],
    is_host: NDArray[np.bool_],
) -> Phase:
    """Adds the guests to the phase of a frame.

    Args:
        totals, is_host: (species,) the share of each in the snapshot, and whether it was fitted.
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


def _held_by_inner_hosts(hosts: Ball, others: Ball) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Returns the places of hosts, and (hosts, species) how many atoms have each as the nearest.

    Hosts on a surface are left out. Some of their atoms are beyond the ball, and others belong to
    a solvent or to the next phase.
    """
    tree = KDTree(hosts.positions)
    near = tree.query(hosts.positions, min(_SURROUNDING, len(hosts.rows)))[1]
    offsets = hosts.positions[near] - hosts.positions[:, None]
    lopsided = np.linalg.norm(offsets.mean(axis=1), axis=1) / np.linalg.norm(offsets[:, -1], axis=1)
    is_inside = lopsided < _LOPSIDED
    inner = np.flatnonzero(is_inside)[np.unique(hosts.rows[is_inside], return_index=True)[1]]
    held = np.zeros((len(hosts.rows), hosts.species_count), np.intp)
    np.add.at(held, (tree.query(others.positions)[1], others.species), 1)
    return hosts.positions[inner], held[inner]


def _units(own: Ball, hosts: Ball, frame: Folded, everything: Ball) -> list[_Unit]:
    """Returns the ways in which to fold a species, those that tell near sites apart first.

    An atom that is bonded to a host follows its vibration, so that is taken off in the first.
    """
    shortest, apart = (
        float(np.median(KDTree(among.positions).query(own.positions, [2])[0]))
        for among in (everything, own)
    )
    _, moves = displacements(hosts, frame)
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
