"""What one or several runs show, in words or as JSON."""

import json
from collections import Counter
from dataclasses import asdict

from crgw_lammps.molecules.wording import reworded
from crgw_lammps.nucleation.growth import Growth, Outcome
from crgw_lammps.nucleation.nuclei.findings import study_lines, study_record
from crgw_lammps.nucleation.nuclei.study import Study
from crgw_lammps.nucleation.nuclei.watch import WATCHES, Watch, has_nuclei
from crgw_lammps.nucleation.rate import CONFIDENCE, Estimate, Nucleation
from crgw_lammps.nucleation.replicas import Replicas

OUTCOME_WORDS: dict[Outcome, str] = {
    "grew": "grew",
    "neither": "neither grew nor shrank",
    "shrank": "shrank",
    "dissolved": "dissolved",
}


def findings(replicas: Replicas, found: Nucleation | None, study: Study | None = None) -> list[str]:
    """Returns the findings as lines of text. `found` is None for a single run."""
    clock, watch = replicas.clock, replicas.watch
    lines = []
    if has_two_sizes(replicas):
        (other,) = set(WATCHES) - {watch.word}
        lines.append(f"following the column {watch.column} (the other choice is --watch {other})")
    if found is None:
        lines += _of_one_run(replicas)
    else:
        lines += summary(replicas, found)
        lines += [f"{fate.name}: {growth_text(fate, clock)}" for fate in found.growth if fate]
    return lines + (study_lines(study, clock) if study else [])


def has_two_sizes(replicas: Replicas) -> bool:
    """Says whether there is a choice of size, so that the report must name the one it means."""
    return any(has_nuclei(log.columns) for log in replicas.logs)


def passage_watches(replicas: Replicas) -> list[Watch | None]:
    """Returns the size that each run's first passage is of. None if it has none, or is unclear."""
    watches: list[Watch | None] = []
    for index, melt in enumerate(replicas.starts.melts):
        if melt is None or melt.trigger is None:
            watches.append(None)
        elif melt.is_trigger_spent or not has_two_sizes(replicas):
            watches.append(replicas.watch)
        else:
            watches.append(replicas.logs[index].trigger_watch)
    return watches


def summary(replicas: Replicas, found: Nucleation) -> list[str]:
    """Returns the lines about the set of runs as a whole."""
    lines = _of_nucleation(found, replicas.clock) if found.runs_from_melt else []
    fates = [fate for fate in found.growth if fate]
    if early := sum(fate.nucleated_before_start for fate in fates):
        lines.append(f"{early} of {found.runs} runs nucleated before the start")
    if counts := Counter(fate.outcome for fate in fates if not fate.nucleated_before_start):
        parts = [f"{counts[key]} {words}" for key, words in OUTCOME_WORDS.items() if key in counts]
        lines.append(
            f"{counts.total()} of {found.runs} runs start with a crystal: {', '.join(parts)}"
        )
    return lines


def growth_text(fate: Growth, clock: str) -> str:
    lead = "nucleated before the start; then " if fate.nucleated_before_start else ""
    return lead + _fate_text(fate, clock)


def _fate_text(fate: Growth, clock: str) -> str:
    if fate.dissolved_at is None:
        sizes = f"from {fate.first_size} to {fate.last_size} atoms (noise {fate.noise:.0f})"
        return f"the crystal {OUTCOME_WORDS[fate.outcome]}, {sizes}"
    text = f"the crystal shrank from {fate.first_size} atoms and dissolved at {clock} "
    text += f"{fate.dissolved_at:.10g}"
    if fate.nucleated_at is not None:
        text += f"; a new one formed at {clock} {fate.nucleated_at:.10g}"
        text += f" and ended with {fate.last_size} atoms"
    return text


def _of_one_run(replicas: Replicas) -> list[str]:
    run, clock = replicas.runs[0], replicas.clock
    shares = ", ".join(f"{name} {x[-1]:.1%}" for name, x in replicas.fractions[0].items())
    state = f"at {clock} {run.times[-1]:.10g}: {shares}; {run.noun} {run.largest[-1]:.0f}"
    (melt,), (fate,), _ = replicas.starts
    if fate:
        return [state, growth_text(fate, clock)]
    if melt and melt.trigger is not None:
        passage = f"first passage at {clock} {melt.trigger:.10g}"
        if has_two_sizes(replicas) and not melt.is_trigger_spent:
            (watch,) = passage_watches(replicas)
            followed = watch.column if watch else "a size that the log does not name"
            passage += f", by the run's trigger, which followed {followed}"
        return [state, passage]
    return [state, "no nucleus formed" if run.is_trigger_spent else "the trigger did not fire"]


def _of_nucleation(found: Nucleation, clock: str) -> list[str]:
    how_many = "" if found.reached in (None, found.nucleated) else f"{found.reached} "
    reached = f" ({how_many}reached {found.size} atoms)" if found.size else ""
    which = " that start without a crystal" if found.runs_from_melt < found.runs else ""
    lines = [f"{found.nucleated} of {found.runs_from_melt} runs{which} nucleated{reached}"]
    if found.critical_size:
        lines.append(f"critical size: {interval_text(found.critical_size, '.0f')} atoms")
    if found.rate:
        lines.append(f"rate per box: {interval_text(found.rate)} / {clock}")
        if found.rate_per_volume:
            lines.append(
                f"rate per volume: {interval_text(found.rate_per_volume)} / ({clock} volume)"
            )
        lines.append(f"{CONFIDENCE:.0%} confidence, in the units of the simulation")
    return lines


def findings_json(replicas: Replicas, found: Nucleation, study: Study | None = None) -> str:
    """This is a stored format: keys may be added, and never changed."""

    def interval(estimate: Estimate | None) -> dict[str, float] | None:
        return estimate._asdict() if estimate else None

    notes = *replicas.notes, *found.notes, *(study.notes if study else ())
    record: dict[str, object] = {
        "runs": found.runs,
        "nucleated": found.nucleated,
        "size": found.size,
        "clock": replicas.clock,
        "first_passage": [run and run.trigger for run in replicas.starts.melts],
        "confidence": CONFIDENCE,
        "critical_size": interval(found.critical_size),
        "rate": interval(found.rate),
        "rate_per_volume": interval(found.rate_per_volume),
        "notes": [reworded(note, replicas.counts_molecules) for note in notes],
        "runs_from_melt": found.runs_from_melt,
        "growth": [fate and asdict(fate) for fate in found.growth],
        "reached": found.reached,
    }
    if replicas.counts_molecules:
        record["counts_molecules"] = True
    if has_two_sizes(replicas):
        record["watch"] = replicas.watch.word
        record["first_passage_watch"] = [x and x.word for x in passage_watches(replicas)]
    if study:
        record |= study_record(study)
    return json.dumps(record)


def interval_text(estimate: Estimate, style: str = ".3g") -> str:
    if estimate.value == 0:
        return f"below {estimate.high:{style}}"
    return f"{estimate.value:{style}} ({estimate.low:{style}} to {estimate.high:{style}})"
