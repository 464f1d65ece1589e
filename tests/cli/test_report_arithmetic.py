"""`crgw report` on logs that are written to have answers which can be worked out by hand."""

import numpy as np
import pytest
from cli.commands import crgw
from scipy.stats import chi2


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(logs, options=""):
    """Each log is its times, volumes and largest clusters."""
    names = [f"{number}.csv" for number in range(len(logs))]
    for name, (times, volumes, largest) in zip(names, logs, strict=True):
        table = np.column_stack([100 * np.arange(len(times)), times, volumes, largest])
        np.savetxt(name, table, "%.17g", ",", header="step,time,volume,largest", comments="")
    done = crgw(f"report {' '.join(names)} --json {options}")
    assert done.status == 0, done.err
    return done.frames[0]


@pytest.mark.parametrize(("seed", "nuclei"), [(0, 9), (1, 4), (2, 0)])
def test_the_rate_is_the_nuclei_over_the_wait_in_the_volume_of_the_melt(seed, nuclei):
    """A cluster of just `--size` atoms ends the wait. The box then shrinks as it freezes."""
    random, size, rows = np.random.default_rng(seed), 6, np.arange(60)
    logs, waited, exposure = [], 0, 0
    for run in range(9):
        start, interval, volume = random.uniform([0, 0.1, 1000], [50, 2, 9000])
        birth = random.integers(5, 40) if run < nuclei else rows[-1]
        age = np.maximum(rows - birth, 0)
        largest = random.integers(size, size=len(rows))
        if run < nuclei:
            largest[birth:] = size + 10 * age[birth:]
        logs.append((start + interval * rows, volume * (1 - 0.002 * age), largest))
        waited += interval * birth
        exposure += interval * birth * volume

    # Garwood's interval. If every run nucleated, the count was fixed and the time was not.
    degrees = 2 * nuclei + 2 * (nuclei < len(logs))
    low, high = chi2.ppf([0.025, 0.975], [2 * nuclei, degrees]) / 2
    if not nuclei:
        low, high = 0, chi2.ppf(0.95, 2) / 2
    found = report(logs, f"--size {size}")
    assert found["nucleated"] == found["reached"] == nuclei
    for name, total in (("rate", waited), ("rate_per_volume", exposure)):
        expected = {"value": nuclei / total, "low": low / total, "high": high / total}
        assert found[name] == pytest.approx(expected, rel=1e-9)


def test_a_seed_has_dissolved_when_it_stays_away_and_not_when_its_labels_flicker():
    random, times = np.random.default_rng(0), 0.5 * np.arange(80)
    logs, expected = [], []
    for dissolves in [False, True] * 4:
        first, flicker, end = random.integers([400, 5, 50], [600, 40, 70])
        largest = np.linspace(first, first * (0.5 if dissolves else 4), len(times)).round()
        largest[flicker] = random.integers(10)
        if dissolves:
            largest[end:] = random.integers(10, size=len(times) - end)
        logs.append((times, np.full(len(times), 5000), largest))
        expected.append(("dissolved", times[end], None) if dissolves else ("grew", None, None))
    fates = report(logs)["growth"]
    assert [(x["outcome"], x["dissolved_at"], x["nucleated_at"]) for x in fates] == expected
