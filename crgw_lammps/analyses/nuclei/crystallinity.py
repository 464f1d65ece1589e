"""Each atom's crystallinity: 0 in a melt and 1 in a crystal, with a smooth step between them.

One atom's disorder jumps with every vibration, so it is averaged over the atom's shell first. That
finds a crystal's edge in its melt, but misses its outer layers where the neighbours beyond are a
vacuum, a solvent or a wall. `outer_layers.py` finds those, and the higher value counts.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.disorder import Disorder, Scale, disorder_of, scale_of
from crgw_lammps.analyses.nuclei.outer_layers import Votes, on_lattice
from crgw_lammps.analyses.nuclei.shell import Shell
from crgw_lammps.classify.labelled import LabelledFrame

# Crystallinity is a whole number of these steps, so that sums do not depend on their order.
STEPS = 1024
# Below this, disorder only tells how a crystal vibrates, so it is raised to this before averaging.
_LEAST_DISORDER = 0.25
# It rises from 0 to 1 as the mean disorder falls from the first of these to the second. It rises as
# a square, so that faint embryos show, and yet add little to the size of a crystal beside them.
_LIQUID_DISORDER, _SOLID_DISORDER = 0.7, 0.3
# The labels needed no fit for most atoms of a melt. One is fitted if its shell is below this.
_WORTH_FITTING = 0.86
# In an outer layer, it rises from 0 to 1 between these shares of the votes, which are averaged
# over the shell once or twice.
_NEAR_VOTES, _WIDE_VOTES = (0.55, 0.9), (0.62, 0.95)
# It also rises between these shares of labelled atoms in the shell.
_FEW_LABELS, _MOST_LABELS = 0.6, 0.9
# An atom lies on a foreign crystal if more than this share of its shell belongs to that.
_FOREIGN_SHARE = 0.2


class Crystallinity(NamedTuple):
    """(n,) each atom's crystallinity in STEPS, with what it was computed from."""

    steps: NDArray[np.int32]
    scale: Scale
    disorder: Disorder
    shell: Shell


def crystallinity_of(labelled: LabelledFrame, solid: Sequence[str]) -> Crystallinity:
    """All ranks must call it."""
    method, frame = labelled.method, labelled.frame
    scale = method.derived(scale_of, tuple(solid))
    disorder = disorder_of(scale, labelled.fits, labelled.phases)
    is_absent = ~scale.is_accepted.take(frame.species)
    if frame.is_substrate is not None:
        is_absent |= frame.is_substrate
    shell = Shell(labelled, (disorder.scores < 1) & ~is_absent)
    if scale.excludes.any() and frame.domain.ranks.any(bool(disorder.is_foreign.any())):
        is_absent |= _in_foreign_crystals(disorder, is_absent, shell)
    disorder.values[is_absent] = np.nan
    means = shell.mean(np.maximum(disorder.values, _LEAST_DISORDER))
    unfitted = np.flatnonzero((means < _WORTH_FITTING) & labelled.fits.is_disordered)
    if frame.domain.ranks.any(len(unfitted) > 0):
        _fit_as_well(labelled, scale, unfitted, disorder)
        means = shell.mean(np.maximum(disorder.values, _LEAST_DISORDER))
    crystallinity = _ramp(means, _LIQUID_DISORDER, _SOLID_DISORDER) ** 2
    crystallinity = np.maximum(crystallinity, _amid_labels(labelled, scale, is_absent, shell))
    if (votes := on_lattice(labelled, disorder, crystallinity, shell)) is not None:
        crystallinity = np.maximum(crystallinity, _by_votes(votes, shell))
    crystallinity[is_absent] = 0
    return Crystallinity(np.rint(crystallinity * STEPS).astype(np.int32), scale, disorder, shell)


def has_strict_labels(labelled: LabelledFrame) -> bool:
    """Says whether a label proves a crystal. Another rule or threshold may label a melt too."""
    return labelled.method.settings.rule == "default" and not labelled.method.settings.threshold


def _by_votes(votes: Votes, shell: Shell) -> NDArray[np.float32]:
    """Returns the crystallinity that the votes give.

    At the edge of a hot crystal in its melt they would only add flicker. A second mean reaches into
    that melt, and so drops them. Cold voters are surer, and the first mean is enough for theirs.
    """
    near = shell.mean(votes.won)
    by_cold = votes.won_from_cold * _ramp(near, *_NEAR_VOTES)
    return np.maximum(by_cold, _ramp(shell.mean(near), *_WIDE_VOTES))


def _in_foreign_crystals(
    disorder: Disorder, is_absent: NDArray[np.bool_], shell: Shell
) -> NDArray[np.bool_]:
    """Returns the atoms of crystals that are not wanted, with those of their surfaces.

    Half an environment may fit a wanted phase, as that on the basal plane of hcp fits fcc.
    """
    is_foreign = disorder.is_foreign & ~is_absent
    is_wanted = (disorder.scores < 1) & ~is_foreign & ~is_absent
    is_on_foreign = shell.mean(is_foreign.astype(np.float32)) > _FOREIGN_SHARE
    return is_foreign | (is_on_foreign & ~shell.holds(is_wanted))


def _amid_labels(
    labelled: LabelledFrame, scale: Scale, is_absent: NDArray[np.bool_], shell: Shell
) -> NDArray[np.float32] | int:
    """Returns the crystallinity that the labels in a shell prove, or 0 if they prove nothing.

    A strained crystal has high scores, and the default rule sees through that.
    """
    is_solid = np.append(False, scale.spans > 0)
    is_any = any(compress(labelled.counts.values(), is_solid))
    if not (is_any and has_strict_labels(labelled)):
        return 0
    shares = np.where(is_absent, np.float32(np.nan), is_solid.take(labelled.labels))
    return _ramp(shell.mean(shares), _FEW_LABELS, _MOST_LABELS)


def _fit_as_well(
    labelled: LabelledFrame, scale: Scale, which: NDArray[np.intp], disorder: Disorder
) -> None:
    """Fits the listed atoms, and lowers their `disorder` to what that gives."""
    if not len(which):
        return
    library, unlabelled = labelled.method.library, np.full(len(which), -1, np.int8)
    fits = library.matcher.fit_some_atoms(
        labelled.frame.atoms, which, unlabelled, library.phase_count
    )
    found = disorder_of(scale, fits, unlabelled)
    is_lower = found.values < disorder.values[which]
    for name in ("values", "scores", "phases"):
        getattr(disorder, name)[which[is_lower]] = getattr(found, name)[is_lower]


def _ramp(values: NDArray[np.float32], zero: float, one: float) -> NDArray[np.float32]:
    rising = (values - np.float32(zero)) / np.float32(one - zero)
    return np.minimum(np.maximum(rising, np.float32(0)), np.float32(1))
