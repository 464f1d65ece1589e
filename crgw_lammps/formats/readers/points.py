"""Lists of points, as `crgw probe --points` takes them."""

import csv
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.read import open_source
from crgw_lammps.formats.text.source import is_numbers


def read_points(path: Path) -> NDArray[np.float64]:
    """Reads (m, 3) or (m, 2) points from rows of x y z or x y, or from columns so named."""
    points, width, is_plain_csv = [], 0, False
    columns: list[int] | None = None
    with open_source(path) as source:
        while line := source.line():
            fields = next(csv.reader([line])) if is_plain_csv and line[0] != "#" else []
            if columns and len(fields) == width:
                # A label in another column may hold any character.
                line = ",".join(one if k in columns else "-" for k, one in enumerate(fields))
            # A # starts a comment, except in a spreadsheet's #N/A or #REF!.
            content = re.sub(r"#(?![A-Z/0]+[A!?](?!\w)).*", "", line).strip()
            # With semicolons or tabs between the fields, a comma is a decimal comma.
            if ";" in content or re.fullmatch(r"[^,\t]+,?\d*(\t[^,\t]+,?\d*)+", content):
                content = content.replace(",", ".")
            words = [word.strip("\"' ") for word in re.split(r"\s*[,;]\s*|\s+", content)]
            names = [word.lower() for word in words]
            if not any(words):
                continue
            if columns is None and {"x", "y"} <= set(names):
                columns, width = [names.index(axis) for axis in "xyz" if axis in names], len(names)
                is_plain_csv = content.count(",") == width - 1
                continue
            if columns is None and len(words) in (2, 3) and is_numbers(words[0], 1):
                columns, width = list(range(len(words))), len(words)
            expected = "x y z or x y, or a header that names those columns"
            if columns is None or not max(columns) < len(words) <= width:
                raise source.unexpected(line, expected)
            chosen = " ".join(words[column] or "nothing" for column in columns)
            points.append(source.numbers(chosen, len(columns), expected))
    if not points:
        raise CrgwError(f"{path} holds no points; give one a line, as x y z")
    return np.array(points)
