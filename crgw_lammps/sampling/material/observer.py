"""What the classifier sees in a sample."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.sampling.dynamics.state import by_id
from crgw_lammps.sampling.material.configuration import Configuration
from crgw_lammps.sampling.material.material import Floats, Material
from crgw_lammps.sampling.material.references import classifier_for

_MAJORITY, _FEWEST_CELLS = 0.5, 4


class Observation(NamedTuple):
    """The largest nucleus of one frame. The arrays are in the order of the atoms' ids.

    Attributes:
        size: its `nucleus_size`.
        share: that size over the atoms that are seen.
        weights: the crystallinity of each of its atoms, and 0 for all others.
        labelled: how many of its atoms have each phase.
        census: pairs of a rounded size and the number of clusters that have it.
    """

    size: float
    share: float
    weights: Floats
    labelled: NDArray[np.int64]
    census: tuple[tuple[int, int], ...]


class Observer:
    """The classifier of a material."""

    def __init__(self, material: Material, folder: Path) -> None:
        self._classifier = classifier_for(material.crgw_args, folder, watch="nucleus")

    def observe(self, lammps: Lammps, frame: Frame) -> Observation:
        """Every rank must call this, with its own atoms."""
        # A size that depended on earlier frames would be no function of the configuration.
        result = self._classifier.classify(frame, comm=lammps.ranks, memory={})
        watched = self._classifier.settings.watched_size
        members, size = watched.members(result), watched.of(result)
        labelled = np.bincount(
            result.labels[result.once_each(members)], minlength=len(result.phases) + 1
        )
        return Observation(
            size=size,
            share=size / result.particle_count,
            weights=by_id(lammps, result.crystallinity * members),
            labelled=lammps.ranks.sum(labelled[1:]),
            census=result.size_histogram,
        )

    def phase_of(
        self,
        configuration: Configuration,
        types: Floats,
        owners: NDArray[np.intp] | None,
        like: Frame,
    ) -> str:
        """Returns the crystal that most atoms have, even if no reference has it, or ""."""
        configuration = configuration if owners is None else configuration.by_atom(owners)
        frame = replace(
            like,
            positions=configuration.positions,
            cell=configuration.cell,
            types=types.astype(np.int32),
            ids=np.arange(1, len(types) + 1),
            origin=np.zeros(3),
            molecules=None if owners is None else owners + 1,
        )
        result = self._classifier.classify(frame, memory={})
        commonest = max(result.phases, key=lambda name: result.counts[name])
        if result.particle_count - result.counts["other"] > _MAJORITY * result.particle_count:
            return commonest
        from crgw_lammps.identify import identify

        for found in identify(frame, molecules=owners is not None):
            # Any periodic box is a crystal, with the whole box as its cell.
            if found.fraction > _MAJORITY and len(found.fractions) * _FEWEST_CELLS <= len(types):
                return f"an unlisted crystal ({found.name or f'space group {found.space_group}'})"
        return ""


def notes_on_defects(crgw_args: str, folder: Path, frame: Frame, phase: str) -> Iterator[str]:
    """Every copy of the script's box repeats its defects, far more of them than equilibrium has."""
    result = classifier_for(crgw_args, folder, vacancies=True).classify(frame, memory={})
    assert result.vacancies is not None
    vacant, count = result.vacancies.count, result.particle_count
    strange = count - result.counts[phase]
    if vacant or strange:
        yield (
            f"the script's {count} atoms have {vacant} vacant site(s), and {strange} "
            f"of them are not {phase}; such defects are repeated in every crystal here, and 1% of "
            "them can change the latent heat by over 10%. Build a perfect crystal if that is meant"
        )
