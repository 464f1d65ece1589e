"""Turns a structure that the user supplies, as a file or as an `ase.Atoms`, into a crystal."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.references.crystal import Crystal, Occupants
from crgw_lammps.references.guesses import doubtful_mass_notes
from crgw_lammps.references.snapshots import snapshot_notes
from crgw_lammps.references.species import species_of_type

if TYPE_CHECKING:
    from ase import Atoms

# This takes the name of a phase and its atoms, and returns the particles that stand for them.
Regroup = Callable[[str, Frame], Frame]


def as_given(name: str, frame: Frame) -> Frame:
    return frame


class _Wording(NamedTuple):
    """How messages refer to a structure, and how the user asks for it with any species."""

    in_errors: str
    in_notes: str
    with_any_species: str


def crystal_from_file(
    name: str,
    path: Path,
    types: Sequence[str],
    species: Sequence[str] = (),
    regroup: Regroup = as_given,
) -> Crystal:
    """Makes the phase `name` from the last frame of a file.

    Args:
        types: the element of each atom type, for a file that does not tell.
        species: replacements for the file's species, in the order in which they first appear
            there. The single word "any" makes the phase species-blind.
    """
    from crgw_lammps.formats.read import read_frames

    frames = deque(read_frames(path), maxlen=1)
    if not frames or not len(frames[0]):
        raise CrgwError(f"{path} holds no atoms, so it cannot be the reference '{name}'")
    frame = frames[0]
    if not (np.isfinite(frame.positions).all() and np.isfinite(frame.cell).all()):
        raise CrgwError(f"{path} holds a number that is not finite; correct the file")
    wording = _Wording(str(path), path.name, f"{name}={path}:any")
    return _crystal_from_frame(name, regroup(name, frame), types, species, wording)


def crystal_from_atoms(
    name: str,
    atoms: "Atoms",
    types: Sequence[str],
    species: Sequence[str] = (),
    regroup: Regroup = as_given,
) -> Crystal:
    """Does for an `ase.Atoms` what `crystal_from_file` does. The crystal keeps its own copy."""
    from crgw_lammps.formats.from_ase import frame_from_ase

    subject = f"the reference '{name}'"
    if not len(atoms):
        raise CrgwError(f"{subject} holds no atoms; give an ase.Atoms with one cell of the crystal")
    if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell.array).all()):
        raise CrgwError(f"{subject} holds a number that is not finite; correct the ase.Atoms")
    if atoms.pbc.any() and not atoms.cell.array[atoms.pbc].any():
        raise CrgwError(
            f"{subject} is periodic but has no cell; set its `cell`, or set `pbc` to False if it "
            "is a cluster"
        )
    wording = _Wording(subject, subject, f'("{name}:any", atoms)')
    return _crystal_from_frame(name, regroup(name, frame_from_ase(atoms)), types, species, wording)


def _crystal_from_frame(
    name: str, frame: Frame, types: Sequence[str], species: Sequence[str], wording: _Wording
) -> Crystal:
    names = _species_by_type(frame, types)
    accepted = {n: frozenset(filter(None, frame.shared_types.get(n, [names[n]]))) for n in names}
    if species:
        accepted = _with_species_replaced(frame, accepted, species, wording)
    lattice = np.array(frame.cell)[np.array(frame.periodic) & (np.arange(3) < frame.dimension)]
    positions = np.array(frame.positions) * (np.arange(3) < frame.dimension)
    if len(lattice) == 1 or (len(lattice) and np.linalg.matrix_rank(lattice) < len(lattice)):
        raise CrgwError(
            f"{wording.in_errors} repeats in no plane or volume; a crystal needs a periodic cell. "
            "If it is a snapshot, `crgw identify` finds the crystals in it"
        )
    # The centre of a motif is the atom nearest its middle, and it has to come first.
    from_middle = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    order = np.arange(len(frame)) if len(lattice) else np.argsort(from_middle, kind="stable")
    occupants = tuple(accepted[number] for number in frame.types[order])
    guessed = {n: one for n, one in names.items() if one and n not in frame.type_names}
    doubts = () if species or types else doubtful_mass_notes(frame, guessed)
    notes = (*frame.notes, *(f"{wording.in_notes}: {doubt}" for doubt in doubts))
    crystal = Crystal(name, lattice, positions[order], occupants, notes)
    more_notes = snapshot_notes(crystal)
    return replace(crystal, notes=(*notes, *more_notes)) if more_notes else crystal


def _species_by_type(frame: Frame, types: Sequence[str]) -> dict[int, str | None]:
    """Names each atom type. If any has no name, all go by number, and a lone one gets None."""
    numbers = np.unique(frame.types).tolist()
    names = {
        number: species_of_type(frame, number, (), types)
        or (frame.type_names.get(number) if not types else species_of_type(frame, number, types))
        for number in numbers
    }
    if None in names.values():
        return {number: str(number) if len(numbers) > 1 else None for number in numbers}
    return names


def _with_species_replaced(
    frame: Frame, accepted: dict[int, Occupants], species: Sequence[str], wording: _Wording
) -> dict[int, Occupants]:
    if list(species) == ["any"]:
        return dict.fromkeys(accepted, frozenset())
    by_atom = [one for n in frame.types.tolist() for one in sorted(accepted[n]) or ["any"]]
    if len(in_order := list(dict.fromkeys(by_atom))) != len(species):
        raise CrgwError(
            f"{wording.in_errors} has the species {', '.join(in_order)}; give one in place of "
            f"each, or write {wording.with_any_species}"
        )
    new = dict(zip(in_order, species, strict=True))
    return {n: frozenset(new[one] for one in old or ["any"]) for n, old in accepted.items()}
