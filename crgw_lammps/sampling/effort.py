"""Choosing the size of each round, and the number of successes that each stage keeps.

The size of a round is the number of successes that a typical stage of it is meant to keep.

A small round often descends from one poor ancestor, and is then far too low, so one large round is
worth more than many small ones. But a round adds nothing until it is whole. Each choice rests only
on the clock and on trials that have ended, so none of them biases the rate.
"""

import math
from collections.abc import Sequence
from itertools import takewhile
from statistics import median

from crgw_lammps.sampling.records import IN_BASIN
from crgw_lammps.sampling.rounds import Round, Stage

# A first round of this size gives a rate early, to about a factor of ten.
SMALLEST_ROUND = 8
_GROWTH = 4  # Given a deadline, a round is up to this many times as large as all before it.
_PLANNED_SHARE_OF_TIME = 0.85  # Costs are known only roughly.
# A round keeps this share of the time that it has used as a reserve. A share of the remaining time
# would shrink to nothing near the deadline.
_RESERVE = 0.15
_TRUSTED_SIZE = 24  # In smaller rounds, which stages were cheap is mostly chance.
# A round counts in proportion to its size, so haste may shrink its stages by this factor at most.
_MOST_SHRINKING = 4
_BASIN_MULTIPLIER = 1.5  # All paths descend from the basin stage, so it keeps more successes.
# A round is taken to cost this many times its basin stage. The guess is low, and serves only
# until a round is complete.
_ROUND_COST_OVER_BASIN_COST = 5


class Effort:
    """Sizes rounds and stages from what the earlier ones cost and from the time that is left.

    Args:
        rounds: all the rounds that have started.
        seconds_left: the time to the deadline, summed over the workers; infinite if there is none.
    """

    def __init__(self, rounds: Sequence[Round], workers: int, seconds_left: float) -> None:
        self._rounds, self._workers, self._seconds_left = rounds, workers, seconds_left
        self._complete = list(takewhile(lambda one: one.is_complete, rounds))
        self._by_stage = list(zip(*(one.stages for one in self._complete), strict=True))
        self._complete_size = sum(round_.size for round_ in self._complete)
        self._multipliers = _stage_multipliers(self._by_stage, self._complete_size)

    def next_size(self, may_stop_early: bool) -> int:
        """Returns the size of the next round.

        Rounds grow slowly if there is no deadline, or if the job ends once the rate is precise
        enough, because a large round would then run on for longer than is needed.
        """
        if may_stop_early or math.isinf(self._seconds_left):
            size = self._complete_size // 2
        else:
            # Until a round is complete, costs are only a guess, so the sizes must not snowball.
            earlier = self._rounds if self._complete else self._rounds[:1]
            size = _GROWTH * sum(one.size for one in earlier)
        affordable = self._affordable_size(len(self._rounds) + 1, IN_BASIN)
        return int(max(min(max(size, self._workers // 2), affordable), SMALLEST_ROUND))

    def successes(self, number: int, size: int, stage: int) -> int:
        """Returns how many successes a stage keeps, in the round with this number and size."""
        kept = min(max(self._affordable_size(number, stage), size / _MOST_SHRINKING), size)
        return max(round(kept * self._multiplier(stage)), SMALLEST_ROUND // 2)

    def _multiplier(self, stage: int) -> float:
        return _BASIN_MULTIPLIER if stage == IN_BASIN else self._multipliers.get(stage, 1.0)

    def _affordable_size(self, number: int, first_stage: int) -> float:
        """Returns the largest size at which a round can run from this stage to the target in time.

        Older rounds that are unfinished get their time first.
        """
        if number == 1 or not (cost := self._seconds_per_success(first_stage)):
            return math.inf
        older = [one for one in self._rounds[: number - 1] if not one.is_complete]
        taken = sum(one.size * self._seconds_per_success(len(one.populations)) for one in older)
        has_started = number <= len(self._rounds)
        reserve = _RESERVE * _seconds_spent(self._rounds[number - 1].stages) if has_started else 0
        return (_PLANNED_SHARE_OF_TIME * self._seconds_left - taken - reserve) / cost

    def _seconds_per_success(self, first_stage: int) -> float:
        """Returns what the stages from this one on cost, for each unit of a round's size.

        Until a round is complete, this is a guess for a whole round, and 0 before any trial ends.
        """
        if not self._complete:
            basin = self._rounds[0].stages[IN_BASIN]
            basin_cost = _seconds_spent([basin]) / max(basin.successes, 1)
            return _ROUND_COST_OVER_BASIN_COST * _BASIN_MULTIPLIER * basin_cost
        return sum(
            self._multiplier(number)
            * _seconds_spent(stages)
            / sum(stage.plan.successes for stage in stages)
            for number, stages in enumerate(self._by_stage[first_stage:], first_stage)
        )


def _seconds_spent(stages: Sequence[Stage]) -> float:
    return sum(trial.seconds for stage in stages for trial in stage.trials.values())


def _stage_multipliers(by_stage: Sequence[Sequence[Stage]], size: int) -> dict[int, float]:
    """Returns, for each stage of shots, its number of successes relative to the round's size.

    A stage gets more if its successes take much off the variance for little simulated time.
    `size` is the summed size of the rounds that the figures come from.
    """
    worth = {}
    for number, stages in enumerate(by_stage):
        trials = [trial for stage in stages for trial in stage.counted]
        if number != IN_BASIN and (time := sum(trial.time for trial in trials)):
            successes = sum(bool(trial.points) for trial in trials)
            # A stage with the chance p adds (1 - p) / successes to the variance. With 1.1 for 1,
            # a stage in which no trial happened to fail is still worth something.
            worth[number] = (1.1 - successes / len(trials)) * successes / time
    usual = median(worth.values()) if worth else 0.0
    # The square root would be best if the figures were exact. Noisy ones get a smaller power.
    power = 0.5 * size / (size + _TRUSTED_SIZE)
    return {stage: min(max((x / usual) ** power, 0.5), 2.5) for stage, x in worth.items() if usual}
