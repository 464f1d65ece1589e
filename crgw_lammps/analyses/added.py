"""Analyses that users write: loading them from files, and checking what they declare."""

import hashlib
import re
import sys
import traceback
from collections.abc import Iterable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from crgw_lammps.analyses.base import Analysis
from crgw_lammps.analyses.built_in import BUILT_IN, column_names
from crgw_lammps.analyses.keyword import Keyword
from crgw_lammps.analyses.outputs import Column, Listing, Total
from crgw_lammps.analyses.reserved import RESERVED_KEYWORDS, RESERVED_OUTPUTS, RESERVED_PREFIXES
from crgw_lammps.classify.needs import Reach
from crgw_lammps.errors import CrgwError

AnalysisSource = str | PathLike[str] | Analysis | type[Analysis]

_NAME = re.compile(r"[a-z][a-z0-9_]*")  # Such a name is valid in LAMMPS, in Python and as a flag.


def is_analysis_file(word: str) -> bool:
    return word.endswith(".py")


def load_analyses(
    sources: AnalysisSource | Iterable[AnalysisSource] | None,
) -> tuple[Analysis, ...]:
    """Returns the analyses of these files, classes and instances, checked and in that order."""
    listed = (
        sources if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]
    )
    added = tuple(analysis for source in listed if source for analysis in _analyses_in(source))
    for index, analysis in enumerate(added):
        try:
            _check_declaration(analysis)
            _check_names(analysis, [*BUILT_IN, *added[:index]])
        except Exception as error:  # A property of the user's may raise anything.
            text = described(error, None)
            raise CrgwError(f"analysis {type(analysis).__name__}: {text}") from error
    return added


def keyword_names(analysis: Analysis) -> list[str]:
    """Returns all keywords that an analysis brings: its switch, its own, and those of its files."""
    switch = [analysis.name] if analysis.asked_by == "switch" else []
    return [*switch, *analysis.keywords(), *(one.keyword for one in analysis.listings)]


def _analyses_in(source: Any) -> list[Analysis]:
    if isinstance(source, Analysis):
        return [source]
    if isinstance(source, type) and issubclass(source, Analysis):
        return [_instance_of(source)]
    if not isinstance(source, str | PathLike):
        raise CrgwError(f"analyses takes .py files and subclasses of Analysis, not {source!r}")
    module = _module_of(Path(source).expanduser())
    own = [x for x in vars(module).values() if getattr(x, "__module__", "") == module.__name__]
    classes = [x for x in own if isinstance(x, type) and issubclass(x, Analysis) and x.name]
    if not classes:
        raise CrgwError(
            f"{source} defines no analysis; it needs a subclass of crgw_lammps.analyses.Analysis "
            "that sets `name`"
        )
    return [_instance_of(one) for one in dict.fromkeys(classes)]


def _instance_of(kind: type[Analysis]) -> Analysis:
    try:
        return kind()
    except Exception as error:
        cure = "" if isinstance(error, CrgwError) else "; use a Keyword in place of an argument"
        raise CrgwError(f"analysis {kind.__name__}: {described(error, None)}{cure}") from error


