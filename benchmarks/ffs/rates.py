"""Rates from forward flux sampling, against brute force and against a published value."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.ffs.commands import OUT, crgw, sample
from benchmarks.ffs.water_table import write_water_table
from benchmarks.speed.timing import table
from crgw_lammps.nucleation.rate import Estimate
from crgw_lammps.nucleation.report import interval_text

_SPHERES_TARGET = 400  # The plain runs of in.spheres have their trigger at the same size.
_WATER_TARGET = 140  # This is twice the published critical size.
_PLAIN_RUNS, _MOST_STEPS = 12, 150_000
# This follows from the barrier and the prefactor of Gispen et al., doi:10.1063/5.0204540.
_PUBLISHED_LOG10_RATE = 30


def _plain_run(random_seed: int) -> Path:
    """Returns the log of a plain run, which is made unless it has already finished."""
    log, done = OUT / f"spheres{random_seed}.csv", OUT / f"spheres{random_seed}.done"
    if not done.exists():
        values = {"seed": random_seed, "steps": _MOST_STEPS, "more": f"log '{log}'"}
        flags = [word for pair in values.items() for word in ("-var", *pair)]
        crgw("run", "-in", "in.spheres", "-log", "none", *flags)
        done.touch()
    return log


def against_brute_force(minutes: float, ranks: int) -> None:
    with ThreadPoolExecutor(ranks) as pool:
        logs = list(pool.map(_plain_run, range(1, _PLAIN_RUNS + 1)))
    plain = json.loads(crgw("report", *logs, "--json"))
    sampled = sample("in.spheres", _SPHERES_TARGET, OUT / "spheres", minutes, ranks)
    print(f"{plain['nucleated']} of {plain['runs']} plain runs nucleated\n")
    table(
        ("2048 nearly hard spheres", "rate per volume", "critical size"),
        *(
            (name, _text(found["rate_per_volume"], ".2g"), _text(found["critical_size"], ".0f"))
            for name, found in (("brute force", plain), ("forward flux", sampled))
        ),
    )


def water(minutes: float, ranks: int) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    write_water_table(OUT / "mW.adp")
    found = sample("in.water", _WATER_TARGET, OUT / "water", minutes, ranks)
    rate = found["rate_per_m3_s"]
    logarithms = rate and {name: math.log10(x) for name, x in rate.items()}
    table(
        ("mW water at 215.1 K", "log10 J, in 1/(m^3 s)", "critical size"),
        ("published", _PUBLISHED_LOG10_RATE, ""),
        ("forward flux", _text(logarithms, ".1f"), _text(found["critical_size"], ".0f")),
    )


def _text(estimate: dict[str, float] | None, style: str) -> str:
    return interval_text(Estimate(**estimate), style) if estimate else "none yet"
