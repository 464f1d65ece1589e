"""A layered crystal recognises its own monolayer and films."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, mx2
from crystals import GRAPHITE, block, lennard_jones, saved, shaken

from crgw_lammps import Classifier
from crgw_lammps.references.catalogue import all_names, prototype_of
from crgw_lammps.references.layers import layers_of
from crgw_lammps.references.sites import distinct_sites
from crgw_lammps.references.specs import parse_specs

# The axis along which each is stacked, and the layers in its conventional cell.
LAYERED = {
    "graphite": (2, 2),
    "hBN": (2, 2),
    "MoS2": (2, 2),
    "CdI2": (2, 1),
    "black_P": (1, 2),
    "alpha_As": (2, 3),
    "GeS": (0, 2),
    "litharge": (2, 1),
    "Bi2Te3": (2, 3),
}


def film(kind, layers):
    """Cut at the widest gap between the planes of atoms."""
    (crystal,), (axis, per_cell) = parse_specs([prototype_of(kind).spec(kind)]), LAYERED[kind]
    symbols = [next(iter(one), "C") for one in crystal.occupants]
    atoms = Atoms(symbols, crystal.positions, cell=crystal.lattice, pbc=True)
    heights = np.sort(atoms.get_scaled_positions()[:, axis])
    gaps = np.diff(heights, append=heights[0] + 1)
    atoms.positions -= (heights + gaps / 2)[gaps.argmax()] * atoms.cell[axis]
    atoms.wrap()
    repeats = np.ceil(28 / atoms.cell.lengths()).astype(int)
    repeats[axis] = 8
    atoms = atoms.repeat(repeats)
    return atoms[atoms.get_scaled_positions()[:, axis] < layers / per_cell / 8]


def test_the_layered_built_ins_are_these_and_no_others():
    found = set()
    for kind in all_names():
        (crystal,) = parse_specs([prototype_of(kind).spec(kind)])
        if len(crystal.lattice) == 3 and layers_of(distinct_sites(crystal, 12)[0].crystal):
            found.add(kind)
    assert found == set(LAYERED)


@pytest.mark.parametrize("kind", LAYERED)
def test_each_knows_its_films(kind):
    classifier = Classifier([prototype_of(kind).spec(kind)])
    for layers in (1, 2, 3):
        for sigma in (0, 0.05, 0.1):
            # Phosphorene's rotation is now and then guessed wrongly, as the manual says.
            least = 0.94 if (kind, sigma) == ("black_P", 0.1) else 0.99
            result = classifier.classify(shaken(film(kind, layers), sigma))
            assert result.fractions[kind] >= least, (layers, sigma)
    assert classifier.notes == ()


def test_sheets_from_another_builder_with_every_analysis():
    classifier = Classifier(["MoS2:Mo,S", "CdI2:Mo,S"], grains=True, defects=True)
    for form, phase in (("2H", "MoS2"), ("1T", "CdI2")):
        sheet = shaken(mx2(kind=form, vacuum=10).repeat((10, 10, 1)), 0.08)
        del sheet[4]
        result = classifier.classify(sheet)
        assert result.counts[phase] == len(sheet)
        assert (result.grain_count, result.vacancies.count, result.interstitials) == (1, 1, 0)


def test_a_file_knows_its_monolayer_too(tmp_path):
    classifier = Classifier([saved(GRAPHITE, tmp_path / "mine.cif")])
    assert classifier.classify(graphene(vacuum=10).repeat((6, 6, 1))).fractions["mine"] == 1


@pytest.mark.parametrize(
    ("refs", "formula", "phase"),
    [
        (["graphite", "graphene"], "C2", "graphene"),
        (["graphite", "hBN:B,N"], "BN", "hBN"),
        (["graphene", "hBN:B,N"], "BN", "hBN"),
    ],
)
def test_the_more_specific_phase_gets_a_sheet(refs, formula, phase):
    sheet = shaken(graphene(formula, vacuum=10).repeat((8, 8, 1)), 0.05)
    assert Classifier(refs).classify(sheet).fractions[phase] == 1


def test_two_stackings_of_one_layer_get_a_note_and_stay_apart(tmp_path):
    simple = graphene(vacuum=1.68)
    simple.pbc = True
    classifier = Classifier(["graphite:C", saved(simple, tmp_path / "simple.cif")])
    assert any("monolayer may get either label" in note for note in classifier.notes)
    assert classifier.classify(block(GRAPHITE, 0.02)).fractions["graphite"] == 1
    assert classifier.classify(block(simple, 0.02)).fractions["simple"] == 1


def test_the_sites_of_later_phases_keep_their_numbers():
    classifier = Classifier(["graphite", "fcc"], outputs=["site"])
    assert set(classifier.classify(bulk("Cu")).sites) == {3}
    assert classifier.distances(bulk("Cu")).shape == (1, len(classifier.sites))


def test_films_give_way_when_the_tables_are_full(monkeypatch):
    tables = Classifier(["MoS2:Mo,S"], rule="nearest").library.matcher.tables
    needed = tables.guess_scores.nbytes + tables.nearest_sites.nbytes
    monkeypatch.setattr("crgw_lammps.references.tables.MAX_TABLE_BYTES", needed)
    monkeypatch.setattr("crgw_lammps.classify.library._unlisted_sites", lambda *_: [])
    classifier = Classifier(["MoS2:Mo,S"])
    assert len(classifier.sites) == 2 and "no room" in classifier.notes[0]


def test_no_layer_is_found_in_a_melt_or_on_a_metal():
    slab, classifier = block(bulk("Cu"), 0.02), Classifier(["graphite", "black_P", "alpha_As"])
    slab.pbc = False
    for atoms in (lennard_jones(is_liquid=True), slab):
        assert classifier.classify(atoms).fractions["other"] == 1
