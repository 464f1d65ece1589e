import ase
import ase.build
import ase.io
import ase.spacegroup
import numpy as np
import pytest
from formats.samples import DATA, DUMP, elements

from crgw_lammps.formats.from_ase import frame_from_ase


def read_by_ase(folder, text, format):
    (folder / "file").write_text(text)
    return ase.io.read(folder / "file", format=format, parallel=False)


def test_elements_are_numbered_as_they_first_appear():
    frame = frame_from_ase(ase.Atoms("ZrOZrH", np.eye(4, 3), cell=[4, 5, 0], pbc=True))
    assert (frame.types.tolist(), elements(frame)) == ([1, 2, 1, 3], ["Zr", "O", "Zr", "H"])
    assert (frame.ids.tolist(), frame.periodic) == ([1, 2, 3, 4], (True, True, False))


def test_types_and_ids_are_kept_while_they_are_valid(tmp_path):
    atoms = read_by_ase(tmp_path, DATA, "lammps-data")[::-1]
    frame = frame_from_ase(atoms)
    assert (frame.ids.tolist(), frame.types.tolist()) == ([3, 2, 1], [2, 2, 1])
    assert frame.type_names == {1: "Zr", 2: "O"}
    assert frame_from_ase(atoms.repeat((2, 1, 1))).ids.tolist() == [1, 2, 3, 4, 5, 6]
    atoms.symbols[0] = "F"
    assert elements(frame_from_ase(atoms)) == ["F", "O", "Zr"]


def test_type_numbers_are_not_taken_for_hydrogen_and_helium(tmp_path):
    text = DUMP.replace(" element", "").replace(" Zr", "").replace(" O ", " ")
    atoms = read_by_ase(tmp_path, text, "lammps-dump-text")
    assert atoms.get_chemical_symbols() == ["H", "He", "He"]
    frame = frame_from_ase(atoms)
    assert (frame.types.tolist(), frame.type_names) == ([1, 2, 2], {})


def test_a_shared_site_keeps_its_elements():
    basis = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0.5), (0.5, 0.5, 0)]
    atoms = ase.spacegroup.crystal(
        ["Pb", "Ti", "Zr", "O"], basis, [1, 0.4, 0.6, 1], 221, cellpar=4.1, onduplicates="keep"
    )
    frame = frame_from_ase(atoms.repeat((2, 1, 1)))
    assert elements(frame) == ["Pb", "Zr", "O", "O", "O"] * 2
    assert frame.shared_types == {2: ("Zr", "Ti")}


@pytest.mark.parametrize(
    ("atoms", "dimension"),
    [
        (ase.build.graphene(vacuum=5), 2),
        (ase.Atoms("Ar3", [(0, 0, 1), (1, 0, 1), (0, 1, 1)]), 2),
        (ase.build.bulk("Cu"), 3),
        (ase.build.bulk("Po", "sc", a=3).repeat((3, 3, 1)), 3),
        (ase.build.fcc111("Cu", (9, 9, 2), vacuum=5), 3),
        (ase.Atoms("Ar3", [(0, 0, 0), (1, 0, 0), (2, 0, 0)]), 3),
        (ase.Atoms("Ar"), 3),
        (ase.Atoms(), 3),
    ],
)
def test_only_a_flat_layer_with_no_period_in_z_is_two_dimensional(atoms, dimension):
    assert frame_from_ase(atoms).dimension == dimension
