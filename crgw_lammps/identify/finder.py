"""`identify`: the crystalline phases of a snapshot."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.local_frame import local_frame
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.identify.folding import ON_SITE, Folded, nearest_sites
from crgw_lammps.identify.naming import are_alike, built_in_name, kinds_of
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.sample import Sample
from crgw_lammps.identify.search import BALLS, SURE_NOISE, crystal_around
from crgw_lammps.identify.symmetry import IdealCell, idealised
from crgw_lammps.identify.translations import local_noise
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.builtin import PROTOTYPES
from crgw_lammps.references.catalogue import prototype_of
from crgw_lammps.references.species import species_of_type

if TYPE_CHECKING:
    from ase import Atoms

_PLACES = 200  # How many atoms are tried as the middle of a ball.
_ORDERED_SHARE = 0.1
_ATTEMPTS = 24
_WHOLE = 0.9  # If one lattice explains this share of the atoms, there is nothing more to find.
_MOSTLY_KNOWN = 0.55  # Half of the atoms of dhcp look like fcc.
_LEAST_ATOMS = 50


def identify(
    atoms: "Atoms | Frame",
    *,
    types: Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
) -> list[Phase]:
    """Finds the crystals in one warm snapshot, with no list of candidates.

    Args:
        atoms: an `ase.Atoms`, or a frame from `read_frames`, in three dimensions.
        types: the element of each atom type, if the frame does not tell.
        progress: called with the share of the work that is done.

    Returns:
        The phases, largest first. A melt or a glass has none.

    Example:
        >>> from ase.build import bulk
        >>> warm = bulk("Mg").repeat(8)
        >>> warm.rattle(0.1)
        >>> [(phase.name, phase.space_group) for phase in identify(warm)]
        [('hcp', 194)]
    """
    frame, report = local_frame(atoms, Ranks()), progress or (lambda done: None)
    if frame.dimension == 2:
        raise CrgwError(
            "identify needs three dimensions; in 2D, classify with triangular, square and honeycomb"
        )
    if not np.isfinite(frame.positions).all():
        raise CrgwError("an atom has a non-finite coordinate; the simulation has probably blown up")
    if len(frame) < (1 if all(frame.periodic) else _LEAST_ATOMS):
        return []
    numbers, of_atoms = np.unique(frame.types, return_inverse=True)
    names = [species_of_type(frame, number, types) for number in numbers.tolist()]
    distinct, codes = np.unique(
        numbers.astype(str) if None in names else np.array(names), return_inverse=True
    )
    species = distinct.tolist()
    sample = Sample(frame, codes[of_atoms], BALLS[-1])
    if not sample.bond > 0:
        raise CrgwError("most atoms lie on top of another; remove the duplicates")

    places = np.random.default_rng(0).permutation(sample.count)[:_PLACES]
    deepest = int(places[sample.ball_radii(places, BALLS[-1]).argmin()])
    noises = [local_noise(sample.ball(atom, BALLS[1])) for atom in places]
    places, least_noise = places[np.argsort(noises)], float(np.quantile(noises, _ORDERED_SHARE))
    found: list[tuple[IdealCell, Folded]] = []
    doubtful: list[tuple[IdealCell, Folded]] = []
    phases: list[Phase] = []
    labels = np.zeros(len(frame), np.int32)
    for attempt in range(_ATTEMPTS):
        report((attempt + 1) / (_ATTEMPTS + 1))
        if not len(places):
            break
        # A large cell shows no order at short range, so the first attempt goes by depth.
        atom = (
            int(places[0]) if attempt else _towards_the_middle(sample, deepest, any(frame.periodic))
        )
        fit = crystal_around(sample, atom, attempt < 2, least_noise)
        places = places[places != atom]
        if fit is None:
            continue
        cell = idealised(fit)
        if (share := _share_on_lattice(sample, atom, fit)) >= _WHOLE:
            return [_phase(cell, fit, species, sample.bond, share)]
        if _is_doubtful(cell, fit):
            doubtful += [(cell, fit)] * (fit.atoms > BALLS[0])
            continue
        same = next((k for k, (other, _) in enumerate(found) if are_alike(cell, other)), None)
        if same is None:
            if (labels[sample.atoms_around(atom, fit.atoms)] > 0).mean() > _MOSTLY_KNOWN:
                continue  # A few faults in a known crystal, which happen to be evenly spaced.
            found.append((cell, fit))
        elif (cell.group, fit.atoms) > (found[same][0].group, found[same][1].atoms):
            found[same] = cell, fit  # Strain can only have lowered the symmetry of the other.
        phases = [_phase(*one, species, sample.bond, 0.0) for one in found]
        if same is None:
            labels = _labels(frame, phases, types)
        if attempt > 1:  # Until then, another grain may give the same phase with less strain.
            places = places[labels[sample.origins[places]] == 0]
    if doubtful and not phases:
        cell, fit = max(doubtful, key=lambda one: (one[1].atoms, one[0].group))
        phases = [_phase(cell, fit, species, sample.bond, 0.0)]
    if not phases:
        return []
    counts = np.bincount(_labels(frame, phases, types), minlength=len(phases) + 1)[1:]
    kept = [k for k in np.argsort(-counts) if counts[k] >= min(_LEAST_ATOMS, len(frame) / 2)]
    return [replace(phases[k], fraction=float(counts[k] / len(frame))) for k in kept]


def _is_doubtful(cell: IdealCell, fit: Folded) -> bool:
    """A small, hot piece of a faulted crystal can fit some odd cell. It is a last resort."""
    is_common = (built_in_name(cell) or [None])[0] in PROTOTYPES
    is_small = fit.atoms <= (BALLS[1] if fit.noise > SURE_NOISE else BALLS[0])
    return is_small and not is_common


def _towards_the_middle(sample: Sample, atom: int, is_periodic: bool) -> int:
    if is_periodic:
        return atom
    offsets = sample.offsets(atom)
    return int(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1).argmin())


def _share_on_lattice(sample: Sample, atom: int, fit: Folded) -> float:
    """Of all atoms; 0 if they reach so far beyond the ball that the fit does not carry."""
    if sample.count > 8 * fit.atoms:
        return 0.0
    return float((nearest_sites(sample.offsets(atom), fit.lattice, fit.sites)[2] < ON_SITE).mean())


def _phase(cell: IdealCell, fit: Folded, species: list[str], bond: float, share: float) -> Phase:
    name = spec = None
    if match := built_in_name(cell):
        name, order = match
        sets = [np.flatnonzero(cell.occupancies[kinds_of(cell) == kind][0]) for kind in order]
        if not prototype_of(name).example:
            spec = name
        elif all(len(one) == 1 for one in sets):
            spec = f"{name}:{','.join(species[one[0]] for one in sets)}"
    return Phase(
        name=name,
        spec=spec,
        space_group=int(cell.group),
        symbol=cell.symbol,
        fraction=share,
        lattice=cell.lattice * bond,
        fractions=cell.fractions,
        species=species,
        occupancies=cell.occupancies,
        noise=fit.noise,
        other_group=cell.other_group,
    )


def _labels(frame: Frame, phases: Sequence[Phase], types: Sequence[str]) -> NDArray[np.int32]:
    """By the classifier, which finds each phase in every orientation."""
    from crgw_lammps.classify.classifier import Classifier

    refs: list[Any] = [phase.as_reference(f"p{k}") for k, phase in enumerate(phases)]
    while True:
        try:
            return Classifier(refs, types=types).classify(frame).labels
        except CrgwError:  # The last is the same phase as an earlier one, or too large.
            refs.pop()
            if not refs:
                raise
