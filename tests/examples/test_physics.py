"""Each example, copied as a user would and run small, shows the physics that it promises."""

import json
import re

import ase.io
import numpy as np
import pytest
import spglib
from ase.neighborlist import neighbor_list
from cli.commands import crgw
from insitu.jobs import execute, read_columns
from scipy.spatial import KDTree

from crgw_lammps.recording.log import read_log

pytestmark = pytest.mark.slow


def run_example(name, build, folder, ranks=1, flags=(), **variables):
    """What it printed. Only the potentials that were copied can be found."""
    assert crgw(f"example {name}").status == 0
    sizes = [word for pair in variables.items() for word in ("-var", *pair)]
    command = [*build.command(ranks), *flags, *sizes, "-in", f"in.{name}"]
    job = execute(command, folder, LAMMPS_POTENTIALS=str(folder))
    assert job.returncode == 0, job.stdout[-2000:] + job.stderr[-4000:]
    return job.stdout


def numbers(output, start):
    """The whole numbers on each line that starts so."""
    lines = [line for line in output.splitlines() if line.startswith(start)]
    return [[int(word) for word in re.findall(r"\d+", line)] for line in lines]


def neighbours_of(element, atoms, cutoff):
    """The number of atoms of other elements around each atom of this one."""
    first, second = neighbor_list("ij", atoms, cutoff)
    unlike = first[atoms.numbers[first] != atoms.numbers[second]]
    return np.bincount(unlike, minlength=len(atoms))[atoms.symbols == element]


def bragg_peak(atoms, weights):
    """The strongest density wave that fits the box: 1 in a perfect crystal, near 0 in a melt."""
    x, y, z = (
        np.exp(2j * np.pi * np.outer(fractions, np.arange(-20, 21)))
        for fractions in atoms.get_scaled_positions().T
    )
    waves = np.abs(np.einsum("a,ah,ak,al->hkl", weights, x, y, z, optimize=True))
    waves[20, 20, 20] = 0
    return waves.max() / len(atoms)


def test_copper_superheats_then_melts_and_the_run_halts(bundled, folder):
    output = run_example("melt", bundled, folder, ranks=2, cells=5, steps=3000)
    ((step, temperature, _, _),) = numbers(output, "Stopped at")
    assert step < 3000 and temperature > 1325
    fraction = read_log(folder / "crgw.csv")["fraction_fcc"]
    assert fraction[:8].min() > 0.95 and fraction[-1] < 0.02
    assert (read_columns(folder / "melt.dump")[step]["v_crgw_label"] == 1).mean() < 0.02
    frames = ase.io.read(folder / "melt.dump", ":", "lammps-dump-text")
    assert bragg_peak(frames[-1], np.ones(500)) < 0.3 < bragg_peak(frames[2], np.ones(500))


def test_nickel_waits_then_nucleates_and_is_followed_closely(bundled, folder):
    output = run_example(
        "nucleation",
        bundled,
        folder,
        ranks=2,
        cells=6,
        hot=1120,
        cold=920,
        steps=40000,  # The wait differs between machines, and the run halts when it ends.
        growth=1000,
        nucleus=200,
    )
    ((passage, temperature),) = numbers(output, "Nucleated at")
    log = read_log(folder / "crgw.csv")
    assert log["nucleus_size"][0] < 100 and passage >= 500 and 920 < temperature < 1120
    assert log["largest"][-1] > 100 and log["first_passage"][-1] == passage
    halted = passage + 400
    frames = read_columns(folder / "nucleation.dump")
    assert list(frames) == [*range(halted, halted + 1001, 100)]
    before, at = log["nucleus_size"][np.isin(log["step"], [passage - 100, passage])]
    assert before <= 200 < at
    last = frames[halted + 1000]
    size = last["v_crgw_crystallinity"][last["v_crgw_nucleus"] == log["nucleus_id"][-1]].sum()
    assert size == pytest.approx(log["nucleus_size"][-1], rel=1e-4)
    assert list(read_columns(folder / "crgw.history.dump"))[-1] == halted
    assert log["volume"][-5:].mean() < log["volume"][:5].mean()

    resume = "read_restart nucleation.restart\nprint 'Resumed $(step) $(atoms)'"
    assert numbers(bundled.run(folder, resume), "Resumed") == [[halted, 864]]


