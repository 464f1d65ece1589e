"""`faults yes` on crystals that are built with known faults."""

from functools import cache

import numpy as np
import pytest
from analyses.damage import bent_bar, bicrystal, damaged, deformed_at_random
from ase import Atoms
from ase.build import make_supercell
from crystals import CELLS, METALS, lennard_jones, shaken, stacking

from crgw_lammps import Classifier

pytestmark = pytest.mark.slow  # Its kernels take long to compile.

TWIN, ANTIPHASE = 1, 4
# Each stack has the kind of each of its layers below it.
CUBIC = (
    ("ABCABCABCBACBACB", "1000000010000000"),
    ("ABCABCABABCABC", "00000002200000"),
    ("ABCABCABACABCABC", "0000000333000000"),
    ("ABCABCABACBCABCABC", "000000010010000000"),
)
HEXAGONAL = (
    ("ABABABABCBCBCBCB", "0000000200000002"),
    ("ABABABABCACACACABCBCBCBC", "200000022000000220000002"),
    ("ABABABABCABABABAB", "00000003330000000"),
)
STACKED = {
    "fcc hcp bcc": (("Cu",), CUBIC + HEXAGONAL),
    "fcc": (("Cu",), CUBIC),
    "hcp": (("Mg",), HEXAGONAL),
    "diamond": (("Si", "Si"), CUBIC),
    "diamond hex_diamond": (("Si", "Si"), CUBIC),
    "zincblende:Si,C": (("Si", "C"), CUBIC),
    "wurtzite:Ga,N": (("Ga", "N"), HEXAGONAL),
}


@cache
def finding(*refs):
    return Classifier(refs, faults=True)


@pytest.mark.parametrize("refs", STACKED)
def test_each_layer_of_a_stack_has_its_kind(refs):
    (symbols, stacks), random = STACKED[refs], np.random.default_rng(len(refs))
    bond = 2.55 * (1 if len(symbols) == 1 else 0.61)
    for layers, kinds in stacks:
        for sigma, side in ((0, 2), (0.03, 3), (0.06, 6)):
            atoms = shaken(stacking(layers, symbols).repeat((side, side, 1)), sigma * bond)
            expected = np.tile(np.array(list(kinds), int).repeat(len(symbols)), side * side)
            result = finding(*refs.split()).classify(deformed_at_random(atoms, 0.03, random))
            wrong = np.count_nonzero(result.faults != expected)
            assert wrong <= sigma * np.count_nonzero(expected), (layers, sigma)
            assert (
                list(result.totals().values())
                == np.bincount(result.faults, minlength=5)[1:].tolist()
            )


def mirrored(cell, edges, layers):
    """Returns a crystal and its mirror image in the plane of two edges, and each atom's layer."""
    block = make_supercell(cell, edges).repeat((3, 3, 8))
    positions = block.positions @ (block.cell / block.cell.lengths()[:, None]).T
    positions = (positions + 1e-6) % block.cell.lengths() - 1e-6
    heights, levels = np.unique(positions[:, 2].round(3), return_inverse=True)
    is_inner = (levels > 0) & (levels < layers)
    both = np.concatenate([positions[levels <= layers], positions[is_inner] * (1, 1, -1)])
    box = *block.cell.lengths()[:2], 2 * heights[layers]
    return Atoms(positions=both, cell=box, pbc=True), np.r_[
        levels[levels <= layers], levels[is_inner]
    ]


@pytest.mark.parametrize("sigma", [0, 0.12])
def test_a_twin_of_bcc(sigma):
    atoms, layers = mirrored(CELLS["bcc"], [[1, -1, 0], [1, 1, -1], [1, 1, 2]], 15)
    faults = finding(*METALS).classify(shaken(atoms, sigma)).faults
    assert np.mean(faults[layers % 15 == 0] == TWIN) >= 0.9
    assert np.mean(faults[layers % 15 > 0] > 0) < 0.03 and faults.max() == TWIN


def test_a_mirror_in_a_closely_spaced_plane_is_a_grain_boundary():
    atoms, _ = mirrored(CELLS["bcc"], [[0, 0, 1], [1, -3, 0], [3, 1, 0]], 24)
    assert not finding(*METALS).classify(shaken(atoms, 0.05)).faults.any()


@pytest.mark.parametrize(
    ("refs", "shift", "layers"),
    [("L12:Ni,Al fcc", (0.5, 0.5, 0), 1), ("B2:Cu,Zr", (0.5, 0.5, 0.5), 2)],
)
def test_an_antiphase_boundary(refs, shift, layers):
    cell = CELLS[refs.split()[0]]
    atoms, edge = cell.repeat((5, 5, 12)), cell.cell[2, 2]
    moved = atoms.copy()
    moved.positions += np.multiply(shift, edge)
    moved.wrap()
    atoms = atoms[atoms.positions[:, 2] < 5.9 * edge] + moved[moved.positions[:, 2] > 5.9 * edge]
    result = finding(*refs.split()).classify(shaken(atoms, 0.1))
    assert result.antiphase_atoms == np.count_nonzero(result.faults) == 2 * layers * len(atoms) / 24
    heights = atoms.positions[result.faults == ANTIPHASE, 2] / edge
    assert np.abs((heights + 3) % 6 - 3).max() < 0.6


def test_heat_damage_bends_surfaces_and_boundaries_are_no_faults():
    dense = damaged(CELLS["fcc"].repeat(6), 0.05, 0.05, np.random.default_rng(0))
    for atoms in (
        *map(lennard_jones, (False, True)),
        dense,
        bent_bar(45),
        bicrystal(25),
        Atoms("Cu"),
    ):
        assert not finding(*METALS).classify(atoms).faults.any()


@pytest.mark.parametrize("refs", [METALS, ["fcc"]])
def test_faults_that_are_too_close_to_tell_get_a_note(refs):
    dense, plain = (
        shaken(stacking(x).repeat((5, 5, 1)), 0.05)
        for x in ("ABCABCABCABACABACABACABC", CUBIC[1][0])
    )
    notes = [finding(*refs).classify(atoms).notes for atoms in (dense, plain)]
    assert [any("the totals leave them out" in note for note in some) for some in notes] == [
        True,
        False,
    ]
