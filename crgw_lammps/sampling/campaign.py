"""A campaign: its state follows from its records, and says which task is next."""

import math
from collections.abc import Callable, Iterable
from hashlib import blake2b
from itertools import count, takewhile
from struct import unpack

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.effort import Effort
from crgw_lammps.sampling.placement import Request, find_basin, most_trials, next_interface
from crgw_lammps.sampling.records import (
    IN_BASIN,
    MELT,
    SURVEY,
    Basin,
    JobTime,
    Record,
    Segment,
    StagePlan,
    Task,
    Trial,
)
from crgw_lammps.sampling.rounds import Round, Stage

_SHORTEST_SURVEY, _LONGEST_SURVEY = 4, 100  # In segments.
_MOST_FAILURES = 5000
_MOST_LOST = 10
_MOST_FALSE_STARTS = 50  # Of runs in a row that reach the target before they count.
_NOT_RARE = (
    "every run of the melt reaches the target at once, so there is no rare event to sample; raise "
    "--target, undercool less, or use `crgw report` on plain runs"
)


class Campaign:
    """Args:
        length: of a segment, in analyses.
        records: those of earlier jobs.
        store: called with each new record, before it takes effect.

    Attributes:
        workers: how many there are now. Rounds grow with it.
        seconds_left: of all workers together. Rounds are sized to fit.
        may_stop_early: whether the job ends once it has some precision.
    """

    def __init__(
        self,
        request: Request,
        length: int,
        records: Iterable[Record] = (),
        store: Callable[[Record], None] = lambda _: None,
    ) -> None:
        self.request, self._length, self._store = request, length, store
        self.workers, self.seconds_left, self.may_stop_early = 1, math.inf, False
        self.basin: Basin | None = None
        self.survey: dict[int, Segment] = {}
        self.interfaces: list[float] = []
        self.rounds: list[Round] = []
        self.trials: list[Trial] = []
        self.worker_seconds = 0.0
        self._open_rounds: list[Round] = []
        self._ends: dict[str, bool | None] = {}  # Of the runs in the basin, with `from_basin`.
        self._ends_in_use: set[str] = set()
        self._survey_indices = (index for index in count() if index not in self.survey)
        self._next_look = _SHORTEST_SURVEY
        for record in records:
            self._apply(record)

    @property
    def complete_rounds(self) -> list[Round]:
        """Up to the first that is not: those that end early are no fair sample."""
        return list(takewhile(lambda one: one.is_complete, self.rounds))

    def needed_configurations(self) -> set[str]:
        """Those that a task may start from, or that lie on a path to the target."""
        names = {MELT, *self._ends}
        for one in self.rounds:
            for crossing in one.populations[-1] if one.populations else ():
                names.update(ancestor.point.name for ancestor in crossing.lineage())
            if (stage := one.stages[-1]).population is None:
                names.update(p.name for trial in stage.trials.values() for p in trial.points)
        return names

    def add(self, record: Record) -> None:
        self._store(record)
        self._apply(record)

    def next_task(self) -> Task:
        """The oldest round comes first, and later ones keep the other workers busy."""
        self._check_for_breakdown()
        if self.basin is None:
            self._look_for_basin()
        if self.basin is None:
            return self._segment(SURVEY, next(self._survey_indices), -math.inf, math.inf)
        for one in self._open_rounds:
            while one.stages[-1].population is not None and not one.is_complete:
                self._plan_stage(one)
        self._open_rounds = [one for one in self._open_rounds if not one.is_complete]
        stages = (one.stages[-1] for one in self._open_rounds)
        if (stage := next((stage for stage in stages if stage.wants_a_trial), None)) is None:
            self._plan_round(self.basin)
            stage = self.rounds[-1].stages[-1]
        return self._task_of(stage, self.basin)

    def _apply(self, record: Record) -> None:
        if isinstance(record, Basin):
            self.basin = record
        elif isinstance(record, JobTime):
            self.worker_seconds += record.worker_seconds
        elif isinstance(record, StagePlan):
            if record.stage == IN_BASIN:
                self.rounds.append(Round(record.round, record.size, self.request.target))
                self._open_rounds.append(self.rounds[-1])
            if record.stage == len(self.interfaces):
                self.interfaces.append(record.goal)
            self.rounds[record.round - 1].add_stage(record)
        else:
            self.trials.append(record)
            if isinstance(record, Segment):
                self._apply_segment(record)
            if record.round != SURVEY:
                self.rounds[record.round - 1].stages[record.stage].add(record)

    def _apply_segment(self, segment: Segment) -> None:
        self._ends.pop(segment.start, None)
        self._ends_in_use.discard(segment.start)
        if segment.end:
            self._ends[segment.end] = segment.from_basin
        if segment.round == SURVEY:
            self.survey[segment.index] = segment

    def _look_for_basin(self) -> None:
        request = self.request
        if request.basin is not None and request.interfaces:
            self.add(Basin(request.basin, request.interfaces[0], self._length))
        elif len(self.survey) >= max(self._next_look, self.workers):
            self._next_look = len(self.survey) * 9 // 8 + 1
            survey = list(self.survey.values())
            is_last = len(survey) >= max(_LONGEST_SURVEY, _SHORTEST_SURVEY * self.workers)
            if basin := find_basin(request, survey, self._length, is_last):
                self.add(basin)
            elif len(survey) >= 2 * _SHORTEST_SURVEY and all(
                not (segment.end or segment.lost) for segment in survey
            ):
                raise CrgwError(_NOT_RARE)
            elif is_last:
                raise CrgwError(
                    "the order parameter does not leave the melt and come back, so no basin was "
                    "found; equilibrate for longer, or give --basin and --interfaces"
                )

    def _plan_round(self, basin: Basin) -> None:
        effort, number = self._effort(), len(self.rounds) + 1
        size = effort.next_size(self.may_stop_early)
        successes = effort.successes(number, size, IN_BASIN)
        self.add(StagePlan(number, IN_BASIN, basin.first_interface, successes, size))

    def _plan_stage(self, one: Round) -> None:
        assert self.basin is not None
        stage = len(one.stages)
        if stage < len(self.interfaces):
            goal = self.interfaces[stage]
        else:
            goal = next_interface(self.request, self.basin, one.stages)
        successes = self._effort().successes(one.number, one.size, stage)
        limit = most_trials(one.populations[-1], goal, successes)
        self.add(StagePlan(one.number, stage, goal, successes, one.size, limit))

    def _effort(self) -> Effort:
        return Effort(self.rounds, self.workers, self.seconds_left)

    def _task_of(self, stage: Stage, basin: Basin) -> Task:
        plan, index = stage.plan, stage.hand_out()
        if len(stage.trials) >= _MOST_FAILURES + self.workers and not stage.successes:
            raise CrgwError(
                f"none of {len(stage.trials)} trials reached {plan.goal:g}; start again in another "
                "folder, with a smaller `every` or closer --interfaces"
            )
        if plan.stage == IN_BASIN:
            last = stage.counted[-_MOST_FALSE_STARTS:]
            if len(last) == _MOST_FALSE_STARTS and not any(one.time or one.lost for one in last):
                raise CrgwError(_NOT_RARE)
            return self._segment(plan.round, index, basin.edge, plan.goal)
        seed, draw = self._random_numbers(plan.round, plan.stage, index)
        start, target = stage.draw_start(draw / 2**32).point.name, self.request.target
        return Task(plan.round, plan.stage, index, start, seed, basin.edge, plan.goal, target)

    def _segment(self, number: int, index: int, edge: float, goal: float) -> Task:
        """It continues a run that is waiting, or else starts another."""
        start = next((end for end in self._ends if end not in self._ends_in_use), MELT)
        self._ends_in_use.add(start)
        seed = self._random_numbers(number, IN_BASIN, index)[0]
        length = self.basin.length if self.basin else self._length
        levels = edge, goal, self.request.target
        return Task(number, IN_BASIN, index, start, seed, *levels, length, self._ends.get(start))

    def _random_numbers(self, *key: int) -> tuple[int, ...]:
        """Two, below 2^32. They depend on the task alone, and so are the same in a later job."""
        return unpack(
            "<II", blake2b(repr((self.request.seed, *key)).encode(), digest_size=8).digest()
        )

    def _check_for_breakdown(self) -> None:
        if len(self.trials) >= _MOST_LOST and all(trial.lost for trial in self.trials):
            raise CrgwError(
                f"all {len(self.trials)} trials broke down ({self.trials[-1].lost}); shorten the "
                "time step, and start again in another folder"
            )
