"""Which templates each phase is traced with.

Most crystals are their own template. One that is fcc, hcp, bcc or a diamond but for its species
is traced on that plain lattice, so that an antiphase boundary does not part it. A close-packed or
tetrahedral crystal has two templates, cubic and hexagonal, and its stacking faults match the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.templates import (
    HEXAGONAL_TO_CUBIC,
    UNMATCHED,
    Templates,
    atomic_volume,
    distinct_turns,
    lattice_of,
    laue_group,
    templates_of,
    translations_of,
)
from crgw_lammps.analyses.lattices.matches import axes_of
from crgw_lammps.classify.calibration import shaken_copies
from crgw_lammps.classify.library import matcher_of, with_radii
from crgw_lammps.classify.matcher import Matcher
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.references.builtin import builtin_crystal
from crgw_lammps.references.sites import SHELL, Site, distinct_sites
from crgw_lammps.references.symmetry import parent_of

# Each plain lattice has its templates, and the radius of their environments in spacings.
_PLAIN = ((("fcc", "hcp"), 1.55), (("bcc",), 1.4), (("diamond", "hex_diamond"), 1.26))
# A crystal is taken for a plain one up to this strain and this misfit. Zinc has a strain of 0.11.
_PLAIN_STRAIN, _PLAIN_MISFIT = 0.135, 0.08
_PLAIN_VOLUME = 0.15  # Its density agrees within this share, unless it has atoms in the holes.
_NEAR_SYMMETRY = 0.16  # A rotation that leaves atoms within so many bonds may be matched as well.
# A line is traced through a core of this radius in spacings, or this times its Burgers vector.
CORE_SPACINGS, _CORE_PER_BURGERS, _WIDEST_CORE = 2.4, 1.6, 5.0


@dataclass(frozen=True, eq=False)
class Tracer:
    """The templates of one group of phases.

    Attributes:
        is_used: (S,) which sites of `matcher` are templates.
        plain: the names of the plain templates, or none if a crystal is its own.
        core_radius: that of the widest core that is traced, in spacings.
    """

    matcher: Matcher
    is_used: NDArray[np.bool_]
    templates: Templates
    plain: tuple[str, ...]
    core_radius: float

    @property
    def atomic_volume(self) -> float:
        return atomic_volume(self.matcher.sites[self.is_used.argmax()])

    @cached_property
    def sixth(self) -> float:
        """A sixth of the edge of a plain template's cube, in bonds."""
        return float(np.abs(lattice_of(self.matcher.sites[0])).max() / 3)

    @property
    def spacing(self) -> float:
        """The mean distance to the 12 nearest sites, or 6 in 2D, in bonds."""
        return float(np.mean(1 / self.matcher.bonds[self.is_used]))


@dataclass(frozen=True, eq=False)
class Traced:
    """How a phase is traced.

    Attributes:
        site: its first site.
        embedding: (3, 3) takes a vector from the cubic, or only, template to the phase's axes.
        stacking: the template of its first site.
    """

    tracer: Tracer
    site: Site
    embedding: NDArray[np.float64]
    stacking: int

    @cached_property
    def to_template(self) -> NDArray[np.float64]:
        """The inverse of `embedding`."""
        return np.array(np.linalg.inv(self.embedding), float)


def traced_phases(method: Method) -> dict[int, Traced]:
    """Returns the phases that fill space, by number. Use it with `Method.derived`."""
    matcher, traced = method.library.matcher, {}
    extents = np.array([site.extent for site in matcher.sites])
    for phase in range(method.library.phase_count):
        is_used = matcher.phase_sites[phase] & (extents == matcher.dimension)
        if sites := [site for site, used in zip(matcher.sites, is_used, strict=True) if used]:
            traced[phase] = _on_plain_lattice(sites) or _on_itself(matcher, is_used, sites[0])
    return traced


def _on_itself(matcher: Matcher, is_used: NDArray[np.bool_], site: Site) -> Traced:
    assert site.crystal is not None
    parent = parent_of(site.crystal, _NEAR_SYMMETRY * site.bond)
    turns = distinct_turns(np.concatenate([parent.rotations, -parent.rotations]))
    templates = templates_of(matcher.sites, is_used, [turns], [0] * len(is_used))
    for index in np.flatnonzero(is_used).tolist():
        count = templates.leaps[index]
        steps = _steps_in_parent(matcher.sites[index], parent.moves / site.bond, count)
        templates.steps[index, :count] = steps @ parent.stretch
    shortest = translations_of(lattice_of(site))
    second = next(x for x in shortest if np.linalg.norm(np.cross(x, shortest[0])) > 0.1)
    core = _CORE_PER_BURGERS * float(np.linalg.norm(second)) * site.bond
    tracer = Tracer(matcher, is_used, templates, (), min(max(core, CORE_SPACINGS), _WIDEST_CORE))
    return Traced(tracer, site, np.eye(3), 0)


