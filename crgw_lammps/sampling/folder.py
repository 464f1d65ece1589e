"""A campaign on disk. This is a stored format, which docs/ffs.md describes."""

import errno
import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.writers.output_file import writing
from crgw_lammps.sampling.campaign import Campaign
from crgw_lammps.sampling.dynamics.recipe import Recipe
from crgw_lammps.sampling.placement import Request
from crgw_lammps.sampling.records import Record, as_json, from_json, with_tuples

FORMAT = 1


@dataclass(frozen=True)
class Definition:
    """The settings of a campaign, which must stay the same from job to job.

    Attributes:
        order: the name of the order parameter.
        script: the commands of the input script, without comments.
        flags: the command-line flags for LAMMPS, such as -var.
    """

    request: Request
    order: str
    script: tuple[str, ...]
    flags: tuple[str, ...]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which then replaces `path`, so that a kill leaves no half file."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        yield draft
        make_durable(draft)
        draft.replace(path)


def make_durable(path: Path) -> None:
    """Forces a file onto the disk, so that it survives if the node fails."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


class Folder:
    """The files of a campaign. Workers write configurations, and the first rank writes the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._settings, self._journal = path / "campaign.json", path / "journal.jsonl"
        self._configurations = path / "configurations"
        self._open_journal: BinaryIO | None = None

    def restart_path(self, name: str) -> Path:
        return self._configurations / f"{name}.restart"

    def snapshots_path(self, name: str) -> Path:
        return self._configurations / f"{name}.npz"

    def attempts_path(self, task: str) -> Path:
        """Returns the file that gains a byte each time this task starts, and goes when it ends.

        A file that is left over shows how many jobs died in the task.
        """
        return self._configurations / f"{task}.attempts"

    @property
    def is_prepared(self) -> bool:
        return self._settings.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Creates the folder if need be, and keeps other jobs out of it."""
        if self.path.exists() and not self._journal.exists() and not _is_empty(self.path):
            raise CrgwError(
                f"{self.path} exists and holds no campaign; name another folder with -o"
            )
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            file = self._journal.open("a+b", buffering=0)
            self._configurations.mkdir(exist_ok=True)
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # Some cluster file systems have no locks.
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise CrgwError(
                        f"another job is at work in {self.path}; wait for it, or use -o"
                    ) from None
            # A job that was killed may have left half a line.
            file.truncate(self._journal.read_bytes().rfind(b"\n") + 1)
            self._open_journal = file
            yield

    def write_settings(self, definition: Definition, recipe: Recipe) -> None:
        _write_json(self._settings, asdict(definition) | asdict(recipe))

    def write_result(self, found: dict[str, Any]) -> None:
        _write_json(self.path / "result.json", found)

    def read_settings(self) -> tuple[Definition, Recipe]:
        if not self.is_prepared:
            raise CrgwError(f"{self.path} holds no campaign; give the folder of a `crgw ffs`")
        with _reading(self._settings):
            fields = with_tuples(json.loads(self._settings.read_text()))
            if (version := fields.pop("format")) > FORMAT:
                raise CrgwError(
                    f"{self.path} has format {version}, from a later crgw_lammps; upgrade this one"
                )
            request = Request(**with_tuples(fields.pop("request")))
            given = [fields.pop(name) for name in ("order", "script", "flags")]
            return Definition(request, *given), Recipe(**fields)

    def read_campaign(self) -> Campaign:
        """Replays the journal. The campaign appends new records to it, which needs the lock."""
        definition, recipe = self.read_settings()
        with _reading(self._journal):
            lines = self._journal.read_bytes().split(b"\n")[:-1]
            records = (from_json(json.loads(line)) for line in lines)
            return Campaign(definition.request, recipe.segment_length, records, self._append)

    def _append(self, record: Record) -> None:
        assert self._open_journal is not None
        line = json.dumps(as_json(record), separators=(",", ":")).encode() + b"\n"
        with writing(self._journal):
            while line:
                line = line[self._open_journal.write(line) :]

    def remove_configurations(self, names: set[str]) -> None:
        """Deletes the restart files and snapshots with these names."""
        # If the journal lost its last lines in a crash, a later job could ask for a deleted file.
        make_durable(self._journal)
        for name in names:
            self.restart_path(name).unlink(missing_ok=True)
            self.snapshots_path(name).unlink(missing_ok=True)


def _write_json(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps({"format": FORMAT, **record}, indent=1) + "\n")


def _is_empty(path: Path) -> bool:
    with suppress(OSError):
        return not any(path.iterdir())
    return False


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except CrgwError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OSError) as error:
        raise CrgwError(
            f"{path} is damaged ({error}); restore it from a copy, or start again in another folder"
        ) from None
