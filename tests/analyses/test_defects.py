"""`defects yes` against known damage, and against a Wigner-Seitz count with the perfect crystal."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from analyses.damage import (
    bent_bar,
    bicrystal,
    counts,
    damaged,
    deformed_at_random,
    images_of,
    wigner_seitz,
    with_loop,
)
from ase import Atoms
from ase.build import bulk, graphene
from crystals import A15, CELLS, GRAPHITE, METALS, RUTILE, SHEETS, lennard_jones, shaken, stacking

from crgw_lammps import Classifier

# Each crystal with all that is listed for it.
SWEPT = {spec: (cell, (spec,)) for spec, cell in CELLS.items()} | {
    "fcc": (CELLS["fcc"], tuple(METALS)),
    "hcp": (CELLS["hcp"], tuple(METALS)),
    "bcc": (CELLS["bcc"], tuple(METALS)),
    "L12:Ni,Al": (CELLS["L12:Ni,Al"], ("fcc", "L12:Ni,Al")),
    "B2:Cu,Zr": (CELLS["B2:Cu,Zr"], ("B2:Cu,Zr", "bcc")),
    "rutile": (RUTILE, ("rutile:Ti,O",)),
    "A15": (A15, ("A15:any",)),
    "graphite": (GRAPHITE, ("graphite",)),
}
QUICK = ("bcc", "L12:Ni,Al")


@cache
def counting(*refs):
    return Classifier(refs, defects=True)


def fresh(atoms, *refs):
    return counting(*refs or METALS).classify(atoms)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in SWEPT]
)
def test_a_sweep_over_boxes_concentrations_heat_and_strain(name):
    (cell, refs), random = SWEPT[name], np.random.default_rng(list(SWEPT).index(name))
    for _ in range(20):
        repeats = random.choice([2, 2, 3, 5, 8], 3)
        while len(cell) * repeats.prod() < 20:  # In fewer sites, one defect is more than 5%.
            repeats[random.integers(3)] += 1
        perfect = cell.repeat(repeats)
        atoms = damaged(perfect, random.uniform(0, 0.05), random.uniform(0, 0.07), random)
        expected, result = (
            wigner_seitz(perfect, atoms),
            fresh(deformed_at_random(atoms, 0.06, random), *refs),
        )
        case = f"{repeats}: {counts(result)} for {expected}, {result.unresolved} unresolved"
        assert np.abs(np.subtract(counts(result), expected)).sum() <= 0.05 * sum(expected), case
        assert result.unresolved == 0 and not any("unresolved" in x for x in result.notes), case


@pytest.mark.slow
@pytest.mark.parametrize("name", ["triangular", "honeycomb"])
def test_in_two_dimensions(name):
    perfect, random = SHEETS[name].repeat((16, 16, 1)), np.random.default_rng(1)
    atoms = damaged(perfect, 0.05, 0.04, random)
    assert counts(fresh(atoms, name)) == wigner_seitz(perfect, atoms) != (0, 0, 0)


@pytest.mark.parametrize(("spec", "size"), [("bcc", 15), ("fcc", 225), ("rocksalt:Na,Cl", 123)])
def test_a_void_across_the_faces_is_one_cluster_with_all_its_sites(spec, size):
    perfect = CELLS[spec].repeat(6 if ":" in spec else 9)
    nearest = perfect.get_distances(0, range(len(perfect)), mic=True).argsort()
    result = fresh(shaken(perfect[nearest[size:]], 0.06), *SWEPT[spec][1])
    (void,) = result.defect_clusters
    assert void[:5] == (1, "vacancy", size, size, 0) and counts(result) == (size, 0, 0)
    gaps, sites = images_of(perfect).query([*result.vacancies.positions, void[5:]])
    assert gaps.max() < 0.1 and set(sites % len(perfect)) == set(nearest[:size])
    assert set(result.defect_list.clusters) == {1} and result.unresolved == 0
    if ":" in spec:
        assert list(result.vacancies.species) == list(perfect.symbols[sites[:-1] % len(perfect)])


@pytest.mark.slow
@pytest.mark.parametrize("radius", [4.5, 11])
def test_a_loop_is_one_cluster_of_its_extra_atoms(radius):
    atoms, size = with_loop(radius)
    result = fresh(atoms)
    assert result.defect_clusters[0][1:3] == ("interstitial", size) and result.unresolved == 0
    assert counts(result) == pytest.approx(wigner_seitz(CELLS["bcc"].repeat(14), atoms), abs=1)


@pytest.mark.parametrize("spec", ["bcc", "bcc:Fe"])
def test_a_foreign_interstitial_has_its_own_species_and_position(spec):
    places = np.array([[1.5, 1, 1], [3, 3.5, 3.5]]) * 2.87
    result = fresh(shaken(CELLS["bcc"].repeat(5), 0.03) + Atoms("CH", places), spec)
    assert counts(result) == (0, 2, 0) and result.defect_list.species == ("C", "H")
    np.testing.assert_allclose(result.defect_list.positions, places, atol=1e-5)


def test_a_foreign_atom_on_a_site_is_an_antisite_if_the_reference_has_species():
    atoms = CELLS["bcc"].repeat(4)
    atoms.symbols[5] = "Cr"
    assert (counts(fresh(atoms, "bcc:Fe")), counts(fresh(atoms))) == ((0, 0, 1), (0, 0, 0))


def test_an_atom_far_above_graphene_is_unresolved():
    sheet = graphene(vacuum=10).repeat((8, 8, 1))
    result = fresh(sheet[1:] + Atoms("C", [sheet.positions[70] + (0, 0, 5)]), "graphene")
    assert counts(result) == (1, 0, 0) and np.flatnonzero(result.is_unresolved).tolist() == [127]


def slab():
    atoms = shaken(CELLS["fcc"].repeat((6, 6, 5)), 0.08)
    atoms.pbc = True, True, False
    return atoms


IMPERFECT = {
    "slab": slab,
    "bicrystal": lambda: bicrystal(25),
    "low angle": lambda: bicrystal(8, (1, 0.2, 0)),
    "bent": lambda: bent_bar(30),
    "twin": lambda: shaken(stacking("ABCABCABCABCBACBACBACB").repeat((8, 8, 1)), 0.08),
}


@pytest.mark.parametrize("name", IMPERFECT)
def test_what_is_not_unresolved_is_counted(name):
    atoms = IMPERFECT[name]()
    clean = fresh(atoms)
    assert counts(clean) == (0, 0, 0) and 0 < clean.unresolved < 0.65 * len(atoms)
    assert clean.unresolved == clean.is_unresolved.sum()
    assert sum("unresolved" in note for note in clean.notes) == 1
    is_removed = (np.random.default_rng(0).random(len(atoms)) < 0.03) & (clean.is_unresolved == 0)
    expected = pytest.approx(is_removed.sum(), rel=0.05, abs=1)
    assert counts(fresh(atoms[~is_removed])) == (expected, 0, 0)


def test_a_melt_and_a_handful_of_atoms_are_unresolved():
    for atoms in (lennard_jones(True), Atoms("Cu2", [[0, 0, 0], [1, 2, 3]])):
        result = fresh(atoms)
        assert counts(result) == (0, 0, 0) and result.unresolved == len(atoms)
    assert fresh(lennard_jones(False)).unresolved == 0


def test_an_enclosed_grain_is_no_heap_of_defects():
    host, inner = CELLS["fcc"].repeat(10), bicrystal(0, radius=11, sigma=0)
    inner.rotate(30, (1, 2, 3))
    inner.positions += 18
    atoms = host[np.linalg.norm(host.positions - 18, axis=1) > 12.5] + inner
    result = fresh(shaken(atoms, 0.05))
    assert counts(result) == (0, 0, 0) and result.unresolved > 0


def test_antisites_are_counted_against_each_domain_and_not_in_the_disordered_phase():
    atoms, random = CELLS["L12:Ni,Al"].repeat((5, 5, 24)), np.random.default_rng(0)
    third = (atoms.get_scaled_positions()[:, 2] * 3 + 1e-6).astype(int)
    atoms.positions[third == 1] += (3.57 / 2, 3.57 / 2, 0)
    atoms.symbols[third == 2] = random.choice(["Ni", "Al"], 800, p=[0.88, 0.12])
    inner = np.flatnonzero(np.abs(atoms.positions[:, 2] % 28.56 - 14.28) < 5)
    swapped = random.permutation(inner[third[inner] < 2])[:12]
    atoms.numbers[swapped] = 13 + 28 - atoms.numbers[swapped]
    result = fresh(shaken(atoms, 0.06), "fcc", "L12:Ni,Al")
    assert set(swapped) <= set(np.flatnonzero(result.defects == 3)) and result.antisites <= 13
    assert any("leave 'fcc' out" in note for note in result.notes)


def test_no_stacking_passes_for_point_defects():
    random = np.random.default_rng(0)
    for _ in range(12):
        steps = np.where(random.random(20) < 0.15, -1, 1)
        steps = np.r_[steps, np.ones(-steps.sum() % 3 + 3, int)]
        layers = "".join("ABC"[level % 3] for level in steps.cumsum())
        atoms = shaken(stacking(layers).repeat((7, 7, 1)), 0.08, random.integers(99))
        assert counts(fresh(atoms)) == counts(fresh(atoms, "fcc")) == (0, 0, 0), layers


def test_an_enclosed_pocket_of_melt_loses_no_atom():
    perfect, random = CELLS["bcc"].repeat(10), np.random.default_rng(0)
    is_inside = np.linalg.norm(perfect.positions - 14.35, axis=1) < 7.5
    for count in (40, 80, 120, 160):
        places = random.uniform(-7, 7, (1000, 3))
        places = places[np.linalg.norm(places, axis=1) < 7][:count] + 14.35
        atoms = shaken(perfect[~is_inside], 0.05) + Atoms(f"Fe{count}", places)
        vacancies, interstitials, _ = counts(result := fresh(atoms))
        assert (vacancies - interstitials, result.unresolved) == (len(perfect) - len(atoms), 0)
        assert count < 120 or any("a pocket of melt" in note for note in result.notes)


def test_the_other_search_says_when_it_replaces_the_count():
    crystal, both = CELLS["fcc"].repeat(5), Classifier(["fcc"], defects=True, vacancies=True)
    void = crystal[crystal.get_distances(0, range(len(crystal)), mic=True) > 4]
    assert [
        any("leave out `vacancies`" in x for x in both.classify(atoms).notes)
        for atoms in (crystal[1:], void)
    ] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_interstitials_that_relax_into_a_network_are_counted(seed):
    from mpi4py import MPI  # noqa: I001  (It must load the MPI library first.)
    import lammps

    perfect, random = CELLS["fcc"].repeat(7), np.random.default_rng(seed)
    holes = perfect.positions[random.permutation(len(perfect))[:65]] + (1.8, 0.1, 0.2)
    atoms, side = perfect + Atoms("Cu65", holes), perfect.cell[0, 0]
    potential = Path(lammps.__file__).parent / "share/lammps/potentials/Cu_mishin1.eam.alloy"
    with lammps.lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"units metal\nregion box block {f'0 {side} ' * 3}\ncreate_box 1 box")
        lmp.create_atoms(len(atoms), None, [1] * len(atoms), atoms.get_positions(wrap=True).ravel())
        lmp.commands_string(f"""
            pair_style eam/alloy
            pair_coeff * * "{potential}" Cu
            minimize 0 0.01 200 400
            fix move all nve
            fix heat all langevin 300 300 0.3 1 zero yes
            run 400
        """)
        atoms.positions = lmp.numpy.extract_atom("x")[: len(atoms)]
    (vacancies, interstitials, _), expected = counts(fresh(atoms)), wigner_seitz(perfect, atoms)
    assert interstitials - vacancies == 65 and interstitials == pytest.approx(expected[1], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [5.5, 9])
def test_a_metal_is_not_its_hydride_full_of_vacancies(radius):
    atoms = bulk("PdH", "rocksalt", a=4.0, cubic=True).repeat(8)
    del atoms[(atoms.numbers == 1) & (np.linalg.norm(atoms.positions - 16, axis=1) > radius)]
    atoms = shaken(atoms, 0.05)
    assert fresh(atoms, "fcc:Pd", "rocksalt:Pd,H").vacancies.count <= 0.02 * len(atoms)
    alone = fresh(atoms, "rocksalt:Pd,H")
    assert alone.unresolved or any("list that one too" in note for note in alone.notes)


def test_a_precipitate_of_larger_atoms_is_no_cluster_of_vacancies():
    host, inner = CELLS["fcc"].repeat(11), bulk("Ag", cubic=True).repeat(10)
    host = host[np.linalg.norm(host.positions - 20, axis=1) > 13]
    result = fresh(shaken(host + inner[np.linalg.norm(inner.positions - 20, axis=1) < 11.5], 0.05))
    # It has some 400 atoms fewer than the host had there. Its boundary may hold a few true gaps.
    assert sum(counts(result)) <= 5 and result.unresolved > 0
