"""Crystals with known damage, and a Wigner-Seitz count that is given the perfect crystal."""

from itertools import product

import numpy as np
from ase import Atoms
from crystals import CELLS, shaken
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation


def counts(result):
    return int(result.vacancies), result.interstitials, result.antisites


def images_of(atoms):
    """Returns a tree of the atoms and their nearest periodic images. Image i repeats i % n."""
    shifts = np.array(list(product(*([0, 1, -1][: 1 + 2 * x] for x in atoms.pbc)))) @ atoms.cell
    return KDTree((shifts[:, None] + atoms.get_positions(wrap=True)).reshape(-1, 3))


def bond_of(crystal):
    return images_of(crystal).query(crystal.get_positions(wrap=True), 2)[0][:, 1].min()


def wigner_seitz(perfect, atoms):
    """Returns the vacancies, interstitials and antisites."""
    sites = images_of(perfect).query(atoms.get_positions(wrap=True))[1] % len(perfect)
    occupied, right = set(sites), set(sites[atoms.numbers == perfect.numbers[sites]])
    return len(perfect) - len(occupied), len(atoms) - len(occupied), len(occupied - right)


def damaged(perfect, share, noise, random):
    """Vacancies, dumbbells and antisites each take a random part of `share` of the sites."""
    atoms, bond, species = perfect.copy(), bond_of(perfect), sorted(set(perfect.numbers))
    chosen = random.permutation(len(atoms))[: max(round(share * len(atoms)), 1)]
    kinds = random.choice(3, len(chosen), p=random.dirichlet([0.5] * 3))
    for atom in chosen[kinds == 2] if len(species) > 1 else ():
        atoms.numbers[atom] = random.choice([z for z in species if z != atoms.numbers[atom]])
    extra = atoms[chosen[kinds == 1]]
    steps = random.normal(size=(len(extra), 3)) * perfect.pbc
    steps *= 0.32 * bond / np.linalg.norm(steps, axis=1, keepdims=True)
    extra.positions += steps
    atoms.positions[chosen[kinds == 1]] -= steps
    del atoms[chosen[kinds == 0]]
    return shaken(atoms, noise * bond, random.integers(1 << 30)) + extra


def deformed_at_random(atoms, strain, random):
    """Turns the atoms and their box, and strains both by up to about `strain`."""
    gradient = np.eye(3) + random.uniform(-strain, strain, (3, 3)) / 2
    gradient = gradient @ Rotation.random(random_state=random).as_matrix()
    return Atoms(atoms.numbers, atoms.positions @ gradient, cell=atoms.cell @ gradient, pbc=True)


def bicrystal(degrees, axis=(0.2, 0.3, 1), radius=19, sigma=0.08):
    """Two half balls of copper, of which the upper is turned."""
    points = CELLS["fcc"].repeat(2 * int(radius / 3.6) + 2).positions
    points = points - points.mean(axis=0)
    points = points[np.linalg.norm(points, axis=1) < radius]
    turn = Rotation.from_rotvec(np.divide(axis, np.linalg.norm(axis)) * degrees, degrees=True)
    upper = turn.apply(points)
    both = np.concatenate([points[points[:, 2] < 0], upper[upper[:, 2] > 0.8]])
    return shaken(Atoms(f"Cu{len(both)}", both), sigma)


def bent_bar(degrees, sigma=0.1):
    """A single crystal of copper whose two ends differ by this angle."""
    points = CELLS["fcc"].repeat((30, 5, 5)).positions
    along, across, z = (points - points.mean(axis=0)).T
    radius = np.ptp(along) / np.radians(degrees)
    x, y = (radius + across) * [np.sin(along / radius), np.cos(along / radius)]
    return shaken(Atoms(f"Cu{len(x)}", np.column_stack([x, y, z])), sigma)


def with_loop(radius):
    """Returns iron with a loop of interstitials and its elastic field, and how many it has."""
    perfect, burgers = CELLS["bcc"].repeat(14), np.full(3, 2.87 / 2)
    normal, offsets = burgers / np.linalg.norm(burgers), perfect.positions - 7 * 2.87
    heights = offsets @ normal - 1.24 + 0.41
    sideways = offsets - np.outer(offsets @ normal, normal)
    is_inside = np.linalg.norm(sideways, axis=1) < radius
    # The displacement is the Burgers vector times the share of all directions that the disc covers.
    disc = sideways[is_inside & (np.abs(heights) < 1.24)]
    squares = ((sideways[:, None] - disc) ** 2).sum(axis=2) + heights[:, None] ** 2 + 1
    shares = (heights[:, None] / squares**1.5).sum(axis=1) * 2.87**2 / 3**0.5 / (4 * np.pi)
    is_split = is_inside & (np.abs(heights) < 1.24)
    atoms, extra = perfect.copy(), perfect[is_split]
    atoms.positions += np.outer(np.where(is_split, -0.35, np.clip(shares, -0.3, 0.3)), burgers)
    extra.positions += 0.35 * burgers
    return shaken(atoms + extra, 0.04), len(extra)
