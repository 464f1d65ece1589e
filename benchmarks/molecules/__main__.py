"""The tables of docs/molecules.md. Name `compounds`, `ice` or `cost` to run only those.

The trajectories take about half an hour. Each is cached as it ends, so a run can be resumed.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import ase
import numpy as np

from benchmarks.molecules import ice, runs
from benchmarks.molecules.compounds import COMPOUNDS
from benchmarks.rivals import chill_plus
from benchmarks.speed.timing import least_cpu_times, table
from crgw_lammps import Classifier
from crgw_lammps.formats.read import read_frames

_SEED = 2  # The method's constants were chosen on seed 1.
_SHARE_OF_MELTING_POINT = 0.9
_ICES = ("hex_diamond", "diamond")
_CHILL_CUTOFFS = (3.2, 3.35, 3.5)


def _references(name: str) -> list[tuple[str, ase.Atoms]]:
    """Returns the compound's polymorphs, with the one of this name first."""
    others = (x for x in COMPOUNDS if x != name and x.split("_")[0] == name.split("_")[0])
    return [(one, COMPOUNDS[one].unit_cell()) for one in (name, *others)]


def _dump(name: str, is_melt: bool) -> Path:
    temperature = _SHARE_OF_MELTING_POINT * COMPOUNDS[name].melting_point
    return runs.compound_run(name, temperature, is_melt, _SEED)


def _water_dump(phase: str) -> Path:
    return runs.water_run(phase, _SHARE_OF_MELTING_POINT * ice.MELTING_POINT, _SEED)


def _percent(classifier: Classifier, dump: Path) -> list[float]:
    """Returns the mean share of other, and of each phase."""
    shares = [list(classifier.classify(x).fractions.values()) for x in read_frames(dump)]
    return (100 * np.mean(shares, axis=0)).tolist()


def _compounds() -> None:
    rows = []
    for name, compound in COMPOUNDS.items():
        references, crystal = _references(name), _dump(name, is_melt=False)
        classifier = Classifier(references, molecules=True)
        _, own, *others = _percent(classifier, crystal)
        melt = "" if others else f"{100 - _percent(classifier, _dump(name, True))[0]:.2f}"
        confused = f"{sum(others):.2f}" if others else ""
        by_atom = _percent(Classifier(references), crystal)[1]
        temperature = round(_SHARE_OF_MELTING_POINT * compound.melting_point)
        rows.append((name, temperature, f"{own:.2f}", melt, confused, f"{by_atom:.1f}"))
    table(("crystal", "K", "labelled", "of its melt", "as another polymorph", "by atom"), *rows)


def _ice() -> None:
    rows, classifier = [], Classifier(_ICES, molecules=True)
    for phase, right in (("Ih", 1), ("Ic", 2), ("melt", 0)):
        dump = _water_dump(phase)
        oxygens = [
            ase.Atoms(positions=x.positions[x.types == 1], cell=x.cell, pbc=True)
            for x in read_frames(dump)
        ]
        rival = [np.mean([chill_plus(x, r) == right for x in oxygens]) for r in _CHILL_CUTOFFS]
        rows.append((phase, f"{_percent(classifier, dump)[right]:.2f}", f"{100 * max(rival):.2f}"))
    table(("percent right", "crgw", "CHILL+"), *rows)


def _cost_ratio(references: Sequence[object], dump: Path) -> str:
    frames = list(read_frames(dump))
    whole, single = (Classifier(references, molecules=x, threads=1) for x in (True, False))
    times = least_cpu_times(
        {
            "whole": lambda: [whole.classify(x).distances for x in frames],
            "single": lambda: [single.classify(x).distances for x in frames],
        },
        rounds=5,
    )
    return f"{times['whole'] / times['single']:.2f}"


def _cost() -> None:
    rows = [
        (name, *(_cost_ratio(_references(name), _dump(name, x)) for x in (False, True)))
        for name in ("co2", "benzene", "urea")
    ]
    water = (_cost_ratio(_ICES, _water_dump(phase)) for phase in ("Ih", "melt"))
    table(("time over that by atom", "crystal", "melt"), *rows, ("water", *water))


if __name__ == "__main__":
    parts = {"compounds": _compounds, "ice": _ice, "cost": _cost}
    for part in sys.argv[1:] or parts:
        parts[part]()
