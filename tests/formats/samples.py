"""One small structure in every format, and ways to read text."""

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.read import read_frames

POSITIONS = np.array([[0.5, 0.75, 1.0], [2.0, 1.25, 0.5], [1.5, 3.25, 2.75]])

DUMP = """\
ITEM: TIMESTEP
100
ITEM: NUMBER OF ATOMS
3
ITEM: BOX BOUNDS pp pp pp
0.0 4.0
0.0 5.0
0.0 5.0
ITEM: ATOMS id type element x y z
1 1 Zr 0.50000 0.75000 1.00000
2 2 O 2.00000 1.25000 0.50000
3 2 O 1.50000 3.25000 2.75000
"""

DATA = """\
A title

3 atoms
2 atom types
0.0 4.0 xlo xhi
0.0 5.0 ylo yhi
0.0 5.0 zlo zhi

Masses

1 91.224 # Zr
2 15.999 # O

Atoms # atomic

1 1 0.50000 0.75000 1.00000
2 2 2.00000 1.25000 0.50000
3 2 1.50000 3.25000 2.75000
"""

EXTXYZ = """\
3
Lattice="4.0 0 0 0 5.0 0 0 0 5.0" Properties=species:S:1:pos:R:3
Zr 0.50000 0.75000 1.00000
O 2.00000 1.25000 0.50000
O 1.50000 3.25000 2.75000
"""

POSCAR = """\
A title
1.0
4.0 0.0 0.0
0.0 5.0 0.0
0.0 0.0 5.0
Zr O
1 2
Direct
0.12500 0.15000 0.20000
0.50000 0.25000 0.10000
0.37500 0.65000 0.55000
"""

CIF = """\
data_sample
_cell_length_a 4.0
_cell_length_b 5.0
_cell_length_c 5.0
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
Zr1 0.12500 0.15000 0.20000
O1 0.50000 0.25000 0.10000
O2 0.37500 0.65000 0.55000
"""

SAMPLES = {"dump": DUMP, "data": DATA, "extxyz": EXTXYZ, "poscar": POSCAR, "cif": CIF}


def read_text(folder, text):
    """The frames in a file whose name says nothing."""
    frames, error = read_until_error(folder, text)
    if error:
        raise error
    return frames


def read_until_error(folder, text):
    path = folder / "unnamed"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    frames = []
    try:
        for frame in read_frames(path):
            frames.append(frame)
    except CrgwError as error:
        return frames, error
    return frames, None


def elements(frame):
    return [frame.type_names[kind] for kind in frame.types]
