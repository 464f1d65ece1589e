"""How many successes a round and each of its stages keep.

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

# Successes a stage. A first round this small gives a rate early, to about a factor of ten.
SMALLEST_ROUND = 8
_GROWTH = 4
_PLANNED_SHARE_OF_TIME = 0.85  # Costs are known only roughly.
# Of a round's time so far. A share of what is left would be no margin at all near the end.
_MARGIN = 0.15
_TRUSTED_SIZE = 24  # In smaller rounds, which stages were cheap is mostly chance.
# A round weighs by its size, so its stages must not keep far less.
_MOST_SHRINKING = 4
_BASIN_SHARE = 1.5  # All that follows descends from this stage, so it gets more.
_ROUND_OVER_BASIN = 5  # In cost. It is a low guess, which serves until a round is whole.


class Effort:
    """The choices at one moment of a campaign.

    Args:
        rounds: all that have started.
        seconds_left: of all workers together; infinite without a deadline.
    """

    def __init__(self, rounds: Sequence[Round], workers: int, seconds_left: float) -> None:
        self._rounds, self._workers, self._seconds_left = rounds, workers, seconds_left
        self._complete = list(takewhile(lambda one: one.is_complete, rounds))
        self._by_stage = list(zip(*(one.stages for one in self._complete), strict=True))
        self._shares = _shares(self._by_stage, sum(one.size for one in self._complete))

    def next_size(self, may_stop_early: bool) -> int:
        """Rounds grow slowly if the job may have its precision after any of them."""
        if may_stop_early or math.isinf(self._seconds_left):
            size = sum(one.size for one in self._complete) // 2
        else:
            earlier = self._rounds if self._complete else self._rounds[:1]  # Costs are a guess yet.
            size = _GROWTH * sum(one.size for one in earlier)
        affordable = self._affordable_size(len(self._rounds) + 1, IN_BASIN)
        return int(max(min(max(size, self._workers // 2), affordable), SMALLEST_ROUND))

    def successes(self, number: int, size: int, stage: int) -> int:
        """For a stage of the round with this number and size."""
        kept = min(max(self._affordable_size(number, stage), size / _MOST_SHRINKING), size)
        return max(round(kept * self._share(stage)), SMALLEST_ROUND // 2)

    def _share(self, stage: int) -> float:
        return _BASIN_SHARE if stage == IN_BASIN else self._shares.get(stage, 1.0)

    def _affordable_size(self, number: int, first_stage: int) -> float:
        """Of the rest of a round, in the time that the older ones leave."""
        if number == 1 or not (cost := self._seconds_a_size(first_stage)):
            return math.inf
        older = [one for one in self._rounds[: number - 1] if not one.is_complete]
        taken = sum(one.size * self._seconds_a_size(len(one.populations)) for one in older)
        margin = sum(_MARGIN * _seconds(one.stages) for one in self._rounds[number - 1 : number])
        return (_PLANNED_SHARE_OF_TIME * self._seconds_left - taken - margin) / cost

    def _seconds_a_size(self, first_stage: int) -> float:
        """From there to the target; 0 if nothing is known."""
        if not self._complete:
            basin = self._rounds[0].stages[IN_BASIN]
            a_success = _seconds([basin]) / max(basin.successes, 1)
            return _ROUND_OVER_BASIN * _BASIN_SHARE * a_success
        return sum(
            self._share(number) * _seconds(stages) / sum(one.plan.successes for one in stages)
            for number, stages in enumerate(self._by_stage[first_stage:], first_stage)
        )


def _seconds(stages: Sequence[Stage]) -> float:
    return sum(trial.seconds for stage in stages for trial in stage.trials.values())


def _shares(by_stage: Sequence[Sequence[Stage]], size: int) -> dict[int, float]:
    """Successes go where they take the most off the variance for their simulated time."""
    worth = {}
    for number, stages in enumerate(by_stage):
        trials = [trial for one in stages for trial in one.counted]
        if number != IN_BASIN and (time := sum(trial.time for trial in trials)):
            successes = sum(bool(trial.points) for trial in trials)
            worth[number] = (1.1 - successes / len(trials)) * successes / time
    usual = median(worth.values()) if worth else 0.0
    power = 0.5 * size / (size + _TRUSTED_SIZE)  # The square root is best for exact figures.
    return {stage: min(max((x / usual) ** power, 0.5), 2.5) for stage, x in worth.items() if usual}