def _steps_in_parent(site: Site, moves: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Returns the steps to a site's neighbours, once each position of the cell has made its move.

    An atom of a ferroelectric, say, can be matched with its polar axis any way round. Its bonds
    must not depend on that.
    """
    assert site.crystal is not None
    lattice, offsets = site.crystal.lattice, site.offsets[: count + 1]
    gaps = offsets[:, None] - site.crystal.positions
    gaps -= np.rint(gaps @ np.linalg.pinv(lattice)) @ lattice
    moved = offsets / site.bond + moves[np.linalg.norm(gaps, axis=2).argmin(axis=1)]
    return np.array(moved[1:] - moved[0])


def _on_plain_lattice(sites: Sequence[Site]) -> Traced | None:
    for names, radius in _PLAIN if sites[0].extent == 3 else ():
        tracer = _plain_tracer(names, radius)
        stackings, axes = _plain_sites(tracer, sites)
        if (stackings != UNMATCHED).all():
            stacking = int(stackings[0])
            cubic = (HEXAGONAL_TO_CUBIC.T if stacking else np.eye(3)) @ axes[0] / sites[0].bond
            return Traced(tracer, sites[0], _exact(cubic, sites[0], tracer), stacking)
    return None


def templates_of_sites(
    method: Method, tracer: Tracer
) -> tuple[NDArray[np.int16], NDArray[np.float64]]:
    """Returns the template of each reference site or UNMATCHED, and its axes in the site's.

    Use it with `Method.derived`.
    """
    matcher = method.library.matcher
    if tracer.plain:
        return _plain_sites(tracer, matcher.sites)
    own = np.where(tracer.is_used, np.arange(len(matcher.sites)), UNMATCHED).astype(np.int16)
    return own, matcher.bonds[:, None, None] * np.eye(3)


def _plain_sites(
    tracer: Tracer, sites: Sequence[Site]
) -> tuple[NDArray[np.int16], NDArray[np.float64]]:
    matcher, templates = tracer.matcher, tracer.templates
    atoms = shaken_copies(matcher, sites, 0.0, 1)
    details = matcher.describe_nearest(atoms, np.arange(len(sites)), tracer.is_used)
    stackings, axes = details.sites.copy(), axes_of(details, matcher.bonds).astype(float)
    for index, (site, stacking) in enumerate(zip(sites, details.sites, strict=True)):
        is_plain = site.extent == 3 and details.matches[index] > templates.sizes[stacking]
        if is_plain:
            stretches = np.log(np.linalg.svd(axes[index], compute_uv=False))
            steps = templates.steps[stacking, : templates.sizes[stacking]]
            volume = tracer.atomic_volume * np.exp(stretches.sum())
            is_plain = (
                abs(volume / (atomic_volume(site) * site.bond**3) - 1) < _PLAIN_VOLUME
                and np.linalg.norm(stretches - stretches.mean()) < _PLAIN_STRAIN
                and _misfit(site, steps, axes[index]) < _PLAIN_MISFIT
            )
        stackings[index] = stacking if is_plain else UNMATCHED
    return stackings, axes


def _misfit(site: Site, steps: NDArray[np.float64], axes: NDArray[np.float64]) -> float:
    """Returns the root mean square distance from a template's bonds to a site's neighbours."""
    gaps = (site.offsets[1 : 2 * len(steps)] @ np.linalg.inv(axes))[:, None] - steps
    gaps = gaps[np.linalg.norm(gaps, axis=2).argmin(axis=0), np.arange(len(steps))]
    return float(np.sqrt(gaps.var(axis=0).sum()))


def _exact(embedding: NDArray[np.float64], site: Site, tracer: Tracer) -> NDArray[np.float64]:
    """Corrects an embedding, since any stacking repeats after whole sixths of the cube's edges."""
    sixth, lattice = tracer.sixth, lattice_of(site)
    return np.linalg.solve(
        np.rint(lattice @ np.linalg.inv(embedding) / sixth) * sixth, lattice
    ).astype(float)


@cache
def _plain_tracer(names: tuple[str, ...], radius: float) -> Tracer:
    sites = [distinct_sites(builtin_crystal(name, name), SHELL[3])[0] for name in names]
    matcher = matcher_of(with_radii(sites, [radius] * len(sites)), 3, LabelSettings())
    is_used = np.ones(len(sites), np.bool_)
    groups = [laue_group(site) for site in sites]
    templates = templates_of(matcher.sites, is_used, groups, range(len(sites)))
    for index, group in enumerate(groups):
        bonds = templates.steps[index, : templates.sizes[index]]
        gaps = np.linalg.norm((bonds @ group)[:, :, None] - bonds, axis=3)
        is_own = gaps.min(axis=2).max(axis=1) < 1e-6
        templates.own_turns[index, : is_own.sum()] = group[is_own]
    return Tracer(matcher, is_used, templates, names, CORE_SPACINGS)
