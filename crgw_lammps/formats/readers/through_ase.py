"""Reading through ASE: whole files, or single frames that another reader has cut out."""

import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.from_ase import frame_from_ase, other_arrays
from crgw_lammps.formats.identity import has_placeholder_elements, per_type, types_from_masses
from crgw_lammps.formats.text.source import Source
from crgw_lammps.formats.text.table import UnparsedFrame
from crgw_lammps.frame import Frame


def other_frames(source: Source, known_formats: str) -> Iterator[UnparsedFrame]:
    """Reads any other format that ASE knows. ASE mostly goes by the file's name."""
    import ase.io

    frames = 0
    try:
        for atoms in ase.io.iread(source.name, parallel=False, do_not_split_by_at_sign=True):
            frames += 1
            yield UnparsedFrame(partial(_frame, source, atoms))
    except Exception as error:  # ASE's readers fail in any way that they like.
        if frames:
            raise CrgwError(f"{source.name}: frame {frames}: ASE failed with {error!r}") from None
    if not frames:
        found = source.peek()[:60]
        start = f"it starts with {found!r}" if found.isprintable() else "it is not text"
        raise CrgwError(f"{source.name}: expected {known_formats}, but {start}")


def parsed_by_ase(
    source: Source, ase_format: str, text: str, mend: Callable[[Any], None] | None = None
) -> Frame:
    """Parses the one frame in `text`. `mend` may change ASE's atoms first."""
    import ase.io

    try:
        atoms = ase.io.read(io.StringIO(text), format=ase_format, parallel=False)
    except Exception as error:  # ASE's readers fail in any way that they like.
        raise CrgwError(
            f"{source.name}: frame {source.frame} is cut short or damaged (ASE: {error!r})"
        ) from None
    if mend:
        mend(atoms)
    return _frame(source, atoms)


def _frame(source: Source, atoms: Any) -> Frame:
    for name in ("id", "type"):
        if atoms.has(name) and atoms.arrays[name].dtype.kind == "f":
            atoms.arrays[name] = atoms.arrays[name].astype(np.int64)
    frame = frame_from_ase(atoms)
    if source.reading.keep_columns:
        frame = replace(frame, other_columns=other_arrays(atoms))
    if set(frame.type_names.values()) == {"C"} and atoms.has("masses"):
        masses = atoms.arrays["masses"]
        is_numbered = atoms.has("type")
        types = frame.types
        if not is_numbered:
            types = types_from_masses(masses, len(masses), source.reading.numbering)
        by_type = per_type(types, masses)
        if has_placeholder_elements(dict.fromkeys(by_type, "C"), by_type):
            frame = replace(frame, types=types, type_names={}, type_masses=by_type)
            return replace(frame, is_numbered_by_mass=not is_numbered)
    if (
        atoms.has("type")
        or frame.shared_types
        or len(frame.type_names) < frame.types.max(initial=0)
    ):
        return frame
    return _renumbered(source, frame)


def _renumbered(source: Source, frame: Frame) -> Frame:
    """Renumbers the types, so that an element has the same one in every frame."""
    old, names = list(frame.type_names), list(frame.type_names.values())
    new = np.zeros(len(old) + 1, np.int32)
    new[old] = source.reading.numbering(names)
    return replace(
        frame,
        types=new[frame.types],
        type_names=dict(zip(new[old].tolist(), names, strict=True)),
        type_masses={int(new[kind]): mass for kind, mass in frame.type_masses.items()},
    )


def with_elements(source: Source, frame: Frame, names: list[str]) -> Frame:
    """The frame with these elements, one for each atom."""
    types = source.reading.numbering(names)
    by_type = dict(zip(types, names, strict=True))
    return replace(frame, types=np.array(types, np.int32), type_names=by_type, type_masses={})
