"""This rank's atoms as a `Frame`, with type numbers that mean the same on all ranks."""

from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.formats.identity import molecule_columns
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks

_SPECIES_ARRAYS = ("numbers", "type", "spacegroup_kinds", "tags")


def local_frame(atoms: Any, ranks: Ranks) -> Frame:
    """All ranks must call it, each with its share as a `Frame` or an `ase.Atoms`."""
    if not (isinstance(atoms, Frame) or hasattr(atoms, "get_cell")):
        raise CrgwError(
            f"expected ase.Atoms, not {type(atoms).__name__}; read files with ase.io.read"
        )
    frame = atoms if isinstance(atoms, Frame) else frame_from_ase(atoms)
    if ranks.size == 1:
        return frame
    if frame is not atoms:
        frame = _numbered_as_one_system(atoms, frame, ranks)
    box = frame.cell.tolist(), frame.origin.tolist(), tuple(frame.periodic), frame.dimension
    boxes, names, masses = zip(
        *ranks.gather_objects((box, dict(frame.type_names), dict(frame.type_masses))), strict=True
    )
    if np.isfinite(frame.cell).all() and any(other != box for other in boxes):
        raise CrgwError(
            "the ranks were given different cells; give each the cell and the periodic sides of "
            "the whole system"
        )
    return replace(frame, type_names=ChainMap(*names), type_masses=ChainMap(*masses))


def _numbered_as_one_system(atoms: Any, frame: Frame, ranks: Ranks) -> Frame:
    """Gives the types, ids and dimension that one process would find for all ranks' atoms.

    Each rank contributes a few representative atoms, and the serial code numbers those. The
    system's order is that of the array `id` if there is one, and otherwise rank after rank.
    """
    has_ids = not ranks.any(len(atoms) > 0 and not atoms.has("id"))
    counts = ranks.gather(len(atoms))
    ids = frame.ids if has_ids else np.arange(1, len(atoms) + 1) + counts[: ranks.rank].sum()
    first_of_kind = _first_of_same_kind(atoms, ids)
    # The outermost atoms, and any three, tell whether the system is flat.
    positions = frame.positions
    outermost = [*positions.argmin(axis=0), *positions.argmax(axis=0)] if len(atoms) else []
    chosen = np.unique(np.r_[first_of_kind, outermost, : min(len(atoms), 3)]).astype(np.intp)
    samples, sample_ids = zip(*ranks.gather_objects((atoms[chosen], ids[chosen])), strict=True)

    first, *others = [sample for sample in samples if len(sample)] or samples
    order = np.argsort(np.concatenate(sample_ids), kind="stable")
    whole = frame_from_ase(sum(others, first)[order])
    start = sum(map(len, samples[: ranks.rank]))
    chosen_types = whole.types[np.argsort(order)][start : start + len(chosen)]
    return replace(
        frame,
        types=chosen_types[np.searchsorted(chosen, first_of_kind)],
        ids=ids,
        type_names=whole.type_names,
        type_masses=whole.type_masses,
        shared_types=whole.shared_types,
        dimension=whole.dimension,
        molecules=next(molecule_columns(atoms.arrays), None),  # One molecule may fill a share.
    )


def _first_of_same_kind(atoms: Any, ids: NDArray[np.int64]) -> NDArray[np.intp]:
    """Returns for each atom the one with the lowest id that has its element, type and site."""
    kinds = np.zeros(len(atoms), np.intp)
    for name in _SPECIES_ARRAYS:
        if atoms.has(name) and atoms.arrays[name].ndim == 1:
            values, which = np.unique(atoms.arrays[name], return_inverse=True)
            kinds = np.unique(kinds * len(values) + which, return_inverse=True)[1]
    by_id = np.argsort(ids, kind="stable")
    return by_id[np.unique(kinds[by_id], return_index=True)[1]][kinds]
