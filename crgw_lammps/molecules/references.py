"""The references as crystals of molecules: their centres, their kinds and their orientations."""

from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.bonds import bonded_molecules, why_no_bonds
from crgw_lammps.molecules.elements import by_number, elements_of_types
from crgw_lammps.molecules.grouping import Groups, Verdict, group_atoms
from crgw_lammps.molecules.kinds import WATER, Composition, Kind, formula_in
from crgw_lammps.molecules.points import centres_of, clear_multipoles, orientations_of, strengths_of
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.sites import periodic_images
from crgw_lammps.references.specs import References, parse_specs

_TOUCHES_IMAGE = (
    "a molecule is as near to its own periodic image as its atoms are to each other; unless it is "
    "a network, give a cell that is repeated twice along each edge"
)
# A kind is a guest if it has less than these shares of a crystal's molecules and of its atoms. A
# clathrate hydrate has at most 0.15 and 0.35.
GUEST_SHARES = 0.2, 0.5
# Two atoms touch within this many times the cube root of the volume per heavy atom, about 4 A.
_TOUCHING = 1.55
# A molecule is inside a larger one if their centres are within this many radii of gyration.
_INSIDE = 0.6
# In an ice, the fifth neighbour is at least this many times as far away as the fourth.
_ICE_GAP = 1.15


class Shape(NamedTuple):
    """How the orientation of a kind is read: from which atoms, and with which multipoles."""

    arms: Composition
    multipoles: tuple[int, ...]


class View(NamedTuple):
    """What the references need to know of a frame. The sets hold formulas.

    Attributes:
        absent: the kinds that the references must do without.
        is_wet: whether there is water among other molecules.
    """

    absent: frozenset[str]
    present: frozenset[str]
    abundant: frozenset[str]
    is_wet: bool

    def without(self, kinds: Set[str]) -> "View":
        return self._replace(absent=self.absent | kinds)


class _Cell(NamedTuple):
    groups: Groups
    centres: NDArray[np.float64]
    edges: NDArray[np.float64]


