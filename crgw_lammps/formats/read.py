"""Any structure or trajectory file, known by its content and read one frame at a time."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.readers import (
    cfg,
    cif,
    data,
    dcd_xtc,
    dl_poly,
    dump,
    dump_binary,
    dump_yaml,
    gro,
    gsd,
    pdb,
    poscar,
    through_ase,
    xyz,
)
from crgw_lammps.formats.text.source import Reading, Source
from crgw_lammps.formats.text.table import UnparsedFrame
from crgw_lammps.frame import Frame


class _Format(NamedTuple):
    """A file format. `frame_start` finds the next frame after a damaged one."""

    frames: Callable[[Source], Iterator[UnparsedFrame]]
    frame_start: re.Pattern[bytes] | None = None


# A format is recognised by its first bytes or its first lines. The first that fits is taken.
_BINARY_FORMATS = {
    dump_binary.is_binary_dump: _Format(dump_binary.binary_dump_frames),
    dcd_xtc.is_dcd: _Format(dcd_xtc.dcd_frames),
    dcd_xtc.is_xtc: _Format(dcd_xtc.xtc_frames),
    gsd.is_gsd: _Format(gsd.gsd_frames),
}
_TEXT_FORMATS = {
    dump.is_dump: _Format(dump.dump_frames, dump.FRAME_START),
    dump_yaml.is_yaml_dump: _Format(dump_yaml.yaml_dump_frames, re.compile(rb"---\s*\n")),
    data.is_data: _Format(data.data_frames),
    cif.is_cif: _Format(cif.cif_frames),
    cfg.is_cfg: _Format(cfg.cfg_frames),
    pdb.is_pdb: _Format(pdb.pdb_frames),
    gro.is_gro: _Format(gro.gro_frames),
    xyz.is_xyz: _Format(xyz.xyz_frames, xyz.FRAME_START),
    dl_poly.is_dl_poly: _Format(dl_poly.dl_poly_frames),
    poscar.is_poscar: _Format(poscar.poscar_frames),
}
_FORMAT_NAMES = "a LAMMPS dump or data file, XYZ, POSCAR, CIF or another format in the manual"
_HEAD_BYTES = 1 << 16


def read_frames(path: str | os.PathLike[str]) -> Iterator[Frame]:
    """Each frame of a file in turn; only one is held in memory. `Trajectory` has more options.

    Args:
        path: the file. It is recognised by its content, and may be compressed.

    Yields:
        A `Frame`, which `Classifier.classify` takes.

    Raises:
        CrgwError: if the file cannot be read. The frames before the fault are yielded first.
    """
    with open_source(path) as source:
        for parse in frame_parsers(source):
            yield parse()


@contextmanager
def open_source(path: str | os.PathLike[str], reading: Reading | None = None) -> Iterator[Source]:
    """Opens a file for `frame_parsers`."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise CrgwError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield Source(file, str(path), reading)


def frame_parsers(source: Source, is_first_file: bool = True) -> Iterator[Callable[[], Frame]]:
    """For each frame, a function that parses it.

    Call it at most once, and before asking for the next. If you do not, the frame's atoms are
    passed over unparsed. The first frame is always parsed, since it numbers the types.
    """
    for parse, rows, _ in _format_of(source).frames(source):
        yield parsed(parse()) if source.frame == 0 and is_first_file else parse
        if rows:
            rows.skip()
        source.frame += 1
    if source.damage:
        raise source.cut_short("another frame or a proper end")


def undamaged_frames(source: Source, notes: list[str]) -> Iterator[Frame]:
    """Yields the frames that are whole, and adds a note for each of the others."""
    known = _format_of(source)
    source.cure, last_start = "", None
    while True:
        try:
            for unparsed in known.frames(source):
                yield unparsed.parse()
                source.frame += 1
            if source.damage:
                raise source.cut_short("another frame or a proper end")
            return
        except CrgwError as error:
            if known.frame_start is None and source.frame == 0:
                raise
            notes.append(f"skipped: {error}")
            source.frame += 1
        if known.frame_start is None or not source.skip_to(known.frame_start):
            return
        if (source.line_number, source.at) == last_start:  # That very line is the damage.
            source.line()
            source.line()
            if not source.skip_to(known.frame_start):
                return
        last_start = source.line_number, source.at


def first_step(source: Source) -> int | None:
    """Returns the time step of the first frame, and parses its atoms only if it must."""
    first = next(_format_of(source).frames(source), None)
    return first and (first.parse().step if first.step is None else first.step)


def parsed(frame: Frame) -> Callable[[], Frame]:
    """Wraps a frame that is already parsed, so that it can stand in for a parser."""
    return lambda: frame


def _format_of(source: Source) -> _Format:
    start = source.first_bytes()
    for recognises_bytes, known in _BINARY_FORMATS.items():
        if recognises_bytes(start):
            return known
    source.fill()
    head = source.text[:_HEAD_BYTES].decode(errors="replace")
    lines = [line.strip() for line in head.split("\n") if line.strip()]
    if not lines:
        raise CrgwError(f"{source.name}: {source.damage or 'the file is empty'}")
    for recognises_lines, known in _TEXT_FORMATS.items():
        if recognises_lines(lines):
            source.cure = "; --skip-damaged goes on after it" if known.frame_start else ""
            return known
    return _Format(partial(through_ase.other_frames, known_formats=_FORMAT_NAMES))
