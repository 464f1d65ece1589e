"""The state of a campaign, and what a command has to supply."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from crgw_lammps.molecules.wording import reworded
from crgw_lammps.sampling.material.material import Material

if TYPE_CHECKING:
    from crgw_lammps.sampling.material.sample import Sample

Findings = dict[str, Any]


@dataclass(frozen=True)
class Definition:
    """The settings of a campaign, which must stay the same from job to job.

    Attributes:
        script: the commands of the input script, without comments.
        flags: the command-line flags for LAMMPS, such as -var.
        scale: the factor on the lengths of the boxes.
        temperature, largest: those of `crgw barrier`.
    """

    script: tuple[str, ...]
    flags: tuple[str, ...]
    pressure: float
    seed: int = 1
    scale: float = 1.0
    temperature: float = 0.0
    largest: float = 0.0


@dataclass(frozen=True)
class Record:
    """What a task found. Each subclass is a stored format: a new field needs a default."""

    name: str


@dataclass(frozen=True)
class Task:
    """A short simulation. One that `is_preparation` may be tried again with a shorter time step."""

    name: str
    is_preparation: ClassVar[bool] = False

    def run(self, sample: "Sample") -> Record:
        raise NotImplementedError


Kind = TypeVar("Kind")


class VerdictError(Exception):
    """The records show that there is no number to find. `word` names the case in result.json."""

    def __init__(self, word: str, reason: str) -> None:
        super().__init__(reason)
        self.word = word


@dataclass
class Campaign:
    """The records so far, in the order in which they came, and the tasks that are under way."""

    definition: Definition
    material: Material
    records: dict[str, Record] = field(default_factory=dict)
    busy: dict[str, Task] = field(default_factory=dict)
    workers: int = 1

    def all_of(self, kind: type[Kind], prefix: str = "") -> list[Kind]:
        """Returns the records and the busy tasks that have this class and start of a name."""
        every = (*self.records.items(), *self.busy.items())
        return [one for name, one in every if isinstance(one, kind) and name.startswith(prefix)]

    def get(self, kind: type[Kind], name: str) -> Kind | None:
        record = self.records.get(name)
        return record if isinstance(record, kind) else None

    def has_started(self, name: str) -> bool:
        return name in self.records or name in self.busy

    def new_name(self, prefix: str) -> str:
        """Returns the first name with this start that no task has had."""
        number = 0
        while self.has_started(f"{prefix}-{number}"):
            number += 1
        return f"{prefix}-{number}"


@dataclass(frozen=True)
class Method:
    """What makes a command.

    Attributes:
        format: the version of its folder.
        records: the classes of its records, by their names in the journal.
        plan: yields the tasks that could be run now, the most urgent first, or raises a
            `VerdictError`. It may yield some that have started.
        findings: returns the estimates for result.json, given the verdict if there is one.
        status: returns a line on what the campaign is doing.
        describe, draw: give the findings in words, and as a picture.
        pictured: the key of the findings without which there is nothing to draw.
        half_width: returns the precision of converged findings, in the units of `--within`.
    """

    command: str
    format: int
    records: Mapping[str, type[Record]]
    plan: Callable[[Campaign], Iterator[Task]]
    findings: Callable[[Campaign, VerdictError | None], Findings]
    status: Callable[[Campaign], str]
    describe: Callable[[Findings], list[str]]
    draw: Callable[[Findings, Path], None]
    pictured: str
    half_width: Callable[[Findings], float]

    def next_task(self, campaign: Campaign) -> Task | None:
        return next((x for x in self.plan(campaign) if not campaign.has_started(x.name)), None)

    def findings_of(self, campaign: Campaign) -> Findings:
        """Returns the contents of result.json."""
        verdict, material = None, campaign.material
        try:
            self.next_task(campaign)
        except VerdictError as error:
            verdict = error
        found = self.findings(campaign, verdict)
        has_molecules = bool(material.owners)
        return {
            "command": self.command,
            "counts_molecules": has_molecules,
            "units": material.units,
            "phase": material.phase,
            "pressure": campaign.definition.pressure,
            "verdict": verdict and verdict.word,
            "reason": verdict and reworded(str(verdict), has_molecules),
            **found,
            "notes": [reworded(x, has_molecules) for x in (*material.notes, *found["notes"])],
        }