def test_a_seed_melts_when_hot_and_grows_when_cold(bundled, folder):
    output = run_example(
        "seed", bundled, folder, cells=8, radius=9, cold=700, hot=2300, trials=2, steps=600
    )
    (hot, start, melted), (cold, same_start, grown) = numbers(output, "At ")
    assert (hot, cold) == (1500, 1100) and start == same_start > 100
    assert melted < 0.8 * start and grown > 1.2 * start
    assert numbers(output, "The critical") == [[start, 1100, 1500]]
    assert read_log(folder / "seed.1100K.csv")["largest"][-1] == grown


def test_ice_grows_from_a_hexagonal_seed_and_its_cubic_share_is_printed(bundled, folder):
    output = run_example("ice", bundled, folder, ranks=2, cells=4, radius=10.5, nucleus=350)
    ((seed, first_share),) = numbers(output, "The seed has")
    ((_, grown, share),) = numbers(output, "After")
    # The sphere of the seed holds 158 molecules, and more freeze on it during the quench.
    assert 90 < seed < 280 and first_share < 10 and grown >= 350
    last = read_columns(folder / "ice.dump").popitem()[1]
    labels = last["v_crgw_label"][last["v_crgw_nucleus"] > 0]
    assert abs(share - 100 * np.mean(labels[labels > 0] == 1)) < 2
    found = json.loads(crgw("report crgw.csv --json").out)
    assert [run["outcome"] for run in found["growth"]] == ["grew"]
    assert found["histories"][0]["peak"] >= 350


def test_the_run_halts_on_a_cap_and_not_on_its_wall(bundled, folder):
    output = run_example(
        "wall", bundled, folder, cells=9, depth=4, cold=0.35, steps=40000, nucleus=150
    )
    ((passage, _, _),) = numbers(output, "Nucleated at")
    log = read_log(folder / "crgw.csv")
    assert log["count_fcc"][0] > 300 and log["nucleus_size"][0] < 75 and passage > 500
    (atoms,) = read_columns(folder / "wall.dump").values()
    in_cap = atoms["v_crgw_nucleus"] == log["nucleus_id"][-1]
    assert set(atoms["type"][in_cap]) == {1}
    # The cap stands on the wall and narrows upwards. Its layers are 0.8 apart, from z = 0.
    layers = np.bincount(
        np.rint(atoms["z"][in_cap] / 0.8).clip(0).astype(int),
        atoms["v_crgw_crystallinity"][in_cap],
        minlength=6,
    )
    assert layers[0] > layers[2] > layers[5] and layers[0] < 0.9 * 2 * 9**2
    assert json.loads(crgw("report crgw.csv --json").out)["histories"][0]["peak"] > 150


def test_rock_salt_grows_and_is_told_by_its_species(bundled, folder):
    output = run_example("nacl", bundled, folder, width=3, length=6, steps=4000)
    ((salt, cubic, ions),) = numbers(output, "As grown")
    assert salt > 0.9 * ions and cubic < 0.02 * ions
    ((salt, cubic, ions),) = numbers(output, "Shuffled")
    assert salt < 0.02 * ions and cubic > 0.8 * ions
    assert 0.15 < read_log(folder / "crgw.csv")["fraction_rocksalt"][0] < 0.55
    frames = ase.io.read(folder / "nacl.dump", ":", "lammps-dump-text")
    first, last = (
        bragg_peak(f, np.where(f.symbols == "Na", 1, -1)) for f in frames[:: len(frames) - 1]
    )
    assert last > first + 0.1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_cubic_zirconia_turns_six_fold_and_is_labelled_pbcn(build, folder):
    run_example("zirconia", build, folder, cells=3, cold=650, hot=950, rise=100, stage=500)
    for phase, group, oxygens in ("cubic", 225, 8), ("pbcn", 60, 6), ("monoclinic", 14, 7):
        atoms = ase.io.read(folder / f"{phase}.data", format="lammps-data")
        cell = atoms.cell, atoms.get_scaled_positions(), atoms.numbers
        assert spglib.get_symmetry_dataset(cell, 0.01).number == group
        assert set(neighbours_of("Zr", atoms, 2.7)) == {oxygens}
    log = read_log(folder / "crgw.csv")
    assert log["fraction_cubic"][:2].min() > 0.95 and log["fraction_cubic"][-1] < 0.1
    assert log["fraction_pbcn"][-1] > 0.6 and log["fraction_monoclinic"][-1] < 0.1
    product = ase.io.read(folder / "zirconia.dump", -1, "lammps-dump-text")
    assert np.median(neighbours_of("Zr", product, 2.7)) == 6


