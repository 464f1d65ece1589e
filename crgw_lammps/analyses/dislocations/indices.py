"""The names of Burgers vectors, such as 1/6[1-21], and of their families, such as 1/6<112>."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.templates import (
    atomic_volume,
    lattice_of,
    laue_group,
    translations_of,
    volume_of,
)
from crgw_lammps.analyses.dislocations.tracers import Traced, traced_phases
from crgw_lammps.classify.method import Method
from crgw_lammps.references.sites import Site
from crgw_lammps.references.symmetry import standard_cell

_LARGEST_DENOMINATOR = 108
# A vector that needs a greater denominator has no name, as in a lamella that is tilted in its host.
_SIMPLE_DENOMINATOR, _NAMELESS = 12, "other"
_LEAST_PARTIAL = 0.22  # This is a share of the shortest translation.
_FRACTIONS, _ROUNDED = (1, 2, 3, 4, 6), 0.25  # A vector within so many bonds is such a fraction.
_LAST_MONOCLINIC, _FIRST_TETRAGONAL, _FIRST_TRIGONAL, _FIRST_CUBIC = 15, 75, 143, 195
# The partials of a close-packed stacking, by their squared length in 18ths of a perfect one's.
_PARTIALS = {2: "stair_rod", 4: "hirth", 6: "shockley", 12: "frank"}
_FRANK_SHOCKLEY = 18  # That is 1/6<20-23> in hcp, which bounds a loop with an I1 fault.


class Name(NamedTuple):
    """A Burgers vector's name, its family's, and the total that its length is added to."""

    burgers: str
    family: str
    kind: str


@dataclass(frozen=True, eq=False)
class Indexing:
    """How the vectors of one phase are named. They are given in its axes, in shortest bonds.

    Attributes:
        cell: (2 or 3, 3) the edges that the indices refer to.
        group: the rotations that make a family.
    """

    traced: Traced
    cell: NDArray[np.float64]
    is_hexagonal: bool
    group: NDArray[np.float64]
    _names: dict[bytes, Name] = field(default_factory=dict)

    @property
    def has_variants(self) -> bool:
        """Whether its template has turns that it lacks, as a cubic one has for L10."""
        templates, stacking = self.traced.tracer.templates, self.traced.stacking
        return (
            len(self.group)
            < templates.bonded_stops[3 * stacking] - templates.first_turns[3 * stacking]
        )

    @cached_property
    def least_burgers(self) -> float:
        """In a crystal that is its own template, a shorter vector comes from a wrong match."""
        shortest = float(np.linalg.norm(translations_of(lattice_of(self.traced.site))[0]))
        return 0.0 if self.traced.tracer.plain else _LEAST_PARTIAL * shortest

    def snapped(self, vector: NDArray[np.float64]) -> NDArray[np.float64]:
        """A crystal that is its own template is symmetric only roughly, and so are its vectors."""
        if not self.traced.tracer.plain:
            lattice = lattice_of(self.traced.site)
            for parts in _FRACTIONS:
                exact = np.rint(parts * vector @ np.linalg.pinv(lattice)) @ lattice / parts
                if np.linalg.norm(exact - vector) < _ROUNDED / parts**0.5:
                    return np.array(exact)
        return vector

    def indices(self, vector: NDArray[np.float64]) -> tuple[Fraction, ...]:
        """Returns the components along the edges. A hexagonal cell has four."""
        found = (vector @ np.linalg.pinv(self.cell)).tolist()
        exact = [Fraction(x).limit_denominator(_LARGEST_DENOMINATOR) for x in found]
        if not self.is_hexagonal:
            return tuple(exact)
        u, v, w = exact
        return (2 * u - v) / 3, (2 * v - u) / 3, -(u + v) / 3, w

    def name(self, vector: NDArray[np.float64]) -> Name:
        if (key := (vector.round(3) + 0.0).tobytes()) not in self._names:
            indices, family = self.indices(vector), self._family(vector)
            is_simple = math.lcm(*(x.denominator for x in indices)) <= _SIMPLE_DENOMINATOR
            name = Name(_spelt(indices, "[]"), family, self._kind(vector, family))
            self._names[key] = name if is_simple else Name(_NAMELESS, _NAMELESS, name.kind)
        return self._names[key]

    def _family(self, vector: NDArray[np.float64]) -> str:
        # The group is made exact in the cell, since a cell from a file is not quite symmetric.
        lattice = lattice_of(self.traced.site)
        inverse = np.linalg.pinv(lattice)
        members = vector @ inverse @ np.rint(lattice @ self.group @ inverse) @ lattice
        return _spelt(min(map(self.indices, np.unique(members.round(9), axis=0)), key=_order), "<>")

    def _kind(self, vector: NDArray[np.float64], family: str) -> str:
        traced = self.traced
        if _is_translation(vector, lattice_of(traced.site)):
            ranks = self._perfect_families
            return f"perfect{ranks.index(family) + 1}" if family in ranks else "other_line"
        if not traced.tracer.plain:
            return "other_line"
        plain, sites = vector @ traced.to_template, traced.tracer.matcher.sites
        if not traced.stacking and _is_translation(plain, lattice_of(sites[0])):
            return "superpartial"
        perfect = translations_of(lattice_of(sites[0]))[0]
        square = round(18 * (plain @ plain) / (perfect @ perfect))
        if traced.stacking and square == _FRANK_SHOCKLEY:
            if not self.indices(vector)[-1]:
                return "superpartial"
            if self.is_hexagonal:
                return "frank"
        return _PARTIALS.get(square, "other_line")

    @cached_property
    def _perfect_families(self) -> list[str]:
        """The three shortest, or a, c and c + a in a primitive hexagonal lattice."""
        lattice, families = lattice_of(self.traced.site), dict[str, None]()
        vectors = translations_of(lattice)
        if self.is_hexagonal and volume_of(self.cell) < 2 * volume_of(lattice):
            vectors = np.array([[1, 0, 0], [0, 0, 1], [1, 0, 1]]) @ self.cell
        for vector in vectors:
            if len(families) < 3:
                families[self._family(vector)] = None
        return list(families)


def indexing_of(method: Method, phase: int) -> Indexing:
    """Use it with `Method.derived`."""
    traced = method.derived(traced_phases)[phase]
    site, given = traced.site, method.crystals[phase]
    lattice, is_hexagonal, per_atom = lattice_of(site), False, atomic_volume(site)
    own = given.lattice * (per_atom * len(given.positions) / volume_of(given.lattice)) ** (
        1 / site.extent
    )
    if site.extent == 2:
        cell = own if np.isclose(volume_of(own), volume_of(lattice), rtol=0.01) else lattice
    else:
        cell, group = _conventional(site, own)
        is_hexagonal = _FIRST_TRIGONAL <= group < _FIRST_CUBIC
    # The edges are made exact translations.
    cell = np.rint(cell @ np.linalg.pinv(lattice)) @ lattice
    return Indexing(traced, cell, is_hexagonal, laue_group(site))


def _conventional(site: Site, given: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """Returns the given cell if it is a usual setting, or else the standard one; and the group."""
    assert site.crystal is not None
    standard, group = standard_cell(site.crystal)
    standard = standard / site.bond
    ratio, lengths = volume_of(given) / volume_of(standard), np.linalg.norm(given, axis=1)
    is_equal, is_square = abs(ratio - 1) < 0.01, abs(volume_of(given) / lengths.prod() - 1) < 1e-3
    # L10 is usually given in the cell of fcc, which is twice the standard one.
    is_doubled = abs(ratio - 2) < 0.02 and abs(lengths[0] / lengths[1] - 1) < 0.01
    has_same_c = np.linalg.norm(np.cross(given[2], standard[2])) < 0.01 * lengths[2] ** 2
    if group <= _LAST_MONOCLINIC:
        is_usual = is_equal
    elif group < _FIRST_TETRAGONAL:
        is_usual = is_equal and is_square
    else:
        is_usual = group < _FIRST_TRIGONAL and is_square and has_same_c and is_doubled
    if is_usual or group < _FIRST_TETRAGONAL:
        return given if is_usual else standard, group
    # Of the cells that symmetry allows, we take the one that is nearest to the file's axes.
    turned = standard @ laue_group(site)
    nearness = np.einsum("kij,ij->k", turned, np.diag([1.0, 0.01, 0.1]))
    return turned[(nearness - 9 * (np.linalg.det(turned) < 0)).round(6).argmax()], group


def _is_translation(vector: NDArray[np.float64], lattice: NDArray[np.float64]) -> bool:
    whole = vector @ np.linalg.pinv(lattice)
    return bool(np.abs(whole - np.rint(whole)).max() < 0.01)


def _order(indices: tuple[Fraction, ...]) -> tuple[object, ...]:
    """The least member of a family is its usual name, such as 110, 112, 11-20 or 10-10."""
    negatives, sizes = [x < 0 for x in indices], [abs(x) for x in indices]
    return sum(negatives), sum(sizes), negatives, [not x for x in indices], sizes


def _spelt(indices: tuple[Fraction, ...], brackets: str) -> str:
    denominator = math.lcm(*(x.denominator for x in indices))
    whole = [int(x * denominator) for x in indices]
    factor = Fraction(math.gcd(*whole), denominator) if denominator > 1 else Fraction(1)
    numbers = [str(x // factor.numerator) for x in whole]
    digits = (" " if max(map(abs, whole)) > 9 * factor.numerator else "").join(numbers)
    return f"{factor if factor != 1 else ''}{brackets[0]}{digits}{brackets[1]}"
