"""PDB files, model by model. ASE refuses atoms of no element, and numbers that are not decimal."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.atom_names import (
    AtomName,
    frame_of_named_atoms,
    molecules_of_residues,
    name_columns,
    species_of_names,
)
from crgw_lammps.formats.readers.cell_parameters import cell_of
from crgw_lammps.formats.readers.pdb_symmetry import whole_cell
from crgw_lammps.formats.text.source import Source
from crgw_lammps.formats.text.table import UnparsedFrame
from crgw_lammps.frame import Frame

# Past 99,999, serial numbers may be hexadecimal, hybrid-36, stars, or simply wider.
_ATOM = re.compile(r"(ATOM [ \d]|HETATM)[\w *]{5}[ \d].{18}( *-?\d*\.\d+){3}")
# These are an atom with a damaged or shifted record name, and one that lost the line end before it.
_STRAY_ATOM = re.compile(
    r"(?!REMARK|SIGATM|TITLE|COMPND|HEADER)"
    r"(\W*(?i:ATOM|HETATM)\b.*\d\.\d|.{30}([ \d-]{4}\.\d{3}){3}|.+(ATOM  |HETATM).*\d\.\d{3})"
)
_CELL_FIELDS = ((6, 15), (15, 24), (24, 33), (33, 40), (40, 47), (47, 54))
_OPTIONAL_FIELDS = {"occupancy": slice(54, 60), "bfactor": slice(60, 66)}


def is_pdb(lines: list[str]) -> bool:
    """Whether these lines start a PDB file, even a damaged one, whose faults ASE would ignore."""
    has_cell = any(line.startswith("CRYST1 ") for line in lines)
    has_atoms = any(line.upper().startswith(("ATOM", "HETATM")) for line in lines)
    return (has_cell and has_atoms) or any(map(_ATOM.match, lines))


def pdb_frames(source: Source) -> Iterator[UnparsedFrame]:
    """Yields each model in turn. A cell holds until the file gives another."""
    cell, atoms, is_in_model, group = np.zeros((3, 3)), [], False, ""
    while True:
        line = source.raw_line()
        is_atom = line.startswith(("ATOM", "HETATM"))
        if (is_atom and _ATOM.search(line, 54)) or (not is_atom and _STRAY_ATOM.match(line)):
            raise source.unexpected(line.strip(), "one atom a line, with ATOM or HETATM first")
        if line.startswith("CRYST1"):
            cell, group = _cell(source, line), line[55:66].strip()
        elif is_atom:
            if len(line.rstrip()) < 54:
                raise source.unexpected(line.strip(), "an atom with three coordinates")
            atoms.append(line)
        elif not line and is_in_model:
            raise source.cut_short("ENDMDL")
        elif atoms and (not line or line.startswith(("END", "MODEL"))):
            yield UnparsedFrame(partial(_frame_of, source, atoms, cell, group))
            atoms = []
        if not line:
            return
        is_in_model = line.startswith("MODEL") or (is_in_model and not line.startswith("END"))


def _cell(source: Source, line: str) -> NDArray[np.float64]:
    """Reads a CRYST1 line. Edges of 1 are the format's mark for no cell; some programs use 0."""
    fields = " ".join(line[start:end] for start, end in _CELL_FIELDS)
    numbers = source.numbers(fields, 6, "three lengths and three angles in CRYST1's columns")
    return np.zeros((3, 3)) if set(numbers[:3]) in ({0}, {1}) else cell_of(source, numbers)


def _frame_of(source: Source, rows: list[str], cell: NDArray[np.float64], group: str) -> Frame:
    positions = np.array([_position(source, row) for row in rows])
    names = [AtomName(row[12:16].strip(), row[17:21].strip(), row[76:78].strip()) for row in rows]
    species = species_of_names(names, source.reading.numbering)
    molecules = molecules_of_residues([row[17:27] for row in rows])
    if group.replace(" ", "") not in ("", "P1"):
        elements = [species["type_names"][number] for number in species["types"].tolist()]
        positions, sources, notes = whole_cell(positions, elements, cell, group)
        if len(sources) > len(rows):  # The copies share the residues of their sources.
            molecules = None
        rows, names = [rows[atom] for atom in sources], [names[atom] for atom in sources]
        species["types"] = species["types"][sources]
        species["notes"] += tuple(f"{source.name}: {note}" for note in notes)
    columns: dict[str, NDArray[Any]] = {}
    if source.reading.keep_columns:
        for name, field in _OPTIONAL_FIELDS.items():
            with suppress(ValueError):
                columns[name] = np.array([float(row[field]) for row in rows])
        columns |= name_columns(names, [row[22:26] for row in rows])
    return frame_of_named_atoms(positions, cell, species, columns, molecules)


def _position(source: Source, row: str) -> list[float]:
    """Reads x, y and z. Each field needs its decimal point, which catches a shifted row."""
    with suppress(ValueError):
        fields = row[30:38], row[38:46], row[46:54]
        if all("." in field for field in fields):
            return [float(field) for field in fields]
    raise CrgwError(
        f"{source.name}: frame {source.frame}: expected x, y and z in columns 31 to 54, found "
        f"{row.rstrip()[:80]!r}"
    )