class MolecularReferences:
    """Reads the references with a particle for each molecule. A species is then a formula.

    Attributes:
        crystals: as `parse_specs` gives them.
        shapes: by formula, for the kinds whose orientation counts. Conformers may differ in
            their multipoles, and a frame has those of all.
        balls: the formulas of several heavy atoms that are too round to show an orientation.
        verdicts: by formula, which of the references' molecules are long chains.
        elements: the names of the atoms of all references. They are numbers if `is_numbered`.
        points: the atoms that the user chose to stand for a molecule.
        enclosed: the kinds that lie inside a larger molecule, which `crystals` are without.
        guests: the kinds that some crystal can do without.
    """

    def __init__(self, refs: References, settings: LabelSettings) -> None:
        self._settings, self._cells = settings, dict[str, _Cell]()
        self.verdicts: dict[str, Verdict] = {}
        self.elements: set[str] = set()
        self.guests = {"H"}  # These are the hydrogens of a chain, which a model may lack.
        self.points = tuple(map(str, settings.molecule_points))
        self._has_numbered_file = False
        crystals = [_with_formulas(one) for one in parse_specs(refs, settings.types, self._regroup)]
        species = {one for crystal in crystals for one in crystal.species}
        self.elements |= {x for one in crystals if one.name not in self._cells for x in one.species}
        self.is_numbered = self._has_numbered_file or any(map(str.isdigit, species))
        if self._cells and not self.is_numbered and any(map(str.isdigit, self.points)):
            raise CrgwError(
                "molecule_points has a type number, which the references cannot follow; name "
                "elements instead"
            )
        self._own_shapes = {name: dict(self._shapes_in(x)) for name, x in self._cells.items()}
        self.shapes: dict[str, Shape] = {}
        for formula, own in (pair for one in self._own_shapes.values() for pair in one.items()):
            arms, multipoles = self.shapes.get(formula, own)
            if arms == own.arms:
                self.shapes[formula] = Shape(arms, tuple(sorted({*multipoles, *own.multipoles})))
        self.balls = {
            kind.formula
            for name, cell in self._cells.items()
            for kind in cell.groups.kinds
            if kind.count(kind.points(self.points)) > 1
            and kind.formula not in self._own_shapes[name]
        }
        self.enclosed = {one for cell in self._cells.values() for one in _enclosed(cell)}
        completed = map(self._completed, crystals)
        self.crystals = tuple(one.showing_only(one.species - self.enclosed) for one in completed)

    def as_seen(self, view: View) -> list[Crystal]:
        """Returns the crystals as they suit a frame."""
        shown = (one.showing_only(one.species - view.absent) for one in self.crystals)
        return [
            replace(one, occupants=(kinds,) * len(one.occupants))
            if not one.species and (kinds := self._stands_for(one, view))
            else one
            for one in shown
        ]

    def _stands_for(self, blind: Crystal, view: View) -> frozenset[str]:
        """In a solvent, a file stands for its own kinds. Among guests, an ice stands for water."""
        cell = self._cells.get(blind.name)
        own = frozenset(kind.formula for kind in cell.groups.kinds) if cell else frozenset()
        if view.is_wet and (WATER in own or not own & view.present) and _is_ice(blind):
            return frozenset([WATER])
        return own if own & view.present and view.abundant - own else frozenset()

    def _regroup(self, name: str, frame: Frame) -> Frame:
        """Returns the particles of a reference's atoms."""
        numbers = np.unique(frame.types).tolist()
        elements = elements_of_types(frame, numbers, ())
        if self._settings.types and not all(one.is_known for one in elements.values()):
            elements = elements_of_types(frame, numbers, self._settings.types)
        molecules = frame.molecules
        if molecules is None or not molecules.any():
            if why_no_bonds(frame, elements):
                return frame
            molecules = bonded_molecules(frame, elements)
        if not all(one.is_known for one in elements.values()):
            elements, self._has_numbered_file = by_number(elements), True
        length = self._settings.chain_length
        groups = group_atoms(frame, molecules, elements, length, self.verdicts, Ranks())
        if len(groups) == len(frame) and frame.shared_types:
            return frame
        self.elements |= {one.name for one in elements.values()}
        centres = centres_of(groups, self.points)
        self._cells[name] = _Cell(groups, centres, frame.cell[list(frame.periodic)])
        notes = [f"the reference '{name}': {note}" for note in groups.notes]
        if groups.has_networks and molecules is frame.molecules:
            notes.append(f"the reference '{name}' is read atom by atom, as {_TOUCHES_IMAGE}")
        return replace(particle_frame(frame, groups, centres), notes=(*frame.notes, *notes))

    def _shapes_in(self, cell: _Cell) -> Iterator[tuple[str, Shape]]:
        """A multipole must be clear in every molecule of its kind."""
        groups, centres, _ = cell
        strengths = strengths_of(groups, centres, self.points)
        formulas = groups.per_kind([kind.formula for kind in groups.kinds], str)
        for kind in groups.kinds:
            if multipoles := clear_multipoles(strengths[formulas == kind.formula].min(axis=0)):
                yield kind.formula, Shape(kind.composition(kind.arms(self.points)), multipoles)

    def multipoles_of(self, kind: Kind) -> tuple[int, ...]:
        """Returns the multipoles of a kind, or none unless it has the arms of the references."""
        shape = self.shapes.get(kind.formula)
        return (
            shape.multipoles
            if shape and shape.arms == kind.composition(kind.arms(self.points))
            else ()
        )

    def _completed(self, crystal: Crystal) -> Crystal:
        """Adds the orientations, unless the user has replaced the species or there is no cell."""
        if crystal.name not in self._cells or not len(crystal.lattice):
            return crystal
        groups, centres, _ = cell = self._cells[crystal.name]
        if len(groups) < len(groups.positions):
            crystal = replace(crystal, contact=_contact(cell, crystal.lattice))
        formulas = [groups.kinds[index].formula for index in groups.kind_indices]
        if list(map(set, crystal.occupants)) != [{formula} for formula in formulas]:
            return crystal
        self.guests |= (guests := guests_of(groups))
        # A guest tumbles in its cage, whichever way the file has it.
        shapes = {k: v for k, v in self._own_shapes[crystal.name].items() if k not in guests}
        multipoles = [
            shapes[one.formula].multipoles
            if one.formula in shapes and self.multipoles_of(one)
            else ()
            for one in groups.kinds
        ]
        if not any(multipoles):
            return crystal
        return replace(
            crystal, orientations=orientations_of(groups, centres, self.points, multipoles)
        )


