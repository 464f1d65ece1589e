"""Which atoms of a frame are seen, and as what species."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.classify.results import Result
from crgw_lammps.classify.settings import Settings
from crgw_lammps.domain.ranks import Ranks
from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.frame import MAX_TYPE, Frame
from crgw_lammps.references.species import species_codes


def as_frame(atoms: Any) -> Frame:
    if isinstance(atoms, Frame):
        return atoms
    if not hasattr(atoms, "get_cell"):
        raise CrgwError(
            f"expected ase.Atoms, not {type(atoms).__name__}; read files with ase.io.read"
        )
    from crgw_lammps.formats.from_ase import frame_from_ase

    return frame_from_ase(atoms)


def share_of_frame(atoms: Any, ranks: Ranks) -> Frame:
    """Collective. What one rank infers from its own `ase.Atoms` has to hold on all of them."""
    frame = as_frame(atoms)
    if ranks.size == 1 or frame is atoms:
        return frame
    if not atoms.has("type"):  # Atomic numbers mean the same everywhere.
        numbers, firsts = np.unique(atoms.numbers, return_index=True)
        names = {int(z): atoms[first].symbol for z, first in zip(numbers, firsts, strict=True) if z}
        frame = replace(
            frame, types=atoms.numbers.astype(np.int32), type_names=names, type_masses={}
        )
    notes = frame.type_names, frame.type_masses, frame.dimension if len(frame) else 2
    all_names, all_masses, dimensions = zip(*ranks.comm.allgather(notes), strict=True)
    return replace(
        frame,
        type_names=ChainMap(*all_names),
        type_masses=ChainMap(*all_masses),
        dimension=max(dimensions),
    )


def seen_atoms(
    frame: Frame, select: ArrayLike | None, settings: Settings, ranks: Ranks
) -> NDArray[np.bool_] | None:
    """None if all are."""
    seen = None if select is None else np.asarray(select)
    if seen is not None and (seen.dtype != bool or seen.shape != (len(frame),)):
        raise CrgwError(f"select must hold one true or false for each of the {len(frame)} atoms")
    if not settings.only:
        return seen
    words = [str(word) for word in settings.only]
    is_listed = species_of_atoms(frame, words, settings, ranks, "`only`") < len(words)
    return is_listed if seen is None else is_listed & seen


def species_of_atoms(
    frame: Frame, species: Sequence[str], settings: Settings, ranks: Ranks, user: str
) -> NDArray[np.uint8]:
    """(n,) indices into `species`. Collective, so that all ranks raise the same errors."""
    if not species:
        return np.zeros(len(frame), np.uint8)
    extremes = ranks.gather(
        np.array([frame.types.min(initial=0), frame.types.max(initial=0)], np.int64)
    )
    if extremes.min() < 0 or extremes.max() > MAX_TYPE:
        raise CrgwError(f"atom types must be from 0 to {MAX_TYPE:,}; renumber them")
    counts = ranks.sum(np.bincount(frame.types, minlength=extremes.max() + 1))
    present = np.flatnonzero(counts).tolist()
    return species_codes(frame, present, species, settings.types, user).take(frame.types)


def spread_out(result: Result, seen: NDArray[np.bool_]) -> Result:
    """Gives the atoms that were not seen their places back, at distance 1 and otherwise 0."""
    arrays = {}
    for field in fields(result):
        if isinstance(values := getattr(result, field.name), np.ndarray):
            shape = len(seen), *values.shape[1:]
            arrays[field.name] = np.full(shape, field.name == "distances", values.dtype)
            arrays[field.name][seen] = values
    return replace(result, **arrays)  # type: ignore[arg-type]
