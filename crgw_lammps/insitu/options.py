"""The keywords of `crgw_args` and of `attach`."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import takewhile
from numbers import Integral
from os import PathLike
from typing import Any, get_args, get_origin, get_type_hints

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.added import is_analysis_file, load_analyses
from crgw_lammps.analyses.built_in import BUILT_IN, with_lists
from crgw_lammps.analyses.keyword import KINDS
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.settings import Settings, keywords_of

EXTERNAL, INVOKE, END_OF_STEP = "external", "python/invoke", "end_of_step"
HOOKS = ("auto", EXTERNAL, INVOKE, END_OF_STEP)
LARGEST_INT = 2**31 - 1

_TRUTH = {"yes": True, "on": True, "true": True, "no": False, "off": False, "false": False}


@dataclass(frozen=True)
class Options:
    """The choices that exist only in situ; `Settings` has the others. `attach` describes them."""

    every: int = 100
    id: str = "crgw"
    group: str = "all"
    hook: str = "auto"
    log: str | PathLike[str] = ""
    append: bool = False
    distances: bool = True
    trigger: int | None = None
    hold: int = 3
    history: int = 0
    history_file: str | PathLike[str] = ""
    substrate_group: str = ""

    def __post_init__(self) -> None:
        for name, least in (("every", 1), ("trigger", 0), ("hold", 1), ("history", 0)):
            if (value := getattr(self, name)) is None and name == "trigger":
                continue
            if not (isinstance(value, Integral) and least <= int(value) <= LARGEST_INT):
                raise CrgwError(
                    f"{name} must be a whole number from {least} to {LARGEST_INT}, not {value!r}"
                )
        if not re.fullmatch(r"\w+", self.id, re.ASCII):
            raise CrgwError(f"id '{self.id}' may hold only letters, digits and underscores")
        if self.hook in INVOKE.split("/"):
            object.__setattr__(self, "hook", INVOKE)
        if self.hook not in HOOKS:
            raise unknown("hook", self.hook, HOOKS)

    @property
    def groups(self) -> str:
        """Names the groups that the results depend on. The resume file stores this text."""
        return f"{self.group} on {self.substrate_group}" if self.substrate_group else self.group


def _kind_of(annotation: Any) -> type:
    """Returns what a field of this type is parsed as. A tuple stands for a list of words."""
    if get_origin(annotation) is Sequence:
        return tuple
    return next(kind for kind in get_args(annotation) or (annotation,) if kind in KINDS)


_FIELD_KINDS = {
    name: _kind_of(hint)
    for name, hint in (get_type_hints(Options) | get_type_hints(Settings)).items()
}


def _kinds(added: Sequence[Analysis]) -> dict[str, type]:
    """Returns every keyword with what it is parsed as, given the added analyses."""
    return {
        "ref": str,
        **_FIELD_KINDS,
        **{name: keyword.kind for name, keyword in keywords_of(added).items()},
        **dict.fromkeys(with_lists([*BUILT_IN, *added]), str),
    }


KEYWORDS = tuple(_kinds(()))


def split_keywords(keywords: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Returns the options, and the settings of the `Classifier`. Neither has the list files."""
    added = load_analyses(keywords.get("analyses"))
    valid = list(_kinds(added))[1:]
    for name in keywords:
        if name not in valid:
            raise unknown("keyword", name, valid)
    ours = {field.name for field in fields(Options)}
    options = Options(**{name: value for name, value in keywords.items() if name in ours})
    not_settings = {*ours, *with_lists([*BUILT_IN, *added])}
    return options, {name: value for name, value in keywords.items() if name not in not_settings}


def parse(text: str) -> tuple[list[str], dict[str, Any]]:
    """Returns the references and the other keywords in the text of `crgw_args`."""
    words = _words(text)
    # The files of added analyses bring more keywords, so they are read first.
    files = [
        file
        for index, word in enumerate(words)
        if word == "analyses"
        for file in takewhile(is_analysis_file, words[index + 1 :])
    ]
    kinds = _kinds(load_analyses(files))
    refs: list[str] = []
    keywords: dict[str, Any] = {}
    while words:
        keyword = words.pop(0)
        if keyword not in kinds:
            raise unknown("crgw_args keyword", keyword, kinds)
        if not words:
            raise CrgwError(f"crgw_args keyword '{keyword}' needs a value")
        if keyword == "ref":
            refs.append(words.pop(0))
        elif keyword == "analyses":
            load_analyses(words.pop(0))  # This refuses a first word that is no Python file.
            del words[: len(list(takewhile(is_analysis_file, words)))]
            keywords[keyword] = files
        else:
            keywords[keyword] = _take_value(keyword, words, kinds)
    if not refs:
        raise CrgwError(
            "crgw_args names no reference; before the include, write for example: "
            'variable crgw_args string "every 100 ref fcc ref hcp ref bcc"'
        )
    return refs, keywords


def _words(text: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    try:
        return list(lexer)
    except ValueError:
        raise CrgwError(f"a quote is never closed in crgw_args: {text}") from None


def _take_value(keyword: str, words: list[str], kinds: Mapping[str, type]) -> Any:
    """Removes a keyword's value from the front of `words`, and returns it as its own type."""
    kind, word = kinds[keyword], words.pop(0)
    if kind is tuple:
        values = [word]
        while words and words[0] not in kinds:
            values.append(words.pop(0))
        return values
    if kind is bool:
        if word not in _TRUTH:
            raise unknown(f"value of {keyword}", word, ("yes", "no"))
        return _TRUTH[word]
    if kind is str:
        return word
    try:
        number = float(word)
    except ValueError:
        raise CrgwError(f"crgw_args keyword '{keyword}' needs a number, not '{word}'") from None
    return int(number) if kind is int and number.is_integer() else number