def _module_of(path: Path) -> ModuleType:
    """Runs a file, but only once for as long as its text stays the same."""
    if not is_analysis_file(path.name):
        raise CrgwError(f"analyses takes Python files, whose names end in .py, and not '{path}'")
    try:
        text = path.read_bytes()
    except OSError as error:
        raise CrgwError(f"cannot read the analysis {path}: {error.strerror}") from None
    place = str(path.resolve())
    name = f"crgw_analysis_{hashlib.sha256(place.encode() + text).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = place
        sys.path.append(folder := str(Path(place).parent))  # It may import the files beside it.
        try:
            exec(compile(text, place, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise CrgwError(
                f"cannot load the analysis {path}: {described(error, place)}"
            ) from error
        finally:
            sys.path.remove(folder)
    return sys.modules[name]


def described(error: BaseException, file: str | None) -> str:
    """Returns an error in one line, with the line of the user's file that it came from."""
    steps = [step for step in traceback.extract_tb(error.__traceback__) if step.filename == file]
    text = str(error) if isinstance(error, CrgwError) else f"{type(error).__name__}: {error}"
    return f"{text} ({Path(steps[-1].filename).name}, line {steps[-1].lineno})" if steps else text


def _check_declaration(analysis: Analysis) -> None:
    if type(analysis).compute is Analysis.compute:
        raise CrgwError("it needs a method `compute(self, frame)`")
    if analysis.asked_by != "switch" or not analysis.is_checked:
        raise CrgwError("leave out `asked_by` and `is_checked`, which are for built-in analyses")
    for name in analysis.keywords().keys() & set(dir(Analysis)):
        raise CrgwError(f"'{name}' is a member of every analysis; give the keyword another name")
    for member, kind in (("columns", Column), ("totals", Total)):
        outputs = getattr(analysis, member)
        if not (isinstance(outputs, list | tuple) and all(isinstance(x, kind) for x in outputs)):
            raise CrgwError(f"`{member}` must be a tuple, as in ({kind.__name__}('name', int),)")
        for output in outputs:
            if output.kind not in (int, float):
                raise CrgwError(f"the kind of '{output.name}' must be int or float")
    _check_listings(analysis)
    for name, member in vars(type(analysis)).items():
        if isinstance(member, tuple) and any(isinstance(part, Keyword) for part in member):
            if name != "reach":
                raise CrgwError(f"remove the comma after `{name} = Keyword(...)`")
            raise CrgwError("a `reach` that depends on a keyword must be a @property")
    reach = analysis.reach
    if not (isinstance(reach, Reach) and all(isinstance(x, Real) and x >= 0 for x in reach[:3])):
        raise CrgwError("`reach` must be a Reach, as in Reach(spacings=1.5) or Reach(distance=4)")


def _check_listings(analysis: Analysis) -> None:
    first, more = analysis.listing, analysis.more_listings
    if first and not _is_listing(first):
        raise CrgwError("`listing` must be a Listing, as in Listing('name', ('id', 'size'))")
    if not (isinstance(more, list | tuple) and all(_is_listing(x) and x.name for x in more)):
        raise CrgwError(
            "`more_listings` must be a tuple of Listings that have names, as in "
            "(Listing('gap_list', ('id', 'size'), name='gaps'),)"
        )
    for listing in analysis.listings:
        if isinstance(listing.per_phase, str):
            raise CrgwError(f"`per_phase` must be a tuple, as in ('{listing.per_phase}',)")
        for name in {"frame", "step"} & set(listing.columns):
            raise CrgwError(f"leave the column '{name}' out of its listing, as it is added for you")


def _is_listing(value: Any) -> bool:
    return isinstance(value, Listing) and not isinstance(value.columns, str)


def _check_names(analysis: Analysis, others: Sequence[Analysis]) -> None:
    """Two things of one name would silently overwrite each other in a dump, a log or LAMMPS."""
    keywords = {word: other for other in others for word in (other.name, *keyword_names(other))}
    outputs = {
        word: other for other in others for word in (*_variable_names(other), *other.attributes)
    }
    lists = {listing.name: other for other in others for listing in other.listings}
    variables = _variable_names(analysis)
    declared = [*analysis.columns, *analysis.totals, *analysis.listings]
    attributes = [output.attribute for output in declared]  # type: ignore[attr-defined]
    for what, names, taken, reserved in (
        ("keyword", keyword_names(analysis), keywords, RESERVED_KEYWORDS),
        ("output", variables, outputs, RESERVED_OUTPUTS),
        ("output", attributes, outputs, RESERVED_OUTPUTS),
        ("list", [listing.name for listing in analysis.listings], lists, frozenset()),
    ):
        for name in names:
            if not (isinstance(name, str) and _NAME.fullmatch(name)):
                raise CrgwError(
                    f"{name!r} is not a valid name; use a small letter, and then small letters, "
                    "digits and underscores"
                )
            if name in taken:
                owner = f"the analysis '{taken[name].name}' has it"
            elif name in reserved or (what == "output" and name.startswith(RESERVED_PREFIXES)):
                owner = "crgw itself uses it"
            elif names.count(name) > 1:
                owner = "it is declared twice"
            else:
                continue
            raise CrgwError(f"the {what} '{name}' needs another name, as {owner}")


def _variable_names(analysis: Analysis) -> list[str]:
    return [*column_names([analysis]), *(total.name for total in analysis.totals)]
