"""Predicted against measured distances for nine atoms of a two-species square lattice."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from crgw_lammps import Environment, ThermalModel, distance

RADIUS = (np.sqrt(2) + 2) / 2
SIGMAS = (0.025, 0.05, 0.1)
DRAWS = 10_000


def patch(reach: int) -> Environment:
    sites = np.array(list(product(range(-reach, reach + 1), repeat=2)))
    return Environment(sites, RADIUS, sites.sum(axis=1) % 2)


def measured(sigma: float, random: np.random.Generator) -> NDArray[np.float64]:
    """By the exact solver, on a patch large enough for atoms to wander in."""
    lattice = patch(2)
    copies = lattice.positions + random.normal(0, sigma, (DRAWS, *lattice.positions.shape))
    shaken = (Environment(copy, RADIUS, lattice.species) for copy in copies)
    return np.array([distance(lattice, y, "exact").value for y in shaken])


def multivariate_normal(sigma: float, random: np.random.Generator) -> NDArray[np.float64]:
    """The paper's recipe: the least of 2^9 normal variables with its mean and covariance."""
    model = ThermalModel(patch(1), sigma)
    subsets = np.array(list(product((False, True), repeat=len(model.environment))))
    moments = model.mean(subsets), model.covariance(subsets)
    return random.multivariate_normal(*moments, DRAWS, method="eigh").min(axis=1)


def draw() -> Figure:
    random = np.random.default_rng(1)
    figure, panel = plt.subplots(figsize=(8, 3.6))
    for sigma in SIGMAS:
        curves = {
            "measured": (measured(sigma, random), "C0-"),
            "the paper's normal model": (multivariate_normal(sigma, random), "C3--"),
            "ThermalModel.samples": (ThermalModel(patch(2), sigma, samples=DRAWS).samples, "k:"),
        }
        for name, (values, style) in curves.items():
            density, edges = np.histogram(values, np.linspace(0, 64 * sigma + 1, 60), density=True)
            label = name if sigma == SIGMAS[0] else None
            panel.plot((edges[1:] + edges[:-1]) / 2, density, style, label=label)
            print(f"sigma {sigma}, {name}: {values.mean():.3f} +- {values.std():.3f}")
        panel.annotate(rf"$\sigma$ = {sigma}", (values.mean(), density.max() + 0.1), ha="center")
    panel.set(xlabel="distance", ylabel="probability density", xlim=(0, 6), ylim=(0, 2.4))
    panel.legend()
    return figure
