"""`dislocations yes` on crystals that are built with known lines, and on those that have none."""

from functools import cache

import numpy as np
import pytest
from analyses.damage import bent_bar, bicrystal, damaged, deformed_at_random, with_loop
from analyses.volterra import (
    COPPER,
    IRON,
    MAGNESIUM,
    SILICON,
    ball_with_loop,
    in_dynamics,
    rod,
    sheet_with_dipole,
)
from ase import Atoms
from ase.build import bulk, graphene
from ase.cluster import Decahedron, Icosahedron
from crystals import CELLS, METALS, from_group, lennard_jones, shaken, stacking
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier
from crgw_lammps.frame import Frame

pytestmark = pytest.mark.slow  # Its kernels take long to compile.

MAGNESIA = bulk("MgO", "rocksalt", a=4.2, cubic=True)
CARBIDE = bulk("SiC", "zincblende", a=4.36, cubic=True)
NITRIDE = bulk("GaN", "wurtzite", a=3.19, c=5.19, u=0.377)
ALUMINIDE = Atoms("AlNi3", COPPER.positions, cell=COPPER.cell, pbc=True)
LAYERED = Atoms("TiAl2Ti", COPPER.positions, cell=COPPER.cell, pbc=True)
TITANATE = CELLS["perovskite:Sr,Ti,O"]
ZINC = bulk("Zn")
URANIUM = from_group("U", [(0, 0.1025, 0.25)], 63, 2.854, 5.87, 4.955)
GRAPHITE = from_group("CC", [(0, 0, 0.25), (1 / 3, 2 / 3, 0.25)], 194, 2.46, 2.46, 6.7, 90, 90, 120)
POLAR_SITES = [(0, 0, 0), (0.5, 0.5, 0.52), (0.5, 0.5, -0.025), (0.5, 0, 0.485)]
POLAR = from_group("BaTiOO", POLAR_SITES, 99, 3.99, 3.99, 4.03)
PAIR_OF_SHOCKLEYS = [(-7, (1 / 3, -1 / 6, -1 / 6)), (7, (1 / 6, -1 / 3, 1 / 6))]


@cache
def classifier(*refs):
    return Classifier(refs, dislocations=True)


def found(atoms, *refs):
    return classifier(*refs or METALS).classify(atoms)


def along_z(line):
    """The Burgers vector of a straight line, for the direction +z."""
    return line.vector * np.sign(line.points[-1, 2] - line.points[0, 2])


# The reference, its cell, the line, the normal of the glide plane, the vector, its family and kind.
PERFECT = [
    ("bcc", IRON, (1, 1, 1), (1, -1, 0), (0.5, 0.5, 0.5), "1/2<111>", "perfect1"),
    ("bcc", IRON, (1, 1, -2), (1, -1, 0), (0.5, 0.5, 0.5), "1/2<111>", "perfect1"),
    ("bcc", IRON, (0, 0, 2), (0, 1, 0), (1, 0, 0), "<100>", "perfect2"),
    ("fcc", COPPER, (1, 1, 0), (0, 0, 1), (0.5, -0.5, 0), "1/2<110>", "perfect1"),
    ("hcp", MAGNESIUM, (0, 0, 1), (0, 1, 0), (1, 0, 0), "1/3<11-20>", "perfect1"),
    ("hcp", MAGNESIUM, (0, 0, 1), (0, 1, 0), (0, 0, 1), "<0001>", "perfect2"),
    ("hcp", MAGNESIUM, (1, 0, 1), (0, 1, 0), (1, 0, 1), "1/3<11-23>", "perfect3"),
    ("hcp", ZINC, (0, 0, 1), (0, 1, 0), (0, 0, 1), "<0001>", "perfect2"),
    ("diamond", SILICON, (1, -1, 0), (1, 1, 1), (0.5, 0, -0.5), "1/2<110>", "perfect1"),
    ("rocksalt:Mg,O", MAGNESIA, (0, 0, 2), (1, -1, 0), (0.5, 0.5, 0), "1/2<110>", "perfect1"),
    ("wurtzite:Ga,N", NITRIDE, (0, 0, 1), (0, 1, 0), (1, 0, 0), "1/3<11-20>", "perfect1"),
    ("perovskite:Sr,Ti,O", TITANATE, (2, 0, 0), (0, 1, 0), (1, 0, 0), "<100>", "perfect1"),
    ("L10:Ti,Al", LAYERED, (1, 1, 0), (1, -1, 0), (0.5, 0.5, 0), "1/2<110>", "perfect1"),
    (None, URANIUM, (0, 0, 1), (0, 1, 0), (1, 0, 0), "<100>", "perfect1"),
    (None, POLAR, (0, 2, 0), (0, 0, 1), (1, 0, 0), "<100>", "perfect1"),
]  # fmt: skip


