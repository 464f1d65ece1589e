"""Six seeds of the example, each with the command in its script."""

import json
import math
import re
from statistics import fmean, stdev
from typing import Any

from benchmarks.ffs.commands import EXAMPLE, OUT, crgw
from benchmarks.speed.timing import table
from crgw_lammps.nucleation.rate import Estimate
from crgw_lammps.nucleation.report import interval_text

_SEEDS = range(1, 7)
_PLAIN_STEPS = 10_000


def six_seeds() -> None:
    found = list(map(_findings, _SEEDS))
    rates = [Estimate(**one["rate_per_volume"]) for one in found]
    pooled = fmean(rate.value for rate in rates)
    table(
        ("seed", "converged", "rate per volume", "decades", "holds the mean", "critical size"),
        *(
            (
                seed,
                "yes" if one["converged"] else "no",
                interval_text(rate, ".2g"),
                f"{math.log10(rate.high / rate.low):.2f}",
                "yes" if rate.low <= pooled <= rate.high else "no",
                interval_text(Estimate(**one["critical_size"]), ".0f"),
            )
            for seed, one, rate in zip(_SEEDS, found, rates, strict=True)
        ),
    )
    for seed, one in zip(_SEEDS, found, strict=True):
        print(*(f"seed {seed}: {note}\n" for note in one["notes"]), end="")
    hours = 1 / (pooled * fmean(one["volume"] for one in found) * _plain_time_an_hour())
    print(f"mean {pooled:.2g}; standard deviation {stdev(math.log10(x.value) for x in rates):.2f}")
    print(f"a plain run with no analysis would wait {hours:.0f} core-hours")


def _findings(seed: int) -> dict[str, Any]:
    """Returns what one job found. A folder that was left unfinished must be removed first."""
    path, folder = OUT / f"example{seed}.json", OUT / f"example{seed}"
    if not path.exists():
        if folder.exists():
            raise SystemExit(f"{folder} would get more time than the others; remove it")
        (words,) = re.findall(r"^# Run: mpiexec -n 2 crgw (.*) in.ffs$", EXAMPLE.read_text(), re.M)
        printed = crgw(*words.split(), EXAMPLE, "--seed", seed, "-o", folder, "--json", ranks=2)
        path.write_text(printed)
    return dict(json.loads(path.read_text()))


def _plain_time_an_hour() -> float:
    script = OUT / "in.plain"
    script.write_text(EXAMPLE.read_text().replace("include       ${crgw}", f"run {_PLAIN_STEPS}"))
    speeds = re.findall(r"Performance: (\S+) tau/day", crgw("run", "-in", script, "-log", "none"))
    return float(speeds[-1]) / 24
