"""DL_POLY's CONFIG and REVCON. ASE parses them."""

import re
from collections.abc import Iterator

from crgw_lammps.formats.elements import element_in
from crgw_lammps.formats.readers.through_ase import parsed_by_ase, with_elements
from crgw_lammps.formats.text.source import Source, is_numbers
from crgw_lammps.formats.text.table import UnparsedFrame


def is_dl_poly(lines: list[str]) -> bool:
    """Whether these lines start a CONFIG or REVCON, which can look much like a POSCAR."""
    if any(re.match(r"(?i)direct|cart|selective", line) for line in lines[5:9]):
        return False
    keys = (k for k, line in enumerate(lines[:2]) if re.match(r"[012]\s+[0-7](\s|$)", line))
    for at in keys:
        first_atom = lines[at + 1 + 3 * (lines[at].split()[1] != "0") :][:2]
        if len(first_atom) == 2 and first_atom[0][0].isalpha() and is_numbers(first_atom[1], 3):
            return True
    return False


def dl_poly_frames(source: Source) -> Iterator[UnparsedFrame]:
    title, keys = source.raw_line(), source.line()
    lines, words = list(iter(source.line, "")), keys.split()
    # ASE would take CL for carbon, and refuses names that are not elements.
    names = [element_in(line.split()[0]) for line in lines if line[0].isalpha()]
    if len(words) > 2 and words[2].isdecimal() and len(names) < int(words[2]):
        raise source.cut_short(f"{words[2]} atoms", f"{len(names)}")
    text = "\n".join([title.strip(), keys, *("X" if x[0].isalpha() else x for x in lines)])
    yield UnparsedFrame(lambda: with_elements(source, parsed_by_ase(source, "dlp4", text), names))
