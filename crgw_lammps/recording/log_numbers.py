"""The numbers of a log as a spreadsheet spells them, with decimal commas and grouped digits."""

import re
from collections.abc import Iterable

from crgw_lammps.errors import CrgwError

_COUNT = re.compile(r"step|atoms|clusters|first_passage|largest|(count|largest)_.*")
# Besides the mark that is not the decimal one, spaces and apostrophes may group digits.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}\s'\u2019])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def number_in(field: str, mark: str, column: str) -> float | None:
    """Returns the field as a number with this decimal mark, or None. A count must be whole."""
    text = field.strip()
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if mark == "," and "." in text:
        return None
    try:
        value = float(text.replace(mark, "."))
    except ValueError:
        return None
    return None if value % 1 > 0 and _COUNT.fullmatch(column) else value


def decimal_mark(fields: Iterable[tuple[str, str]], delimiter: str, path: str) -> str:
    """Returns the one mark that suits all these (column, field) pairs. `1.000` suits both."""
    needed: dict[str, str] = {}
    unclear = []
    for column, field in fields:
        if "." in field or "," in field:
            point, comma = (number_in(field, mark, column) for mark in ".,")
            if (point is None) != (comma is None):
                needed.setdefault("." if comma is None else ",", f"'{field}' in '{column}'")
            elif point != comma:
                unclear.append(field)
    cure = "save it with one decimal mark and no grouping of thousands, or give the original log"
    if len(needed) > 1:
        raise CrgwError(f"{path}: {needed['.']} and {needed[',']} cannot both be right; {cure}")
    if needed:
        return next(iter(needed))
    if unclear and (delimiter != "," or any("," in field for field in unclear)):
        raise CrgwError(f"{path}: '{unclear[0]}' may have decimals or thousands; {cure}")
    return "."
