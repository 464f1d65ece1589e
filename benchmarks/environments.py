"""Environments cut from periodic configurations."""

from itertools import product

import ase
import ase.build
import numpy as np
from numpy.typing import ArrayLike

from crgw_lammps import Environment


def around(atoms: ase.Atoms, point: ArrayLike, radius: float, reach: float = 0.0) -> Environment:
    """The atoms within `radius` of a point, nearest first; with `reach`, those out to it too."""
    reach = max(reach, radius)
    offsets = (atoms.positions - point) @ np.linalg.inv(atoms.cell)
    spans = np.floor(reach * atoms.cell.reciprocal().lengths() + 0.5).astype(int) * atoms.pbc
    images = np.array(list(product(*(range(-span, span + 1) for span in spans))))
    offsets = ((offsets - offsets.round() * atoms.pbc + images[:, None]) @ atoms.cell).reshape(
        -1, 3
    )
    radii = np.linalg.norm(offsets, axis=1)
    order = np.argsort(radii, kind="stable")[: (radii <= reach).sum()]
    dimension = 3 if atoms.pbc[2] else 2
    return Environment(offsets[order, :dimension], radius, atoms.numbers[order % len(atoms)])


def ideal(structure: str, like: ase.Atoms, radius: float) -> Environment:
    """The environment of an atom in a perfect crystal with the element and density of `like`."""
    crystal = ase.build.bulk(like.symbols[0], structure, a=1.0, c=np.sqrt(8 / 3))
    scale = (like.get_volume() / len(like) / (crystal.get_volume() / len(crystal))) ** (1 / 3)
    crystal.set_cell(crystal.cell * scale, scale_atoms=True)
    return around(crystal, crystal.positions[0], radius)