@pytest.mark.parametrize(("ref", "cell", "line", "normal", "burgers", "family", "kind"), PERFECT)
def test_a_straight_line_in_a_turned_rod(ref, cell, line, normal, burgers, family, kind):
    finder = classifier(ref) if ref else Classifier([("own", cell)], dislocations=True)
    for seed, sign in enumerate((1, -1)):
        atoms, (vector,) = rod(cell, line, normal, [(0, np.multiply(sign, burgers))])
        atoms, turn = shaken(atoms, 0.1, seed), Rotation.random(random_state=seed)
        centre = np.array(atoms.cell[0, 0] / 2)
        radii = np.hypot(*(atoms.positions[:, :2] - centre).T)
        atoms.set_cell(turn.apply(atoms.cell[:]), scale_atoms=True)
        result = finder.classify(atoms)
        (one,) = result.dislocations
        sense = np.sign((one.points[-1] - one.points[0]) @ atoms.cell[2])
        gap = turn.inv().apply(sense * one.vector) - vector
        assert np.linalg.norm(gap) < 0.07 * np.linalg.norm(vector)
        assert (one.family, one.kind, one.start) == (family, kind, one.end)
        assert one.length == pytest.approx(atoms.cell.lengths()[2], rel=0.1)
        assert result.totals()[f"{kind}_length"] == result.dislocation_length == one.length
        angle = np.degrees(np.arccos(min(abs(vector[2]) / np.linalg.norm(vector), 1)))
        assert one.angle == pytest.approx(angle, abs=17)
        assert np.hypot(*(turn.inv().apply(one.points)[:, :2] - centre).T).max() < 4.5
        assert result.cores[radii < 3].mean() > 0.4 and radii[result.cores > 0].max() < 11


def test_hot_screws_in_iron_are_never_lost_and_heat_adds_no_line():
    """The core of such a screw often matches as a tiny twin."""
    atoms = rod(IRON, (1, 1, 1), (1, -1, 0), [(0, (0.5,) * 3)], radius=21, periods=3)[0]
    finder, lengths = classifier("bcc"), []
    for frame in in_dynamics(atoms, "Fe", "Fe_mm.eam.fs", 1300, free_radius=15, frames=20):
        result = finder.classify(frame)
        lengths.append(result.dislocation_length / atoms.cell[2, 2])
    np.testing.assert_allclose(lengths, 1.04, atol=0.1)


def test_the_length_of_a_line_does_not_depend_on_its_way_through_the_grid():
    for seed in range(6):
        atoms = rod(IRON, (1, 1, 1), (1, -1, 0), [(0, (0.5,) * 3)], 16, 12, is_periodic=False)[0]
        length, atoms.cell = atoms.cell[2, 2], None
        atoms.positions = Rotation.random(random_state=seed).apply(atoms.positions)
        result = found(shaken(atoms, 0.1))
        (line,) = result.dislocations
        assert (line.start, line.end, line.character) == (0, 0, "screw")
        assert line.length == pytest.approx(length, rel=0.07)
        assert result.dislocation_density == pytest.approx(
            line.length / len(atoms) / 11.8, rel=0.03
        )
        assert any("no volume" in note for note in result.notes)


