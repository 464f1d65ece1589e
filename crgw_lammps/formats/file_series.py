"""Several files as one trajectory: in order of step, with the per-rank pieces of a dump joined."""

import glob
import re
from collections import ChainMap, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.identity import repeated_id
from crgw_lammps.formats.numbering import TypeNumbers
from crgw_lammps.formats.read import first_step, open_source, read_frames
from crgw_lammps.frame import Frame


def expand(pattern: str) -> list[list[Path]]:
    """The files that a name or a pattern stands for, with the pieces of one dump together.

    As in LAMMPS, * stands for the step and % for the rank.
    """
    if Path(pattern).exists() or not set(pattern) & set("*?%"):
        return [[Path(pattern)]]
    names = sorted(glob.glob(pattern.replace("%", "[0-9]*")), key=_natural)  # noqa: PTH207
    shape = re.escape(pattern).replace(r"\*", "(.*)").replace(r"\?", "(.)").replace("%", r"\d+")
    groups = defaultdict(list)
    for name in names:
        if match := re.fullmatch(shape, name):
            groups[match.groups()].append(Path(name))
    if not groups:
        raise CrgwError(f"no file matches {pattern}")
    return list(groups.values())


def in_order(
    groups: Sequence[list[Path]], skip_damaged: bool
) -> tuple[list[list[Path]], list[str]]:
    """Sorts groups of files by first step, and joins the pieces of a dump. Also returns notes."""
    if len(groups) == 1:
        return list(groups), []
    for path in (group[0] for group in groups):
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise CrgwError(f"{path} can be read only once, so give it alone")
    if len({re.sub(r"\d+", "", str(group[0])) for group in groups}) == 1:
        # The names differ only in numbers, and a shell sorts 10 before 2.
        groups = sorted(groups, key=lambda group: _natural(str(group[0])))
    steps = [_first_step(group[0], skip_damaged) for group in groups]
    if None in steps:
        return list(groups), []
    by_step = defaultdict(list)
    for step, group in sorted(zip(steps, groups, strict=True), key=lambda pair: pair[0] or 0):
        by_step[step].append(group)
    ordered, notes = [], []
    for step, same in by_step.items():
        paths = [path for group in same for path in group]
        if len(same) == 1 or _are_pieces(paths):
            ordered.append(paths)
            continue
        ordered += same
        notes.append(
            f"{paths[0]} and {paths[-1]} both start at step {step} and are read one after the "
            "other; if they are pieces of one dump, name them with % for the rank, as in dump.%"
        )
    return ordered, notes[:1]


def joined(pieces: Sequence[Frame], name: str) -> Frame:
    """One frame from the pieces that several ranks wrote."""
    first = pieces[0]
    if len({piece.step for piece in pieces}) > 1:
        steps = ", ".join(str(piece.step) for piece in pieces)
        raise CrgwError(f"the pieces of {name} are at different steps ({steps})")
    types = [piece.types for piece in pieces]
    names = dict(ChainMap(*(dict(piece.type_names) for piece in pieces)))
    masses = dict(ChainMap(*(dict(piece.type_masses) for piece in pieces)))
    by_mass = first.is_numbered_by_mass
    keys = [piece.type_masses if by_mass else piece.type_names for piece in pieces]
    merged = masses if by_mass else names
    if any(merged[kind] != key for some in keys for kind, key in some.items()):
        # The pieces have no type numbers, and met their species in different orders.
        distinct = list(dict.fromkeys(key for some in keys for key in some.values()))
        number = dict(zip(distinct, TypeNumbers()(distinct), strict=True))
        tables = [
            [number.get(some.get(k, ""), 0) for k in range(len(distinct) + 1)] for some in keys
        ]
        types = [np.array(t, np.int32)[p.types] for t, p in zip(tables, pieces, strict=True)]
        names = {n: key for key, n in number.items() if isinstance(key, str)}
        masses = {n: key for key, n in number.items() if isinstance(key, float)}
    ids = np.concatenate([piece.ids for piece in pieces])
    filled = [piece for piece in pieces if len(piece)] or [first]
    molecules = [piece.molecules for piece in filled if piece.molecules is not None]
    return replace(
        first,
        molecules=np.concatenate(molecules) if len(molecules) == len(filled) else None,
        positions=np.concatenate([piece.positions for piece in pieces]),
        types=np.concatenate(types),
        ids=ids if repeated_id(ids) is None else np.arange(1, len(ids) + 1),
        type_names=names,
        type_masses=masses,
        other_columns={
            column: np.concatenate([piece.other_columns[column] for piece in filled])
            for column in filled[0].other_columns
            if all(column in piece.other_columns for piece in filled)
        },
    )


def _natural(name: str) -> list[tuple[str, int]]:
    """Returns a key that sorts the numbers within names by value."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def _first_step(path: Path, skip_damaged: bool) -> int | None:
    try:
        with open_source(path) as source:
            return first_step(source)
    except CrgwError:
        if not skip_damaged:
            raise
        return -1


def _are_pieces(paths: Sequence[Path]) -> bool:
    """Whether the files are pieces of one dump: they have one box, and no atom in common."""
    try:
        frames = [next(read_frames(path)) for path in paths]
    except CrgwError:  # It is reported when that file's turn comes.
        return False
    has_one_box = all(np.array_equal(frame.cell, frames[0].cell) for frame in frames)
    return has_one_box and repeated_id(np.concatenate([frame.ids for frame in frames])) is None
