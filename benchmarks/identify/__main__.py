"""python -m benchmarks.identify [SEED ...]

Each seed gives four snapshots of each compound, which are cached. Seed 0 was used in writing the
code, so the default is 1 and 2. A compound is left out if its hot crystal transforms or its layers
slide, which is judged from the atoms' own sites and before `identify` sees it.
"""

import sys
from collections import Counter

from ase.formula import Formula

from benchmarks.identify.compounds import COMPOUNDS, Compound
from benchmarks.identify.samples import SHAPES, is_kept, snapshot
from benchmarks.speed.timing import table
from crgw_lammps.identify import Phase, Phases, identify

_VERDICTS = ("right", "unsure", "wrong")


def verdict(phases: Phases, compound: Compound) -> str:
    """A result is right if its one phase is true and sure, and wrong if nothing warns."""
    sure = [phase for phase in phases if not phase.doubts]
    if any(not _is_true(phase, compound) for phase in sure):
        return "wrong"
    if len(phases) == len(sure) == 1:
        return "right"
    warns = len(sure) < len(phases) or any(note.startswith("unsure") for note in phases.notes)
    return "unsure" if warns else "wrong"


def _is_true(phase: Phase, compound: Compound) -> bool:
    if not phase.formula.isalnum():
        return False
    formula = compound.cell.symbols.formula.reduce()[0]
    found = phase.name, phase.space_group, Formula(phase.formula)
    return found == (compound.name, compound.group, formula)


def main(seeds: list[int]) -> None:
    counts = {shape: Counter[str]() for shape in SHAPES}
    used = set()
    for seed in seeds:
        for name, compound in COMPOUNDS.items():
            if not is_kept(compound, seed):
                print(f"{name}, seed {seed}: left out", flush=True)
                continue
            used.add(name)
            for shape in SHAPES:
                phases = identify(snapshot(compound, shape, seed))
                counts[shape][result := verdict(phases, compound)] += 1
                if result != "right":
                    said = [(x.name, x.formula, x.space_group, *x.doubts) for x in phases]
                    print(
                        f"{name}, {shape}, seed {seed}: {result}", *said, *phases.notes, flush=True
                    )
    counts["all"] = sum(counts.values(), Counter[str]())
    rows = [(shape, *(count[one] for one in _VERDICTS)) for shape, count in counts.items()]
    table((f"{len(used)} compounds", *_VERDICTS), *rows)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1, 2])