def particle_frame(atoms: Frame, groups: Groups, centres: NDArray[np.float64]) -> Frame:
    """Returns the centres as a frame. A type is a formula, and an id the lowest of its atoms'."""
    formulas = sorted({kind.formula for kind in groups.kinds})
    return Frame(
        positions=centres,
        cell=atoms.cell,
        periodic=atoms.periodic,
        types=groups.per_kind([formulas.index(one.formula) + 1 for one in groups.kinds], np.int32),
        ids=groups.ids.take(groups.starts[:-1]),
        origin=atoms.origin,
        type_names=dict(enumerate(formulas, start=1)),
        dimension=atoms.dimension,
        step=atoms.step,
        time=atoms.time,
        non_elements=frozenset(formulas),
    )


def _with_formulas(crystal: Crystal) -> Crystal:
    """Lets the user write a species with its hydrogens, as in `sI:H2O`."""
    formulas = {one: frozenset(map(formula_in, one)) for one in set(crystal.occupants)}
    return replace(crystal, occupants=tuple(formulas[one] for one in crystal.occupants))


def guests_of(groups: Groups) -> set[str]:
    molecules, atoms = Counter[str](), Counter[str]()
    for kind, count in zip(groups.kinds, np.bincount(groups.kind_indices).tolist(), strict=True):
        molecules[kind.formula] += count
        atoms[kind.formula] += count * kind.count(kind.body)
    of_molecules, of_atoms = GUEST_SHARES
    return {
        one
        for one, count in molecules.items()
        if count < of_molecules * molecules.total() and atoms[one] < of_atoms * atoms.total()
    }


def _enclosed(cell: _Cell) -> Iterator[str]:
    """Two centres that nearly coincide would make all other neighbours seem far away."""
    groups, centres, edges = cell
    sizes = groups.per_kind([kind.count(kind.body) for kind in groups.kinds], np.int64)
    for host in np.flatnonzero(sizes > sizes.min()):
        atoms = slice(*groups.starts[host : host + 2])
        is_body = np.isin(groups.types[atoms], list(groups.kinds[groups.kind_indices[host]].body))
        radius = np.sqrt(groups.positions[atoms][is_body].var(axis=0).sum())
        offsets = centres - centres[host]
        offsets -= np.rint(offsets @ np.linalg.pinv(edges)) @ edges
        is_inside = (sizes < sizes[host]) & (np.linalg.norm(offsets, axis=1) < _INSIDE * radius)
        yield from (groups.kinds[index].formula for index in groups.kind_indices[is_inside])


def _contact(cell: _Cell, lattice: NDArray[np.float64]) -> float:
    """Returns the longest distance between the centres of two molecules that touch."""
    from scipy.spatial import KDTree

    groups, centres, _ = cell
    owners = groups.owners()
    kinds = groups.kind_indices[owners].tolist()
    is_body = [n in groups.kinds[k].body for n, k in zip(groups.types.tolist(), kinds, strict=True)]
    atoms, arms = groups.positions[is_body], (groups.positions - centres[owners])[is_body]
    touching = _TOUCHING * (np.linalg.det(lattice @ lattice.T) ** 0.5 / len(atoms)) ** (
        1 / len(lattice)
    )
    inside = atoms - np.rint(atoms @ np.linalg.pinv(lattice)) @ lattice
    images = periodic_images(lattice, inside, np.linalg.norm(inside, axis=1).max() + touching)
    near = KDTree(inside).sparse_distance_matrix(KDTree(images), touching, output_type="ndarray")
    first, second = near["i"], near["j"]
    between = (images[second] - arms[second % len(atoms)]) - (inside - arms)[first]
    return float(np.linalg.norm(between, axis=1).max())


def _is_ice(crystal: Crystal) -> bool:
    """Says whether every site has four nearest neighbours, as the water of all ices but VII has."""
    if len(crystal.lattice) < 3:
        return False
    spacing = float(abs(np.linalg.det(crystal.lattice)) / len(crystal.positions)) ** (1 / 3)
    for position in crystal.positions:
        around = periodic_images(crystal.lattice, crystal.positions - position, 2 * spacing)
        fourth, fifth = np.sort(np.linalg.norm(around, axis=1))[4:6]
        if fifth < _ICE_GAP * fourth:
            return False
    return True
