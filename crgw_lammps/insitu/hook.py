"""How LAMMPS calls us, and which of those calls are worth an analysis.

`fix external` is in every build, and is called wherever forces are computed, except on the steps of
respa. `fix python/invoke`, when in use, takes the regular steps; it is not called in set-up,
minimisation or a rerun.
"""

import ctypes
import zlib
from collections.abc import Callable

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import ExternalCallback, Lammps
from crgw_lammps.insitu.failure import fail
from crgw_lammps.insitu.options import END_OF_STEP, EXTERNAL, INVOKE, LARGEST_INT, Options
from crgw_lammps.insitu.variables import Variables

_BETWEEN_RUNS, _MINIMISING = 0, 2
_BYTES_PER_FORCE = 24
# The C API names no styles, so commands are known by the fixes and computes that they add.
_EVENT_FIXES = ("prd_event", "tad_event", "hyper_event")
_HMC_COMPUTE = "hmc_ke_"


def choose_hook(lammps: Lammps, wanted: str, embedded: bool) -> str:
    """`embedded` says that this Python is the one inside LAMMPS."""
    if wanted in (INVOKE, END_OF_STEP) and not lammps.has_python:
        raise CrgwError(
            f"hook {wanted} needs a LAMMPS with the PYTHON package, and this one has none; "
            f"valid choices here: auto, {EXTERNAL}"
        )
    if wanted == "auto":
        return INVOKE if embedded else EXTERNAL
    return wanted


def refuse_hmc(lammps: Lammps) -> None:
    """Raises if the script has a `fix hmc`, which undoes rejected moves after our last call."""
    for compute in lammps.ids_of("compute"):
        if compute.startswith(_HMC_COMPUTE):
            raise CrgwError(
                f"fix {compute.removeprefix(_HMC_COMPUTE)} is a fix hmc, whose rejected moves crgw "
                "cannot tell from accepted ones; leave crgw out of this run, and classify its "
                "dump with `crgw classify`"
            )


