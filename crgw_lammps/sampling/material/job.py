"""One job: it starts a campaign or goes on with it, and leaves its results."""

import math
import time
from dataclasses import dataclass, fields
from pathlib import Path

from crgw_lammps.insitu.failure import report
from crgw_lammps.molecules.wording import reworded
from crgw_lammps.parallel.world import end_job
from crgw_lammps.sampling.job import require_same_campaign, run_on_workers
from crgw_lammps.sampling.material.campaign import (
    Campaign,
    Definition,
    Findings,
    Method,
    VerdictError,
)
from crgw_lammps.sampling.material.folder import MaterialFolder
from crgw_lammps.sampling.material.worker import Worker
from crgw_lammps.sampling.pool import Pool
from crgw_lammps.sampling.progress import ProgressLine

# The findings are renewed this often, or less often if that would take over this share of the time.
_SECONDS_BETWEEN_FINDINGS, _SHARE_FOR_FINDINGS = 20.0, 0.02
_SETTING_NAMES = {"script": "script", "flags": "-var or other LAMMPS flags"}


@dataclass(frozen=True)
class Job:
    """The settings that may change from one job of a campaign to the next.

    Attributes:
        minutes: the job stops after so long, including the time to prepare.
        within: the job stops once it has converged, and half its interval is this narrow.
        library: the path of a site's liblammps; None for the library of the `lammps` module.
    """

    script: Path
    minutes: float = math.inf
    within: float = 0.0
    ranks_per_worker: int = 1
    library: Path | None = None


def run_job(method: Method, definition: Definition, path: Path, job: Job) -> Findings | None:
    """Runs a job. Every rank must call this; the first gets the findings, and the others None."""
    deadline, folder = time.monotonic() + 60 * job.minutes, MaterialFolder(path, method)

    def direct(pool: Pool) -> Findings:
        pool.deadline = deadline
        try:
            with folder.locked():
                return _Director(method, definition, folder, job, pool).run()
        except BaseException as error:
            if not pool.busy:
                raise
            # The job is aborted, because the other workers may be far from the end of their tasks.
            report(error)
            end_job(together=False)

    return run_on_workers(
        job.library,
        job.ranks_per_worker,
        lambda library, comm: Worker(library, comm, definition, folder),
        direct,
    )


class _Director:
    """Does the first rank's part of a job: it hands out the tasks and writes the results."""

    def __init__(
        self, method: Method, definition: Definition, folder: MaterialFolder, job: Job, pool: Pool
    ) -> None:
        self._method, self._folder, self._job, self._pool = method, folder, job, pool
        self._progress = ProgressLine()
        self._campaign = self._prepare_or_resume(definition)
        self._campaign.workers, pool.recipe = pool.count, self._campaign.material
        self._next_findings = time.monotonic()

    def run(self) -> Findings:
        method, campaign, pool = self._method, self._campaign, self._pool
        self._progress.say(f"{pool.count} worker(s); {self._status()}")
        wants_more = has_news = True
        while wants_more or pool.busy:
            if wants_more and has_news:
                wants_more = not self._is_precise() and self._hand_out_tasks()
            has_news = False
            for record in pool.finished() if pool.busy else ():
                if record is None:  # The time is up.
                    wants_more = False
                    continue
                self._folder.append(record)
                del campaign.busy[record.name]
                campaign.records[record.name], has_news = record, True
            self._progress.update(self._status)
        campaign.busy.clear()
        found = self._write_result()
        picture = self._folder.path / "report.png"
        if found[method.pictured]:
            method.draw(found, picture)
        else:  # An earlier job's picture would show a value that no longer stands.
            picture.unlink(missing_ok=True)
        is_done = found["verdict"] or self._is_within(found)
        self._progress.say("done" if is_done else "stopped; the same command goes on from here")
        return found

    def _status(self) -> str:
        return reworded(self._method.status(self._campaign), bool(self._campaign.material.owners))

    def _prepare_or_resume(self, definition: Definition) -> Campaign:
        folder = self._folder
        for note in folder.notes:
            self._progress.say(f"note: {note}")
        if not folder.is_prepared:
            self._progress.say(f"running the script; its output is in {folder.path}/prepare.log")
            folder.write_settings(definition, self._pool.call("prepare", self._job.script))
        campaign = folder.read_campaign()
        changed = [
            _SETTING_NAMES.get(field.name, f"--{field.name}")
            for field in fields(definition)
            if getattr(definition, field.name) != getattr(campaign.definition, field.name)
        ]
        require_same_campaign(folder, changed, campaign.material.inputs)
        return campaign

    def _hand_out_tasks(self) -> bool:
        """Gives each idle worker a task if there is one, and returns whether the job goes on."""
        campaign, pool = self._campaign, self._pool
        if time.monotonic() > pool.deadline:
            return False
        try:
            while pool.busy < pool.count and (task := self._method.next_task(campaign)):
                campaign.busy[task.name] = task
                pool.submit(task)
        except VerdictError:
            return False
        return bool(pool.busy)

    def _is_precise(self) -> bool:
        """Renews result.json now and then, and returns whether that shows the job to be done."""
        if (started := time.monotonic()) < self._next_findings:
            return False
        found = self._write_result()
        seconds = time.monotonic() - started
        self._next_findings = started + max(
            _SECONDS_BETWEEN_FINDINGS, seconds / _SHARE_FOR_FINDINGS
        )
        return self._is_within(found)

    def _is_within(self, found: Findings) -> bool:
        return bool(found["converged"] and self._method.half_width(found) <= self._job.within)

    def _write_result(self) -> Findings:
        found = self._method.findings_of(self._campaign)
        found["notes"] += self._folder.notes
        self._folder.write_result(found)
        return found
