"""The flags of `crgw classify` that follow from what the analyses declare."""

from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from inspect import Parameter, signature
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from crgw_lammps.analyses import Analysis, Keyword
from crgw_lammps.analyses.added import is_analysis_file, load_analyses
from crgw_lammps.cli.options import ManyWordsCommand, option
from crgw_lammps.errors import CrgwError
from crgw_lammps.parallel.mpiexec import exit_unless_first_rank
from crgw_lammps.settings import keywords_of

Function = Callable[..., None]

ANALYSES = "Analyses"


def with_flags_of(analyses: Iterable[Analysis]) -> Callable[[Function], Function]:
    """A decorator: Typer sees the flags of these analyses in place of the `**keywords`."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def with_flags(**options: Any) -> None:
            function(**options)

        own = signature(function)
        named = [one for one in own.parameters.values() if one.kind != Parameter.VAR_KEYWORD]
        # Two analyses may share a keyword, which then has one flag.
        parameters = [*named, *{one.name: one for one in _parameters_of(analyses)}.values()]
        vars(with_flags)["__signature__"] = own.replace(parameters=parameters)
        with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
        return with_flags

    return decorate


class CommandWithAnalyses(ManyWordsCommand):
    """Gains the flags of the analyses in the files that `--analyses` names."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            added = load_analyses(list(_analysis_files(args)))
        except CrgwError:
            exit_unless_first_rank()
            raise
        if added:
            # Typer makes options only from a function, so this builds the command again.
            app = typer.Typer(add_completion=False)
            app.command()(with_flags_of(added)(vars(self.callback)["__wrapped__"]))
            extended = typer.main.get_command(app)
            self.params, self.callback = extended.params, extended.callback
        return super().parse_args(ctx, args)


def _analysis_files(args: list[str]) -> Iterator[str]:
    for index, word in enumerate(args):
        flag, is_joined, file = word.partition("=")
        rest = [file, *args[index + 1 :]] if is_joined else args[index + 1 :]
        if flag == "--analyses" and rest:
            yield from (rest[0], *takewhile(is_analysis_file, rest[1:]))


def _parameters_of(analyses: Iterable[Analysis]) -> Iterator[Parameter]:
    for analysis in analyses:
        for name, keyword in keywords_of([analysis]).items():
            yield _parameter_of(name, keyword)
        for listing in analysis.listings:
            name, columns = listing.keyword, ", ".join(listing.all_columns(["PHASE"]))
            form = listing.file_format.description if listing.file_format else f"CSV: {columns}"
            text = f"Turn on {_flag(analysis.name)}, and write its list as {form}."
            yield _parameter(name, Path | None, None, option(ANALYSES, "FILE", text, _flag(name)))


def _parameter_of(name: str, keyword: Keyword[Any]) -> Parameter:
    flags = _flag(name)
    kind: Any
    default: Any
    if keyword.kind is bool:
        kind, default = bool, bool(keyword.default)
        flags += f"/{_flag(f'no_{name}')}" * default
    elif keyword.kind is tuple:
        kind, default = list[str] | None, list(keyword.checked(keyword.default, name)) or None
    else:
        kind, default = keyword.kind | None, keyword.default
    text = str(keyword.help).replace("[", r"\[")  # Typer would take [eV] for markup.
    return _parameter(name, kind, default, option(ANALYSES, keyword.metavar, text, flags))


def _parameter(name: str, kind: Any, default: Any, info: Any) -> Parameter:
    annotation = Annotated[kind, info]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"
