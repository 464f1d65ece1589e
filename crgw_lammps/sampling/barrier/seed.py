"""Cutting a seed from the crystal, and setting it in the melt."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from crgw_lammps.sampling.material.bulk import melt_in_place, settle
from crgw_lammps.sampling.material.campaign import Record, Task
from crgw_lammps.sampling.material.configuration import Configuration, ideal_crystal
from crgw_lammps.sampling.material.material import Floats, Material, heights_of
from crgw_lammps.sampling.material.sample import Sample

_FEWEST_ATOMS = 20  # A smaller piece is not seen as a crystal. The window melts it down instead.
# The outer layer of a seed counts little, so it is cut larger, and again if it is too small.
_LEAST_SHARE, _ENLARGEMENT, _CUTS = 0.75, 1.4, 5
_PUSHES, _LONGEST_MOVE = 200, 0.02  # The move is in spacings.
_MOST_SHARE_OF_BOX = 0.4
_HOT = 2.5  # The melting around a seed starts at this multiple of the temperature.


@dataclass(frozen=True)
class Seed(Record):
    """A stored seed in its melt: the atoms that were cut, and the size that they measured."""

    atoms: int
    size: float


@dataclass(frozen=True)
class MakeSeed(Task):
    """Stores a nucleus of about this size under the task's name.

    Attributes:
        melt: the name of the stored melt.
        cell: the edges of one unit of the crystal at this temperature.
        melt_volume: the volume per atom of the melt there.
    """

    melt: str
    size: float
    cell: tuple[float, ...]
    melt_volume: float
    temperature: float
    is_preparation: ClassVar[bool] = True

    def run(self, sample: Sample) -> Seed:
        material, temperature = sample.material, self.temperature
        melt = sample.stored(self.melt).with_volume(self.melt_volume)
        wanted = self.size / material.seen_share
        atoms = _ENLARGEMENT * max(wanted, _FEWEST_ATOMS / material.seen_share)
        for _ in range(_CUTS):
            is_melt = (self._melt_around if material.owners else self._insert)(sample, melt, atoms)
            sample.settle_at(temperature, mobile=is_melt)
            sample.run(1.5 * material.flight_time(temperature))
            settle(sample, temperature, "iso", flights=0.5)
            size, atoms = sample.observe().size, atoms * _ENLARGEMENT
            if size >= _LEAST_SHARE * self.size or atoms > _MOST_SHARE_OF_BOX * sample.atoms:
                break
        sample.store(self.name)
        return Seed(self.name, int(np.count_nonzero(~is_melt)), size)

    def _insert(self, sample: Sample, melt: Configuration, atoms: float) -> NDArray[np.bool_]:
        material, temperature = sample.material, self.temperature
        seeded, is_melt = with_seed(material, melt, self.cell, atoms, sample.random)
        sample.load(seeded)
        sample.draw_velocities(temperature)
        limit = _LONGEST_MOVE * material.spacing
        sample.settle_at(temperature, mobile=is_melt, step_scale=0.5, longest_move=limit)
        sample.run(0.5 * material.flight_time(temperature))
        return is_melt

    def _melt_around(self, sample: Sample, melt: Configuration, atoms: float) -> NDArray[np.bool_]:
        """Molecules could not be pushed off a seed, so it is held while the rest of a box melts."""
        crystal, is_melt = with_ball(sample.material, melt, self.cell, atoms, sample.random)
        sample.load(crystal)
        melt_in_place(sample, _HOT * self.temperature, self.temperature, is_melt)
        return is_melt


def with_seed(
    material: Material,
    melt: Configuration,
    cell: tuple[float, ...],
    atoms: float,
    random: np.random.Generator,
) -> tuple[Configuration, NDArray[np.bool_]]:
    """Moves the atoms at the centre of the melt onto a ball of lattice sites.

    Each kind of atom is taken in its share of the crystal, so the composition of the melt stays as
    it was, and the box changes by what these atoms gain or lose in volume.

    Returns:
        The configuration, and which of its atoms are still melt.
    """
    kinds, share = material.kinds_in(melt.repeats), atoms / len(melt.fractions)
    volume = (1 - share) * melt.volume_per_atom + share * material.volume_per_atom(cell)
    melt = melt.with_volume(volume)
    positions = ((melt.fractions + random.random(3)) % 1 - 0.5) @ melt.cell
    repeats = tuple(n + 2 for n in material.repeats_for(*[1.5 * np.cbrt(atoms)] * 3))
    crystal, site_kinds = ideal_crystal(material, repeats, cell), material.kinds_in(repeats)
    sites = (crystal.fractions - 0.5 + (random.random(3) - 0.5) / repeats) @ crystal.cell
    closest = _closest_approaches(positions, kinds, material.spacing)
    is_melt = np.ones(len(kinds), bool)
    for kind, count in enumerate(_counts_by_kind(material, atoms)):
        chosen = _nearest(positions, kinds == kind, count)
        positions[chosen] = sites[_nearest(sites, site_kinds == kind, count)]
        is_melt[chosen] = False
    _push_apart(positions, kinds, is_melt, closest)
    return melt._replace(fractions=(positions @ np.linalg.inv(melt.cell) + 0.5) % 1), is_melt


def with_ball(
    material: Material,
    melt: Configuration,
    cell: tuple[float, ...],
    atoms: float,
    random: np.random.Generator,
) -> tuple[Configuration, NDArray[np.bool_]]:
    """Returns a crystal that has the melt's volume outside a ball, and which atoms lie there."""
    crystal, kinds = ideal_crystal(material, melt.repeats, cell), material.kinds_in(melt.repeats)
    positions = ((crystal.fractions + random.random(3)) % 1 - 0.5) @ crystal.cell
    is_melt = np.ones(len(kinds), bool)
    for kind, count in enumerate(_counts_by_kind(material, atoms)):
        is_melt[_nearest(positions, kinds == kind, count)] = False
    swelling = np.cbrt(1 + is_melt.mean() * (melt.volume_per_atom / crystal.volume_per_atom - 1))
    radii, wall = np.linalg.norm(positions, axis=1), heights_of(crystal.cell).min() / 2
    stretches = np.interp(radii, [min(radii[~is_melt].max(), 0.8 * wall), wall], [1, swelling])
    box = swelling * crystal.cell
    fractions = ((positions * stretches[:, None]) @ np.linalg.inv(box) + 0.5) % 1
    return crystal._replace(cell=box, fractions=fractions), is_melt


