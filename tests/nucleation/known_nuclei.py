"""Melts and fronts whose free energy and velocity are known, and the files of `nuclei yes`."""

from pathlib import Path

import numpy as np
from nucleation.birth_death import free_energy
from scipy.signal import lfilter

from crgw_lammps.nucleation.first_passage import Run
from crgw_lammps.nucleation.nuclei.free_energy import Census

ATOMS, SITES, CRITICAL, TOP = 4000, 30, 30, 200
HEADER = "step,nucleus,event,partner,size,x,y,z,gyration,shape,anisotropy,radius,contact,count_fcc"


def _energies(sizes, barrier):
    return np.where(sizes, free_energy(sizes, barrier, CRITICAL), 3)


def exact_free_energy(sizes, barrier=16.0):
    """Each site holds one cluster, of size 0 or more, in the classical free energy."""
    weights = np.exp(-_energies(np.arange(CRITICAL), barrier))
    return free_energy(sizes, barrier, CRITICAL) + np.log(weights.sum() * ATOMS / SITES)


def melts(seed, count, rows, every=4, barrier=16.0):
    """Returns (runs, rows, sites) sizes. A row is `every` moves of one atom, from equilibrium."""
    random, sizes = np.random.default_rng(seed), np.arange(TOP + 1)
    energies = _energies(sizes, barrier)
    gain = 0.25 * np.minimum((sizes + 1) / 10, 1) ** (2 / 3)
    loss = np.append(0, gain[:-1] * np.exp(np.diff(energies)))
    gain, loss = np.array([gain, loss]) / max(1, (gain + loss).max())
    weights = np.exp(-energies[: CRITICAL // 2])
    size = random.choice(len(weights), (count, SITES), p=weights / weights.sum())
    kept = np.empty((count, rows, SITES), np.int16)
    for row in range(rows):
        kept[:, row] = size
        for draw in random.random((every, count, SITES), np.float32):
            size = np.minimum(size + (draw < gain[size]) - (draw > 1 - loss[size]), TOP)
    return kept


def census(clusters, name="a", volumes=5000.0):
    rows, sites = np.nonzero(clusters)
    keys, counts = np.unique(rows * 1000 + clusters[rows, sites], return_counts=True)
    ones = np.ones(len(clusters))
    run = Run(name, np.arange(len(ones)) * 1.0, clusters.max(axis=1) * 1.0, volumes * ones)
    return Census(run, ATOMS * ones, keys // 1000, keys % 1000, counts)


def front(random, rows, velocity, diffusion, noise, memory=0.0):
    """Returns a position at unit intervals. `memory` correlates the noise from row to row."""
    walk = np.cumsum(random.normal(velocity, np.sqrt(2 * diffusion), rows))
    kicks = random.normal(0, noise * np.sqrt(1 - memory**2), rows + 200)
    return walk - walk[0] + lfilter([1], [1, -memory], kicks)[200:]


def write_log(path, sizes, ids=0, atoms=ATOMS, **columns):
    """A row is 100 steps and 0.5 units of time. The strict labels see a part of each nucleus."""
    rows = np.arange(len(sizes))
    strict = np.maximum(0.7 * np.nan_to_num(sizes) - 10, 0).round()
    table = {
        "step": 100 * rows,
        "time": 0.5 * rows,
        "atoms": atoms,
        "volume": atoms,
        "fraction_other": 1 - strict / atoms,
        "fraction_fcc": strict / atoms,
        "largest": strict,
        "nucleus_size": sizes,
        "nucleus_id": ids,
        "nuclei": np.asarray(ids) > 0,
    } | columns
    values = np.column_stack(np.broadcast_arrays(*table.values()))
    np.savetxt(path, values, "%.10g", ",", header=",".join(table), comments="")


def write_melt(clusters, log="crgw.csv", sizes="crgw.sizes.csv", **columns):
    largest = clusters.max(axis=1)
    write_log(log, largest + 0.3 * np.sin(np.arange(len(largest))) ** 2, **columns)
    found = census(clusters)
    table = np.column_stack([100 * found.rows, found.sizes, found.counts])
    np.savetxt(sizes, table, "%d", ",", header="step,size,count", comments="")


def life(
    number,
    first,
    sizes,
    radii=None,
    shapes="compact",
    contact=0,
    start=("born", 0),
    end=(),
    x=1,
    gyration=1,
):
    """Returns the rows of one nucleus as (row of the log, number, size, text)."""
    radii = np.cbrt(np.multiply(sizes, 3 / (4 * np.pi))) if radii is None else radii
    rows = []
    for age, (size, radius, shape, at, spread) in enumerate(
        np.broadcast(sizes, radii, shapes, x, gyration)
    ):
        event, partner = ("", 0) if age else start
        text = f"{event},{partner},{size:.6g},{at:.6g},2,3,{spread:.6g},{shape},0.1,{radius:.6g}"
        rows.append((first + age, number, size, f"{text},{contact},{int(size / 2)}"))
    if end:
        rows.append((first + len(sizes), number, 0, f"{end[0]},{end[1]},0" + "," * 9))
    return rows


def write_lives(lives, rows, log="crgw.csv", nuclei="crgw.nuclei.csv", **columns):
    listed = sorted(row for one in lives for row in one if row[0] < rows)
    # The largest cluster has a number even while it is too small to be listed.
    sizes, ids, counts = np.full(rows, 3.25), np.full(rows, 99), np.zeros(rows)
    for row, number, size, _ in listed:
        counts[row] += size > 0
        if size > sizes[row]:
            sizes[row], ids[row] = size, number
    write_log(log, sizes, ids, nuclei=counts, **columns)
    lines = [f"{100 * row},{number},{text}" for row, number, _, text in listed]
    Path(nuclei).write_text("\n".join([HEADER, *lines, ""]))
