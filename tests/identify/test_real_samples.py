"""Samples as people have them: small, strained, twinned, partly disordered or of two phases."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, graphene
from ase.cluster import Decahedron, Icosahedron
from crystals import CELLS, GRAPHITE, RUTILE, block, from_group, lennard_jones, shaken, stacking

from crgw_lammps import Classifier
from crgw_lammps.identify import identify

pytestmark = pytest.mark.slow

SALT, ORDERED = CELLS["rocksalt:Na,Cl"], CELLS["L12:Ni,Al"]


def only_phase(atoms):
    """Returns the one phase, which must be sure, and must label the share that it claims."""
    (phase,) = identify(atoms)
    result = Classifier([phase.as_reference("found")], only=phase.only).classify(atoms)
    assert phase.doubts == () and phase.fraction == pytest.approx(result.fractions["found"])
    return phase


def in_vacuum(atoms):
    """Returns the atoms across the corner of a periodic box."""
    placed = Atoms(atoms.numbers, atoms.positions, pbc=True)
    placed.center(vacuum=7, about=(0, 0, 0))
    placed.wrap()
    return placed


def without(atoms, symbol, share, seed=0):
    is_lost = (atoms.symbols == symbol) & (np.random.default_rng(seed).random(len(atoms)) < share)
    return atoms[~is_lost]


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_or_thin_box_with_a_vacancy_gives_the_smallest_cell(seed):
    random = np.random.default_rng(seed)
    spec = ["diamond", "rocksalt:Na,Cl", "fcc", "perovskite:Sr,Ti,O", "L12:Ni,Al", "bcc"][seed]
    repeats = random.permutation([(2, 2, 3), (1, 5, 6)][seed // 3])
    atoms = shaken(CELLS[spec].repeat(repeats), 0.08 * (seed % 3 > 0), seed)
    del atoms[int(random.integers(len(atoms)))]
    assert only_phase(atoms).spec == spec


def test_a_unit_cell_is_itself_and_a_shaken_one_is_unsure():
    assert only_phase(RUTILE).spec == "rutile:Ti,O"
    (phase,) = identify(shaken(RUTILE, 0.04))
    assert "only 1 cell" in phase.doubts[0]


def test_a_small_periodic_melt_is_no_crystal():
    melt = lennard_jones(True)
    piece = melt[(melt.get_scaled_positions() < 0.45).all(axis=1)]
    piece.cell *= 0.48
    for phases in (identify(piece), identify(piece.repeat(3))):
        assert phases == [] and "no symmetry" in phases.notes[0]


@pytest.mark.parametrize(
    "atoms", [CELLS["fcc"].repeat(3), Decahedron("Ag", 5, 2, 1), fcc111("Pt", (3, 3, 7))]
)
def test_small_particles_in_a_vacuum_are_fcc(atoms):
    is_slab = atoms.pbc.tolist() == [True, True, False]
    placed = atoms.copy() if is_slab else in_vacuum(atoms)
    if is_slab:
        placed.center(vacuum=7, axis=2)
        placed.pbc = True
    assert only_phase(shaken(placed, 0.08)).name == "fcc"


def test_the_twin_planes_of_an_icosahedron_are_no_hcp_crystal():
    phases = identify(shaken(in_vacuum(Icosahedron("Au", 5)), 0.08))
    assert phases == [] and any(note.startswith("unsure") for note in phases.notes)


def test_warm_ice_keeps_its_buckled_layers():
    for seed in range(4):
        phase = only_phase(shaken(stacking("AB", ("O", "O"), 4.5).repeat((4, 4, 3)), 0.22, seed))
        assert phase.name == "hex_diamond"


def test_graphite_is_named_and_is_unsure_once_its_layers_slide():
    atoms = shaken(GRAPHITE.repeat((8, 8, 3)), 0.08)
    assert only_phase(atoms).name == "graphite"
    layers = np.rint(atoms.positions[:, 2] / 3.355 - 0.5).astype(int)
    atoms.positions[:, :2] += np.random.default_rng(0).uniform(0, 2.5, (6, 2))[layers]
    (phase,) = identify(atoms)
    assert phase.name == "graphite" and "slid" in phase.doubts[0]
    sheet = graphene(size=(10, 10, 1), vacuum=8)
    sheet.pbc = True
    assert "ref graphene" in identify(shaken(sheet, 0.05)).notes[0]


def test_a_garnet_loses_no_site():
    sites = [(0.125, 0, 0.25), (0, 0, 0), (0.375, 0, 0.25), (-0.0306, 0.0512, 0.15)]
    phase = only_phase(from_group(["Y", "Al", "Al", "O"], sites, 230, 12, 12, 12).repeat(3))
    assert (phase.formula, phase.space_group, len(phase.fractions)) == ("Y3Al5O12", 230, 80)


@pytest.mark.parametrize("spec", ["bcc", "diamond", "rocksalt:Na,Cl"])
def test_a_strained_phase_keeps_its_name_and_gives_the_strain(spec):
    random = np.random.default_rng(len(spec))
    turn, size = np.linalg.qr(random.normal(size=(3, 3)))[0], random.uniform(0.03, 0.06)
    atoms = block(CELLS[spec], 0.02, count=1000)
    stretch = turn @ np.diag([1 + size, *[(1 + size) ** -0.5] * 2]) @ turn.T
    atoms.set_cell(atoms.cell @ stretch, scale_atoms=True)
    phase = only_phase(atoms)
    assert phase.spec == spec and phase.strained_group < phase.space_group
    assert phase.strain == pytest.approx(size, abs=0.003)


def test_other_axial_ratios_keep_the_name_but_a_polar_shift_does_not():
    zinc = only_phase(block(bulk("Zn"), 0.03, count=1000))
    assert zinc.name == "hcp" and zinc.strain == pytest.approx((1.856 / 1.633) ** (2 / 3) - 1, 0.05)
    sites = [(0, 0, 0), (0.5, 0.5, 0.54), (0.5, 0.5, 0.112), (0.5, 0, 0.612)]
    polar = only_phase(block(from_group(["Pb", "Ti", "O", "O"], sites, 99, 3.9, 3.9, 4.15), 0.02))
    assert (polar.name, polar.space_group) == (None, 99) and "perovskite" in polar.notes[0]


@pytest.mark.parametrize(
    ("lost", "spec", "only"), [(0.12, "rocksalt:Na,Cl", ()), (0.4, "fcc", ("Na",))]
)
def test_random_vacancies_are_partly_filled_sites(lost, spec, only):
    atoms = without(block(SALT, 0.02, count=1700), "Cl", lost)
    filled, phase = atoms.symbols.count("Cl") / atoms.symbols.count("Na"), only_phase(atoms)
    assert (phase.spec, phase.only, phase.mobile) == (spec, only, [])
    assert phase.partly_filled == {"Cl": pytest.approx(filled, abs=0.02)}
    assert float(phase.formula.removeprefix("NaCl")) == pytest.approx(filled, abs=0.02)


def test_ordered_vacancies_are_a_larger_cell():
    cell = CELLS["fcc"].repeat(2)
    cell = cell[np.rint(cell.get_scaled_positions() * 4).astype(int).dot([1, 1, 1]) % 8 != 0]
    phase = only_phase(shaken(cell.repeat(4), 0.05))
    assert len(phase.fractions) > 1 and phase.partly_filled == {} and phase.fraction > 0.99


def test_the_protons_of_ice_fill_half_of_their_sites():
    oxygens = stacking("AB", ("O", "O"), 4.5).repeat((5, 5, 3))
    first, second = np.nonzero(np.triu(oxygens.get_all_distances(mic=True) < 3, 1))
    bonds = np.array(
        [
            oxygens.get_distance(i, j, mic=True, vector=True)
            for i, j in zip(first, second, strict=True)
        ]
    )
    along = np.random.default_rng(0).choice([0.36, 0.64], (len(bonds), 1))
    atoms = oxygens + Atoms(f"H{len(bonds)}", oxygens.positions[first] + along * bonds)
    phase = only_phase(shaken(atoms, 0.08))
    assert (phase.spec, phase.formula, phase.only) == ("hex_diamond", "H2O", ("O",))
    assert phase.partly_filled == {"H": pytest.approx(0.5)}


def test_a_molten_species_leaves_the_frame_of_the_others():
    atoms = block(CELLS["perovskite:Sr,Ti,O"], 0.03, count=1000)
    is_mobile = atoms.symbols == "O"
    atoms.positions[is_mobile] = np.random.default_rng(0).random((is_mobile.sum(), 3)) @ atoms.cell
    phase = only_phase(atoms)
    assert (phase.spec, phase.formula, phase.mobile) == ("B2:Sr,Ti", "SrTiO3", ["O"])
    assert phase.fraction > 0.99


def test_an_alloy_on_one_sublattice_is_not_spread_over_all():
    atoms = block(bulk("NiAl", "cesiumchloride", a=2.88), 0.03, count=1500)
    is_swapped = (atoms.symbols == "Ni") & (np.random.default_rng(0).random(len(atoms)) < 0.5)
    atoms.symbols[is_swapped] = "Co"
    phase = only_phase(atoms)
    assert (phase.name, phase.formula) == ("B2", "(Co,Ni)Al")


def test_many_antisites_give_the_measured_formula_and_a_reference_that_works():
    atoms = block(bulk("NiAl", "cesiumchloride", a=2.88), 0.03, count=1500)
    atoms.symbols[
        np.random.default_rng(0).permutation(np.flatnonzero(atoms.symbols == "Al"))[:146]
    ] = "Ni"
    phase = only_phase(atoms)
    assert (phase.spec, phase.formula) == ("B2:any", "Al0.8Ni1.2") and phase.fraction > 0.99


def test_an_ordered_phase_beside_its_random_alloy_is_two_phases():
    atoms = ORDERED.repeat((6, 6, 16))
    is_random = atoms.positions[:, 2] > 0.6 * atoms.cell[2, 2]
    atoms.symbols[is_random] = np.random.default_rng(0).choice(
        ["Ni", "Al"], is_random.sum(), p=[0.88, 0.12]
    )
    ordered, alloy = identify(atoms := shaken(atoms, 0.08))
    assert (ordered.spec, alloy.spec) == ("L12:Ni,Al", "fcc")
    result = Classifier([ordered.as_reference("a"), alloy.as_reference("b")]).classify(atoms)
    assert ordered.fraction == pytest.approx(result.fractions["a"]) == pytest.approx(0.6, abs=0.08)
    assert alloy.composition["Al"] == pytest.approx(0.12, abs=0.04)


def test_two_metals_side_by_side_are_no_alloy_in_any_order_of_the_atoms():
    atoms = CELLS["fcc"].repeat((6, 6, 12))
    atoms.symbols[atoms.positions[:, 2] > 0.55 * atoms.cell[2, 2]] = "Ni"
    phases = identify(atoms := shaken(atoms, 0.08))
    assert [phase.spec for phase in phases] == ["fcc:Cu", "fcc:Ni"]
    again = identify(atoms[np.random.default_rng(0).permutation(len(atoms))])
    for one, other in zip(phases, again, strict=True):
        assert np.allclose(one.lattice, other.lattice) and one.fraction == other.fraction


def test_a_random_stacking_is_no_polytype():
    phases = identify(shaken(stacking("ABCBCACABACBCBABCACBACABABCBAC").repeat((8, 8, 1)), 0.08))
    assert {phase.name for phase in phases if not phase.doubts} <= {"fcc", "hcp"} and phases


def test_a_compound_beside_its_bare_metal_is_two_phases_with_no_vacancies():
    atoms = bulk("TiC", "rocksalt", a=4.3, cubic=True).repeat((4, 4, 10))
    atoms = shaken(atoms[(atoms.symbols == "Ti") | (atoms.positions[:, 2] < 21)], 0.05)
    phases = identify(atoms)
    assert [(one.spec, one.partly_filled) for one in phases] == [
        ("rocksalt:Ti,C", {}),
        ("fcc:Ti", {}),
    ]


def test_a_precipitate_is_never_passed_over_in_silence():
    atoms = CELLS["bcc"].repeat(9)
    atoms.symbols[np.linalg.norm(atoms.positions - 12, axis=1) < 8] = "Cu"
    phases = identify(shaken(atoms, 0.07))
    sure = {phase.formula for phase in phases if not phase.doubts}
    is_told = any(phase.doubts for phase in phases) or any("Cu" in note for note in phases.notes)
    assert sure == {"Fe", "Cu"} or (sure <= {"Fe"} and is_told)


def test_a_solvent_is_not_in_the_formula():
    salt, random = shaken(SALT.repeat(4), 0.08), np.random.default_rng(0)
    places = np.indices((12, 12, 12)).reshape(3, -1).T * 3.1 - 7 + random.normal(0, 0.6, (1728, 3))
    places = places[(np.abs(places - 9.9) > 12.4).any(axis=1)]
    oxygens, hydrogens = Atoms(f"O{len(places)}", places), Atoms(f"H{len(places)}", places + 0.55)
    phases = identify(Atoms(salt.numbers, salt.positions) + oxygens + hydrogens)
    assert [phase.formula for phase in phases] == ["NaCl"] and "solvent" in phases.notes[0]


def test_a_long_polytype_is_no_faulted_zincblende():
    cell = stacking("ABCABACB", ("Si", "C"), 3.08)
    for atoms in (cell, shaken(cell.repeat((6, 6, 3)), 0.07)):
        phase = only_phase(atoms)
        assert (phase.name, phase.space_group, len(phase.fractions)) == (None, 186, 16)


def test_a_minor_species_on_one_sublattice_is_order():
    atoms = ORDERED.repeat(7)
    atoms.symbols[(atoms.symbols == "Al") & (np.random.default_rng(0).random(len(atoms)) < 0.6)] = (
        "Ni"
    )
    assert only_phase(shaken(atoms, 0.07)).space_group == 221


def test_stretched_bcc_is_not_the_squeezed_bct():
    atoms = CELLS["bcc"].repeat(7)
    atoms.set_cell(atoms.cell * [1, 1, 1.1], scale_atoms=True)
    phase = only_phase(shaken(atoms, 0.05))
    assert (phase.name, phase.strained_group) == ("bcc", 139)


def test_atoms_that_stray_from_their_sites_leave_no_vacancies():
    atoms = block(SALT, 0.03, count=1000)
    is_moved = (atoms.symbols == "Cl") & (np.random.default_rng(0).random(len(atoms)) < 0.11)
    atoms.positions[is_moved] += 0.8
    assert only_phase(atoms).formula == "NaCl"


def test_a_replicated_snapshot_is_not_its_own_cell():
    cell = from_group(["Zr", "O"], [(0, 0.17, 0.25), (0.27, 0.39, 0.42)], 60, 4.9, 6.0, 5.4)
    phase = only_phase(shaken(cell.repeat(2), 0.04).repeat(3))
    assert (phase.space_group, len(phase.fractions)) == (60, 12)
