"""The velocity of fronts whose drift is known. `-s` prints the coverages."""

import numpy as np
import pytest
from nucleation.known_nuclei import front, life, write_lives
from scipy import stats

from crgw_lammps.nucleation.nuclei.drift_fit import fit_velocity
from crgw_lammps.nucleation.nuclei.study import study_nuclei
from crgw_lammps.nucleation.replicas import read_replicas

AREA, ATOMS = 100, 10000  # At a density of 1, the box is 100 long.


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study_of(*lives, rows=None):
    write_lives(lives, rows or len(lives[0]), atoms=ATOMS)
    return study_nuclei(read_replicas(["crgw.csv"]))


def wobbly(radii):
    return radii + front(np.random.default_rng(1), len(radii), 0, 1e-4, 0.02)


def slab(radii, **more):
    return life(1, 0, 2 * AREA * radii, radii, **{"shapes": "slab"} | more)


def ball(radii, number=1, **more):
    return life(number, 0, 4 / 3 * np.pi * radii**3, radii, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "diffusion", "noise", "memory"),
    [(200, 1, 0, 0), (200, 1, 3, 0), (10, 1, 1, 0), (200, 0.1, 3, 0.9), (200, 0.01, 3, 0)],
)
def test_intervals_cover_the_truth(rows, diffusion, noise, memory):
    random, times = np.random.default_rng(0), np.arange(rows) * 1.0
    paths = [front(random, rows, 0.1, diffusion, noise, memory) for _ in range(2000)]
    values, lows, highs = np.transpose([fit_velocity(times, path) for path in paths])
    plain = [stats.linregress(times, path) for path in paths]
    naive = np.mean([abs(fit.slope - 0.1) < 1.96 * fit.stderr for fit in plain])
    coverage, width = np.mean((lows < 0.1) & (highs > 0.1)), np.mean(highs - lows)
    excess = width / (2 * 1.96 * values.std())
    print(f"coverage {coverage:.3f}, width {excess:.1f} of the ideal, least squares {naive:.2f}")
    assert coverage > 0.935 and excess < 3.5 and naive < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.15, -0.05])
def test_intervals_cover_the_truth_when_the_report_chooses_the_stretch(rate):
    """The slab that grows fills the box, and the one that melts is gone before the end."""
    random, found = np.random.default_rng(2), []
    for _ in range(400):
        radii = np.minimum(12 + front(random, 300, rate, 0.005, 0.1, memory=0.5), 50)
        radii = radii[: np.argmax(radii < 0.5) or None]
        found += study_of(slab(radii)).velocities
    coverage = np.mean([one.velocity.low < rate / 0.5 < one.velocity.high for one in found])
    alarms = np.mean([bool(one.notes) for one in found])
    print(f"coverage {coverage:.3f}, alarms {alarms:.3f}")
    assert len(found) == 400 and coverage > 0.93 and alarms < 0.05


def test_the_interval_of_a_random_walk_has_its_known_width():
    random = np.random.default_rng(0)
    times = np.sort(random.uniform(0, 400, 300))
    steps = random.normal(size=(30, 300)) * np.sqrt(np.diff(times, prepend=0))
    fits = [fit_velocity(times, 0.5 * times + walk) for walk in steps.cumsum(axis=1)]
    assert np.mean([fit.high - fit.low for fit in fits]) == pytest.approx(3.92 / 20, rel=0.15)
    assert sum(fit.low < 0.5 < fit.high for fit in fits) >= 26


@pytest.mark.parametrize(("rate", "contact", "fronts"), [(0.1, 0, 2), (-0.1, 0, 2), (0.1, 90, 1)])
def test_a_slab_has_two_fronts_or_one_on_a_wall(rate, contact, fronts):
    study = study_of(slab(wobbly(20 + rate * np.arange(100)), contact=contact))
    (one,) = study.velocities
    truth = rate / 0.5 * 2 / fronts
    assert one.velocity.low < truth < one.velocity.high
    assert one.velocity.value == pytest.approx(truth, rel=0.05)
    assert (one.fronts, one.rows, study.free_energy) == (fronts, 100, None)
    assert ["one front" in note for note in one.notes] == [True] * (fronts == 1)


def test_the_fit_ends_before_the_fronts_meet():
    radii = np.minimum(wobbly(10 + 0.2 * np.arange(300)), 50)
    shapes = np.where(radii < 48, "slab", "bulk")
    rows = life(1, 0, 2 * AREA * radii, np.where(radii < 48, radii, np.nan), shapes)
    (one,) = study_of(rows).velocities
    assert one.velocity.value == pytest.approx(0.4, rel=0.02) and 39 < one.last_radius <= 40


