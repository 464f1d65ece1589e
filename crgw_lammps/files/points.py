"""Tables of points that are not atoms: probes and vacancies."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.results import Result
from crgw_lammps.errors import CrgwError
from crgw_lammps.files.rows import row_text
from crgw_lammps.formats.read import open_source
from crgw_lammps.formats.source import is_numbers

VACANCY_COLUMNS = ("step", "x", "y", "z", "species", "phase", "distance")


def csv_text(rows: Iterable[Sequence[object]]) -> bytes:
    """Rows of a CSV file."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def vacancy_rows(step: int | None, result: Result) -> list[list[object]]:
    """A row of VACANCY_COLUMNS for each vacancy."""
    found = result.vacancies
    assert found is not None
    vacancies = zip(found.positions, found.species, found.labels, found.distances, strict=True)
    return [
        [step, *(f"{x:.7g}" for x in at), species, result.phases[label - 1], f"{fit:.4g}"]
        for at, species, label, fit in vacancies
    ]


def probe_text(
    index: int, points: NDArray[np.float64], distances: NDArray[np.floating]
) -> Iterator[bytes]:
    """A row for each point: the frame, the position and the distance to each reference."""
    spatial = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    columns = [np.full(len(points), index), *spatial.T, *distances.astype(np.float32).T]
    return row_text(columns, separator=",")


def read_points(path: Path) -> NDArray[np.float64]:
    """(m, 3) or (m, 2) from rows of x y z or x y, or from the columns that a header names so."""
    points, columns, width = [], None, 0
    with open_source(path) as source:
        while line := source.line():
            content = re.sub(
                r"#(?![A-Z/0]+[A!?](?!\w)).*", "", line
            ).strip()  # Keeps #N/A and #REF!.
            # With semicolons or tabs between the fields, a comma is a decimal comma.
            if ";" in content or re.fullmatch(r"[^,\t]+,?\d*(\t[^,\t]+,?\d*)+", content):
                content = content.replace(",", ".")
            words = [word.strip("\"' ") for word in re.split(r"\s*[,;]\s*|\s+", content)]
            names = [word.lower() for word in words]
            if not any(words):
                continue
            if columns is None and {"x", "y"} <= set(names):
                columns, width = [names.index(axis) for axis in "xyz" if axis in names], len(names)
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