@pytest.mark.parametrize(
    ("refs", "cell", "height", "family"),
    [
        (("fcc",), COPPER, 1.0, "1/6<112>"),
        (("fcc", "hcp"), COPPER, 1.0, "1/6<112>"),
        (("L12:Ni,Al",), ALUMINIDE, 1.0, "1/6<112>"),
        (("diamond",), SILICON, 2.75, "1/6<112>"),
        (("zincblende:Si,C",), CARBIDE, 2.2, "1/6<112>"),
    ],
)
def test_a_split_line_is_two_shockley_partials(refs, cell, height, family):
    size = cell.cell[0, 0] / 3.61
    parts = [(size * x, b) for x, b in PAIR_OF_SHOCKLEYS]
    for line, periods in (((1, -1, 0), 2), ((1, 1, -2), 1)):
        atoms, vectors = rod(cell, line, (1, 1, 1), parts, 22 * size, periods, height)
        result = found(shaken(atoms, 0.08), *refs)
        lines = sorted(result.dislocations, key=lambda one: one.points[0, 0])
        assert [one.family for one in lines] == [family] * 2
        np.testing.assert_allclose(list(map(along_z, lines)), vectors, atol=0.1 * size)
        assert result.shockley_length == pytest.approx(2 * atoms.cell[2, 2], rel=0.1)


@pytest.mark.parametrize(
    ("ref", "cell", "kind"),
    [
        ("hcp", MAGNESIUM, "shockley"),
        ("wurtzite:Ga,N", NITRIDE, "shockley"),
        ("4H:Si,C", stacking("ABCB", ("Si", "C"), 3.08), "shockley"),
        ("graphite:C", GRAPHITE, "other_line"),
    ],
)
def test_basal_partials(ref, cell, kind):
    # Only one order of the two gives a stacking fault, and the other would put atoms on each other.
    vectors, totals = [(2 / 3, 1 / 3, 0), (1 / 3, -1 / 3, 0)], []
    levels = np.unique(cell.positions[:, 2].round(6))
    height = (levels[:-1] + levels[1:])[np.diff(levels).argmin()] / 2  # Of the glide set.
    for order in (vectors, vectors[::-1]):
        atoms = rod(cell, (1, 0, 0), (0, 0, 1), [*zip((-9, 9), order, strict=True)], 25, 3, height)[
            0
        ]
        families = found(shaken(atoms, 0.08), ref).dislocation_families
        totals.append([(one.burgers, one.kind, one.lines) for one in families])
    assert [("1/3<10-10>", kind, 2)] in totals


def test_superpartials_bound_an_antiphase_boundary():
    parts = [(x, (0.5, -0.5, 0)) for x in (-9, 9)]
    atoms = rod(ALUMINIDE, (1, -1, 0), (1, 1, 1), parts, 25, height=1.0)[0]
    result = found(shaken(atoms, 0.1), "L12:Ni,Al")
    assert [(x.family, x.kind, x.character) for x in result.dislocations] == [
        ("1/2<110>", "superpartial", "screw")
    ] * 2


@pytest.mark.parametrize(
    ("ref", "cell", "burgers", "normal", "height", "family", "kind"),
    [
        ("bcc", IRON, (0.5, 0.5, 0.5), (1, -1, 0), 1.0, "1/2<111>", "perfect1"),
        ("fcc", COPPER, (1 / 3, 1 / 3, 1 / 3), (1, 1, 1), 0.01, "1/3<111>", "frank"),
        ("rocksalt:Mg,O", MAGNESIA, (0.5, 0.5, 0), (1, -1, 0), 0.7, "1/2<110>", "perfect1"),
    ],
)
def test_a_loop_has_its_circumference(ref, cell, burgers, normal, height, family, kind):
    for radius in (9, 16):
        atoms = shaken(ball_with_loop(cell, burgers, normal, radius, height), 0.08)
        (line,) = found(atoms, ref).dislocations
        assert (line.family, line.kind) == (family, kind) and line.start == line.end != 0
        assert line.length == pytest.approx(2 * np.pi * radius, rel=0.12)
        np.testing.assert_allclose(line.points[0], line.points[-1], atol=1e-6)


