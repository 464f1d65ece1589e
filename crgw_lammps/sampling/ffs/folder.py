"""A campaign on disk. This is a stored format, which docs/ffs.md describes."""

from dataclasses import asdict, dataclass
from pathlib import Path

from crgw_lammps.sampling.disk import replacing
from crgw_lammps.sampling.dynamics.recipe import Recipe
from crgw_lammps.sampling.dynamics.restart_file import dimension_of
from crgw_lammps.sampling.ffs.campaign import Campaign
from crgw_lammps.sampling.ffs.placement import Request
from crgw_lammps.sampling.ffs.records import MELT, Record, as_json, from_json
from crgw_lammps.sampling.folder import CampaignFolder, with_tuples

FORMAT = 2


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


class Folder(CampaignFolder):
    """The files of a forward-flux campaign."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "ffs", FORMAT)
        self.restore_script_path = path / "restore.lmp"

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

    def write_settings(self, definition: Definition, recipe: Recipe) -> None:
        self._write_settings(asdict(definition) | asdict(recipe))

    def write_restore_script(self, commands: tuple[str, ...]) -> None:
        with replacing(self.restore_script_path) as draft:
            draft.write_text("\n".join([*commands, ""]), "utf-8", "surrogateescape")

    def read_settings(self) -> tuple[Definition, Recipe]:
        with self._reading_settings() as (version, fields):
            request = Request(**with_tuples(fields.pop("request")))
            fields.setdefault("restore", ())
            given = [fields.pop(name) for name in ("order", "script", "flags", "restore")]
            if version == 1:
                fields["dimension"] = dimension_of(self.restart_path(MELT))
            return Definition(request, *given), Recipe(**fields)

    def read_campaign(self) -> Campaign:
        """Replays the journal. The campaign appends new records to it, which needs the lock."""
        definition, recipe = self.read_settings()
        with self._reading_journal() as lines:
            records, length = map(from_json, lines), recipe.segment_length
            count = recipe.molecules or recipe.atoms
            return Campaign(definition.request, length, records, self._append, count)

    def _append(self, record: Record) -> None:
        self._append_line(as_json(record))

    def remove_configurations(self, names: set[str]) -> None:
        """Deletes the restart files and snapshots with these names."""
        self._remove(find(x) for x in names for find in (self.restart_path, self.snapshots_path))
