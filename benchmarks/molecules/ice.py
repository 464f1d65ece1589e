"""Ice whose protons obey the ice rules and are otherwise disordered."""

import ase
import numpy as np
from ase.build import bulk
from ase.neighborlist import neighbor_list

MELTING_POINT = 270.0  # This is that of TIP4P/Ice, in K.
_BOND, _HALF_ANGLE = 0.9572, np.radians(104.52 / 2)


def oxygens(phase: str, repeats: tuple[int, int, int]) -> ase.Atoms:
    """Returns an orthogonal block of Ih or Ic, with eight oxygens in each of its cells."""
    if phase == "Ic":
        return bulk("O", "diamond", a=6.39, cubic=True).repeat(repeats)
    return bulk("OO", "wurtzite", a=4.52, c=7.36, u=0.375, orthorhombic=True).repeat(repeats)


def with_protons(lattice: ase.Atoms, random: np.random.Generator) -> ase.Atoms:
    """Random closed walks direct the bonds, so each oxygen gives two protons and takes two."""
    first, second, bonds, images = neighbor_list("ijDS", lattice, 3.2)
    keys = [(i, j, *image) for i, j, image in zip(first, second, images, strict=True)]
    index_of, is_free = {key: k for k, key in enumerate(keys)}, np.ones(len(keys), bool)
    given: list[list[np.ndarray]] = [[] for _ in lattice]
    for atom in random.permutation(np.repeat(np.arange(len(lattice)), 2)):
        while len(free := np.flatnonzero(is_free & (first == atom))):
            bond = random.choice(free)
            is_free[[bond, index_of[(second[bond], atom, *-images[bond])]]] = False
            given[atom].append(bonds[bond] / np.linalg.norm(bonds[bond]))
            atom = second[bond]
    pairs = np.array(given)
    along, across = pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]
    along *= _BOND * np.cos(_HALF_ANGLE) / np.linalg.norm(along, axis=1, keepdims=True)
    across *= _BOND * np.sin(_HALF_ANGLE) / np.linalg.norm(across, axis=1, keepdims=True)
    offsets = np.stack([0 * along, along + across, along - across], axis=1)
    positions = (lattice.positions[:, None] + offsets).reshape(-1, 3)
    ice = ase.Atoms("OHH" * len(lattice), positions, cell=lattice.cell, pbc=True)
    ice.new_array("type", np.tile([1, 2, 2], len(lattice)))
    ice.new_array("mol", np.arange(len(ice)) // 3 + 1)
    return ice
