"""What the histories of one run tell against its events, or against the outcome of its seed."""

from collections.abc import Iterator, Sequence

from crgw_lammps.nucleation.first_passage import Run
from crgw_lammps.nucleation.growth import NUCLEUS_ATOMS, starts_with_crystal
from crgw_lammps.nucleation.nuclei.histories import History

_LARGE_PIECE = 0.25  # A piece of this share of the first crystal can decide its outcome.


def history_notes(run: Run, histories: Sequence[History]) -> Iterator[str]:
    if ends := [x.times[-1] for x in histories if x.fate == "lost"]:
        yield (
            f"{run.name}: the rows of its nuclei stop with no event after {min(ends):g}, as when a "
            "resumed run starts over; those that are then born may be the same ones under new "
            "numbers, and if keywords were changed there, earlier and later sizes do not compare"
        )
    births = {x.times[0] for x in histories if x.origin == "born" and x.sizes[0] >= NUCLEUS_ATOMS}
    dissolved = [x for x in histories if x.fate == "dissolved" and x.sizes[-1] >= NUCLEUS_ATOMS]
    if swaps := births & {x.ended_at for x in dissolved}:
        yield (
            f"{run.name}: at {min(swaps):g} a sizeable nucleus dissolves as another is born; if "
            "the rows are too far apart or the atoms got new ids, those events are wrong"
        )
    least = _LARGE_PIECE * run.largest[0]
    has_gained = any(x.fate == "merged" and x.sizes[-1] >= least for x in histories)
    has_lost = any(
        x.origin == "split" and x.fate != "merged" and x.sizes[0] >= least for x in histories
    )
    if starts_with_crystal(run) and (has_gained or has_lost):
        yield (
            f"{run.name}: large nuclei merge or split, so the change from the first size to the "
            "last is not growth or melting alone; see the histories and the velocities"
        )
