"""The nucleation trigger, which ignores clusters that only flicker into being."""

from typing import NamedTuple

NEVER = -1


class Trigger(NamedTuple):
    """Fires for good once the largest cluster has exceeded `size` in `hold` analyses in a row.

    Attributes:
        streak: the number of such analyses up to now.
        since: the step of the first of them.
    """

    size: int
    hold: int
    streak: int = 0
    since: int = NEVER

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

    def after(self, step: int, largest: float) -> "Trigger":
        if self.fired:
            return self
        if largest <= self.size:
            return Trigger(self.size, self.hold)
        return self._replace(streak=self.streak + 1, since=self.since if self.streak else step)
