"""What the user should know when a size or an event may not be what it seems."""

from collections.abc import Iterator, Sequence

from crgw_lammps.analyses.nuclei import Nucleus
from crgw_lammps.analyses.nuclei.cores import MOST_ATOMS, Cores

# A nucleus of this size has an inside. If it is a crystal, far more than this share is labelled.
_LARGE, _LEAST_LABELLED = 150, 0.05
_SURE_SAMPLES = 8  # A piece with fewer sampled atoms may go unrecognised.


def nucleus_notes(rows: Sequence[Nucleus], before: Cores, least: float) -> Iterator[str]:
    """The texts hold no numbers of this frame, so that each is shown once."""
    if any(x.size >= _LARGE and sum(x.counts.values()) < _LEAST_LABELLED * x.size for x in rows):
        yield (
            f"a nucleus of {_LARGE} or more has hardly any labelled atoms, so it may be a thin "
            "film, an ordered glass or a crystal that is not among the references; look at it "
            "before you use its size"
        )
    born = [row for row in rows if row.event == "born"]
    if born and _SURE_SAMPLES * max(before.strides, default=1) > max(least, _SURE_SAMPLES):
        yield (
            f"the nuclei hold more than {MOST_ATOMS} atoms, so the large ones are followed by a "
            "sample of theirs; a small piece that splits from one may be listed as born"
        )
    ended = {row.number for row in rows if row.event == "dissolved"}
    lost = [
        size for one, size in zip(before.tracks, before.sizes, strict=True) if one.number in ended
    ]
    if min(max(lost, default=0), max((row.size for row in born), default=0)) >= _LARGE / 3:
        yield (
            "one sizeable nucleus dissolved as another was born; if they are the same, the frames "
            "are too far apart or the atoms do not keep their ids, and the numbers will not last"
        )
