"""Labels and sizes in molecules, for crystals whose answer is known by construction."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.neighborlist import neighbor_list
from molecules.samples import (
    as_in_a_cif,
    assembled,
    at,
    ball,
    block,
    clathrate,
    dissolved,
    dry_ice,
    herringbone,
    ice,
    melt,
    molecule_count,
    packed,
    parts,
    rolled,
    scrambled,
    stacks,
    watered,
)
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier, CrgwError

SLOW = pytest.mark.slow
SWEEP = [
    ("CH3COOH", 14),
    *(pytest.param(*case, marks=SLOW) for case in [("C6H6", 19), ("CH3OH", 4), ("C5H5N", 14)]),
    *(pytest.param(*case, marks=SLOW) for case in [("CF4", 2), ("NH3", 19), ("C2H6SO", 1)]),
    *(pytest.param(*case, marks=SLOW) for case in [("CH3CN", 33), ("CH3CONH2 HCOOH", 4)]),
]


def of_cell(cell, *others, **settings):
    return Classifier([("own", as_in_a_cif(cell)), *others], molecules=True, **settings)


def share(classifier, atoms, phase="own"):
    return classifier.classify(atoms).counts[phase] / molecule_count(atoms)


@pytest.fixture(scope="module")
def co2():
    return of_cell(dry_ice(), nuclei=True, grains=True, vacancies=True)


@pytest.mark.parametrize(("names", "group"), SWEEP)
def test_a_random_packing_is_told_from_its_plastic_crystal_its_melt_and_a_polymorph(names, group):
    cell, polymorph = packed(names, group, 1), packed(names, 19 if group == 14 else 14, 2)
    classifier = of_cell(cell, ("polymorph", as_in_a_cif(polymorph)))
    assert share(classifier, scrambled(block(cell))) > 0.98
    assert share(classifier, scrambled(block(polymorph)), "polymorph") > 0.98
    assert share(classifier, block(cell, turn=None), "other") > 0.97
    volume = cell.get_volume() / molecule_count(cell)
    assert share(classifier, melt(parts(cell)[0], volume), "other") > 0.99


def test_all_atoms_of_a_molecule_share_its_results_whatever_their_order(co2):
    atoms = ball(block(dry_ice(), 800, shift=0.3), 13, centre=(0, 0.1, 0.9))
    order = np.random.default_rng(0).permutation(len(atoms))
    result, shuffled = co2.classify(atoms, memory={}), co2.classify(atoms[order], memory={})
    assert 0 < result.counts["own"] < molecule_count(atoms) == sum(result.counts.values())
    assert result.atom_count == len(atoms) and result.molecules == molecule_count(atoms)
    assert result.largest.size == result.counts["own"] == np.count_nonzero(result.labels) / 3
    assert result.nucleus_size == pytest.approx(molecule_count(atoms), rel=0.15)
    for name, values in result.columns().items():
        assert (values.reshape(-1, 3) == values[::3, None]).all(), name
    assert (shuffled.labels == result.labels[order]).all()
    assert shuffled.distances == pytest.approx(result.distances[order], abs=1e-4)


@pytest.mark.parametrize("repeats", [(1, 1, 1), (1, 1, 5), (4, 1, 3)])
def test_a_box_may_be_as_thin_as_one_cell(co2, repeats):
    assert share(co2, scrambled(block(dry_ice(), repeats=repeats, shift=0.05))) == 1


def test_a_missing_molecule_is_one_vacancy(co2):
    atoms = block(dry_ice(), 400)
    atoms = atoms[~np.isin(atoms.arrays["mol"], [3, 290])]
    result = co2.classify(atoms, memory={})
    assert result.vacancies.count == 2
    assert result.grain_list.sizes.tolist() == [molecule_count(atoms)]


def test_a_blind_reference_takes_the_plastic_crystal_and_leaves_the_ordered_one():
    classifier = of_cell(dry_ice(), "fcc")
    assert share(classifier, block(dry_ice())) == 1
    assert share(classifier, block(dry_ice(), turn=None), "fcc") > 0.98


@SLOW
def test_a_crystal_keeps_its_molecules_beside_a_blind_phase_that_is_close_to_its_centres():
    classifier = of_cell(dry_ice(), "hcp")
    assert share(classifier, block(dry_ice(), shift=0.25)) == 1
    assert share(classifier, block(dry_ice(), turn=None), "other") > 0.98


@SLOW
def test_ice_may_come_from_a_cif_that_has_four_half_hydrogens_on_each_oxygen():
    oxygens = (cell := ice())[cell.symbols == "O"]
    first, bonds = neighbor_list("iD", oxygens, 3.2)
    halves = Atoms(f"H{len(first)}", oxygens.positions[first] + 0.36 * bonds)
    atoms = assembled(watered(oxygens.repeat(3)), 3 * oxygens.cell.array)
    result = of_cell(oxygens + halves, "diamond").classify(atoms)
    assert result.fractions["own"] == 1 and not result.notes


def test_a_molecule_that_shows_no_orientation_comes_with_a_note():
    lattice = bulk("C", "fcc", a=14.1).cell
    (note,) = of_cell(assembled([molecule("C60")], lattice)).notes
    assert "C60 is too round" in note


def test_a_contact_that_passes_for_a_bond_comes_with_a_note(co2):
    first, second, *others = parts(atoms := block(dry_ice(), 100))
    assert not co2.classify(as_in_a_cif(atoms), memory={}).notes
    second = at(first, first.positions[1] + [0, 0, 1.4])
    joined = as_in_a_cif(assembled([first, second, *others], atoms.cell))
    assert "bond lengths give molecules C" in co2.classify(joined, memory={}).notes[0]
    assert "bond lengths give" in of_cell(dry_ice(), "fcc").classify(joined).notes[0]


@SLOW
@pytest.mark.parametrize("carbons", [5, 10])
def test_a_herringbone_is_told_from_its_rotator_phase_and_from_parallel_chains(carbons):
    cell, parallel = herringbone(carbons), herringbone(carbons, angle=0)
    classifier = of_cell(cell, ("parallel", parallel), ("rotator:any", cell))
    assert share(classifier, atoms := block(cell, turn=4)) > 0.98
    assert share(classifier, block(parallel, turn=4), "parallel") > 0.98
    assert share(classifier, rolled(atoms), "rotator") > 0.98


@SLOW
@pytest.mark.parametrize(
    ("carbons", "clusters", "note"), [(12, 1, "count as one cluster"), (22, 3, "their own layer")]
)
def test_the_layers_of_long_molecules_are_linked_or_a_note_says_so(carbons, clusters, note):
    classifier = of_cell(cell := herringbone(carbons), chain_length=99)
    result = classifier.classify(block(cell, turn=1, repeats=(4, 6, 3)))
    assert (result.fractions["own"], result.cluster_count) == (1, clusters)
    assert [note in one for one in classifier.notes] == [True]


@SLOW
def test_a_second_conformer_leaves_the_first_its_roll():
    cell = herringbone(6)
    round_one = assembled([Atoms("C6", 1.08 * np.vstack([np.eye(3), -np.eye(3)]))], [5.3, 5.9, 6.4])
    classifier = of_cell(cell, ("round", round_one))
    assert share(classifier, atoms := block(cell, turn=3)) > 0.98
    assert share(classifier, rolled(atoms), "other") > 0.98
    assert share(classifier, block(round_one), "round") > 0.98


@SLOW
def test_a_twin_of_long_molecules_is_two_grains_and_its_layers_are_none():
    chain, lattice = parts(herringbone(10))[0], [4.3, 5.6, 14.2]
    tilts = Rotation.from_euler("x", [[25], [-25]], degrees=True)
    cell = assembled([at(chain, 0, tilts[0])], lattice)
    steps = np.ndindex(24, 6, 4)
    twins = [at(chain, np.multiply(step, lattice), tilts[step[0] // 12]) for step in steps]
    atoms = block(assembled(twins, np.multiply(lattice, (24, 6, 4))), repeats=(1, 1, 1), turn=1)
    assert of_cell(cell, grains=True).classify(atoms).grain_count == 2


@SLOW
def test_a_plastic_crystal_in_a_solvent_needs_its_kind_or_gets_a_note():
    solute = ball(block(dry_ice(), 1000, turn=None), 13)
    atoms = dissolved(solute, molecule("H2O"), 30)
    for named in (("plastic:any", dry_ice()), "fcc:CO2"):
        result = Classifier([named], molecules=True, nuclei=True).classify(atoms)
        assert result.nucleus_size == pytest.approx(molecule_count(solute), rel=0.1)
    assert "name its kind" in Classifier(["fcc"], molecules=True).classify(atoms).notes[0]
    assert share(of_cell(dry_ice(), "fcc:CO2"), block(dry_ice())) == 1


def test_an_impurity_that_passes_for_a_vacancy_comes_with_a_note(co2):
    first, *others = parts(atoms := block(dry_ice(), 400))
    mixed = assembled([at(molecule("N2"), first.positions[1]), *others], atoms.cell)
    result = co2.classify(mixed, memory={})
    assert result.vacancies.count == 1 and "counts as a vacancy" in result.notes[0]
    assert not co2.classify(assembled(others, atoms.cell), memory={}).notes


def test_ids_that_are_used_twice_are_named_as_the_cause():
    twice = block(dry_ice(), 100).repeat((2, 1, 1))
    notes = Classifier(["fcc"], molecules=True).classify(twice).notes
    assert "give each its own id" in notes[0] and "chain" not in notes[0]


@pytest.mark.parametrize("has_site", [False, True])
def test_ice_needs_no_only_whatever_its_protons_and_sites_do(has_site):
    classifier = Classifier(["diamond", "hex_diamond"], molecules=True)
    for is_cubic, phase in ((True, "diamond"), (False, "hex_diamond")):
        lattice = (cell := ice(is_cubic))[cell.symbols == "O"].repeat(3)
        atoms = scrambled(assembled(watered(lattice, has_site=has_site), lattice.cell))
        result = classifier.classify(atoms)
        assert result.counts[phase] == len(lattice) and result.labels.all() and not result.notes


@SLOW
def test_hydrogens_may_be_missing_on_either_side_or_turn_with_their_methyl_group():
    cell = packed("CH3COOH", 14, 1)
    atoms, bare = block(cell), cell[cell.numbers > 1]
    expected = of_cell(cell).classify(atoms).distances[atoms.numbers > 1]
    spun = atoms.copy()
    spun.positions += (
        np.random.default_rng(0).normal(0, 0.3, (len(spun), 3)) * (spun.numbers == 1)[:, None]
    )
    for reference, sample in ((bare, atoms), (cell, atoms[atoms.numbers > 1]), (cell, spun)):
        distances = of_cell(reference).classify(sample).distances[sample.numbers > 1]
        assert distances == pytest.approx(expected, abs=1e-4)


@SLOW
def test_chosen_points_replace_the_automatic_ones():
    plastic = block(dry_ice(), turn=None)
    assert share(of_cell(dry_ice(), molecule_points=["C"]), plastic) == 1
    assert share(of_cell(dry_ice(), molecule_points=["O"]), plastic) < 0.03
    with pytest.raises(CrgwError, match="molecules yes"):
        Classifier(["fcc"], molecule_points=["C"])


def test_a_solvent_around_a_crystal_is_other_and_changes_no_label(co2):
    solute = ball(block(dry_ice(), 800), 12)
    solvent = melt(molecule("CH3OH"), solute.get_volume() / 500, 500)
    middle = solute.cell.lengths() / 2
    outside = [x for x in parts(solvent) if np.linalg.norm(x.positions.mean(0) - middle) > 14]
    mixed = co2.classify(assembled(parts(solute) + outside, solute.cell), memory={})
    alone = co2.classify(solute, memory={})
    assert mixed.counts == {
        "other": alone.counts["other"] + len(outside),
        "own": alone.counts["own"],
    }
    assert mixed.nucleus_size == pytest.approx(alone.nucleus_size) and alone.counts["own"] > 40


@SLOW
def test_a_solvent_that_another_phase_holds_changes_no_size_or_comes_with_a_note():
    cell, hydrate = packed("C5H5N", 14, 1), packed("C5H5N H2O", 4, 1)
    solute = ball(block(cell, 500), 17)
    atoms = dissolved(solute, molecule("H2O"), 30)
    alone = of_cell(cell, nuclei=True).classify(atoms)
    both = of_cell(cell, ("hydrate", hydrate), nuclei=True).classify(atoms)
    assert alone.nucleus_size == pytest.approx(molecule_count(solute), rel=0.1) and not alone.notes
    assert both.nucleus_size == pytest.approx(alone.nucleus_size, rel=0.05)
    assert "mostly solvent" in both.notes[0] and both.counts["hydrate"] == 0
    assert "measures too small" in of_cell(cell, "hex_diamond").classify(atoms).notes[0]
    classifier = of_cell(cell, ("hydrate", hydrate))
    assert share(classifier, block(hydrate), "hydrate") > 0.98
    assert any("sizes jump" in note for note in classifier.classify(atoms).notes)


@SLOW
def test_water_is_a_solvent_for_a_salt_too_but_stays_where_it_tells_two_phases_apart():
    salt = bulk("NaCl", "rocksalt", a=5.64, cubic=True)
    dry = assembled([Atoms([ion]) for ion in salt], salt.cell)
    wet = assembled([*parts(dry), at(molecule("H2O"), [1.41] * 3)], salt.cell)
    atoms = dissolved(ball(block(dry, 1000, shift=0.1), 10), molecule("H2O"), 30)
    for other in ("hex_diamond", ("wet", wet)):
        notes = Classifier([("dry", dry), other], molecules=True).classify(atoms).notes
        assert any("O are neighbours in every phase" in note for note in notes)


@SLOW
def test_an_ion_inside_a_ring_is_left_out_with_a_note():
    rings = parts(cell := stacks(9))
    cell = assembled([*rings, *(at(Atoms("K"), x.positions.mean(0)) for x in rings)], cell.cell)
    classifier = of_cell(cell)
    assert share(classifier, block(cell)) == pytest.approx(0.5, abs=0.01)
    assert "K lie inside larger ones" in classifier.notes[0]


@pytest.mark.parametrize("spacing", [9, pytest.param(13, marks=SLOW)])
def test_the_nearest_neighbours_may_all_be_in_one_stack(spacing):
    result = of_cell(stacks(spacing)).classify(block(stacks(spacing), turn=3))
    assert result.fractions["own"] > 0.98 and result.cluster_count == 1


def test_a_hydrogen_bond_to_its_own_image_may_be_shorter_than_a_bond_of_the_molecule():
    cell = assembled([Atoms("HCI", [(0, 0, 0), (1.1, 0, 0), (3.25, 0, 0)])], [5.2, 4.6, 4.9])
    for atoms in (cell, block(cell, repeats=(1, 5, 5), shift=0.05, turn=2)):
        result = Classifier([("own", cell)], molecules=True).classify(atoms)
        assert result.counts == {"other": 0, "own": len(atoms) // 3}


@SLOW
def test_a_hydrate_is_found_with_its_cages_full_or_half_empty():
    cages, guests = clathrate()
    assert (len(cages), len(guests)) == (46, 8)
    cell = assembled(
        watered(cages) + [at(molecule("CO2"), x) for x in guests.positions], cages.cell
    )
    host, places = watered(cages.repeat(2), seed=1), guests.repeat(2).positions
    turns = Rotation.random(len(places), random_state=1)
    inside = [at(molecule("CO2"), *pair) for pair in zip(places, turns, strict=True)]
    for held in (inside, inside[::2]):
        atoms = assembled(host + held, 2 * cages.cell.array)
        result = Classifier(["sI", "hex_diamond"], molecules=True).classify(atoms)
        assert result.counts == {"other": len(held), "sI": len(host), "hex_diamond": 0}
    assert share(of_cell(cell), assembled(host + inside, 2 * cages.cell.array)) > 0.98
    scarce = of_cell(cell).classify(assembled(host + inside[:9], 2 * cages.cell.array))
    assert scarce.counts == {"other": 9, "own": len(host)} and "too few" in scarce.notes[0]
    # An X-ray structure of methane hydrate has nothing but single atoms.
    assert share(of_cell(cages + guests), assembled(host, 2 * cages.cell.array)) == 1


def test_a_long_chain_stays_by_atom_with_a_note():
    lattice = bulk("C", "sc", a=1.5).repeat((20, 4, 4))
    lattice.cell[0, 0] += 6
    lattice.new_array("mol", np.arange(len(lattice)) % 16 + 1)
    by_atom = Classifier(["sc"]).classify(lattice)
    result = Classifier(["sc"], molecules=True).classify(lattice)
    assert result.counts == by_atom.counts and by_atom.counts["sc"] > 200
    assert any("long chain" in note for note in result.notes)
    assert Classifier(["sc"], molecules=True, chain_length=21).classify(lattice).molecules == 16


def test_a_wall_is_substrate_and_is_counted_apart():
    lattice = (cell := ice())[cell.symbols == "O"].repeat(3)
    wall = bulk("Pt", cubic=True).repeat((3, 6, 2))
    wall.translate([0, 0, lattice.cell[2, 2] + 2])
    molecules = watered(lattice)
    atoms = assembled([*molecules, wall], lattice.cell.lengths() + np.array([0, 0, 12]))
    atoms.arrays["mol"][atoms.symbols == "Pt"] = 0
    result = Classifier(["hex_diamond"], molecules=True, substrate=["Pt"]).classify(atoms)
    free = Classifier(["hex_diamond"], molecules=True, only=["O"]).classify(atoms)
    assert (result.is_substrate == (atoms.symbols == "Pt")).all()
    assert result.largest.size >= 0.9 * free.largest.size > 0.4 * len(molecules)
    assert free.molecules == len(molecules)


def test_molecules_that_no_reference_has_are_an_error_that_names_both(co2):
    with pytest.raises(CrgwError, match=r"CO2 and the atoms' are C6\b"):
        co2.classify(melt(molecule("C6H6"), 140, 30))


def test_a_frame_may_have_no_molecule_or_one(co2):
    for atoms in (Atoms(cell=[9, 9, 9], pbc=True), assembled(parts(dry_ice())[:1], [30] * 3)):
        assert co2.classify(atoms, memory={}).counts == {"other": len(atoms) // 3, "own": 0}
