"""Environments to test on, and a brute-force distance that shares no code with the solvers."""

from itertools import combinations, permutations, product

import numpy as np

from crgw_lammps import Environment

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / np.sqrt(2)
TRIANGULAR = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
SQUARE = np.eye(2)


def lattice(basis, reach, centre=0.0):
    """The points within `reach` of `centre`, relative to it and nearest first."""
    points = np.array(list(product(range(-6, 7), repeat=len(basis)))) @ basis - centre
    radii = np.linalg.norm(points, axis=1)
    return points[np.argsort(radii, kind="stable")][: (radii <= reach).sum()]


def scattered(random, count, dimension=3, kinds=1, radius=1.6, centred=False):
    directions = random.normal(size=(count, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    positions = directions * radius * random.uniform(size=(count, 1)) ** (1 / dimension)
    species = random.integers(kinds, size=count)
    if centred:
        positions[0], species[0] = 0, 0
    return Environment(positions, radius, species)


def shaken(random, environment, sigma, centred=False):
    positions = environment.positions + random.normal(0, sigma, environment.positions.shape)
    return Environment(positions - centred * positions[0], environment.radius, environment.species)


def disguised(random, environment, mirror=False):
    """The same environment turned, perhaps reflected, and listed in another order."""
    dimension = environment.positions.shape[1]
    turn = np.linalg.qr(random.normal(size=(dimension, dimension)))[0]
    turn[0] *= np.sign(np.linalg.det(turn)) * (-1 if mirror else 1)
    order = random.permutation(len(environment))
    return Environment(
        environment.positions[order] @ turn, environment.radius, environment.species[order]
    )


def objective(x, y, pairs, weight=1.0, marker=False):
    """Equation 1 of the paper, term by term."""
    length = np.linalg.norm
    total = sum(
        abs(length(x.positions[i] - x.positions[k]) - length(y.positions[j] - y.positions[m]))
        for (i, j), (k, m) in combinations(pairs, 2)
    )
    if marker:
        total += sum(abs(length(x.positions[i]) - length(y.positions[j])) for i, j in pairs)
    for side, environment in enumerate((x, y)):
        for atom in set(range(len(environment))) - {pair[side] for pair in pairs}:
            total += weight * max(environment.radius - length(environment.positions[atom]), 0)
    return total


def brute_force(x, y, weight=1.0, marker=False, required=()):
    """The least objective over every matching of like species that holds the required pairs."""
    matchings = (
        list(zip(rows, columns, strict=True))
        for size in range(min(len(x), len(y)) + 1)
        for rows in combinations(range(len(x)), size)
        for columns in permutations(range(len(y)), size)
    )
    return min(
        objective(x, y, pairs, weight, marker)
        for pairs in matchings
        if all(x.species[i] == y.species[j] for i, j in pairs) and set(required) <= set(pairs)
    )
