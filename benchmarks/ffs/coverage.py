"""How often the intervals hold, at the first moment at which a campaign says it has converged."""

import json
import math
from statistics import median
from typing import Any

from benchmarks.ffs.commands import OUT
from benchmarks.ffs.exact import jump_process
from benchmarks.speed.timing import table

# Each case has a barrier in kT, the share of the polymorph, the sizes over which it gains its
# advantage, and a number of campaigns.
_CASES = (
    (28, 0.05, (12, 20), 60),
    (28, 0.0, (12, 20), 60),
    (14, 0.05, (12, 20), 30),
    (28, 0.05, (25, 35), 20),
)
_SEEDS = range(100, 160)  # These had no part in choosing the rules.


def coverage() -> None:
    rows = []
    for barrier, share, onset, count in _CASES:
        rate, size = jump_process.exact_answers(barrier, share, onset)
        found = [_findings(barrier, share, onset, seed) for seed in _SEEDS[:count]]
        rates, sizes = (
            [one[name] for one in found] for name in ("rate_per_volume", "critical_size")
        )
        rows.append(
            (
                barrier,
                f"{share:.0%}, from {onset[0]} to {onset[1]} atoms" if share else "none",
                f"{sum(x['low'] <= rate <= x['high'] for x in rates)} of {count}",
                f"{sum(x['low'] <= size <= x['high'] for x in sizes)} of {count}",
                f"{median(math.log10(x['high'] / x['low']) for x in rates):.2f}",
                f"{median(x['shots'] for x in found):.0f} ({max(x['shots'] for x in found)})",
            )
        )
    table(("barrier", "polymorph", "rate", "critical size", "decades", "shots (most)"), *rows)


def _findings(barrier: int, share: float, onset: tuple[int, int], seed: int) -> dict[str, Any]:
    path = OUT / "coverage" / f"{barrier}-{share}-{onset[0]}-{seed}.json"
    if not path.exists():
        dynamics = jump_process.JumpProcess(barrier, share=share, onset=onset)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(jump_process.converged_campaign(dynamics, seed=seed)[1]))
    return dict(json.loads(path.read_text()))
