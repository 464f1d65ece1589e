"""What the user should know when a size or an event may not be what it seems."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from crgw_lammps.analyses.nuclei import Nucleus
from crgw_lammps.analyses.nuclei.cores import MOST_ATOMS, Cores
from crgw_lammps.analyses.nuclei.lineage import related

# A nucleus of this size has an inside. If it is a crystal, far more than this share is labelled.
_LARGE, _LEAST_LABELLED = 150, 0.05
_SIZEABLE = 50  # Smaller nuclei come and go within a frame in any cold melt.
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
