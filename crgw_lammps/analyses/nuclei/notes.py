"""What the user should know when a size or an event may not be what it seems."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from crgw_lammps.analyses.nuclei import Nucleus
from crgw_lammps.analyses.nuclei.cores import MOST_ATOMS, Cores
from crgw_lammps.analyses.nuclei.crystallinity import Crystallinity
from crgw_lammps.analyses.nuclei.lineage import related
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.matcher import SPARSEST

# A nucleus of this size has an inside. If it is a crystal, far more than this share is labelled.
_LARGE, _LEAST_LABELLED = 150, 0.05
_LEAST_SIZE = 0.75  # Labels flicker, but a size seldom falls below this share of their count.
_SIZEABLE = 50  # Smaller nuclei come and go within a frame in any cold melt.
_SURE_SAMPLES = 8  # A piece with fewer sampled atoms may go unrecognised.
_LEAST_SPAN = 0.25  # With a smaller `Scale.spans`, a plain melt has nuclei of ten atoms or more.
# A crystal whose spacing is this many times that of the shells has lost neighbours from them. It
# gets a note once this many of its inner atoms are found.
_MOST_SPACING, _INNER_ATOMS = 1.2, 8
_UNSEEN_SPACING = 1.8  # Not far beyond this many spacings, no inner atom is found at all.


def crystallinity_notes(labelled: LabelledFrame, crystallinity: Crystallinity) -> Iterator[str]:
    """Looks for what makes all sizes wrong. All ranks must call it."""
    spans, domain = crystallinity.scale.spans, labelled.frame.domain
    if ((spans > 0) & (spans < _LEAST_SPAN)).any():
        yield (
            "with these settings a liquid fits the references almost as well as a hot crystal, so "
            "a melt may pass for nuclei; leave out `weight`, or give more `neighbours`"
        )
    widest = min(SPARSEST * domain.spacing, _MOST_SPACING * crystallinity.shell.spacing)
    units = labelled.fits.units[(crystallinity.disorder.scores < 1) & (crystallinity.steps > 0)]
    if domain.ranks.sum(int(np.count_nonzero(units > widest))) >= _INNER_ATOMS:
        yield (
            "a crystal has a much wider spacing than most other atoms, so its size may be too "
            "small; hide a solvent or another crystal with `only`, or most of a wall with `group`"
        )
    if (is_substrate := labelled.frame.is_substrate) is not None:
        units = labelled.fits.units[~is_substrate]
        is_seen = (units > 0) & (units < _UNSEEN_SPACING * domain.spacing)
        seen, others = domain.ranks.sum([int(np.count_nonzero(is_seen)), len(units)])
        if 2 * seen < others:
            yield (
                "most atoms are far wider apart than those of the substrate, which is as it should "
                "be for a vapour; a crystal of such a spacing is missed unless `group` hides most "
                "of the substrate"
            )


def nucleus_notes(
    rows: Sequence[Nucleus], before: Cores, least: float, are_labels_strict: bool
) -> Iterator[str]:
    """The texts hold no numbers of this frame, so that each is shown once."""
    if any(x.size >= _LARGE and sum(x.counts.values()) < _LEAST_LABELLED * x.size for x in rows):
        yield (
            f"a nucleus of {_LARGE} or more has hardly any labelled atoms, so it may be a thin "
            "film, an ordered glass or a crystal that is not among the references; look at it "
            "before you use its size"
        )
    if are_labels_strict and any(
        _SIZEABLE <= x.size < _LEAST_SIZE * sum(x.counts.values()) for x in rows
    ):
        yield (
            "a nucleus measures far less than its labelled atoms, as when its crystal is "
            "superheated or much strained, or holds a phase that `solid` leaves out; its size may "
            "be too small"
        )
    born = [row for row in rows if row.event == "born"]
    if born and _SURE_SAMPLES * max(before.strides, default=1) > max(least, _SURE_SAMPLES):
        yield (
            f"the nuclei hold more than {MOST_ATOMS} atoms, so the large ones are followed by a "
            "sample of theirs; a small piece that splits from one may be listed as born"
        )


def number_notes(
    rows: Sequence[Nucleus],
    before: Cores,
    overlaps: Mapping[tuple[int, int], float],
    sizes: Mapping[int, float],
    highest_id: int,
) -> Iterator[str]:
    """Looks for signs that an id no longer means the same atom. `follow` explains the arguments."""
    if highest_id < before.highest_id and any(track.is_listed for track in before.tracks):
        yield (
            "atoms were removed while nuclei were followed; if the rest got new ids, as from "
            "`delete_atoms` without `compress no`, the numbers and events of that frame are wrong"
        )
    sizeable = {k: x for k, x in enumerate(before.tracks) if before.sizes[k] >= _SIZEABLE}
    dissolved = {row.number for row in rows if row.event == "dissolved"}
    is_replaced = any(track.number in dissolved for track in sizeable.values()) and any(
        row.event == "born" and row.size >= _SIZEABLE for row in rows
    )
    ties = [
        (track, cluster)
        for track, cluster in related(before.sizes, overlaps, sizes)
        if track in sizeable and not sizeable[track].merged_into and sizes[cluster] >= _SIZEABLE
    ]
    heirs, parents = Counter(x for x, _ in ties), Counter(x for _, x in ties)
    if is_replaced or any(heirs[track] > 1 and parents[cluster] > 1 for track, cluster in ties):
        yield (
            "in one frame, a sizeable nucleus dissolved as another was born, or split as it "
            "merged; if the frames are too far apart or the atoms do not keep their ids, the "
            "numbers and events are wrong"
        )