def _counts_by_kind(material: Material, atoms: float) -> NDArray[np.int64]:
    """Whole formula units keep both the seed and the melt neutral, unless one unit is too large."""
    counts = np.bincount(material.kinds)
    formula = counts // np.gcd.reduce(counts)
    units = atoms / formula.sum()
    return formula * round(units) if units >= 2 else np.round(formula * units).astype(int)


def _nearest(positions: Floats, is_candidate: NDArray[np.bool_], count: int) -> NDArray[np.int64]:
    candidates = np.flatnonzero(is_candidate)
    return candidates[np.argsort((positions[candidates] ** 2).sum(axis=1))[:count]]


def _closest_approaches(positions: Floats, kinds: NDArray[np.int64], spacing: float) -> Floats:
    """Returns the least distance between each two kinds of atom, up to one spacing."""
    first, second = cKDTree(positions).query_pairs(spacing, output_type="ndarray").T
    distances = np.linalg.norm(positions[first] - positions[second], axis=1)
    closest = np.full((kinds.max() + 1,) * 2, spacing)
    for one, other in ((first, second), (second, first)):
        np.minimum.at(closest, (kinds[one], kinds[other]), distances)
    return closest


def _push_apart(
    positions: Floats, kinds: NDArray[np.int64], is_melt: NDArray[np.bool_], closest: Floats
) -> None:
    """Moves the melt's atoms off the seed. Forces could not, as some attract at short range."""
    for _ in range(_PUSHES):
        first, second = cKDTree(positions).query_pairs(closest.max(), output_type="ndarray").T
        offsets = positions[second] - positions[first]
        distances, least = np.linalg.norm(offsets, axis=1), closest[kinds[first], kinds[second]]
        overlaps = np.maximum(least - distances, 0) * (is_melt[first] | is_melt[second])
        if (overlaps < 0.05 * least).all():
            return
        pushes = 0.6 * (overlaps / distances)[:, None] * offsets
        np.add.at(positions, second, pushes * is_melt[second, None])
        np.subtract.at(positions, first, pushes * is_melt[first, None])
