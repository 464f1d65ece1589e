"""The nucleation trigger, which ignores clusters that only flicker into being."""

from typing import NamedTuple

from crgw_lammps.analyses.watched import LARGEST

NEVER = -1


class Trigger(NamedTuple):
    """Fires for good once the watched size has exceeded `size` in `hold` analyses in a row.

    Attributes:
        streak: the number of such analyses up to now.
        since: the step of the first of them.
        watch: the word for the size that it follows.
    """

    size: int
    hold: int
    streak: int = 0
    since: int = NEVER
    watch: str = LARGEST  # It comes last, as the resume files of earlier releases lack it.

    @property
    def keywords(self) -> str:
        """How it was set, as in `crgw_args`."""
        watch = "" if self.watch == LARGEST else f" watch {self.watch}"
        return f"trigger {self.size} hold {self.hold}{watch}"

    @property
    def fired(self) -> bool:
        return self.streak >= self.hold

    @property
    def first_passage(self) -> int:
        """The step at which the cluster crossed the size to stay."""
        return self.since if self.fired else NEVER

    @property
    def columns(self) -> dict[str, float]:
        """What the log shows of it."""
        return {"nucleated": int(self.fired), "first_passage": self.first_passage}

    def after(self, step: int, size: float) -> "Trigger":
        if self.fired:
            return self
        if not size > self.size:  # NaN ends a streak too.
            return self._replace(streak=0, since=NEVER)
        return self._replace(streak=self.streak + 1, since=self.since if self.streak else step)
