"""A phase that was found, and the CIF and the spec that make it a reference."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import gcd
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from ase.geometry import cell_to_cellpar
from numpy.typing import NDArray

from crgw_lammps.formats.from_ase import frame_from_ase, site_types
from crgw_lammps.formats.writers.output_file import writing
from crgw_lammps.formats.writers.trajectory import dump_text
from crgw_lammps.identify.formula import formula_text
from crgw_lammps.identify.symmetry import TRACE_SHARE
from crgw_lammps.molecules.bonds import bonded_molecules, why_no_bonds
from crgw_lammps.molecules.elements import elements_of_types
from crgw_lammps.molecules.kinds import formula_of


class Guest(NamedTuple):
    """A species of a crystal that is not in its ordered frame.

    Attributes:
        per_cell: its atoms in a primitive cell of the frame, on average.
        filling: the filled share of its sites, or None if it keeps to none.
    """

    species: str
    per_cell: float
    filling: float | None


@dataclass(frozen=True)
class Phase:
    """A crystal in a snapshot.

    Attributes:
        name: the name of the built-in prototype that it matches, or None.
        spec: how to ask for that prototype with these species, or None.
        space_group, symbol: its number, and its Hermann-Mauguin symbol.
        fraction: the share of the atoms, or of the molecules, that its cell labels as a reference.
            With `only`, it is the share of those species.
        lattice: (3, 3) the edges of the primitive cell, in distance units.
        fractions: (sites, 3) the fractional coordinates.
        species: elements, or type numbers where the file names none.
        occupancies: (sites, species) the share of each site's atoms that each species has.
        noise: the thermal displacement along one axis, in nearest-neighbour distances.
        other_group: a space group that fits nearly as well, if there is one.
        molecules: (sites,) for a crystal of molecules, that of each atom, from 1. The molecules are
            whole, so their `fractions` may lie outside the cell.
        is_plastic: whether those molecules turn, so that only their centres make the crystal.
        strain: the largest principal strain at equal volume, where the cell was fitted, if one was.
        is_reshaped: whether that strain is a difference from the axial ratios of the prototype.
        strained_group: the space group of the crystal as it stands, if the strain lowers it.
        fillings: (sites,) the share of each site that holds an atom, or None if all are full.
        guests: the species that are mobile, or fill few of their sites. The cell, its name and its
            space group are then those of the ordered frame, without them.
        only: if there are guests, the other species. The reference needs them as its `only`.
        ignores_species: whether it has so many antisites that its reference takes any species.
        composition: the share of each species among the atoms that it labels.
        spec_fraction: what `fraction` is if `spec` is the reference.
        is_usable: whether the classifier accepts it as a reference, beside the larger phases.
        failed_checks: the `doubts`, but for that about `other_group`.
        notes: what else a user should know about it.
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
    strain: float | None = None
    is_reshaped: bool = False
    strained_group: int | None = None
    fillings: NDArray[np.float64] | None = None
    guests: tuple[Guest, ...] = ()
    only: tuple[str, ...] = ()
    ignores_species: bool = False
    composition: Mapping[str, float] = field(default_factory=dict)
    spec_fraction: float | None = None
    is_usable: bool = True
    failed_checks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def formula(self) -> str:
        """The reduced formula. Species that share a site are in brackets, and type n is Tn."""
        if self.molecules is not None:
            return self._molecular_formula(self.molecules)
        sets, firsts, counts = np.unique(
            self.occupancies > 0, axis=0, return_index=True, return_counts=True
        )
        units, fillings = gcd(*counts), self.site_fillings[firsts]
        parts = [
            (np.compress(is_on_site, self.species).tolist(), count * filling / units)
            for is_on_site, count, filling in zip(sets, counts, fillings, strict=True)
        ]
        if self.ignores_species:
            atoms = sum(amount for _, amount in parts)
            parts = [([one], atoms * x) for one, x in self.composition.items() if x > TRACE_SHARE]
        parts += [([guest.species], guest.per_cell / units) for guest in self.guests]
        # A built-in compound gives the order of the species.
        return formula_text(
            parts, () if self.guests else (self.spec or "").partition(":")[2].split(",")
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the result is unsure. It is empty for one that has passed every check."""
        if not self.other_group:
            return self.failed_checks
        rival = (
            f"space group {self.other_group} fits {self.formula} nearly as well as "
            f"{self.space_group}; a colder snapshot or --average would tell"
        )
        return (rival, *self.failed_checks)

    @property
    def partly_filled(self) -> dict[str, float]:
        """The filled share of the sites of each species that leaves many of them empty."""
        fillings = self.site_fillings
        own = {self.species[k]: fillings[site] for site, k in np.argwhere(self.occupancies > 0)}
        guests = {guest.species: guest.filling for guest in self.guests if guest.filling}
        return {name: float(share) for name, share in (own | guests).items() if share < 1}

    @property
    def mobile(self) -> list[str]:
        """The species that keep to no sites. One snapshot cannot tell if they move or are stuck."""
        return [guest.species for guest in self.guests if guest.filling is None]

    @property
    def shares_sites(self) -> bool:
        """Whether it is an alloy on some site."""
        return bool(((self.occupancies > 0).sum(axis=1) > 1).any())

    @property
    def site_fillings(self) -> NDArray[np.float64]:
        """(sites,) `fillings`, with ones in place of None."""
        return np.ones(len(self.fractions)) if self.fillings is None else self.fillings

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
            *([f"# This is its frame, to use with: only {' '.join(self.only)}"] * bool(self.only)),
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
            return self.species, ":any" * self.ignores_species
        stand_ins = sorted(chemical_symbols[1 : len(self.species) + 1])
        # The suffix follows the order in which a reader meets them, and it ignores antisites.
        types, names, shared = site_types(self._shares_by_site(stand_ins))
        met = [one for n in types.tolist() for one in sorted(shared.get(n, [names[n]]))]
        in_order = [self.species[stand_ins.index(one)] for one in dict.fromkeys(met)]
        return (
            stand_ins,
            ":any" if self.occupancies.all() or self.ignores_species else f":{','.join(in_order)}",
        )


class Phases(list[Phase]):
    """The phases of a snapshot, largest first. `notes` tell what they may leave out."""

    def __init__(self, phases: Iterable[Phase] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(phases)
        self.notes = tuple(notes)
