"""The molecules of a material. Each moves, melts and is counted as an atom would be."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.domain.box import Box
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.molecules.whole import make_whole
from crgw_lammps.sampling.dynamics.script import plain_style, words_of
from crgw_lammps.sampling.dynamics.state import fix_styles
from crgw_lammps.sampling.material.material import Floats, Material, Repeats

RIGID = re.compile(r"rigid(/(nve|nvt|npt|nph))?(/small)?")
CONSTRAINS = re.compile(r"shake|rattle")


class Bodies:
    """The molecules of a periodic box whose atoms are in the order of their ids.

    Attributes:
        owners: (atoms,) the molecule of each atom, from 0.
        firsts: (molecules,) the first atom of each.
        masses: (molecules,) in the unit of `atom_masses`.
    """

    def __init__(self, owners: NDArray[np.intp], atom_masses: Floats) -> None:
        self.owners, self._atom_masses = owners, atom_masses
        self._order = np.argsort(owners, kind="stable")
        self._starts = np.append(0, np.bincount(owners).cumsum())
        self.firsts, self.masses = self._order[self._starts[:-1]], self.sums(atom_masses)

    @classmethod
    def of_ids(cls, molecule_ids: NDArray[np.integer], atom_masses: Floats) -> "Bodies":
        """An atom with the molecule id 0 is a molecule of its own."""
        numbers = np.where(molecule_ids, molecule_ids, -1 - np.arange(len(molecule_ids)))
        return cls(np.unique(numbers, return_inverse=True)[1], atom_masses)

    def __len__(self) -> int:
        return len(self.firsts)

    def sums(self, values: Floats) -> Floats:
        """Adds up the rows of each molecule's atoms."""
        return np.add.reduceat(values[self._order], self._starts[:-1])

    def centres_and_offsets(self, positions: Floats, cell: Floats) -> tuple[Floats, Floats]:
        """Returns each centre of mass in fractions of the cell, and each atom's place from it."""
        whole = positions[self._order]
        box = Box.of(Frame(whole, cell, (True,) * 3, np.ones(len(whole), np.int32), self._order))
        make_whole(whole, self._starts, np.zeros(len(whole), np.bool_), box)
        positions = np.empty_like(whole)
        positions[self._order] = whole
        centres = self.sums(self._atom_masses[:, None] * positions) / self.masses[:, None]
        return centres @ np.linalg.inv(cell) % 1, positions - centres[self.owners]

    def kinds(self, atom_kinds: NDArray[np.int64]) -> NDArray[np.int64]:
        """Numbers the distinct sets of atoms."""
        counts = self.sums(np.eye(atom_kinds.max() + 1)[atom_kinds])
        return np.unique(counts, axis=0, return_inverse=True)[1].ravel()


def owners_in(material: Material, repeats: Repeats) -> NDArray[np.intp]:
    """Returns `Bodies.owners` of a box of whole units."""
    starts = len(material.kinds) * np.arange(math.prod(repeats))
    return np.add.outer(starts, material.owners).ravel()


def has_bodies(lammps: Lammps) -> bool:
    """Says whether bonds or a fix hold atoms together. Molecule ids alone may mean anything."""
    is_rigid = any(map(RIGID.fullmatch, fix_styles(lammps).values()))
    return bool(is_rigid or lammps.thermo("bonds") or lammps.thermo("angles"))


def constraints_of(lammps: Lammps, commands: Sequence[str]) -> tuple[bool, str]:
    """Returns `Material.is_rigid` and `Material.shake`."""
    styles = fix_styles(lammps)
    fixes = {x[1]: x for x in map(words_of, commands) if x[0] == "fix" and x[1] in styles}
    rigid = [x for x in fixes.values() if RIGID.fullmatch(plain_style(x[3]))]
    shakes = [x for x in fixes.values() if CONSTRAINS.fullmatch(plain_style(x[3]))]
    if rigid and (len(rigid + shakes) > 1 or (rigid[0][2], rigid[0][4]) != ("all", "molecule")):
        raise CrgwError(
            f"fix {rigid[0][1]} cannot be carried over to a larger box; make all molecules rigid "
            "with one `fix ID all rigid/small molecule`, or else use `fix shake`"
        )
    # RATTLE gives the same positions, but must follow the barostat that SHAKE must precede.
    return bool(rigid), " ".join([shakes[0][2], "shake", *shakes[0][4:]]) if shakes else ""