def test_the_fit_ends_before_the_melt_runs_out_at_a_wall():
    (one,) = study_of(slab(wobbly(np.minimum(5 + 0.2 * np.arange(300), 25)), contact=9)).velocities
    assert one.velocity.value == pytest.approx(0.8, rel=0.02) and "stopped" in one.notes[0]


def test_a_seed_is_fitted_only_while_it_is_compact():
    radii = wobbly(np.append(5 + 0.05 * np.arange(40), 4 + 0.02 * np.arange(80)))
    (one,) = study_of(ball(radii, shapes=["compact"] * 40 + ["rod"] * 80)).velocities
    assert (one.shape, one.fronts, one.last_time) == ("compact", None, 19.5)
    assert one.velocity.low < 0.1 < one.velocity.high and "curved" in one.notes[0]
    assert "changes to rod" in one.notes[-1]


@pytest.mark.parametrize("event", ["merged", "split"])
def test_a_large_piece_breaks_the_stretch_and_an_embryo_does_not(event):
    radii = wobbly(6 + 0.03 * np.arange(100) + (np.arange(100) >= 60) * (event == "merged" or -1))
    piece = life(2, 60, [400] * 3, start=("split", 1), end=("dissolved", 0))
    if event == "merged":
        piece = life(2, 57, [400] * 3, end=("merged", 1))
    embryo = life(3, 28, [11, 12], end=("merged", 1))
    (one,) = study_of(ball(radii), piece, embryo).velocities
    assert one.rows == 60 and one.velocity.low < 0.06 < one.velocity.high


def test_two_seeds_have_a_velocity_each():
    rows = np.arange(60)
    study = study_of(ball(wobbly(5 + 0.04 * rows)), ball(wobbly(5 - 0.03 * rows), number=2))
    found = {one.number: one.velocity.value for one in study.velocities}
    assert found == pytest.approx({1: 0.08, 2: -0.06}, rel=0.1)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (slab(wobbly(10 + 15 * (1 - np.exp(-np.arange(100) / 80)))), "not constant"),
        (ball(wobbly(np.full(100, 5.0))), "near its critical size"),
        (ball(wobbly(5 + 0.1 * np.exp(np.arange(100) / 30))), "near its critical size"),
        (ball(wobbly(5 + 0.03 * np.arange(100)), contact=40), "touches the substrate"),
        (ball(wobbly(np.full(40, 5.0)), shapes=["compact", "rod"] * 20), "shape changes 39 times"),
        (ball(wobbly(np.full(5, 5.0))), "needs 8 rows"),
    ],
)
def test_doubts(rows, words):
    assert any(words in note for note in study_of(rows).notes)


@pytest.mark.parametrize("rate", [0.1, -0.1])
@pytest.mark.parametrize("moving_faces", [1, 2])
def test_a_slab_that_moves_on_one_side_gets_a_note(rate, moving_faces):
    """The centre crosses a periodic face on the way."""
    random = np.random.default_rng(0)
    for _ in range(20):
        up, down = (20 + front(random, 100, rate, 0.002, 0.1) for _ in range(2))
        down = down if moving_faces == 2 else 20
        (one,) = study_of(slab((up + down) / 2, x=(up - down) / 2 % 100)).velocities
        assert any("only one face" in note for note in one.notes) == (moving_faces == 1)


def test_flat_fronts_in_a_pore_get_a_note():
    lengths, width = wobbly(12 + 0.2 * np.arange(100)), 8
    sizes = lengths * width**2
    bar = life(1, 0, sizes, gyration=np.sqrt((lengths**2 + 2 * width**2) / 12))
    round_one = life(1, 0, sizes, gyration=0.6**0.5 * np.cbrt(sizes * 3 / (4 * np.pi)))
    assert [any("pore" in note for note in study_of(x).notes) for x in (bar, round_one)] == [1, 0]


def test_so_does_a_plate_that_thickens_between_fixed_sides():
    heights, width = wobbly(4 + 0.05 * np.arange(100)), 25
    plate = life(1, 0, heights * width**2, gyration=np.sqrt((heights**2 + 2 * width**2) / 12))
    assert any("plate" in note for note in study_of(plate).notes)


def test_seeds_with_the_same_doubt_share_one_note():
    study = study_of(*(ball(wobbly(np.full(5, 3.0 + k / 9)), number=k) for k in range(1, 9)))
    (note,) = [note for note in study.notes if "velocity" in note]
    assert "nucleus 8 and 7 more" in note


def test_a_nucleus_that_the_melt_made_gets_no_velocity():
    study = study_of(life(1, 20, np.linspace(10, 900, 80)), rows=100)
    assert not study.velocities and len(study.histories) == 1
    (one,) = study_nuclei(read_replicas(["crgw.csv"], start=5000)).velocities
    assert one.first_time == 25
