import numpy as np
import pytest
from metric.shapes import FCC, SQUARE, lattice, shaken
from scipy.stats import ks_2samp

from crgw_lammps import CrgwError, Environment, ThermalModel, distance
from crgw_lammps.metric.thermal import measure_sigma, pair_covariance

NINE = Environment(lattice(SQUARE, 1.5), 1.7)


def subset_costs(environment, sigma, masks, pinned, weight, draws=100_000):
    """D_h for each mask, straight from its definition."""
    sites = environment.positions
    copies = sites + np.random.default_rng(1).normal(0, sigma, (draws, *sites.shape))
    on_atom = not sites[0].any()
    if pinned and on_atom:
        copies = copies - copies[:, :1]
    first, second = np.triu_indices(len(sites), 1)
    separations = np.linalg.norm(copies[:, first] - copies[:, second], axis=2)
    strain = np.abs(separations - np.linalg.norm(sites[first] - sites[second], axis=1))
    radii, ideal_radii = np.linalg.norm(copies, axis=2), np.linalg.norm(sites, axis=1)
    costs = strain @ (masks[:, first] & masks[:, second]).T
    costs += weight * (2 * environment.radius - radii - ideal_radii) @ ~masks.T
    if pinned and not on_atom:
        costs += np.abs(radii - ideal_radii) @ masks.T
    return costs


@pytest.mark.parametrize(
    ("sites", "pinned", "weight"),
    [
        (lattice(SQUARE, 1.5, centre=0.2), False, 1.0),
        (lattice(FCC, 1.1)[:8], True, 2.0),
        (lattice(FCC, 1.1, centre=0.3), True, 1.0),
    ],
    ids=["paper", "centre atom", "marker"],
)
def test_moments_agree_with_monte_carlo(sites, pinned, weight):
    environment, sigma = Environment(sites, 1.8), 0.002
    masks = np.random.default_rng(0).random((6, len(sites))) < np.linspace(0.2, 1, 6)[:, None]
    masks[:, 0] = True
    model = ThermalModel(environment, sigma, pin_centres=pinned, boundary_weight=weight)
    costs = subset_costs(environment, sigma, masks, pinned, weight)
    deviations = costs.std(axis=0)
    standard_error = np.outer(deviations, deviations) * np.sqrt(2 / len(costs))
    assert (np.abs(model.mean(masks) - costs.mean(axis=0)) < 0.02 * deviations).all()
    assert (np.abs(model.covariance(masks) - np.cov(costs.T)) < 5 * standard_error).all()
    assert model.covariance(masks[2]) == pytest.approx(model.covariance(masks)[2, 2])


def test_pair_covariance_is_the_printed_formula():
    theta = np.linspace(0, np.pi, 19)
    root = np.sqrt(7 - np.cos(2 * theta))
    printed = 2 * np.arctan(np.sqrt(2) * np.cos(theta) / root) * np.cos(theta)
    assert pair_covariance(theta) == pytest.approx((printed + np.sqrt(2) * root - 4) / np.pi)


@pytest.mark.parametrize(
    ("reference", "sigma", "pinned"),
    [
        (NINE, 0.025, False),
        (NINE, 0.08, True),
        (Environment(lattice(SQUARE, 2.1), 1.95), 0.04, True),
        (Environment(lattice(SQUARE, 1.7, centre=0.3), 1.8), 0.04, True),
        (Environment(lattice(FCC, 1.5), 1.57), 0.04, True),
    ],
    ids=["cold", "hot", "atoms enter", "marker", "19 atoms"],
)
def test_predicts_the_distances_that_the_solvers_find(reference, sigma, pinned):
    random = np.random.default_rng(2)
    centred = pinned and reference.centre_atom is not None
    measured = [
        distance(reference, shaken(random, reference, sigma, centred), pin_centres=pinned).value
        for _ in range(300)
    ]
    model = ThermalModel(reference, sigma, pin_centres=pinned)
    assert ks_2samp(measured, model.samples).pvalue > 0.001


def test_pvalue_is_the_smaller_tail():
    model = ThermalModel(NINE, 0.05)
    quantiles = np.quantile(model.samples, [[0.01, 0.25], [0.5, 0.9]])
    assert model.pvalue(quantiles) == pytest.approx(np.array([[0.01, 0.25], [0.5, 0.1]]), abs=1e-3)
    assert model.pvalue(model.samples).max() == 0.5
    assert model.pvalue([0, 1e9, np.nan]).tolist() == [0, 0, 0]


def test_a_large_environment_keeps_every_atom_when_cold():
    reference = Environment(lattice(FCC, 2.3), 2.34)
    model = ThermalModel(reference, 1e-4, samples=500)
    everything = np.ones(len(reference), bool)
    assert len(reference) == 79
    assert model.samples.mean() == pytest.approx(model.mean(everything), rel=0.01)
    assert model.samples.var() == pytest.approx(model.covariance(everything), rel=0.2)


def test_the_seed_decides_the_samples():
    first, again, other = (ThermalModel(NINE, 0.05, seed=seed).samples for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("positions", [[], [[0, 0]]])
def test_nothing_to_shake(positions):
    model = ThermalModel(Environment(positions, 1), 0.05, pin_centres=True)
    assert model.pvalue([0, 0.1]).tolist() == [0.5, 0]


@pytest.mark.parametrize("sites", [lattice(FCC, 1.1), lattice(SQUARE, 1.1)], ids=["3D", "2D"])
def test_sigma_ignores_translation_rotation_and_expansion(sites):
    random = np.random.default_rng(3)
    dimension = sites.shape[1]
    turns = np.linalg.qr(random.normal(size=(4000, dimension, dimension)))[0]
    copies = (sites + random.normal(0, 0.04, (4000, *sites.shape))) @ turns * 2.5 + 7
    assert measure_sigma(sites, copies) == pytest.approx(0.04, rel=0.015)
    assert measure_sigma(sites, sites @ turns[0] * 2.5 + 7) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ThermalModel(NINE, 0), "sigma"),
        (lambda: ThermalModel(NINE, 0.1, samples=0), "samples"),
        (lambda: ThermalModel(NINE.positions, 0.1), "Environment"),
        (lambda: ThermalModel(NINE, 0.1).mean([0, 1, 2]), "mask"),
        (lambda: ThermalModel(NINE, 0.1, pin_centres=True).mean([False] * 9), "pinned centre"),
        (lambda: measure_sigma(NINE.positions, NINE.positions[:5]), "same shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(CrgwError, match=message):
        call()
