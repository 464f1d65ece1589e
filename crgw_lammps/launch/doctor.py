"""The checks of `crgw doctor`. LAMMPS runs in other processes, as a broken one may crash."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.options import EXTERNAL, INVOKE
from crgw_lammps.launch import installation
from crgw_lammps.launch.run import find_executable
from crgw_lammps.parallel import mpiexec

OK, WARNING, FAILED = "ok", "warning", "FAILED"

_OLDEST = "29 Sep 2021"
_SECONDS = 600
_ASK_VERSION = "import sys; print('answer:', *sys.version_info[:2], flush=True)"
_ASK_MPI4PY = (
    "from crgw_lammps.parallel.world import running_mpi; "
    "print('answer:', running_mpi().Get_library_version().splitlines()[0], flush=True)"
)
_START_MODULE = (
    "from crgw_lammps.launch.installation import load_library; load_library().lammps_mpi_init(); "
)
_TRIAL = """
lattice fcc 1
region box block 0 3 0 3 0 3
create_box 1 box
create_atoms 1 box
mass 1 1
variable crgw_args string "ref fcc ref bcc log none"
include ${crgw}
run 0
print "answer: ${crgw_count_fcc} of $(atoms)"
"""


class Finding(NamedTuple):
    subject: str
    status: str
    detail: str
    cure: str = ""


def run_checks(executable: str | None) -> Iterator[Finding]:
    """Checks the LAMMPS at `executable`, or the bundled one, until a failure blocks the rest."""
    yield _cache()
    for finding in _LammpsChecks(executable).findings():
        yield finding
        if finding.status == FAILED and finding.subject != "launcher":
            return


def _cache() -> Finding:
    from crgw_lammps.compile import cache_folders, cache_health

    choice, subject = cache_folders.choose_folder(), "compile cache"
    folder, is_asked = choice.folder, any(map(os.environ.get, cache_folders.VARIABLES))
    if folder is None:
        detail = "; ".join(filter(None, [choice.causes, "nothing can be cached"]))
        return Finding(subject, FAILED, detail, choice.cure)
    is_filled = any((folder / cache_folders.KERNELS).glob("*.kernel"))
    detail = f"{folder}, " + ("filled" if is_filled else "empty so far")
    if choice.refusals:
        status = FAILED if is_asked else WARNING
        return Finding(subject, status, f"{choice.causes}; using {detail}", choice.cure)
    if cause := cache_health.why_full(folder):
        return Finding(subject, WARNING, f"{detail}; {cause}", cache_folders.CURE_IF_FULL)
    if risk := cache_health.first_exposed_entry(folder):
        return Finding(subject, WARNING, f"{risk}, so it is not loaded", "delete that file")
    if not is_asked and folder.parent == Path(tempfile.gettempdir()):
        return Finding(subject, WARNING, f"{detail}; it is temporary", choice.cure)
    return Finding(subject, OK, detail)


class _LammpsChecks:
    def __init__(self, executable: str | None) -> None:
        self._executable = executable

    def findings(self) -> Iterator[Finding]:
        if self._executable:
            try:
                self._executable = str(Path(find_executable(self._executable)).absolute())
            except CrgwError as error:
                yield Finding("LAMMPS", FAILED, *str(error).rsplit("; ", 1))
                return
        usage = self._run_lammps("", "-h")
        yield self._version(usage)
        yield self._hook(usage)
        if self._executable:
            yield self._embedded_python()
        mpi = _find(r"^MPI v\S+ (.*)", usage).split(",")[0]
        if "STUBS" in mpi:
            yield Finding("MPI", WARNING, "this LAMMPS is serial", "build it with MPI")
        else:
            yield Finding("MPI", OK, " ".join(mpi.split()))
            yield self._mpi4py(mpiexec.family_in(mpi))
            yield _launcher(mpiexec.family_in(mpi))
        yield self._trial()

    def _version(self, usage: str) -> Finding:
        date = _find(r"Parallel Simulator - (\d+ \w+ \d+)", usage)
        if not date:
            cure = "pip install --force-reinstall 'lammps[mpi]'"
            if self._executable:
                cure = f"make sure that `{self._executable} -h` works in this shell"
            return Finding("LAMMPS", FAILED, f"it does not start: {_last_line(usage)}", cure)
        detail = f"{date}, {self._executable or installation.module_folder()}"
        if _day(date) < _day(_OLDEST):
            return Finding("LAMMPS", FAILED, detail, f"use LAMMPS {_OLDEST} or later")
        return Finding("LAMMPS", OK, detail)

    def _hook(self, usage: str) -> Finding:
        packages = _find(r"(?s)^Installed packages:(.*?)^List of", usage).split()
        needed, hook = ("PYTHON", INVOKE) if self._executable else ("PLUGIN", EXTERNAL)
        if needed in packages:
            return Finding("hook", OK, f"fix {hook} ({needed} is among {len(packages)} packages)")
        cure = f"build LAMMPS with -D PKG_{needed}=on, or use the bundled one (no --lmp)"
        return Finding("hook", FAILED, f"the {needed} package is missing", cure)

    def _embedded_python(self) -> Finding:
        output = self._run_python(_ASK_VERSION)
        inside = _answer(output).replace(" ", ".")
        ours = f"{sys.version_info.major}.{sys.version_info.minor}"
        if inside == ours:
            return Finding("embedded Python", OK, f"{inside}, as is crgw's")
        if not inside:
            cure = "load the Python that LAMMPS was built with, and unset PYTHONHOME"
            return Finding("embedded Python", FAILED, _last_line(output), cure)
        cure = (
            f"install crgw_lammps under Python {inside} (3.11 or later), "
            f"or build LAMMPS with -D Python_EXECUTABLE={sys.executable}"
        )
        return Finding("embedded Python", FAILED, f"{inside}, but crgw's is {ours}", cure)

    def _mpi4py(self, family: str | None) -> Finding:
        output = self._run_python(_ASK_MPI4PY)
        version = " ".join(_answer(output).split(",")[0].split())
        if version and mpiexec.family_in(version) == family:
            return Finding("mpi4py", OK, version)
        cure = (
            "unset MPI4PY_MPIABI and MPI4PY_LIBMPI, or build it with the MPI of LAMMPS: "
            "MPICC=/path/to/mpicc pip install --force-reinstall --no-cache-dir --no-binary mpi4py "
            "mpi4py"
        )
        return Finding("mpi4py", FAILED, version or _last_line(output).split(";")[0], cure)

    def _trial(self) -> Finding:
        output = self._run_lammps(_TRIAL)
        found, _, atoms = _answer(output).partition(" of ")
        if found and found == atoms:
            return Finding("trial run", OK, f"all {atoms} atoms of an fcc crystal recognised")
        cure = "reinstall crgw_lammps with its dependencies, and empty the compile cache"
        return Finding("trial run", FAILED, _last_line(output), cure)

    def _run_python(self, code: str) -> str:
        """Runs one line in the Python that would hold the hook, and returns the output."""
        if not self._executable:
            return _run([sys.executable, "-c", _START_MODULE + code])
        return self._run_lammps(f'python ask here """\ndef ask(): {code}\n"""\npython ask invoke\n')

    def _run_lammps(self, script: str, *flags: str) -> str:
        crgw = [sys.executable, "-c", "from crgw_lammps.cli.main import main; main()", "run"]
        chosen = ["--lmp", self._executable] if self._executable else []
        return _run([*crgw, *chosen, "-log", "none", *flags], script)


def plain_command(executable: str) -> str:
    """Returns the shell command that starts this LAMMPS without `crgw run`."""
    path = shlex.quote(installation.embedded_python_path())
    include = shlex.quote(installation.include_variable())
    return f"PYTHONPATH={path} {shlex.quote(executable)} -var crgw {include} -in SCRIPT"


def _launcher(family: str | None) -> Finding:
    if family is None:
        return Finding("launcher", WARNING, "unknown kind of MPI", "use your site's, such as srun")
    on_path = filter(None, map(shutil.which, ("mpiexec", "mpirun")))
    kinds = {path: mpiexec.family_in(mpiexec.output_of(path, "--version")) for path in on_path}
    if set(kinds.values()) == {family}:
        return Finding("launcher", OK, f"{next(iter(kinds))} ({family})")
    wrong = [
        f"{path} is of {kind or 'another MPI'}" for path, kind in kinds.items() if kind != family
    ]
    detail = f"{wrong[0] if wrong else 'no mpiexec is on PATH'}, but LAMMPS uses {family}"
    if right := mpiexec.find_launcher(family):
        return Finding("launcher", WARNING, detail, f"start parallel jobs with {right}")
    if shutil.which("srun"):
        return Finding("launcher", WARNING, detail, "start parallel jobs with srun")
    return Finding("launcher", FAILED, detail, f"put the mpiexec of {family} on PATH")


def _run(command: list[str], script: str = "") -> str:
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                command,
                input=script,
                cwd=folder,
                env={**os.environ, "PYTHONPATH": installation.python_path()},
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return f"no answer in {_SECONDS} s"
    return done.stdout + done.stderr


def _find(pattern: str, text: str) -> str:
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else ""


def _answer(output: str) -> str:
    return _find(r"^answer: (.*)", output)


def _last_line(output: str) -> str:
    """Returns the last line that mentions an error, or else the very last line."""
    lines = output.strip().splitlines() or ["no output"]
    return ([line for line in lines if "error" in line.lower()] or lines)[-1]


def _day(date: str) -> datetime:
    day, month, year = date.split()
    return datetime.strptime(f"{day} {month[:3]} {year}", "%d %b %Y")
