"""What `classify` and `probe` share: the loop over the frames of a file."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import typer

from crgw_lammps.analyses import Analysis
from crgw_lammps.classifier import Classifier
from crgw_lammps.cli.options import settings_in
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.formats.atom_names import GUESS_NOTE
from crgw_lammps.formats.dimension import is_flat
from crgw_lammps.formats.frame_selection import parse_selection, selected_frames
from crgw_lammps.formats.trajectory import Trajectory
from crgw_lammps.formats.writers.output_file import check_outputs
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.in_order import consume_in_order
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.world import start_world
from crgw_lammps.references.guesses import describe_guesses
from crgw_lammps.settings import Settings

Outcome = TypeVar("Outcome")


def run_on_frames(
    options: Mapping[str, Any],
    outputs: Sequence[Path | None],
    check: Callable[[], None],
    analyse: Callable[[Classifier, int, Frame], Outcome],
    record: Callable[[Outcome], None],
) -> None:
    """Each selected frame is analysed on some rank, and its outcome recorded in order on rank 0.

    `check` comes first and refuses bad options, so that under MPI they are reported once.
    """
    ranks = start_world()
    if ranks.size > 1 and (names := _remembering(options)):
        if ranks.rank:
            return
        print(
            f"crgw: note: one rank does all the work, as the frames must come in order for {names}",
            file=sys.stderr,
        )
        ranks = Ranks()
    refs, dimension = list(options["refs"]), options["dimension"]
    trajectory: Trajectory | None = None
    lines_shown: set[str] = set()

    def show_once(lines: Iterable[str]) -> None:
        for line in lines:
            if line not in lines_shown:
                lines_shown.add(line)
                print(f"crgw: {line}", file=sys.stderr)

    def outcomes() -> Iterator[tuple[Outcome, tuple[str, ...], float]]:
        nonlocal trajectory
        if dimension not in (None, 2, 3):
            raise unknown("dimension", dimension, ("2", "3"))
        trajectory = trajectory_in(options)
        structure = [Path(options["structure"])] if options["structure"] else []
        check_outputs(
            outputs,
            [
                *trajectory.paths,
                *structure,
                *_files_in(refs),
                *map(Path, options.get("analyses") or ()),
            ],
        )
        check()
        selection = parse_selection(options["frames"])
        classifier = None
        for number, frame, done in selected_frames(trajectory, selection, ranks.rank, ranks.size):
            classifier = classifier or Classifier(refs, **settings_in(options))
            frame = _in_dimension(frame, dimension, classifier)
            try:
                outcome = analyse(classifier, number, frame)
            except CrgwError as error:
                raise CrgwError(f"{trajectory.name}: frame {number}: {error}") from None
            is_typed = bool(classifier.settings.types)
            of_frame = [note for note in frame.notes if not (is_typed and GUESS_NOTE in note)]
            notes = (*trajectory.notes, *of_frame, *classifier.notes)
            guesses = describe_guesses(classifier.guessed_elements)
            yield outcome, (*guesses, *(f"note: {note}" for note in notes)), done

    name, wants_bar = (
        Path(options["files"][0]).name,
        options["progress"] if ranks.rank == 0 else False,
    )
    with progress_bar(name, wants_bar) as show:

        def consume(item: tuple[Outcome, tuple[str, ...], float]) -> None:
            outcome, lines, done = item
            show_once(lines)
            record(outcome)
            show(done)

        consume_on_first_rank(outcomes(), consume, ranks)
    if trajectory and ranks.rank == 0:  # Frames may have been skipped after the last whole one.
        show_once(f"note: {note}" for note in trajectory.notes)


def consume_on_first_rank(
    outcomes: Iterator[Outcome], consume: Callable[[Outcome], None], ranks: Ranks
) -> None:
    """Does what `consume_in_order` does, and leaves the report of an error to the first rank."""
    try:
        consume_in_order(outcomes, consume, ranks)
    except CrgwError:
        if ranks.rank:
            raise typer.Exit(1) from None
        raise


def _remembering(options: Mapping[str, Any]) -> str:
    """Returns the names of the chosen analyses that remember earlier frames."""
    return " and ".join(f"'{one.name}'" for one in chosen_analyses(options) if one.remembers)


def chosen_analyses(options: Mapping[str, Any]) -> tuple[Analysis, ...]:
    """Returns the analyses that a command's options turn on, or none if the options are wrong."""
    with suppress(CrgwError):  # The error comes again later, where only one rank reports it.
        return Settings.among({}, settings_in(options)).chosen_analyses
    return ()


def trajectory_in(options: Mapping[str, Any]) -> Trajectory:
    """Returns the files that a command's options name."""
    return Trajectory(
        list(options["files"]),
        cell=options["cell"],
        structure=options["structure"],
        skip_damaged=options["skip_damaged"],
        keep_columns=options.get("keep_columns", False),
    )


def _files_in(refs: Sequence[str]) -> list[Path]:
    """Returns the existing files that some part of a spec could name."""
    endings = [spec.split("=", cuts)[-1] for spec in refs for cuts in range(spec.count("=") + 1)]
    return [path for ending in endings if (path := Path(ending).expanduser()).exists()]


def _in_dimension(frame: Frame, dimension: int | None, classifier: Classifier) -> Frame:
    """A dump of a 2D simulation looks like any other, apart from being flat."""
    if dimension is None and is_flat(frame.positions, frame.cell):
        dimension = classifier.dimension
    return replace(frame, dimension=dimension or frame.dimension)


@contextmanager
def progress_bar(name: str, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call after each frame, with the share of the file that is done."""
    if not (sys.stderr.isatty() if wanted is None else wanted):
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, force_terminal=True, force_interactive=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(name, total=1)
        yield lambda done: bar.update(task, completed=done)
