"""A phase that was found, and the CIF and the spec that make it a reference."""

from collections import Counter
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

from crgw_lammps.formats.from_ase import frame_from_ase, site_types
from crgw_lammps.formats.writers.output_file import writing
from crgw_lammps.formats.writers.trajectory import dump_text
from crgw_lammps.molecules.bonds import bonded_molecules, why_no_bonds
from crgw_lammps.molecules.elements import elements_of_types
from crgw_lammps.molecules.kinds import formula_of


@dataclass(frozen=True)
class Phase:
    """A crystal in a snapshot.

    Attributes:
        name: the name of the built-in prototype that it matches, or None.
        spec: how to ask for that prototype with these species, or None.
        space_group, symbol: its number, and its Hermann-Mauguin symbol.
        fraction: the share of the atoms, or of the molecules, that belong to it.
        lattice: (3, 3) the edges of the primitive cell, in distance units.
        fractions: (sites, 3) the fractional coordinates.
        species: elements, or type numbers where the file names none.
        occupancies: (sites, species) the share of each site that each species has.
        noise: the thermal displacement along one axis, in nearest-neighbour distances.
        other_group: a space group that fits nearly as well, if there is one.
        molecules: (sites,) for a crystal of molecules, that of each atom, from 1. The molecules are
            whole, so their `fractions` may lie outside the cell.
        is_plastic: whether those molecules turn, so that only their centres make the crystal.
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
    molecules: NDArray[np.intp] | None = None
    is_plastic: bool = False

    @property
    def formula(self) -> str:
        """The reduced formula. Species that share a site are in brackets, and type n is Tn."""
        if self.molecules is not None:
            return self._molecular_formula(self.molecules)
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
        if self.molecules is not None:
            return name + ":any" * self.is_plastic, self._molecular_cell(self.molecules)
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

    @property
    def file_suffix(self) -> str:
        """It is ".cif" unless that could not tell the molecules, as for beads in reduced units."""
        if self.molecules is None:
            return ".cif"
        frame = frame_from_ase(self._molecular_cell(self.molecules))
        elements = elements_of_types(frame, np.unique(frame.types).tolist(), ())
        if why_no_bonds(frame, elements) or frame.molecules is None:
            return ".dump"
        pairs = np.unique([frame.molecules, bonded_molecules(frame, elements)], axis=1)
        return ".cif" if len(set(pairs[0])) == len(set(pairs[1])) == pairs.shape[1] else ".dump"

    def write(self, path: str | PathLike[str]) -> str:
        """Does what `write_cif` does, in the format of `file_suffix`."""
        if self.molecules is None or self.file_suffix == ".cif":
            return self.write_cif(path)
        frame = frame_from_ase(self._molecular_cell(self.molecules))
        assert frame.molecules is not None
        with writing(Path(path)):
            Path(path).write_bytes(b"".join(dump_text(frame, {"mol": frame.molecules})))
        return f"{path}{':any' * self.is_plastic}"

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
        fractions = self.fractions % 1 if self.molecules is None else self.fractions
        for number, (site, index) in enumerate(rows, start=1):
            place = " ".join(f"{x:.6f}" for x in fractions[site])
            symbol, share = symbols[index], self.occupancies[site, index]
            lines.append(f"{symbol}{number} {symbol} {place} {share:.3f}")
        with writing(Path(path)):
            Path(path).write_text("\n".join(lines) + "\n")
        return f"{path}{':any' if self.is_plastic else suffix}"

    def _molecular_formula(self, molecules: NDArray[np.intp]) -> str:
        names = np.take(self.species, self.occupancies.argmax(axis=1))
        each = (Counter(names[molecules == one].tolist()) for one in np.unique(molecules))
        counts = Counter(formula_of(atoms.items()) for atoms in each)
        if len(counts) == 1:
            return min(counts)
        units = gcd(*counts.values())
        return "".join(f"({one}){str(n // units) * (n > units)}" for one, n in counts.most_common())

    def _molecular_cell(self, molecules: NDArray[np.intp]) -> Atoms:
        """Returns the cell with the array `mol`. It is doubled if that would hold one number."""
        names = np.take(self.species, self.occupancies.argmax(axis=1))
        is_numbered = self.species[0].isdigit()
        symbols = ["X"] * len(names) if is_numbered else names
        atoms = Atoms(symbols, scaled_positions=self.fractions, cell=self.lattice, pbc=True)
        if is_numbered:
            atoms.new_array("type", names.astype(int))
        # A bead may be as near to an image of its molecule as to the bead that it is bonded to.
        repeats = (2, 2, 2) if is_numbered else (1 + (molecules.max() == 1), 1, 1)
        atoms, cells = atoms.repeat(repeats), np.arange(np.prod(repeats))
        atoms.new_array("mol", (molecules + molecules.max() * cells[:, None]).ravel())
        return atoms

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
