"""An added analysis in Python, against ASE's neighbour lists; and what is refused."""

import pickle
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.md import VelocityVerlet
from ase.neighborlist import neighbor_list
from crystals import CELLS, SHEETS, block, shaken

from crgw_lammps import Classifier, CrgwError, Observer
from crgw_lammps.analyses import Analysis, Column, Keyword, Listing, Reach, Total
from crgw_lammps.analyses.memory import memory_in, text_of
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.lists import list_text
from crgw_lammps.recording.log import read_log

FILE = Path(__file__).with_name("coordination.py")


def random_system(rng):
    """From one atom to hundreds, in thin, skewed and partly open boxes."""
    cell = np.diag(rng.uniform(2, 14, 3)) + np.tril(rng.uniform(-2, 2, (3, 3)), -1)
    count = int(rng.choice([1, 2, 7, 12, 13, max(abs(np.linalg.det(cell)) / 12, 1)]))
    atoms = Atoms(numbers=rng.choice([29, 40], count), cell=cell, pbc=rng.random(3) < 0.6)
    atoms.set_scaled_positions(rng.uniform(-1, 2, (count, 3)))
    return atoms


@pytest.mark.parametrize("seed", range(30))
def test_pairs_are_those_of_ase_for_any_box_and_reach(seed):
    rng = np.random.default_rng(seed)
    atoms, cutoff = random_system(rng), rng.uniform(1, 12)
    result = Classifier(["fcc"], analyses=[FILE], cutoff=cutoff).classify(atoms)
    first, second, offsets = neighbor_list("ijD", atoms, cutoff)
    pull = np.zeros((len(atoms), 3))
    np.add.at(pull, first, offsets * frame_from_ase(atoms).types[second, None])
    assert result.bonds.tolist() == np.bincount(first, minlength=len(atoms)).tolist()
    np.testing.assert_allclose(result.pull, pull, atol=1e-8)
    assert result.bond_length * len(first) == pytest.approx(np.linalg.norm(offsets, axis=1).sum())


def test_every_output_is_on_the_result():
    atoms = block(CELLS["fcc"], 0.02)[1:]
    classifier = Classifier(["fcc"], analyses=FILE, grains=True)
    result = classifier.classify(atoms)
    assert list(result.columns())[3:] == [
        "grain",
        "bonds",
        "pull_x",
        "pull_y",
        "pull_z",
        "loose_for",
    ]
    assert [type(value) for value in result.totals().values()] == [int, int, int, float, float]
    assert result.loose == len(result.loose_atoms) == 12 == np.sum(result.bonds == 11)
    assert result.notes == classifier.notes == ("coordination: some atoms are loose",)
    for copy in (pickle.loads(pickle.dumps(result)), replace(result, link=1)):
        assert copy.totals() == result.totals() and (copy.bonds == result.bonds).all()
    with pytest.raises(AttributeError, match="bonds"):
        _ = Classifier(["fcc"], analyses=[FILE], coordination=False).classify(atoms).bonds


def test_it_works_in_2d_and_with_hidden_atoms():
    sheet = shaken(SHEETS["honeycomb"].repeat((5, 5, 1)), 0.02)
    assert set(Classifier(["honeycomb"], analyses=[FILE], cutoff=1.8).classify(sheet).bonds) == {3}
    salt = block(CELLS["rocksalt:Na,Cl"], 0.02)
    result = Classifier(["fcc"], only=["Cl"], analyses=[FILE], cutoff=4.4).classify(salt)
    assert result.bonds.tolist() == (12 * (salt.symbols == "Cl")).tolist()
    assert result.pull.shape == (len(salt), 3)


def test_the_order_of_the_atoms_changes_no_bit():
    atoms = block(CELLS["fcc"], 0.2)
    atoms.set_array("id", np.arange(1, len(atoms) + 1))
    order = np.random.default_rng(0).permutation(len(atoms))
    one, other = (Classifier(["fcc"], analyses=[FILE]).classify(x) for x in (atoms, atoms[order]))
    assert one.totals() == other.totals() and (one.pull[order] == other.pull).all()


def test_memory_follows_the_calls_unless_it_is_given():
    atoms, classifier = block(CELLS["fcc"], 0.02)[1:], Classifier(["fcc"], analyses=[FILE])
    results = [classifier.classify(atoms) for _ in range(3)]
    results += [classifier.classify(atoms, memory=x) for x in (results[0].memory, {})]
    classifier.forget_frames()
    results.append(classifier.classify(atoms))
    other = Classifier(["fcc"], analyses=[FILE], cutoff=2.9)
    results.append(other.classify(atoms, memory=results[0].memory))
    assert [result.loose_for.max() for result in results] == [1, 2, 3, 2, 1, 1, 1]


