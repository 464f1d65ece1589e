"""The crystals and the force fields. docs/molecules.md says where their numbers come from."""

from typing import NamedTuple

import ase
import numpy as np
from ase.neighborlist import natural_cutoffs, neighbor_list
from ase.spacegroup import crystal


class AtomType(NamedTuple):
    """The units are e, kcal/mol and angstroms."""

    element: str
    charge: float
    epsilon: float
    sigma: float


class Compound(NamedTuple):
    """A crystal, with the type of each atom of its asymmetric unit.

    Attributes:
        melting_point: in K. It is the measured one. Glycine decomposes there.
        pressure: in atmospheres. Liquid CO2 needs more than five.
        holds_cell: whether the crystal keeps its measured cell, in place of a barostat.
    """

    group: int
    cell: tuple[float, ...]
    sites: tuple[tuple[AtomType, tuple[float, float, float]], ...]
    melting_point: float
    mixing: str = "geometric"
    pressure: float = 1.0
    holds_cell: bool = False

    @property
    def types(self) -> list[AtomType]:
        return list(dict.fromkeys(kind for kind, _ in self.sites))

    def unit_cell(self) -> ase.Atoms:
        """Returns the cell as a CIF would have it, with the array `type`."""
        kinds, places = zip(*self.sites, strict=True)
        symbols = [kind.element for kind in kinds]
        cell = crystal(symbols, places, spacegroup=self.group, cellpar=self.cell)
        numbers = np.array([self.types.index(kind) + 1 for kind in kinds])
        plain = ase.Atoms(cell.numbers, cell.positions, cell=cell.cell, pbc=True)
        plain.new_array("type", numbers[cell.arrays["spacegroup_kinds"]])
        return plain


_CO2_C, _CO2_O = AtomType("C", 0.70, 0.05365, 2.80), AtomType("O", -0.35, 0.15699, 3.05)
_RING_C, _RING_H = AtomType("C", -0.115, 0.07, 3.55), AtomType("H", 0.115, 0.03, 2.42)
_UREA_C, _UREA_O = AtomType("C", 0.142, 0.105, 3.75), AtomType("O", -0.390, 0.21, 2.96)
_UREA_N, _UREA_H = AtomType("N", -0.542, 0.17, 3.25), AtomType("H", 0.333, 0.0, 1.0)
_CARBOXYL_C, _CARBOXYL_O = AtomType("C", 0.70, 0.105, 3.75), AtomType("O", -0.80, 0.21, 2.96)
_AMINE_N, _AMINE_H = AtomType("N", -0.30, 0.17, 3.25), AtomType("H", 0.33, 0.0, 1.0)
_ALPHA_C, _ALPHA_H = AtomType("C", 0.09, 0.066, 3.5), AtomType("H", 0.06, 0.03, 2.5)

