"""The free energy of small clusters, from how often a metastable melt holds each size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from crgw_lammps.nucleation.first_passage import Floats, Run
from crgw_lammps.nucleation.growth import NUCLEUS_ATOMS, lasting_passage
from crgw_lammps.nucleation.nuclei.correlated import FEWEST_ROWS, variance_of_mean
from crgw_lammps.nucleation.nuclei.steadiness import drift, odd_one_out
from crgw_lammps.nucleation.rate import CONFIDENCE

# A size must be seen in this many of so many equal parts of the time, as sightings come in bursts.
_PARTS_SEEN, _PARTS = 15, 30
_CRYSTAL_ATOMS, _CRYSTAL_SHARE = 300, 0.05  # Beyond both, a cluster changes the melt around it.
_LEAST_BIAS = 0.05  # In kT. The true bias is larger, as a run may end before a nucleus has grown.
_LEAST_CHANGE = {"the share of atoms in clusters": 0.05, "the volume": 0.002}
_FEWEST_RENEWALS = 50


class Census(NamedTuple):
    """The clusters of a run that starts as a melt.

    Attributes:
        run: its sizes are `nucleus_size`.
        atoms: for each row of the run.
        rows, sizes, counts: how many clusters of which size there were in which row.
    """

    run: Run
    atoms: Floats
    rows: NDArray[np.int64]
    sizes: NDArray[np.int64]
    counts: NDArray[np.int64]


@dataclass(frozen=True)
class FreeEnergy:
    """-ln(mean number of clusters of a size / atoms), in kT.

    Attributes:
        low, high: the interval of each of `values`.
        sightings: how many clusters of each size were counted.
        too_high_from: the size from which clusters escape often enough to raise the values.
        runs, rows: how many runs, and how many rows of their logs, were pooled.
        is_doubtful: whether a note says that the melt was not steady, or the run too short.
    """

    sizes: NDArray[np.int64]
    values: Floats
    low: Floats
    high: Floats
    sightings: NDArray[np.int64]
    too_high_from: int | None
    runs: int
    rows: int
    is_doubtful: bool


def estimate_free_energy(
    censuses: Sequence[Census], critical_size: float | None = None
) -> tuple[FreeEnergy | None, list[str]]:
    """Pools the metastable parts of the runs. Returns None if they are too short, and notes."""
    ends = [metastable_rows(one.run, one.atoms) for one in censuses]
    atoms = np.concatenate([one.atoms[:end] for one, end in zip(censuses, ends, strict=True)])
    if len(atoms) < FEWEST_ROWS:
        return None, [
            f"the melt lasts only {len(atoms)} rows before it nucleates or the run ends, which is "
            "too few for a free energy; run longer or undercool less"
        ]
    tables = _count_tables(censuses, ends)
    counts = np.concatenate(tables)
    sizes = _common_sizes(counts)
    if not len(sizes):
        return None, ["no size of cluster was seen often enough for a free energy; run longer"]
    counts = counts[:, sizes]
    sightings = counts.sum(axis=0)
    shares = sightings / atoms.sum()
    excess = counts - np.outer(atoms, shares)
    variance, degrees = variance_of_mean(excess)
    # Sightings are at best independent, so the error is at least that of a Poisson count.
    error = np.maximum(np.sqrt(variance) * len(atoms), np.sqrt(sightings)) / sightings
    reach = special.stdtrit(degrees, (1 + CONFIDENCE) / 2) * error
    limit = _first_biased_size(censuses, ends, sizes, sightings, critical_size)
    notes = _unsteady(censuses, ends, tables)
    renewals = np.median(excess.var(axis=0) / np.maximum(variance, 1e-300))
    if renewals < min(_FEWEST_RENEWALS, len(atoms) / 2):
        notes.append(
            "the clusters were renewed only a few times, so the intervals of the free energy may "
            "be too narrow; run longer"
        )
    is_doubtful = bool(notes)
    if limit:
        notes.append(
            f"from {limit} atoms on, clusters are near enough to the critical size that some grow "
            "away, so the free energy there is above its equilibrium value"
        )
    values = -np.log(shares)
    return FreeEnergy(
        sizes=sizes,
        values=values,
        low=values - reach,
        high=values + reach,
        sightings=sightings.astype(np.int64),
        too_high_from=limit,
        runs=int(np.count_nonzero(ends)),
        rows=len(atoms),
        is_doubtful=is_doubtful,
    ), notes


def metastable_rows(run: Run, atoms: Floats) -> int:
    """Returns how many rows come before the cluster that became a crystal began to grow."""
    sizes = run.largest
    crystal = np.flatnonzero(sizes > np.maximum(_CRYSTAL_ATOMS, _CRYSTAL_SHARE * atoms))
    sizes = sizes[: crystal[0] + 1] if len(crystal) else sizes
    has_fired = run.trigger is not None and sizes[-1] >= sizes.max() / 2
    has_grown = lasting_passage(run.times, sizes, NUCLEUS_ATOMS) is not None
    if not (len(crystal) or has_fired or has_grown):
        return len(sizes)
    end = np.flatnonzero(sizes <= min(NUCLEUS_ATOMS, sizes[-1] / 2)).max(initial=-1) + 1
    if not end:  # The melt is so busy that it always has a large cluster.
        end = np.argmax(sizes >= (sizes.min() + sizes[-1]) / 2) + 1
    return int(np.flatnonzero(sizes[:end] <= np.median(sizes[:end]))[-1]) + 1


def _count_tables(censuses: Sequence[Census], ends: Sequence[int]) -> list[Floats]:
    """Returns for each run the (rows, sizes) numbers of clusters, up to the size of a crystal."""
    seen = [one.sizes[one.rows < end] for one, end in zip(censuses, ends, strict=True)]
    width = min(np.concatenate(seen).max(initial=0), _CRYSTAL_ATOMS) + 1
    tables = [np.zeros((end, width)) for end in ends]
    for one, table in zip(censuses, tables, strict=True):
        kept = (one.rows < len(table)) & (one.sizes < width)
        table[one.rows[kept], one.sizes[kept]] = one.counts[kept]
    return tables


def _common_sizes(counts: Floats) -> NDArray[np.int64]:
    """Returns the first unbroken range of sizes that are seen often.

    A size beyond a gap would be there only by luck, and so have too low a value.
    """
    parts = np.array_split(counts, min(_PARTS, len(counts)))
    is_common = np.mean([part.any(axis=0) for part in parts], axis=0) >= _PARTS_SEEN / _PARTS
    first = int(is_common.argmax())
    return np.arange(first, first + np.append(is_common[first:], False).argmin())


def _first_biased_size(
    censuses: Sequence[Census],
    ends: Sequence[int],
    sizes: NDArray[np.int64],
    sightings: Floats,
    critical_size: float | None,
) -> int | None:
    """Returns the size from which the steady distribution is not that of equilibrium.

    If a share q of the clusters of a size go on to nucleate, the melt that is left holds only
    (1 - q)^2 of the equilibrium number. The nuclei that did form tell q as they pass each size,
    but only once they are the largest. Below that, a steady flux makes -ln(1 - q) proportional to
    the sum of 1 / (number x surface) over the smaller sizes.
    """
    passing = np.concatenate([x.run.largest[end:] for x, end in zip(censuses, ends, strict=True)])
    escapes = np.histogram(passing, np.append(sizes, sizes[-1] + 1) - 0.5)[0]
    totals = escapes + sightings
    resistance = np.cumsum(1 / (totals * sizes ** (2 / 3)))
    upper = slice(2 * len(sizes) // 3, None)
    flux = np.log(totals / sightings)[upper].sum() / resistance[upper].sum()
    is_biased = 2 * flux * resistance > _LEAST_BIAS
    is_biased |= sizes > (critical_size or np.inf) / 2
    return int(sizes[is_biased][0]) if is_biased.any() else None


def _unsteady(
    censuses: Sequence[Census], ends: Sequence[int], tables: Sequence[Floats]
) -> list[str]:
    """Returns notes if the melts change with time, or differ from each other."""
    atoms = [one.atoms[:end] for one, end in zip(censuses, ends, strict=True)]
    clustered = [table @ np.arange(table.shape[1]) for table in tables]
    volumes = [one.run.volumes[:end] for one, end in zip(censuses, ends, strict=True)]
    notes: dict[str, str] = {}
    for (what, least), totals in zip(_LEAST_CHANGE.items(), (clustered, volumes), strict=True):
        series = [total / count for total, count in zip(totals, atoms, strict=True)]
        if change := drift(series, least):
            notes.setdefault(
                "drift",
                f"the melt is not steady, as {what} {'rises' if change > 0 else 'falls'} by "
                f"{abs(change):.1%} of its mean, so the free energy mixes several states; hold the "
                "temperature, and skip the relaxation with --start",
            )
        if (odd := odd_one_out(series, least)) is not None:
            notes.setdefault(
                "odd",
                f"{censuses[odd].run.name} differs from the other runs in {what}, so the free "
                "energy mixes several states; give only runs at the same conditions",
            )
    return list(notes.values())
