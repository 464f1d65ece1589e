"""The free energy of small clusters, in melts where it is known. `-s` prints the coverages."""

from dataclasses import replace

import numpy as np
import pytest
from nucleation.known_nuclei import ATOMS, CRITICAL, census, exact_free_energy, melts

from crgw_lammps.nucleation.nuclei.free_energy import estimate_free_energy


@pytest.fixture(scope="module")
def steady():
    return melts(seed=0, count=20, rows=1000)


def test_replicas_give_the_known_free_energy(steady):
    found, notes = estimate_free_energy([census(one) for one in steady])
    assert list(found.sizes) == list(range(1, len(found.sizes) + 1)) and len(found.sizes) > 6
    assert found.values[:4] == pytest.approx(exact_free_energy(found.sizes[:4]), abs=0.06)
    assert found.sightings[1] == (steady == 2).sum()
    assert found.values[1] == pytest.approx(-np.log((steady == 2).sum() / (20 * 1000 * ATOMS)))
    assert (found.runs, found.rows, found.too_high_from, notes) == (20, 20000, None, [])
    assert found.sizes[-1] < steady.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runs", "rows", "every", "barrier"),
    [(1, 1000, 4, 16), (1, 1000, 1, 16), (5, 200, 2, 16), (1, 30, 30, 16), (4, 1500, 8, 12)],
)
def test_intervals_cover_the_truth(runs, rows, every, barrier):
    studies = melts(1, 400 * runs, rows, every, barrier).reshape(400, runs, rows, -1)
    covered, rarest, alarms = [], [], 0
    for study in studies:
        found, notes = estimate_free_energy([census(one) for one in study])
        truth = exact_free_energy(found.sizes, barrier)
        is_trusted = found.sizes < (found.too_high_from or np.inf)
        holds = list(((found.low < truth) & (truth < found.high))[is_trusted])
        covered, rarest = covered + holds, rarest + holds[-1:]
        alarms += any("mixes" in note for note in notes)
    coverage, of_rarest = np.mean(covered), np.mean(rarest)
    print(f"coverage {coverage:.3f}, of the last size {of_rarest:.3f}, alarms {alarms / 400:.3f}")
    assert 0.93 < coverage < 0.99 and of_rarest > 0.9 and alarms < 0.1 * 400


def test_runs_that_are_too_short_mostly_say_so():
    results = [estimate_free_energy([census(one)]) for one in melts(2, 100, rows=100, every=1)]
    assert sum(any("run longer" in note for note in notes) for _, notes in results) > 80
    found, (note,) = estimate_free_energy([census(melts(2, 1, rows=5)[0])])
    assert found is None and "only 5 rows" in note


@pytest.mark.parametrize("melts_again", [False, True])
def test_what_follows_nucleation_is_left_out(steady, melts_again):
    """The crystal heats the melt, which then has no clusters."""
    after = np.zeros((300, steady.shape[2]), np.int16)
    after[:, 0] = np.linspace(8, 900, 300)
    whole = np.concatenate([steady[0], after, *([after[::-1]] if melts_again else [])])
    found, plain = (estimate_free_energy([census(one)])[0] for one in (whole, steady[0]))
    assert 980 < found.rows <= 1000
    assert found.values[:3] == pytest.approx(plain.values[:3], abs=0.02)


def test_sizes_that_escape_are_marked_before_they_are_far_off():
    runs = melts(seed=3, count=100, rows=1000, every=4, barrier=9.0)
    found, notes = estimate_free_energy([census(one) for one in runs])
    errors = found.values - exact_free_energy(found.sizes, 9.0)
    assert 5 < found.too_high_from < CRITICAL and "grow away" in notes[-1]
    assert np.abs(errors[found.sizes < found.too_high_from]).max() < 0.15 < errors[-1]


def test_half_a_known_critical_size_is_marked(steady):
    assert estimate_free_energy([census(steady[0])], critical_size=7)[0].too_high_from == 4


@pytest.mark.parametrize("kept", [np.linspace(0.5, 1, 1000), 1 - np.exp(-np.arange(1000) / 80)])
def test_a_ramp_or_a_quench_gets_a_note(steady, kept):
    is_kept = np.random.default_rng(0).random(steady[0].shape) < kept[:, None]
    found, notes = estimate_free_energy([census(steady[0] * is_kept)])
    assert "not steady" in notes[0] and "clusters rises" in notes[0] and found.is_doubtful


def test_a_drifting_volume_gets_a_note(steady):
    volumes = np.linspace(5000, 4950, 1000) + np.random.default_rng(0).normal(0, 10, 1000)
    assert "the volume falls" in estimate_free_energy([census(steady[0], volumes=volumes)])[1][0]


def test_a_run_at_other_conditions_gets_a_note(steady):
    censuses = [census(one, f"run {index}") for index, one in enumerate(steady[:4])]
    censuses[2] = censuses[2]._replace(counts=2 * censuses[2].counts)
    assert "run 2 differs" in estimate_free_energy(censuses)[1][0]


@pytest.mark.parametrize("lengths", [(1000, 30), (1000, 3), (30, 20)])
def test_so_does_one_whose_melt_is_short(steady, lengths):
    random = np.random.default_rng(0)
    for volume, is_odd in ((5000, False), (4750, True)):
        censuses = [
            census(run[:rows], volumes=random.normal(mean, 10, rows))
            for run, rows, mean in zip(steady, lengths, (5000, volume), strict=False)
        ]
        assert any("differs" in note for note in estimate_free_energy(censuses)[1]) == is_odd


def test_a_run_that_halts_on_a_small_trigger_loses_its_nucleus(steady):
    clusters = steady[0].copy()
    clusters[-20:, 0] = np.linspace(12, 40, 20)
    one = census(clusters)
    found, _ = estimate_free_energy([one._replace(run=replace(one.run, trigger=995.0))])
    assert 960 < found.rows <= 980
