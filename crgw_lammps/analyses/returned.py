"""Checks on what an analysis returns, so that a slip gets an error and not a wrong number."""

import zlib
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.base import Analysis
from crgw_lammps.analyses.frame_view import FrameView
from crgw_lammps.analyses.outputs import Column, Listing, Total
from crgw_lammps.errors import CrgwError


def checked_outputs(analysis: Analysis, returned: Any, frame: FrameView) -> dict[str, Any]:
    """Returns copies of the outputs, each in the type that was declared."""
    if not isinstance(returned, Mapping) or set(returned) != set(analysis.attributes):
        found = list(returned) if isinstance(returned, Mapping) else type(returned).__name__
        raise CrgwError(
            f"compute must return a dict with the keys that it declares, "
            f"{list(analysis.attributes)}, and not {found}"
        )
    if isinstance(frame.notes, str) or any(len(str(note)) == 1 for note in frame.notes):
        raise CrgwError("add each note as a whole, with frame.notes.append")
    if frame.memory is not None and not analysis.remembers:
        raise CrgwError("it sets frame.memory, so it must declare `remembers = True`")
    outputs: dict[str, Any] = {
        x.attribute: _per_atom(x, returned[x.attribute], len(frame)) for x in analysis.columns
    }
    outputs |= {x.attribute: _total(x, returned[x.attribute]) for x in analysis.totals}
    if listing := analysis.listing:
        listed = returned[listing.attribute]
        has_own_rows = type(analysis).rows is not Analysis.rows
        outputs[listing.attribute] = (
            listed if has_own_rows else _rows(listing, listed, frame.phases)
        )
    for listing in analysis.more_listings:
        outputs[listing.attribute] = _rows(listing, returned[listing.attribute], frame.phases)
    return outputs


def require_same_on_all_ranks(
    analysis: Analysis, outputs: Mapping[str, Any], remembered: str, frame: FrameView
) -> None:
    """Compares the totals and the memory, and gives every rank the notes of all."""
    shared = {f"the total '{x.name}'": repr(outputs[x.attribute]) for x in analysis.totals}
    shared["its memory"] = remembered
    is_parallel = frame.labelled.frame.domain.ranks.size > 1
    listings = {f"its list '{x.attribute}'": x for x in analysis.listings} if is_parallel else {}
    for what, listing in listings.items():
        rows = analysis.rows_of(listing, outputs[listing.attribute], frame.phases)
        shared[what] = "".join(sorted(repr(tuple(row)) for row in rows))
    digests = {what: zlib.crc32(text.encode()) for what, text in shared.items()}
    of_ranks = frame.from_all_ranks("return", (digests, list(map(str, frame.notes))))
    differing = [what for what in digests if any(x[what] != digests[what] for x, _ in of_ranks)]
    notes = {note for _, some in of_ranks for note in some}
    for what in (what for what, listing in listings.items() if not listing.is_on_every_rank):
        if what in differing:
            differing.remove(what)
        elif shared[what]:
            notes.add(
                "all ranks list the same rows, so each is written several times; if every rank "
                "has the whole list, declare it with is_on_every_rank=True"
            )
    for what in differing:
        raise CrgwError(
            f"{what} differs between the ranks, each of which sees only its own atoms; make it "
            "with frame.sum or frame.gather"
        )
    frame.notes = [f"{analysis.name}: {note}" for note in sorted(notes)]


def own_state(analysis: Analysis) -> dict[str, Any]:
    """Returns enough of an analysis's attributes to notice that `compute` has changed one."""
    members = {**vars(type(analysis)), **vars(analysis)}
    sizes = {name: len(x) for name, x in members.items() if isinstance(x, list | dict | set)}
    return sizes | {name: repr(x) for name, x in members.items() if isinstance(x, Real | None)}


def _per_atom(column: Column, value: Any, count: int) -> NDArray[Any]:
    if np.ma.isMaskedArray(value):
        raise CrgwError(f"the column '{column.name}' is a masked array; fill it, as with np.nan")
    values = np.array(value)
    shape = (count, len(column.parts)) if column.parts else (count,)
    if not count and not values.size and not column.split:
        values = np.zeros(shape, column.kind)
    table = column.split(values) if column.split else values
    if table.shape != shape:
        raise CrgwError(
            f"the column '{column.name}' must have the shape {shape}, a row for each of this "
            f"rank's atoms, and not {table.shape}"
        )
    if values.dtype.kind not in ("biu" if column.kind is int else "biuf"):
        raise CrgwError(
            f"the column '{column.name}' is declared as {column.kind.__name__} but holds "
            f"{values.dtype}; convert it, or declare another kind"
        )
    return values.astype(np.int64 if column.kind is int else np.float64)


def _total(total: Total, value: Any) -> float:
    number = (
        value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
    )
    if not isinstance(number, Real) or (total.kind is int and not float(number).is_integer()):
        wanted = "a whole number" if total.kind is int else "a number"
        raise CrgwError(f"the total '{total.name}' must be {wanted}, and not {value!r:.60}")
    return total.kind(number)


def _rows(listing: Listing, listed: Any, phases: Sequence[str]) -> list[tuple[Any, ...]]:
    rows, columns = [], listing.all_columns(phases)
    for row in listed:
        fields = tuple(row) if np.iterable(row) and not isinstance(row, str | Mapping) else (row,)
        fields = tuple(x.item() if isinstance(x, np.generic) else x for x in fields)
        is_plain = all(isinstance(field, Real | str) for field in fields)
        if len(fields) != len(columns) or not is_plain:
            raise CrgwError(
                f"each row of '{listing.attribute}' must be a tuple with a number or a text for "
                f"each of {', '.join(columns)}, and one is {row!r:.80}"
            )
        rows.append(fields)
    return rows
