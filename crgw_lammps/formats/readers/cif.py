"""Crystallographic information files, expanded to a whole unit cell."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.elements import element_in
from crgw_lammps.formats.from_ase import site_types
from crgw_lammps.formats.readers.cif_cell import (
    Sites,
    choose_origin,
    composition,
    expand,
    has_formula,
    spelled,
)
from crgw_lammps.formats.readers.cif_symmetry import (
    IDENTITY,
    lists_only_identity,
    named_operations,
    possible_operations,
)
from crgw_lammps.formats.readers.cif_syntax import Block, cif_blocks
from crgw_lammps.formats.text.source import Source
from crgw_lammps.formats.text.table import UnparsedFrame
from crgw_lammps.frame import Frame

_CELL_TAGS = [f"_cell_length_{edge}" for edge in "abc"]
_ANGLE_TAGS = [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)(?:\(\d+\)|/([1-9]\d*))?")
_CLOSEST_ATOMS = 0.7  # No bond is shorter than this, in angstroms.


def is_cif(lines: list[str]) -> bool:
    """Whether a file that starts with these lines is a CIF."""
    starts = [line.lower() for line in lines if line[0] != "#"]
    in_block = any(line.startswith(("data_", "_cell")) for line in starts)
    return in_block and any(line.startswith(("_", "loop_")) for line in starts)


def cif_frames(source: Source) -> Iterator[UnparsedFrame]:
    """A frame for each data block that holds atoms."""
    for block in cif_blocks(source):
        if block.get("_atom_site_fract_x") or block.get("_atom_site_cartn_x"):
            yield UnparsedFrame(partial(_frame_or_error, source, block))
    if source.frame == 0:
        raise source.cut_short("atoms under _atom_site_fract_x")


def _frame_or_error(source: Source, block: Block) -> Frame:
    try:
        _check_last_word(source, block)
        frame = _frame(block)
        return replace(frame, notes=tuple(f"{source.name}: {note}" for note in frame.notes))
    except CrgwError as error:
        raise CrgwError(f"{source.name}: frame {source.frame}: {error}") from None


def _check_last_word(source: Source, block: Block) -> None:
    """Refuses a file that stops inside its last coordinate, which would move that atom."""
    lines, tag = source.unterminated_lines(), list(block)[-1]
    if lines and tag.startswith(("_atom_site_fract", "_atom_site_cartn")):
        *above, last = (len(word.partition(".")[2]) for word in block[tag])
        beside = [len(word.partition(".")[2]) for word in lines[-1].split()[-3:-1]]
        if beside and len({*above, *beside}) == 1 and last < beside[0] > 3:
            raise CrgwError(
                f"the file is cut short: expected {beside[0]} decimals in {tag}, found "
                f"{block[tag][-1]!r} (if that line is whole, add a line end after it)"
            )


def _frame(block: Block) -> Frame:
    cell = _cell(block)
    fractional = "_atom_site_fract_x" in block
    if fractional:
        columns = [_numbers(block, f"_atom_site_fract_{axis}", thirds=True) for axis in "xyz"]
    else:
        columns = [_numbers(block, f"_atom_site_cartn_{axis}") for axis in "xyz"]
    formula = _formula(block)
    words = block.get("_atom_site_type_symbol") or _values(block, "_atom_site_label")
    shares = [1.0] * len(words)
    if "_atom_site_occupancy" in block:
        shares = _numbers(block, "_atom_site_occupancy", default=1.0)
    if {len(column) for column in [*columns, shares]} != {len(words)}:
        raise CrgwError("expected the names, coordinates and occupancies of atoms in one loop")
    occupants = [{element_in(w, formula): share} for w, share in zip(words, shares, strict=True)]
    given = np.transpose(columns)
    listed = Sites(given if fractional else given @ np.linalg.inv(cell), occupants)
    sites, notes = _whole_cell(block, listed, cell, formula)
    notes += _formula_notes(block, sites, formula)
    types, names, shared = site_types(sites.occupants)
    return Frame(
        positions=sites.fractions @ cell,
        cell=cell,
        periodic=(True, True, True),
        types=types,
        ids=np.arange(1, len(types) + 1),
        type_names=names,
        shared_types=shared,
        notes=tuple(notes),
    )


def _values(block: Block, tag: str) -> list[str]:
    if not block.get(tag):
        raise CrgwError(f"expected {tag}, which is missing")
    return block[tag]


def _numbers(
    block: Block, tag: str, default: float | None = None, thirds: bool = False
) -> list[float]:
    numbers = []
    for word in _values(block, tag):
        if match := _NUMBER.fullmatch(word):
            number = float(match[1]) / float(match[2] or 1)
            numbers.append(_unround(number, match[1]) if thirds else number)
        elif default is not None and word in "?.":
            numbers.append(default)
        else:
            raise CrgwError(f"expected a number for {tag}, found {word!r}")
    return numbers


def _unround(number: float, spelling: str) -> float:
    """Restores the exact thirds and sixths that 0.3333, 0.667 and 0.16666 stand for."""
    decimals = len(spelling.partition(".")[2].rstrip("0"))
    exact = round(number * 12) / 12
    return exact if decimals >= 3 and abs(number - exact) < 0.7 * 10.0**-decimals else number


def _cell(block: Block) -> NDArray[np.float64]:
    from ase.geometry.cell import cellpar_to_cell

    lengths = [_numbers(block, tag)[0] for tag in _CELL_TAGS]
    angles = [_numbers(block, tag)[0] if tag in block else 90.0 for tag in _ANGLE_TAGS]
    if min(lengths) <= 0 or not 2 * max(angles) < sum(angles) < 360:
        raise CrgwError(f"no cell has the lengths {lengths} and the angles {angles}")
    return cellpar_to_cell(lengths + angles)


def _formula(block: Block) -> dict[str, float]:
    parts = re.findall(r"([A-Z][a-z]?)(\d*\.?\d+)?", block.get("_chemical_formula_sum", [""])[0])
    amounts = [(element, float(amount or 1)) for element, amount in parts]
    return {one: sum(n for other, n in amounts if other == one) for one, _ in amounts}


def _whole_cell(
    block: Block, listed: Sites, cell: NDArray[np.float64], formula: dict[str, float]
) -> tuple[Sites, list[str]]:
    """Applies the symmetry to the listed sites, and returns all sites and any notes.

    A file may name a space group and yet list only the operation x,y,z. The name then counts,
    unless it would add atoms that run into others.
    """
    if not lists_only_identity(block):
        return choose_origin(listed, possible_operations(block, cell), cell, formula)
    with suppress(CrgwError):
        sites, notes = choose_origin(listed, named_operations(block, cell), cell, formula)
        if len(sites.fractions) <= len(listed.fractions) or sites.closest > _CLOSEST_ATOMS:
            return sites, notes
    note = "its space group does not fit its atoms, so they are read as listed, with no symmetry"
    return expand(listed, IDENTITY, cell), [note]


def _formula_notes(block: Block, sites: Sites, formula: dict[str, float]) -> list[str]:
    """Notes a cell whose contents differ from the formula that the file states.

    Diffraction often misses hydrogen, so that is not compared.
    """
    heavy = {element: amount for element, amount in formula.items() if element not in ("H", "D")}
    found = {element: amount for element, amount in composition(sites).items() if element != "H"}
    units = _NUMBER.fullmatch(block.get("_cell_formula_units_z", [""])[0])
    expected = float(units[1]) * sum(heavy.values()) if units else sum(found.values())
    has_count = math.isclose(expected, sum(found.values()), rel_tol=0.05)
    if not heavy or (has_formula(sites, heavy) and found.keys() <= heavy.keys() and has_count):
        return []
    given = block["_chemical_formula_sum"][0] + (f" with Z = {units[0]}" if units else "")
    return [f"its cell holds {spelled(sites)}, but its formula is {given}; check its space group"]
