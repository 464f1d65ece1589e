"""Periodic metals that are given glide loops and then compressed, so that the loops tangle."""

from itertools import pairwise

import ase
import numpy as np
from numpy.typing import NDArray

from benchmarks.snapshots import MATERIALS, MELTING_POINTS, perfect_crystal, simulated

# A slip system is a Burgers vector, in lattice constants, and the normal of its plane.
_ROOT_3, _C = 3**0.5, 1.628
_SLIP_SYSTEMS = {
    "fcc": [((0.5, -0.5, 0), (1, 1, 1))],
    "bcc": [((0.5, 0.5, 0.5), (1, -1, 0))],
    "hcp": [
        ((1, 0, 0), (0, 0, 1)),
        ((1, 0, 0), (0, 1, 0)),
        ((1, 0, 0), (0, 1, _ROOT_3 / 2 / _C)),
    ],
}
_SIDES = 24  # A loop is a polygon with so many.
_EXPANSION = 0.016  # A metal grows by about this share up to its melting point.


def slip_of_loop(
    offsets: NDArray[np.float64], normal: NDArray[np.float64], radius: float
) -> NDArray[np.float64]:
    """The solid angle of a disc over 4 pi, at offsets from its centre. It jumps by 1 across it."""
    normal = normal / np.linalg.norm(normal)
    across = np.linalg.svd(normal[None])[2][1]
    angles = np.linspace(0, 2 * np.pi, _SIDES + 1)
    rim = radius * (
        np.outer(np.cos(angles), across) + np.outer(np.sin(angles), np.cross(normal, across))
    )
    a, total = -offsets / np.linalg.norm(offsets, axis=1, keepdims=True), np.zeros(len(offsets))
    for start, end in pairwise(rim):
        b, c = (
            (x - offsets) / np.linalg.norm(x - offsets, axis=1, keepdims=True) for x in (start, end)
        )
        volume = np.einsum("ij,ij->i", a, np.cross(b, c))
        total += 2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=1))
    return total / (4 * np.pi)


def _random_symmetry(structure: str, random: np.random.Generator) -> NDArray[np.float64]:
    if structure != "hcp":
        return np.eye(3)[random.permutation(3)] * random.choice([-1, 1], 3)
    cosine, sine = np.cos(angle := random.integers(6) * np.pi / 3), np.sin(angle)
    return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, random.choice([-1, 1])]])


def tangle(element: str, is_hot: bool, seed: int = 0, loops: int = 24) -> ase.Atoms:
    """At 50 K or two thirds of melting, after a compression of 3% in 4.4 ps."""
    material, random = MATERIALS[element], np.random.default_rng(seed)
    crystal, systems = perfect_crystal(element, 60_000), _SLIP_SYSTEMS[material.structure]
    sites, edges = crystal.positions.copy(), crystal.cell.lengths()
    for _ in range(loops):
        turn = _random_symmetry(material.structure, random)
        burgers, normal = np.array(systems[random.integers(len(systems))]) @ turn
        offsets = sites - random.random(3) * edges
        offsets -= np.rint(offsets / edges) * edges
        # The field fades before the faces of the box, so that the crystal stays periodic.
        fading = np.clip(5 - 10 * np.linalg.norm(offsets, axis=1) / edges.min(), 0, 1)
        slip = slip_of_loop(offsets, normal, 0.36 * edges.min()) * fading
        crystal.positions += np.outer(slip, burgers * material.lattice_constant)
    temperature = 2 / 3 * MELTING_POINTS[element] if is_hot else 50
    growth = 1 + _EXPANSION * temperature / MELTING_POINTS[element]
    crystal.set_cell(crystal.cell * growth, scale_atoms=True)
    # Where two cuts cross, atoms start too close together.
    forces = f"{material.forces}\nminimize 0 0 40 80"
    compress = "fix squeeze all deform 10 x erate -0.007 y volume z volume"
    return simulated(
        crystal, forces, [temperature], coupling=None, steps=1000, constraints=compress
    )[0]


def quenched(atoms: ase.Atoms) -> ase.Atoms:
    """After a few steps of steepest descent, which remove the heat and hardly move a line."""
    forces = MATERIALS[atoms.symbols[0]].forces + "\nmin_style sd\nminimize 0 0 30 100"
    return simulated(atoms, forces, [1e-6], coupling=None, steps=0)[0]