@pytest.mark.parametrize("refs", [("fcc",), METALS])
def test_a_shockley_loop_is_found_though_no_atom_is_far_from_its_site(refs):
    for radius, sigma in ((7, 0), (10, 0.1), (16, 0)):
        totals = []
        for sign in (1, -1):  # Only one sense of the slip leaves a stacking fault.
            burgers = np.multiply(sign, (1, 1, -2)) / 6
            atoms = shaken(ball_with_loop(COPPER, burgers, (1, 1, 1), radius, 1.04, 16), sigma)
            totals.append(found(atoms, *refs).shockley_length)
        assert max(totals) == pytest.approx(2 * np.pi * radius, rel=0.2)


def test_a_loop_across_periodic_faces_is_one_line():
    atoms = with_loop(11)[0]
    lengths = []
    for shift in (0, 20):
        atoms.positions += shift
        result = found(atoms)
        (line,) = result.dislocations
        lengths.append(line.length)
        assert line.character == "edge" and not result.notes
        assert result.dislocation_density == pytest.approx(line.length / atoms.get_volume())
    np.testing.assert_allclose(lengths, 2 * np.pi * 11, rtol=0.12)


@pytest.mark.parametrize(
    ("ref", "edges", "basis"),
    [
        ("triangular", [(1, 0), (0.5, 0.75**0.5)], [(0, 0)]),
        ("square", [(1, 0), (0, 1)], [(0, 0)]),
    ],
)
def test_points_in_2d(ref, edges, basis):
    at = sheet_with_dipole(edges, basis)
    at[:, :2] += np.random.default_rng(0).normal(0, 0.04, (len(at), 2))
    types, ids = np.ones(len(at), np.int32), np.arange(len(at)) + 1
    result = found(Frame(at, np.diag([40.0, 40, 1]), (False,) * 3, types, ids, dimension=2), ref)
    lines = sorted(result.dislocations, key=lambda one: one.points[0, 0])
    np.testing.assert_allclose([x.points[0] for x in lines], [(-9, 0, 0), (9, 0, 0)], atol=1.5)
    np.testing.assert_allclose([x.vector for x in lines], [(-1, 0, 0), (1, 0, 0)], atol=0.05)
    assert (result.dislocation_length, result.dislocation_density) == (2, pytest.approx(2 / 1600))
    assert result.dislocation_families[0].burgers == "<10>"


def without_lines():
    random = np.random.default_rng(0)
    yield "melting", lennard_jones(False)
    yield "liquid", lennard_jones(True)
    yield "bent", bent_bar(25)
    yield "boundary", bicrystal(35, (0.3, 0.5, 1))
    yield "fivefold", shaken(Decahedron("Cu", 7, 3, 1), 0.1)
    yield "icosahedron", shaken(Icosahedron("Cu", 8), 0.1)
    yield "faults", shaken(stacking("ABCABCABACABCABCABABCABCBACBACB").repeat((6, 6, 1)), 0.15)
    for name in METALS:
        cell = CELLS[name].repeat(9 if name == "hcp" else 7)
        yield f"{name} with defects", damaged(cell, 0.02, 0.05, random)
        yield f"strained {name}", shaken(deformed_at_random(cell, 0.08, random), 0.15)
        yield f"one cell of {name}", CELLS[name]


def test_no_line_where_there_is_none(monkeypatch):
    """The circuits must find none either, as a line elsewhere would send a sample to them."""
    for is_screened in (True, False):
        if not is_screened:
            screen = "crgw_lammps.analyses.dislocations.search.is_one_lattice"
            monkeypatch.setattr(screen, lambda *_: False)
        results = {name: found(atoms) for name, atoms in without_lines()}
        assert {
            name: x.dislocation_length
            for name, x in results.items()
            if x.cores.any() or x.dislocations
        } == {}
        assert any("not traced" in note for note in results["boundary"].notes)
        assert [name for name in ("melting", "faults", "bent") if results[name].notes] == []


def test_a_sheet_in_3d_gets_a_note():
    sheet = graphene(size=(8, 8, 1), vacuum=8)
    sheet.rattle(0.05)
    result = found(sheet, "graphene")
    assert result.untraced and any("in a sheet" in note for note in result.notes)
