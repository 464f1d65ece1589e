"""The keyword arguments of `Classifier`: those of the labels, and those of the analyses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from crgw_lammps.analyses import Analysis, Keyword
from crgw_lammps.analyses.added import AnalysisSource, load_analyses
from crgw_lammps.analyses.built_in import BUILT_IN
from crgw_lammps.analyses.keyword import truth_of
from crgw_lammps.analyses.watched import LARGEST, WatchedSize, watched_sizes
from crgw_lammps.checks import words_of
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import unknown

# These are the words that `outputs` takes.
OUTPUTS = tuple(analysis.name for analysis in BUILT_IN if analysis.asked_by == "outputs")


def keywords_of(analyses: Iterable[Analysis]) -> dict[str, Keyword[Any]]:
    """Returns the switch and the keywords of each analysis by name, but not that of its list."""
    keywords: dict[str, Keyword[Any]] = {}
    for analysis in analyses:
        if analysis.asked_by == "switch":
            summary = (type(analysis).__doc__ or f"Run {analysis.name}.").strip().splitlines()[0]
            is_added = not any(analysis is ours for ours in BUILT_IN)
            keywords[analysis.name] = Keyword(bool, is_added, summary)
        keywords |= analysis.keywords()
    return keywords


_BUILT_IN_KEYWORDS = keywords_of(BUILT_IN)

if TYPE_CHECKING:

    @dataclass(frozen=True)
    class _WithBuiltInKeywords(LabelSettings):
        def __getattr__(self, name: str) -> Any: ...

else:
    _WithBuiltInKeywords = make_dataclass(
        "_WithBuiltInKeywords",
        [(name, x.kind, field(default=x.default)) for name, x in _BUILT_IN_KEYWORDS.items()],
        bases=(LabelSettings,),
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class Settings(_WithBuiltInKeywords):
    """The keyword arguments of `Classifier`, checked. Its docstring describes them.

    Attributes:
        analyses: the added analyses that are on, each with the values of its own keywords.
    """

    outputs: Sequence[str] = ()
    watch: str = LARGEST
    analyses: Sequence[AnalysisSource] = ()

    @classmethod
    def among(cls, arguments: Mapping[str, Any], more: Mapping[str, Any] = {}) -> "Settings":
        """Builds the settings from those of the `arguments` that are named like a field.

        Args:
            more: further keywords, which must all be settings or belong to the added analyses.
        """
        names = [field.name for field in fields(cls)]
        given = {name: arguments[name] for name in names if name in arguments} | dict(more)
        added = load_analyses(given.get("analyses"))
        valid = [*names, *keywords_of(added)]
        for name in given:
            if name not in valid:
                raise unknown("setting", name, ["refs", *valid])
        given["analyses"] = [
            analysis.with_keywords(given)
            for analysis in added
            if truth_of(analysis.name, given.get(analysis.name, True))
        ]
        return cls(**{name: value for name, value in given.items() if name in names})

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, keyword in _BUILT_IN_KEYWORDS.items():
            object.__setattr__(self, name, keyword.checked(getattr(self, name), name))
        for one in BUILT_IN:  # A switch of an analysis, such as `fill_grains`, asks for that too.
            if any(getattr(self, name) is True for name in one.keywords()):
                object.__setattr__(self, one.name, True)
        outputs = words_of(self.outputs)
        for output in outputs:
            if output not in OUTPUTS:
                raise unknown("output", output, OUTPUTS)
        implied = [one.name for one in self._built_in if one.is_implied(self.rule)]
        implied = [name for name in implied if name not in outputs]
        object.__setattr__(self, "outputs", (*outputs, *implied))
        object.__setattr__(self, "analyses", load_analyses(self.analyses))
        if (name := self.watched_size.analysis) in _BUILT_IN_KEYWORDS:
            object.__setattr__(self, name, True)

    @cached_property
    def watched_size(self) -> WatchedSize:
        """The size that `watch` names."""
        sizes = watched_sizes([*BUILT_IN, *self.added_analyses])
        if not (isinstance(self.watch, str) and self.watch in sizes):
            raise unknown("size to watch", self.watch, sizes)
        return sizes[self.watch]

    @cached_property
    def chosen_analyses(self) -> tuple[Analysis, ...]:
        """The analyses that run, in their order."""
        is_chosen = {
            "always": lambda name: True,
            "outputs": lambda name: name in self.outputs,
            "switch": lambda name: getattr(self, name),
        }
        ours = (one for one in self._built_in if is_chosen[one.asked_by](one.name))
        return (*ours, *self.added_analyses)

    @property
    def added_analyses(self) -> tuple[Analysis, ...]:
        """`analyses`, which are all loaded by now."""
        return cast(tuple[Analysis, ...], self.analyses)

    @property
    def _built_in(self) -> list[Analysis]:
        return [analysis.with_keywords(vars(self)) for analysis in BUILT_IN]


def for_labels_and_clusters(settings: Mapping[str, Any], watch: str = LARGEST) -> dict[str, Any]:
    """Returns the settings with the optional analyses turned off, but for the one of `watch`."""
    added = load_analyses(settings.get("analyses"))
    name = watched_sizes([*BUILT_IN, *added])[watch].analysis
    added = tuple(analysis for analysis in added if analysis.name == name)
    ours = [one for one in BUILT_IN if one.asked_by == "always" or one.name == name]
    kept = {*(field.name for field in fields(LabelSettings)), *keywords_of([*ours, *added])} - {
        name
    }
    switches = [name for name, keyword in _BUILT_IN_KEYWORDS.items() if keyword.kind is bool]
    off = {name: False for name in switches if name not in kept}
    given = {name: value for name, value in settings.items() if name in kept}
    return off | given | {"watch": watch, "analyses": added}
