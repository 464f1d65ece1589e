"""Every choice that shapes the labels, with the same defaults in a run, on files and in Python."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from crgw_lammps.checks import require_number, words_of
from crgw_lammps.classify.constants import MELTING, TOLERANCES, Tolerance
from crgw_lammps.errors import CrgwError, unknown

RULES = ("default", "nearest", "pvalue")


@dataclass(frozen=True)
class LabelSettings:
    """Those keyword arguments of `Classifier` that bear on the labels or the kinds of atom."""

    types: Sequence[str] = ()
    only: Sequence[str | int] = ()
    radius: float | None = None
    neighbours: int | None = None
    spacing: float | None = None
    weight: float | None = None
    threshold: float | None = None
    rule: str = "default"
    sigma: float | None = None
    significance: float = 0.01
    threads: int | None = None
    tolerance: str = "auto"
    substrate: Sequence[str | int] = ()
    molecules: bool = False
    molecule_points: Sequence[str | int] = ()
    chain_length: int = 16

    def __post_init__(self) -> None:
        for name in ("types", "only", "substrate", "molecule_points"):
            object.__setattr__(self, name, words_of(getattr(self, name)))
        self._require_positive("radius", "spacing", "weight")
        self._require_positive("threshold", "sigma", "significance", below=1)
        self._require_positive("neighbours", "threads", "chain_length", is_whole=True)
        if self.rule not in RULES:
            raise unknown("rule", self.rule, RULES)
        if self.tolerance not in TOLERANCES:
            raise unknown("tolerance", self.tolerance, TOLERANCES)
        if self.radius and self.neighbours:
            raise CrgwError("radius and neighbours both set the size of an environment; give one")

    @cached_property
    def constants(self) -> Tolerance:
        """The constants of the default rule.

        They follow the measured noise only under that rule, and only if no threshold is given.
        """
        is_fixed = self.threshold or self.rule != "default"
        return MELTING if is_fixed else TOLERANCES[self.tolerance]

    @cached_property
    def given(self) -> dict[str, Any]:
        """Those that can change a result and are not at their defaults, by name."""
        chosen = (field for field in fields(LabelSettings) if field.name != "threads")
        return {x.name: value for x in chosen if (value := getattr(self, x.name)) != x.default}

    def _require_positive(
        self, *names: str, is_whole: bool = False, below: float | None = None
    ) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                require_number(name, value, is_whole, above=0, below=below)
