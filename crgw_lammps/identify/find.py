"""A cell that was fitted at one place of a snapshot, and the phase that it stands for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.identify.folding import ON_SITE, Folded, nearest_sites
from crgw_lammps.identify.formula import place_in_formula
from crgw_lammps.identify.naming import Named, kinds_of, named_cell
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.sample import Sample
from crgw_lammps.identify.search import BALLS, Fit
from crgw_lammps.identify.symmetry import species_on_sites
from crgw_lammps.references.catalogue import prototype_of

_WHOLE = 0.95  # A formula gives the amount of a species that fills less of its sites than this.
# If one lattice explains this share of the atoms, there is nothing more to find.
SINGLE_CRYSTAL_SHARE = 0.97
_FARTHEST = 8  # Errors in the edges grow with distance, so a lattice reaches this many balls.


class Find(NamedTuple):
    """A phase, with its ideal cell and the fit that it comes from.

    Attributes:
        sample: the atoms that were searched.
        on_lattice: the share of those around the ball, up to eight times as many, that continue it.
    """

    phase: Phase
    named: Named
    fit: Fit
    sample: Sample
    on_lattice: float

    @property
    def holds_all(self) -> bool:
        """Whether the whole sample is this one crystal."""
        atoms, count = len(self.fit.ball.rows), self.sample.count
        # A small ball may match the whole sample by chance.
        is_telling = min(BALLS[-2], count / 2) <= atoms and count <= _FARTHEST * atoms
        return is_telling and self.on_lattice >= SINGLE_CRYSTAL_SHARE


def find_of(
    fit: Fit, sample: Sample, atom: int, species: Sequence[str], cell: Folded | None = None
) -> Find:
    """Makes a phase of the fit around an atom. `cell` is its cell with more species, if any."""
    cell = cell or fit.folded
    named = named_cell(cell)
    phase = _with_fillings(phase_of(named, species, sample.bond, cell.noise), fit)
    return Find(phase, named, fit, sample, _share_on_lattice(sample, atom, fit))


def phase_of(named: Named, species: Sequence[str], bond: float, noise: float) -> Phase:
    """Converts a cell to distance units, and gives it a spec. Its share is still to be measured."""
    cell, spec = named.cell, None
    if match := named.match:
        kinds = kinds_of(cell)
        by_kind = [
            np.compress(cell.occupancies[kinds == kind][0], species).tolist()
            for kind in range(kinds.max() + 1)
        ]
        # These are the species on each sublattice of the prototype, in formula order.
        occupants = min(
            ([by_kind[kind] for kind in order] for order in match.orders),
            key=lambda sublattices: [place_in_formula(one[0]) for one in sublattices],
        )
        if not prototype_of(match.name).example:
            spec = match.name
        elif all(len(one) == 1 for one in occupants):
            spec = f"{match.name}:{','.join(one[0] for one in occupants)}"
    return Phase(
        name=match.name if match else None,
        spec=spec,
        space_group=int(cell.group),
        symbol=cell.symbol,
        fraction=0.0,
        lattice=cell.lattice * bond,
        fractions=cell.fractions,
        species=species,
        occupancies=cell.occupancies,
        noise=noise,
        other_group=cell.other_group,
        strain=named.strain,
        is_reshaped=bool(match and match.reshaping),
        strained_group=named.strained_group,
    )


def ignoring_species(find: Find) -> Phase:
    """Returns the phase with a reference that takes any species on any site."""
    phase, amounts = find.phase, find.fit.folded.counts.sum(axis=0)
    return replace(
        phase,
        spec=phase.name and f"{phase.name}:any",
        ignores_species=True,
        composition=composition_of(phase.species, amounts),
    )


def composition_of(species: Sequence[str], amounts: NDArray[np.intp]) -> dict[str, float]:
    """Returns the share of each species that has any atoms."""
    total = int(amounts.sum())
    return {name: n / total for name, n in zip(species, amounts.tolist(), strict=True) if n}


def _with_fillings(phase: Phase, fit: Fit) -> Phase:
    """Gives each kind of site the share of it that is filled, if that is clearly not all."""
    accepted = species_on_sites(fit.folded.counts)
    sites = (np.flatnonzero((accepted == (row > 0)).all(axis=1)) for row in phase.occupancies)
    fillings = np.array([fit.occupation.filling(alike, _WHOLE) for alike in sites])
    return replace(phase, fillings=fillings if fillings.min() < 1 else None)


def _share_on_lattice(sample: Sample, atom: int, fit: Fit) -> float:
    """Returns `Find.on_lattice`. Atoms on the sites of others count as far as the ball has them."""
    cell, offsets = fit.folded, sample.offsets(atom)
    near = np.linalg.norm(offsets, axis=1).argsort()[: _FARTHEST * cell.atoms]
    sites, _, gaps = nearest_sites(offsets[near], cell.lattice, cell.sites)
    is_minor = cell.counts.argmax(axis=1)[sites] != sample.species[near]
    # A region that lacks a species has all its atoms on sites too, but it is another phase.
    shares = np.bincount(sample.species[near], minlength=cell.counts.shape[1]) / len(near)
    lacking = np.abs(shares - cell.counts.sum(axis=0) / cell.atoms).max()
    return float((gaps < ON_SITE).mean() - max(abs(is_minor.mean() - cell.mixing), lacking))
