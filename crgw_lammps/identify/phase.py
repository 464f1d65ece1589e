"""A phase that was found, and the CIF and the spec that make it a reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd
from os import PathLike
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from ase.geometry import cell_to_cellpar
from numpy.typing import NDArray

from crgw_lammps.formats.from_ase import site_types
from crgw_lammps.formats.writers.output_file import writing


@dataclass(frozen=True)
class Phase:
    """A crystal in a snapshot.

    Attributes:
        name: the name of the built-in prototype that it matches, or None.
        spec: how to ask for that prototype with these species, or None.
        space_group, symbol: its number, and its Hermann-Mauguin symbol.
        fraction: the share of the atoms that belong to it.
        lattice: (3, 3) the edges of the primitive cell, in distance units.
        fractions: (sites, 3) the fractional coordinates.
        species: elements, or type numbers where the file names none.
        occupancies: (sites, species) the share of each site that each species has.
        noise: the thermal displacement along one axis, in nearest-neighbour distances.
        other_group: a space group that fits nearly as well, if there is one.
    """

    name: str | None
    spec: str | None
    space_group: int
    symbol: str
    fraction: float
    lattice: NDArray[np.float64]
    fractions: NDArray[np.float64]
    species: Sequence[str]
    occupancies: NDArray[np.float64]
    noise: float
    other_group: int | None

    @property
    def formula(self) -> str:
        """The reduced formula. Species that share a site are in brackets, and type n is Tn."""
        names = [f"T{one}" if one.isdigit() else one for one in self.species]
        sets, counts = np.unique(self.occupancies > 0, axis=0, return_counts=True)
        parts, spec_order = [], (self.spec or "").partition(":")[2].split(",")
        for is_on_site, count in zip(sets, counts // gcd(*counts), strict=True):
            on_site = [name for name, is_there in zip(names, is_on_site, strict=True) if is_there]
            is_plain = len(on_site) == 1 and on_site[0].isalpha()
            text = on_site[0] if is_plain else f"({','.join(on_site)})"
            # A built-in phase gives the order of the species. Otherwise anions come last.
            place = spec_order.index(text) if text in spec_order else text in _ANIONS
            parts.append((place, text, str(count) * int(count > 1)))
        return "".join(text + count for _, text, count in sorted(parts))

    def as_reference(self, name: str) -> tuple[str, Atoms]:
        """Returns the primitive cell as a named reference, for the list that `Classifier` takes."""
        symbols, suffix = self._symbols_and_suffix()
        shares = self._shares_by_site(symbols)
        atoms = Atoms(
            [symbols[index] for index in self.occupancies.argmax(axis=1)],
            scaled_positions=self.fractions % 1,
            # Orientation and rounding decide a few borderline labels, so they follow the CIF's.
            cell=cell_to_cellpar(self.lattice).round(6),
            pbc=True,
            tags=range(len(shares)),  # ASE looks up an atom's occupancy by its tag.
            info={"occupancy": {str(site): share for site, share in enumerate(shares)}},
        )
        return name + suffix, atoms

    def write_cif(self, path: str | PathLike[str]) -> str:
        """Writes the primitive cell, and returns what to put after `NAME=` to use it."""
        symbols, suffix = self._symbols_and_suffix()
        names = "length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"
        lines = [
            "data_crgw",
            f"# {self.formula} in space group {self.space_group}, {self.symbol}",
            *(
                f"_cell_{n} {x:.6f}"
                for n, x in zip(names, cell_to_cellpar(self.lattice), strict=True)
            ),
            "_space_group_name_H-M_alt 'P 1'",
            "_space_group_IT_number 1",
            "loop_",
            "_space_group_symop_operation_xyz",
            "'x, y, z'",
            "loop_",
            *(
                f"_atom_site_{n}"
                for n in ("label", "type_symbol", "fract_x", "fract_y", "fract_z", "occupancy")
            ),
        ]
        rows = np.argwhere(self.occupancies > 0).tolist()
        for number, (site, index) in enumerate(rows, start=1):
            place = " ".join(f"{x:.6f}" for x in self.fractions[site] % 1)
            symbol, share = symbols[index], self.occupancies[site, index]
            lines.append(f"{symbol}{number} {symbol} {place} {share:.3f}")
        with writing(Path(path)):
            Path(path).write_text("\n".join(lines) + "\n")
        return f"{path}{suffix}"

    def _shares_by_site(self, symbols: Sequence[str]) -> list[dict[str, float]]:
        return [
            {symbol: share for symbol, share in zip(symbols, row, strict=True) if share}
            for row in self.occupancies.tolist()
        ]

    def _symbols_and_suffix(self) -> tuple[Sequence[str], str]:
        """Returns an element for each species, and the end of a spec that restores the species.

        A CIF and an `ase.Atoms` can hold only elements. So arbitrary ones stand in for type
        numbers and labels, and a suffix such as ":1,2" replaces them again.
        """
        used = np.flatnonzero(self.occupancies.any(axis=0)).tolist()
        if all(self.species[index] in atomic_numbers for index in used):
            return self.species, ""
        stand_ins = sorted(chemical_symbols[1 : len(self.species) + 1])
        # The suffix follows the order in which a reader meets them, and it ignores antisites.
        types, names, shared = site_types(self._shares_by_site(stand_ins))
        met = [one for n in types.tolist() for one in sorted(shared.get(n, [names[n]]))]
        in_order = [self.species[stand_ins.index(one)] for one in dict.fromkeys(met)]
        return stand_ins, ":any" if len(self.species) == 1 else f":{','.join(in_order)}"


_ANIONS = frozenset(("H", "C", "N", "O", "F", "S", "Cl", "Se", "Br", "Te", "I"))
