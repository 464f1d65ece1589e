"""LAMMPS's YAML dumps, through PyYAML."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from crgw_lammps.errors import CrgwError, optional_module
from crgw_lammps.formats.readers.dump import DumpHeader, cell_and_origin, dump_frame
from crgw_lammps.formats.text.source import Source
from crgw_lammps.formats.text.table import Table, UnparsedFrame
from crgw_lammps.frame import Frame


def is_yaml_dump(lines: list[str]) -> bool:
    return lines[0] == "---" and "creator: LAMMPS" in lines[:3]


def yaml_dump_frames(source: Source) -> Iterator[UnparsedFrame]:
    """Cuts out each frame, which runs from a line of three dashes to one of three dots."""
    yaml = optional_module("yaml", "reading a YAML dump")
    while source.peek():
        lines = [source.raw_line()]
        while lines[-1].strip() != "...":
            lines.append(source.raw_line())
            if not lines[-1] or lines[-1].rstrip().endswith("---"):
                raise source.cut_short("the '...' that ends a frame", "none")
        yield UnparsedFrame(partial(_frame, yaml, source, "".join(lines)))


def _frame(yaml: Any, source: Source, text: str) -> Frame:
    try:
        # This loader leaves all values as text. Others take 1e-05 for a word, and No for false.
        document = yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        box = [list(map(float, row)) for row in document["box"]]
        x, y, z = (side == "p" for side in document["boundary"][::2])
        time = float(document["time"]) if "time" in document else None
        cell, origin = cell_and_origin(np.column_stack([box[:3], *box[3:]]))
        count, step = int(document["natoms"]), int(document["timestep"])
        rows = "".join(" ".join(row) + "\n" for row in document["data"] or ())
        headings = document["keywords"]
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise CrgwError(f"{source.name}: frame {source.frame} is not a dump: {error!r}") from None
    as_text = Source(io.BufferedReader(io.BytesIO(rows.encode())), source.name, source.reading)
    as_text.frame = source.frame
    header = DumpHeader(count, cell, origin, (x, y, z), step, time)
    return dump_frame(header, Table(as_text, count, headings, strict=True))
