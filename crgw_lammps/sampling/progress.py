"""Telling the user how far a campaign is."""

import sys
import time

from crgw_lammps.nucleation.rate import Estimate
from crgw_lammps.nucleation.report import interval_text
from crgw_lammps.sampling.campaign import Campaign
from crgw_lammps.sampling.records import Trial

_SECONDS_ON_A_TERMINAL, _SECONDS_IN_A_LOG = 0.5, 30.0
_CLEAR_LINE = "\r\033[K"


class Progress:
    """Keeps one line up to date on a terminal, or adds a line now and then to a log."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._started = self._shown = time.monotonic()

    def say(self, text: str, end: str = "\n") -> None:
        self._shown = time.monotonic()
        minutes, seconds = divmod(int(self._shown - self._started), 60)
        start = _CLEAR_LINE * self._is_terminal
        print(f"{start}{minutes:3}:{seconds:02}  {text}", end=end, file=sys.stderr, flush=True)

    def show(self, campaign: Campaign) -> None:
        pause = _SECONDS_ON_A_TERMINAL if self._is_terminal else _SECONDS_IN_A_LOG
        if time.monotonic() > self._shown + pause:
            self.say(status(campaign), "" if self._is_terminal else "\n")

    def report_lost(self, trial: Trial) -> None:
        self.say(f"trial {trial.round}-{trial.stage}-{trial.index} broke down: {trial.lost}")

    def report_rate(self, rounds: int, rate: Estimate, is_converged: bool = False) -> None:
        text = interval_text(rate) if is_converged else f"provisionally {rate.value:.3g}"
        self.say(f"after round {rounds}, the rate is {text}")


def status(campaign: Campaign) -> str:
    """Returns a line that says what the campaign is working on."""
    if campaign.basin is None:
        return f"looking for the basin: {len(campaign.survey)} segments"
    oldest = next((round_ for round_ in campaign.rounds if not round_.is_complete), None)
    if oldest is None:
        return "between rounds"
    stage = oldest.stages[-1]
    needed, target = stage.plan.successes + 1, campaign.request.target
    return (
        f"round {oldest.number}, on to {stage.plan.goal:.4g} of {target:g}: "
        f"{min(stage.successes, needed)} of {needed} successes in {len(stage.trials)} trials"
    )