class Hook:
    """Defines the fixes, and must be kept alive for as long as they exist.

    Args:
        analyse: called on multiples of `every`, and at the start and end of each run; its
            argument is true at the start. It may be called more than once on a step.

    Attributes:
        is_accelerated: whether the run is a `prd`, `tad` or `hyper`. These quench copies of the
            system, which we pass over, and go back in time.
    """

    def __init__(
        self,
        lammps: Lammps,
        options: Options,
        kind: str,
        analyse: Callable[[bool], None],
        variables: Variables,
    ) -> None:
        self._lammps, self._ranks, self._kind = lammps, lammps.ranks, kind
        self._analyse, self._variables = analyse, variables
        self._fix, self._every = options.id, options.every
        self._thermo, self._run_kind = lammps.api["get_thermo"], lammps.api["is_running"]
        self._ramp = f"_{options.id}_ramp"
        self._step = self._last_step = self._next_due = -2
        self._running = _BETWEEN_RUNS
        self._invoked = self._is_respa = self.is_accelerated = False
        self._trial = 0
        self._atom_count = lammps.quantity("natoms", np.int64).item
        self._known_atom_count = self._atom_count()
        self._watch, self._watched = variables.watch(), object()

        lammps.command(f"variable {self._ramp} equal ramp(0,1)")
        self.remove()
        if kind == END_OF_STEP:
            self._add_invoke(self._fix, f"{self._every} end_of_step", self._on_end_of_step)
            return
        if kind == INVOKE:
            self._add_invoke(f"{self._fix}_invoke", f"{self._every} post_force", self._on_invoke)
            # Under respa this is our only call, and so it must also find the last step of a run.
            stride = 1 if lammps.address("respa_levels") else self._every
            self._add_invoke(f"{self._fix}_respa", f"{stride} end_of_step", self._on_respa_step)
        # Called on every step; its forces are added to the atoms' as seldom as LAMMPS allows.
        lammps.command(f"fix {self._fix} all {EXTERNAL} pf/callback 1 {LARGEST_INT}")
        lammps.command(f"fix_modify {self._fix} energy no virial no")
        self._callback = ExternalCallback(self._on_external)
        lammps.api["set_fix_external_callback"](self._fix.encode(), self._callback, lammps.handle)

    def remove(self) -> None:
        for fix in (self._fix, f"{self._fix}_invoke", f"{self._fix}_respa"):
            if self._lammps.has("fix", fix):
                self._lammps.command(f"unfix {fix}")

    # An exception must not leave a callback: LAMMPS would ignore it, or hang.

    def _add_invoke(self, fix: str, when: str, handler: Callable[[], None]) -> None:
        def callback(*_: object) -> None:
            try:
                # `unfix ID` alone stops the analysis, as it does with the other hook.
                if self._lammps.has("fix", self._fix) and self._run_kind() != _BETWEEN_RUNS:
                    handler()
            except BaseException as error:
                fail(self._lammps, error)

        function = self._lammps.publish(fix, callback)
        self._lammps.command(f"fix {fix} all {INVOKE} {when} {function}")

    def _on_external(self, _: int, step: int, owned: int, _ids: int, _x: int, forces: int) -> None:
        try:
            # Most steps of a run must cost next to nothing.
            if (
                step == self._step + 1
                and step < self._next_due
                and self._thermo(b"elapsed") > 1
                and self._watch() == self._watched
                and self._atom_count() == self._known_atom_count
            ):
                self._step = step
                return
            self._next_due = step
            if step % LARGEST_INT == 0 and owned:
                rows = ctypes.c_void_p.from_address(forces)
                ctypes.memset(rows, 0, _BYTES_PER_FORCE * owned)
            self._variables.after_forces(step == self._step + 1)
            running = self._run_kind()
            if running == _BETWEEN_RUNS:  # as in dynamical_matrix
                return
            if step != self._step + 1 or running != self._running:
                self._look_for_events()
            if not (self.is_accelerated and running == _MINIMISING):
                self._running = running
                self._on_step(step)
                self._skip_to_next_due(step)
        except BaseException as error:
            fail(self._lammps, error)

    def _skip_to_next_due(self, step: int) -> None:
        if self._running != _MINIMISING:
            due = [step - step % period + period for period in (self._every, LARGEST_INT)]
            self._next_due = min(*due, self._last_step if self._last_step > step else due[0])
            self._watched = self._watch()

    def _on_invoke(self) -> None:
        if self._lammps.step == self._step + 1:
            self._invoked = bool(self._thermo(b"elapsed"))
            if self._invoked:
                self._analyse(False)

    def _on_respa_step(self) -> None:
        if self._is_respa:
            self._variables.after_forces(True)
            step = self._lammps.step
            self._step = step - 1
            self._on_step(step)

    def _on_end_of_step(self) -> None:
        refuse_hmc(self._lammps)
        self._look_for_events()
        self._analyse(False)

    def _look_for_events(self) -> None:
        self.is_accelerated = any(self._lammps.has("fix", fix) for fix in _EVENT_FIXES)

    def _on_step(self, step: int) -> None:
        advance, self._step = step - self._step, step
        invoked, self._invoked = self._invoked, False
        elapsed = self._thermo(b"elapsed")
        if elapsed == 1 and advance == 1:
            self._last_step = self._find_last_step(step)
        # Each frame of a rerun counts as the start of a run.
        if elapsed == 0 or advance not in (0, 1):
            self._start()
        elif not invoked:
            converged = self._running == _MINIMISING and self._has_converged(advance)
            if step % self._every == 0 or step == self._last_step or converged:
                self._analyse(False)
            elif self._atom_count() != self._known_atom_count:
                self._variables.clear_new_atoms()
            else:
                return
        self._known_atom_count = self._atom_count()

    def _start(self) -> None:
        refuse_hmc(self._lammps)
        self._is_respa = self._running != _MINIMISING and bool(self._lammps.address("respa_levels"))
        if self._is_respa and self._kind == EXTERNAL:
            raise CrgwError(
                "run_style respa never calls fix external; use run_style verlet or a LAMMPS with "
                f"the PYTHON package, or `unfix {self._fix}` for this run and classify its dump "
                "with `crgw classify`"
            )
        self._analyse(True)

    def _find_last_step(self, step: int) -> int:
        """The C API does not give a run's last step, but the share that is done implies it."""
        done, share = self._thermo(b"elaplong"), self._lammps.evaluate(self._ramp)[0]
        return step + round(done / share - done) if 0 < share <= 1 else -1

    def _has_converged(self, advance: int) -> bool:
        """A minimiser that stops early evaluates its final positions a second time."""
        before, self._trial = self._trial, zlib.crc32(self._lammps.positions().data)
        return advance == 0 and not self._ranks.any(before != self._trial)
