"""Every choice that shapes a classification, with the same defaults in situ, on files and here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from crgw_lammps.errors import CrgwError, unknown

RULES = ("default", "nearest", "pvalue")
OUTPUTS = ("site", "margin", "scale", "orientation", "pvalue")


@dataclass(frozen=True)
class Settings:
    """Options of a `Classifier`. None means that the choice is made for you.

    Attributes:
        types: the element of each atom type, in order.
        only: the elements or type numbers that are seen; other atoms are treated as absent.
        radius: of an environment at the typical spacing, in distance units.
        neighbours: about how many atoms an environment holds; the scale-free form of `radius`.
        spacing: the nearest-neighbour distance of the references, in distance units. By default
            it is fitted to each environment.
        weight: the factor on the cost of unmatched atoms.
        threshold: the distance up to which an atom is labelled with no help from its neighbours.
        rule: "default", "nearest" (the closest phase, however far) or "pvalue" (the paper's test).
        sigma: the thermal displacement along one axis for p-values, in nearest-neighbour distances.
        significance: the p-value that an atom must exceed under the "pvalue" rule.
        outputs: further per-atom results, from OUTPUTS.
        solid: the phases that form clusters.
        link: the distance below which two solid atoms share a cluster, in distance units.
        vacancies: whether to look for vacancies.
        threads: how many threads classify.
    """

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
    outputs: Sequence[str] = ()
    solid: Sequence[str] = ()
    link: float | None = None
    vacancies: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        for name in ("types", "only", "outputs", "solid"):
            words = getattr(self, name) or ()
            words = str(words).split() if isinstance(words, str | int) else words
            object.__setattr__(self, name, tuple(map(str, words)))
        for name in ("radius", "spacing", "weight", "link"):
            self._require_positive(name, Real)
        for name in ("threshold", "sigma", "significance"):
            self._require_positive(name, Real, below=1)
        for name in ("neighbours", "threads"):
            self._require_positive(name, Integral)
        if self.rule not in RULES:
            raise unknown("rule", self.rule, RULES)
        for output in self.outputs:
            if output not in OUTPUTS:
                raise unknown("output", output, OUTPUTS)
        if self.radius and self.neighbours:
            raise CrgwError("radius and neighbours both set the size of an environment; give one")
        if self.rule != "default" and "pvalue" not in self.outputs:
            object.__setattr__(self, "outputs", (*self.outputs, "pvalue"))

    def _require_positive(self, name: str, kind: type, below: float = math.inf) -> None:
        value = getattr(self, name)
        if value is not None and not (isinstance(value, kind) and 0 < value < below):  # type: ignore[operator]
            number = "a whole number" if kind is Integral else "a number"
            limit = f" and below {below}" if below < math.inf else ""
            raise CrgwError(f"{name} must be {number} above 0{limit}, not {value!r}")