def test_replicas_differ_and_give_a_rate(bundled, folder):
    sizes = {"replicas": 3, "cells": 6, "T": 1020, "nucleus": 100}
    run_example("replicas", bundled, folder, ranks=2, flags=["-partition", "2x1"], **sizes)
    logs = sorted(path.name for path in folder.glob("replica*.csv"))
    assert [name.split(".")[0] for name in logs] == ["replica1", "replica2", "replica3"]
    assert {name.split(".")[1] for name in logs} == {"0", "1"}
    assert len({tuple(read_log(folder / name)["largest"][:10]) for name in logs}) == 3
    found = json.loads(crgw(f"report {' '.join(logs)} --json").out)
    assert (found["runs"], found["nucleated"]) == (3, 3)
    # A nucleus is critical before it fires the trigger, and not by far.
    assert 0.9 < found["rate"]["value"] * np.mean(found["first_passage"]) < 5


def test_a_cascade_halts_with_the_defects_that_its_sites_show(bundled, folder):
    output = run_example("cascade", bundled, folder, cells=9, energy=250, calm=3)
    frames = list(read_columns(folder / "cascade.dump").values())
    sites, atoms = (np.column_stack([frame[c] for c in "xyz"]) for frame in (frames[0], frames[-1]))
    side = 9 * 2.857
    taken = KDTree(sites % side, boxsize=side).query(atoms % side)[1]
    empty = len(sites) - len(set(taken))
    assert empty > 0 and numbers(output, "After")[0][2:] == [empty, empty] and len(frames) < 60


def test_a_wire_halts_at_its_first_dislocation(bundled, folder):
    output = run_example("wire", bundled, folder, width=7, length=8, rate=0.01, more=200)
    log, step = read_log(folder / "crgw.csv"), numbers(output, "First dislocation")[0][0]
    is_before = log["step"] < step
    assert not log["dislocation_length"][is_before].any() and log["step"][-1] == step + 200
    # Slip leaves a stacking fault, and the labels see that on their own.
    assert log["count_hcp"][is_before].max() < 60 < log["count_hcp"][-1]
    assert log["shockley_length"][~is_before][0] > 0
    np.testing.assert_allclose(
        log["dislocation_density"] * log["volume"], log["dislocation_length"], rtol=1e-4
    )


def test_grains_grow_until_few_are_left(bundled, folder):
    output = run_example("grains", bundled, folder, cells=50, grains=3)
    counts = read_log(folder / "crgw.csv")["grains"]
    assert counts[-1] <= 3 < counts[:-1].min() and "grains at step" in output


def test_all_atom_ice_melts_and_is_written_as_whole_molecules(bundled, folder):
    output = run_example("water", bundled, folder, ranks=2, length=3, T=380, steps=2000)
    ((first, molecules),), ((last, labelled),) = (
        numbers(output, f"The slab {word}") for word in ("starts", "ends")
    )
    assert molecules == 576 and 0.3 * molecules < first < 0.55 * molecules and 0 < last < first
    (ice,) = read_columns(folder / "ice-alone.dump").values()
    assert set(np.unique(ice["mol"], return_counts=True)[1]) == {3}
    assert len(ice["mol"]) / 3 == pytest.approx(labelled, abs=5)
    # The oxygens of ice have four neighbours, and those of hot water have more or fewer.
    frame = read_columns(folder / "water.dump")[2000]
    atoms = ase.io.read(folder / "water.dump", -1, "lammps-dump-text")
    is_ice = np.isin(np.sort(frame["mol"][frame["type"] == 1]), ice["mol"])
    has_four = np.bincount(neighbor_list("i", atoms[atoms.numbers == 1], 3.4)) == 4
    assert has_four[is_ice].mean() > has_four[~is_ice].mean() + 0.25


def test_urea_matches_its_cif_until_it_shears_into_another_crystal(bundled, folder):
    output = run_example("urea", bundled, folder, ranks=2)
    assert numbers(output, "At the start") == [[250, 250]]
    temperature, left, _ = numbers(output, "At ")[-1]
    assert 350 < temperature < 650 and left < 13
    last = ase.io.read(folder / "urea.dump", -1, "lammps-dump-text")
    a, b, _ = last.cell.lengths()
    assert abs(np.log(a / b)) > 0.2 and bragg_peak(last[last.symbols == "C"], np.ones(250)) > 0.6
    (phase,) = json.loads(crgw("identify urea.dump --json").out)["phases"]
    assert phase["fraction"] > 0.9 and phase["space_group"] == 18