def test_memory_keeps_its_types():
    memory = {3: (1, 2.5, None), "a": [True, {"dict"}], (1, 2): {"tuple": float("inf")}, 4: 1j}
    assert memory_in(text_of(memory)) == memory
    array = np.arange(6, dtype=np.float32).reshape(2, 3).T / 7
    again = memory_in(text_of(array))
    assert again.dtype == array.dtype and (again == array).all()


def test_the_observer_logs_and_lists_it(tmp_path):
    atoms = bulk("Cu", cubic=True).repeat(3)[1:]
    atoms.calc = EMT()
    dyn = VelocityVerlet(atoms, 2 * units.fs)
    observer = Observer(dyn, Classifier(["fcc"], analyses=[FILE]), log=tmp_path / "run.csv")
    dyn.attach(observer, interval=5)
    with pytest.warns(UserWarning, match="loose"):
        dyn.run(10)
    assert read_log(tmp_path / "run.csv")["loose_time"] == pytest.approx([0, 0.12, 0.24])
    rows = (tmp_path / "run.coordination.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in rows] == ["step", *["0"] * 12, *["5"] * 12, *["10"] * 12]


def analysis_with(compute=lambda self, frame: {}, **members):
    return type("Mine", (Analysis,), {"name": "mine", "compute": compute, **members})


def returning(value, **members):
    return analysis_with(lambda self, frame: {"mine": value}, **members)


def test_elements_do_not_depend_on_how_the_types_are_numbered():
    def compute(self, frame):
        return {"mine": frame.elements == "Zr"}

    analysis, atoms = analysis_with(compute, columns=INT), block(CELLS["B2:Cu,Zr"])
    classifier = Classifier(["bcc"], analyses=[analysis])
    for some in (atoms, atoms[::-1]):
        assert (classifier.classify(some).mine == (some.symbols == "Zr")).all()
    by_mass = replace(frame_from_ase(atoms), type_names={}, type_masses={1: 63.546, 2: 91.224})
    result = classifier.classify(by_mass)
    assert (result.mine == (atoms.symbols == "Zr")).all() and "type 2 is Zr" in result.notes[-1]
    with pytest.raises(CrgwError, match="give `types`"):
        classifier.classify(replace(by_mass, type_masses={}))


def test_a_count_that_is_kept_on_the_analysis_itself_gets_a_note():
    def compute(self, frame):
        self.frames += 1
        self.table = [1, 2]  # This is no memory.
        return {}

    (note,) = (
        Classifier(["fcc"], analyses=[analysis_with(compute, frames=0)]).classify(bulk("Cu")).notes
    )
    assert "self.frames" in note and "frame.memory" in note


def test_a_file_imports_those_beside_it_and_long_ids_keep_their_digits(tmp_path):
    (tmp_path / "beside_mine.py").write_text("ROWS = [(123456789.0, 0.123456789)]")
    (tmp_path / "mine.py").write_text(
        "from beside_mine import ROWS\nfrom crgw_lammps.analyses import *\n"
        "class Mine(Analysis):\n name = 'mine'; listing = Listing('rows', ('id', 'x'))\n"
        " def compute(self, frame): return {'rows': ROWS}"
    )
    classifier = Classifier(["fcc"], analyses=[tmp_path / "mine.py"])
    result = classifier.classify(bulk("Cu"))
    mine = classifier.analyses[-1]
    assert list_text(mine, *mine.listings, result, Ranks(), [7]) == b"7,123456789,0.1234568\n"


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_is_exact_before_it_is_rounded(seed):
    rng = np.random.default_rng(seed)
    large = rng.normal(size=50) * 10.0 ** rng.integers(0, 30, 50)
    values = rng.permutation([*large, *-large, *rng.normal(size=50)])
    analysis = analysis_with(
        lambda self, frame: {"mine": frame.sum(values)}, totals=(Total("mine", float),)
    )
    found = Classifier(["fcc"], analyses=[analysis]).classify(bulk("Cu")).mine
    assert found == float(sum(map(Fraction, values)))


def write_to_positions(self, frame):
    frame.positions[0] = 0


INT, WHOLE, ROWS = (Column("mine", int),), (Total("mine", int),), Listing("mine", ("a", "b"))


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (analysis_with(name="My analysis"), "not a valid name"),
        (analysis_with(name="grains"), "'grains' needs another name"),
        (analysis_with(name="strain"), "'strain' needs another name"),
        (analysis_with(radius=Keyword(float, 1, "")), "'radius' needs another name"),
        (analysis_with(reach=Keyword(float, 1, "")), "member of every analysis"),
        (analysis_with(columns=(Column("shear", float),)), "the analysis 'strain' has it"),
        (analysis_with(columns=(Column("x", float),)), "crgw itself uses it"),
        (analysis_with(totals=(Total("count_holes", int),)), "crgw itself uses it"),
        (analysis_with(columns=INT, totals=WHOLE), "declared twice"),
        (analysis_with(columns=INT[0]), "must be a tuple"),
        (analysis_with(totals=(Total("mine", str),)), "int or float"),
        (analysis_with(listing=Listing("mine", ("step",))), "added for you"),
        (analysis_with(more_listings=ROWS), "tuple of Listings that have names"),
        (analysis_with(more_listings=(ROWS,)), "tuple of Listings that have names"),
        (analysis_with(more_listings=(replace(ROWS, name="grains"),)), "list 'grains' needs"),
        (analysis_with(listing=ROWS, more_listings=(replace(ROWS, name="b"),)), "declared twice"),
        (analysis_with(listing=replace(ROWS, per_phase="count")), "must be a tuple"),
        (
            returning([(1, 2)], more_listings=(replace(ROWS, name="b", per_phase=("n",)),)),
            "for each of a, b, n_fcc",
        ),
        (analysis_with(reach=Reach(distance=Keyword(float, 1, ""))), "must be a @property"),
        (analysis_with(depth=(Keyword(float, 1, ""),)), "remove the comma"),
        (analysis_with(__init__=lambda self, depth: None), "in place of an argument"),
        (returning([{"a": 1, "b": 2}], listing=ROWS), "must be a tuple"),
        (returning(np.ma.masked_less([1, 2, 3, 4], 2), columns=INT), "masked array"),
        (analysis_with(lambda self, frame: frame.notes.extend("Hello") or {}), "as a whole"),
        (analysis_with(reach=3.0), "must be a Reach"),
        (analysis_with(Analysis.compute), "needs a method"),
        (analysis_with(depth=Keyword(int, 0, "", above=0)), "depth must be a whole number above 0"),
        (analysis_with(columns=INT), r"keys that it declares, \['mine'\]"),
        (returning([1, 2], columns=INT), r"shape \(4,\)"),
        (returning([0.5] * 4, columns=INT), "declared as int"),
        (returning(0.5, totals=WHOLE), "must be a whole number"),
        (returning([(1, 2, 3)], listing=ROWS), "for each of a, b"),
        (analysis_with(lambda self, frame: frame.pairs(3)), "declare a `reach`"),
        (analysis_with(lambda self, frame: frame.pairs(4), reach=Reach(1.5)), "reach is 3.8"),
        (analysis_with(lambda self, frame: frame.output("grains")), "turn on the one"),
        (analysis_with(lambda self, frame: vars(frame).update(memory=1) or {}), "remembers = True"),
        (
            analysis_with(lambda self, frame: vars(frame).update(memory=len) or {}, remembers=True),
            "analysis 'mine': its memory holds a builtin",
        ),
        (analysis_with(write_to_positions), r"read-only \(test_in_python.py, line \d+\)"),
        ("missing.py", "cannot read"),
        ("coordination", "end in .py"),
        (len, "subclasses of Analysis"),
    ],
)
def test_mistakes_are_named(analysis, message):
    with pytest.raises(CrgwError, match=message):
        Classifier(["fcc"], analyses=[analysis]).classify(bulk("Cu", cubic=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = (", "SyntaxError"),
        ("\n1 / 0", r"zero \(mine.py, line 2\)"),
        ("", "defines no analysis"),
    ],
)
def test_a_faulty_file_is_named_and_can_be_mended(text, message, tmp_path):
    (path := tmp_path / "mine.py").write_text(text)
    with pytest.raises(CrgwError, match=message):
        Classifier(["fcc"], analyses=[path])
    path.write_text(FILE.read_text())
    assert Classifier(["fcc"], analyses=[path]).analyses[-1].name == "coordination"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cutof": 3}, "did you mean 'cutoff'"),
        ({"cutoff": -1}, "cutoff must be a number above 0"),
        ({"least": 1.5}, "least must be a whole number"),
        ({"coordination": "maybe"}, "True or False"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(CrgwError, match=re.escape(message)):
        Classifier(["fcc"], analyses=[FILE], **keywords)
