"""Filling each void with the sites that are too deep in it for any atom to have seen them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.empty_sites import Sightings
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import Patches, site_and_gap
from crgw_lammps.analyses.lattices.nearest import squared_misfit
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import set_vector, vector_at
from crgw_lammps.domain.winding import unwrap
from crgw_lammps.parallel.route import Route

_ON_LATTICE = 0.4  # The whole wall of a void must be within this many bonds of one patch's sites.


class DeepSites(NamedTuple):
    """Empty sites with no atom beside them, on the rank that filled their void."""

    positions: NDArray[np.float64]
    bases: NDArray[np.int64]
    groups: NDArray[np.int64]


def filled_voids(
    sample: Sample, patches: Patches, sightings: Sightings, is_wanted: NDArray[np.bool_]
) -> tuple[DeepSites, NDArray[np.bool_]]:
    """Fills the wanted groups, and says which of them are open. All ranks must call it.

    A group is open if it is no void, but the outside of a surface or a channel through the box.
    """
    domain, ranks, box = sightings.domain, sightings.domain.ranks, sightings.domain.box
    found = [DeepSites(np.zeros((0, 3)), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    is_open = np.zeros(len(is_wanted), np.int64)
    if not is_wanted.any():
        return found[0], is_open > 0
    groups = np.where(is_wanted[sightings.groups], sightings.groups, 0).astype(np.int32)
    fractions = box.fractional(sightings.positions)
    whole = unwrap(domain, groups, fractions, sightings.link, sample.threads)
    is_open[list(whole.windings)] = 1

    sent = np.flatnonzero((groups > 0) & (is_open[groups] == 0))
    sent = sent[np.argsort(groups[sent] % ranks.size, kind="stable")]
    route = Route(ranks, np.bincount(groups[sent] % ranks.size, minlength=ranks.size))
    positions = sightings.positions[sent] + whole.images[sent] @ box.edges
    columns = groups[sent], sightings.rows[sent], positions, sightings.steps[sent]
    received = route.forward(np.column_stack(columns))
    received = received[np.argsort(received[:, 0], kind="stable")]
    numbers, starts = np.unique(received[:, 0].astype(np.int64), return_index=True)
    for group, wall in zip(numbers, np.split(received, starts[1:]), strict=False):
        row, rim = int(wall[:, 1].min()), wall[:, 2:5]
        # The void may be in any periodic image, and its patch holds in that nearest to its origin.
        middle = rim[wall[:, 1] == row].mean(axis=0) - patches.origins[row]
        rim = (
            rim - patches.origins[row] - (np.rint(middle @ box.inverse) * box.periodic) @ box.edges
        )
        deep = _flooded(sample.lattices, patches, row, rim, rim - wall[:, 5:])
        if deep is None:
            is_open[group] = 1
        else:
            in_box = patches.origins[row] + deep[0] @ patches.axes[row]
            found.append(DeepSites(in_box, deep[1], np.full(len(in_box), group)))
    return DeepSites(*map(np.concatenate, zip(*found, strict=True))), ranks.sum(is_open) > 0


def _flooded(
    lattices: Lattices,
    patches: Patches,
    row: int,
    rim: NDArray[np.float64],
    wall: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.int64]] | None:
    """Spreads from the empty rim over all sites short of the occupied wall, or gives None if open.

    It takes steps from the patch's origin in the box, and returns them in the lattice, with bases.
    """
    steps = np.vstack([rim, wall])
    sites, bases = np.empty_like(steps), np.empty(len(steps), np.int64)
    if _snap(lattices, patches, row, steps, sites, bases) > _ON_LATTICE**2:
        return None
    anchor, lattice = lattices.positions[patches.bases[row]], lattices.lattices[patches.bases[row]]
    low, high = sites[len(rim) :].min(axis=0) - 0.01, sites[len(rim) :].max(axis=0) + 0.01

    def keys_of(sites: NDArray[np.float64], bases: NDArray[np.int64]) -> NDArray[Any]:
        cells = (sites - low + anchor - lattices.positions[bases]) @ lattices.inverses[lattice]
        cells = np.rint(cells + low @ lattices.inverses[lattice] % 1).astype(np.int64)
        return cells @ [2**48, 2**32, 2**16] + bases

    keys = keys_of(sites, bases)
    known, front = np.unique(keys), np.unique(keys[: len(rim)], return_index=True)[1]
    sites, bases = sites[front], bases[front]
    deep = [(sites[:0], bases[:0])]
    while len(sites):
        if (sites < low).any() or (sites > high).any():
            return None
        is_used = np.arange(lattices.shell_bases.shape[1]) < lattices.shell_sizes[bases, None]
        sites = (sites[:, None] + lattices.shell_steps[bases])[is_used]
        bases = lattices.shell_bases[bases][is_used]
        keys, front = np.unique(keys_of(sites, bases), return_index=True)
        is_new = ~np.isin(keys, known, assume_unique=True)
        sites, bases, known = sites[front[is_new]], bases[front[is_new]], np.r_[known, keys[is_new]]
        deep.append((sites, bases))
    return np.concatenate([one[0] for one in deep]), np.concatenate([one[1] for one in deep])


@nonallocating_kernel
def _snap(
    lattices: Lattices,
    patches: Patches,
    row: int,
    steps: NDArray[np.float64],
    sites: NDArray[np.float64],
    bases: NDArray[np.int64],
) -> float:
    """Fills `sites` and `bases` with those nearest to the steps, and returns the worst misfit."""
    worst = 0.0
    for point in range(len(steps)):
        site, bases[point], gap = site_and_gap(lattices, patches, row, vector_at(steps, point))
        set_vector(sites, point, site)
        worst = max(worst, squared_misfit(lattices, bases[point], gap))
    return worst
