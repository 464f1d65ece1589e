"""A campaign on disk. This is a stored format, which docs/ffs.md describes."""

import errno
import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.campaign import Campaign
from crgw_lammps.sampling.disk import make_durable, replacing, storing
from crgw_lammps.sampling.dynamics.recipe import Recipe
from crgw_lammps.sampling.dynamics.restart_file import dimension_of
from crgw_lammps.sampling.placement import Request
from crgw_lammps.sampling.records import MELT, Record, as_json, from_json, with_tuples

FORMAT = 2
_RESULT_FORMAT = 1  # Keys have only been added to result.json.


@dataclass(frozen=True)
class Definition:
    """The settings of a campaign, which must stay the same from job to job.

    Attributes:
        order: the name of the order parameter.
        script: the commands of the input script, without comments.
        flags: the command-line flags for LAMMPS, such as -var.
        restore: the commands of the user's own script to restore the melt, if there is one.
    """

    request: Request
    order: str
    script: tuple[str, ...]
    flags: tuple[str, ...]
    restore: tuple[str, ...] = ()


class Folder:
    """The files of a campaign. Workers write configurations, and the first rank writes the rest.

    Attributes:
        notes: what the user should know about the file system.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._settings, self._journal = path / "campaign.json", path / "journal.jsonl"
        self._configurations = path / "configurations"
        self.restore_script_path = path / "restore.lmp"
        self.notes: list[str] = []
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

    def attempts_paths(self) -> list[Path]:
        return list(self._configurations.glob("*.attempts"))

    def restarts_of(self, task: str) -> list[Path]:
        """Returns the restart files that this task has written."""
        return [x for end in ("", "-*") for x in self._configurations.glob(f"{task}{end}.restart")]

    @property
    def is_prepared(self) -> bool:
        return self._settings.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Creates the folder if need be, and keeps other jobs out of it."""
        if self.is_prepared and not self._journal.exists():
            raise CrgwError(f"{self._journal} is missing; restore it, or use another -o")
        if self.path.exists() and not self._journal.exists() and not _is_empty(self.path):
            raise CrgwError(
                f"{self.path} exists and holds no campaign; name another folder with -o"
            )
        with storing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            file = self._journal.open("a+b", buffering=0)
            self._configurations.mkdir(exist_ok=True)
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise CrgwError(
                        f"another job is at work in {self.path}; wait for it, or use -o"
                    ) from None
                self.notes.append(
                    f"{self.path} cannot be locked ({error.strerror}); see to it that only one job "
                    "at a time works there, as two would spoil the campaign"
                )
            with storing(self._journal):  # A job that was killed may have left half a line.
                file.truncate(self._journal.read_bytes().rfind(b"\n") + 1)
            self._open_journal = file
            yield

    def write_settings(self, definition: Definition, recipe: Recipe) -> None:
        _write_json(self._settings, {"format": FORMAT, **asdict(definition), **asdict(recipe)})

    def write_restore_script(self, commands: tuple[str, ...]) -> None:
        with replacing(self.restore_script_path) as draft:
            draft.write_text("\n".join([*commands, ""]), "utf-8", "surrogateescape")

    def write_result(self, found: dict[str, Any]) -> None:
        _write_json(self.path / "result.json", {"format": _RESULT_FORMAT, **found})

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
            fields.setdefault("restore", ())
            given = [fields.pop(name) for name in ("order", "script", "flags", "restore")]
            if version == 1:
                fields["dimension"] = dimension_of(self.restart_path(MELT))
            return Definition(request, *given), Recipe(**fields)

    def read_campaign(self) -> Campaign:
        """Replays the journal. The campaign appends new records to it, which needs the lock."""
        definition, recipe = self.read_settings()
        with _reading(self._journal):
            lines = self._journal.read_bytes().split(b"\n")[:-1]
            records = (_record_in(line, number) for number, line in enumerate(lines, start=1))
            length = recipe.segment_length
            return Campaign(definition.request, length, records, self._append, recipe.atoms)

    def _append(self, record: Record) -> None:
        assert self._open_journal is not None
        line = json.dumps(as_json(record), separators=(",", ":")).encode() + b"\n"
        with storing(self._journal):
            while line:
                line = line[self._open_journal.write(line) :]

    def remove_configurations(self, names: set[str]) -> None:
        """Deletes the restart files and snapshots with these names."""
        # If the journal lost its last lines in a crash, a later job could ask for a deleted file.
        with storing(self._journal):
            make_durable(self._journal)
        for path in (find(x) for x in names for find in (self.restart_path, self.snapshots_path)):
            with storing(path):
                path.unlink(missing_ok=True)


def _record_in(line: bytes, number: int) -> Record:
    try:
        return from_json(json.loads(line))
    except ValueError:
        raise ValueError(f"line {number} is no JSON") from None


def _write_json(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(record, indent=1) + "\n")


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