COMPOUNDS = {
    "co2": Compound(
        group=205,
        cell=(5.624, 5.624, 5.624, 90, 90, 90),
        sites=((_CO2_C, (0, 0, 0)), (_CO2_O, (0.1191, 0.1191, 0.1191))),
        melting_point=216.6,
        mixing="arithmetic",
        pressure=10.0,
    ),
    "benzene": Compound(
        group=61,
        cell=(7.39, 9.42, 6.81, 90, 90, 90),
        sites=(
            (_RING_C, (-0.0607, 0.1393, -0.0069)),
            (_RING_C, (-0.1377, 0.0447, 0.1260)),
            (_RING_C, (-0.0770, -0.0958, 0.1325)),
            (_RING_H, (-0.1046, 0.2502, -0.0123)),
            (_RING_H, (-0.2458, 0.0781, 0.2241)),
            (_RING_H, (-0.1371, -0.1681, 0.2360)),
        ),
        melting_point=278.7,
    ),
    "urea": Compound(
        group=113,
        cell=(5.565, 5.565, 4.684, 90, 90, 90),
        sites=(
            (_UREA_C, (0, 0.5, 0.3260)),
            (_UREA_O, (0, 0.5, 0.5953)),
            (_UREA_N, (0.1459, 0.6459, 0.1766)),
            (_UREA_H, (0.2575, 0.7575, 0.2827)),
            (_UREA_H, (0.1441, 0.6441, -0.0380)),
        ),
        melting_point=406.0,
    ),
    "glycine_alpha": Compound(
        group=14,
        cell=(5.0999, 11.9516, 5.9289, 90.0, 121.23, 90.0),
        sites=(
            (_CARBOXYL_O, (0.9304, 0.9056, 0.2351)),
            (_CARBOXYL_O, (0.2548, 0.8585, 0.107)),
            (_AMINE_N, (0.4401, 0.9102, 0.741)),
            (_CARBOXYL_C, (0.9913, 0.8752, 0.066)),
            (_ALPHA_C, (0.7223, 0.8551, 0.7867)),
            (_AMINE_H, (0.2564, 0.8999, 0.5458)),
            (_AMINE_H, (0.3738, 0.8808, 0.8693)),
            (_AMINE_H, (0.4757, 0.9951, 0.7737)),
            (_ALPHA_H, (0.6795, 0.7652, 0.757)),
            (_ALPHA_H, (0.7773, 0.8856, 0.6432)),
        ),
        melting_point=506.0,
        holds_cell=True,
    ),
    "glycine_gamma": Compound(
        group=145,
        cell=(7.046, 7.046, 5.491, 90.0, 90.0, 120.0),
        sites=(
            (_CARBOXYL_O, (0.2326, 0.0123, 0.0138)),
            (_CARBOXYL_O, (0.5437, 0.9968, 0.9827)),
            (_AMINE_N, (0.2443, 0.0285, 0.5038)),
            (_CARBOXYL_C, (0.392, 0.9987, 0.1025)),
            (_ALPHA_C, (0.3975, 0.9727, 0.3787)),
            (_AMINE_H, (0.2502, 0.0162, 0.6949)),
            (_AMINE_H, (0.2916, 0.1919, 0.46)),
            (_AMINE_H, (0.083, 0.9259, 0.4457)),
            (_ALPHA_H, (0.5639, 0.077, 0.452)),
            (_ALPHA_H, (0.3458, 0.8001, 0.4198)),
        ),
        melting_point=506.0,
        holds_cell=True,
    ),
    "glycine_beta": Compound(
        group=4,
        cell=(5.0785, 6.1923, 5.3869, 90.0, 113.35, 90.0),
        sites=(
            (_CARBOXYL_O, (0.9092, 0.3757, 0.5967)),
            (_CARBOXYL_O, (0.3812, 0.3203, 0.7422)),
            (_AMINE_N, (0.3532, 0.248, 0.236)),
            (_CARBOXYL_C, (0.1352, 0.3488, 0.5614)),
            (_ALPHA_C, (0.1129, 0.3609, 0.2689)),
            (_AMINE_H, (0.5568, 0.2948, 0.3697)),
            (_AMINE_H, (0.3441, 0.0832, 0.2687)),
            (_AMINE_H, (0.3366, 0.2714, 0.0392)),
            (_ALPHA_H, (0.9158, 0.2879, 0.1261)),
            (_ALPHA_H, (0.1285, 0.5283, 0.2136)),
        ),
        melting_point=506.0,
        holds_cell=True,
    ),
}


def with_whole_molecules(cell: ase.Atoms) -> ase.Atoms:
    """Returns the cell with each molecule in one piece, and numbered in the array `mol`."""
    first, second, bonds = neighbor_list("ijD", cell, natural_cutoffs(cell, 1.2))
    whole, numbers = cell.copy(), np.zeros(len(cell), int)
    while not numbers.all():
        queue = [int(numbers.argmin())]
        numbers[queue[0]] = numbers.max() + 1
        for atom in queue:
            for other, bond in zip(second[first == atom], bonds[first == atom], strict=True):
                if not numbers[other]:
                    numbers[other] = numbers[atom]
                    whole.positions[other] = whole.positions[atom] + bond
                    queue.append(other)
    whole.new_array("mol", numbers)
    return whole


def repeated(cell: ase.Atoms, molecules: int) -> ase.Atoms:
    """Returns a block of about so many whole molecules, each with its own number."""
    count = cell.arrays["mol"].max()
    side = (molecules * cell.get_volume() / count) ** (1 / 3)
    block = cell.repeat(np.rint(side * cell.cell.reciprocal().lengths()).astype(int))
    block.arrays["mol"] += count * (np.arange(len(block)) // len(cell))
    return block
