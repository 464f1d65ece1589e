"""Fixes that hold a number for each atom, and move it with the atom.

The fixes that are meant for this write to restart files, and LAMMPS then refuses `change_box` and
the like in any job that reads one. The force array of `fix external` moves with the atoms too, and
stays out of restart files, so we use that wherever a variable can read it.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import ExternalCallback, Lammps
from crgw_lammps.insitu.options import LARGEST_INT

_COLUMNS_PER_FIX = 3


def first_store(prefix: str) -> str:
    return f"{prefix}_store1"


class Stores:
    """A `fix store/state` for each name. LAMMPS calls it on no step, but restart files hold it.

    Attributes:
        formulas: by name, how a variable reads it.
    """

    def __init__(self, lammps: Lammps, prefix: str, names: Sequence[str]) -> None:
        self._lammps = lammps
        self._fixes: list[str] = []
        self.formulas: dict[str, str] = {}
        self._define(prefix, names)
        for stored in self.columns().values():
            stored[:] = 0

    def _define(self, prefix: str, names: Sequence[str]) -> None:
        for number, name in enumerate(names, start=1):
            self._add_fix(f"{prefix}_store{number}", "store/state 0 id")
            self.formulas[name] = f"f_{self._fixes[-1]}"

    def _add_fix(self, fix: str, style: str) -> None:
        self._lammps.command(f"fix {fix} all {style}")
        self._fixes.append(fix)

    def columns(self) -> dict[str, np.ndarray]:
        """By name, (n,) a view of the values of this rank's atoms."""
        return {name: self._lammps.fix_vector(text[2:]) for name, text in self.formulas.items()}

    def watch(self) -> Callable[[], object]:
        """These stores are never wiped, so this returns a function whose value never changes."""
        return tuple

    def remove(self) -> None:
        for fix in self._fixes:
            if self._lammps.has("fix", fix):
                self._lammps.command(f"unfix {fix}")

    def after_forces(self, is_next_step: bool) -> bool:
        """Call it from the hook, on all ranks. Returns whether LAMMPS has wiped values on any."""
        return False

    def before_reading(self) -> None:
        """Call it whenever LAMMPS is about to evaluate one of the formulas."""


class ForceArrayStores(Stores):
    """Three names in each `fix external`.

    Old releases let no variable read its array. There a `fix store/force` shows a copy, which
    `before_reading` has to make.
    """

    def __init__(self, lammps: Lammps, prefix: str, names: Sequence[str]) -> None:
        self._places: dict[str, tuple[str, int]] = {}
        self._array_fixes: list[str] = []
        self._copies: dict[str, str] = {}
        self._set_aside: dict[str, np.ndarray] = {}
        self._callbacks: list[object] = []
        self._capacity = lammps.setting("nmax")
        self._neighbour_builds = -1.0
        super().__init__(lammps, prefix, names)

    def _define(self, prefix: str, names: Sequence[str]) -> None:
        lammps = self._lammps
        for number, start in enumerate(range(0, len(names), _COLUMNS_PER_FIX), start=1):
            fix = shown = f"{prefix}_store{number}"
            self._add_fix(fix, f"external pf/callback {LARGEST_INT} {LARGEST_INT}")
            self._array_fixes.append(fix)
            lammps.command(f"fix_modify {fix} energy no virial no")
            self._callbacks.append(ExternalCallback(partial(self._before_it_is_added, fix)))
            lammps.api["set_fix_external_callback"](
                fix.encode(), self._callbacks[-1], lammps.handle
            )
            if not lammps.shows_external_forces:
                shown = self._copies[fix] = f"{prefix}_shown{number}"
                self._add_fix(shown, "store/force")
            for column, name in enumerate(names[start : start + _COLUMNS_PER_FIX]):
                self._places[name] = fix, column
                self.formulas[name] = f"f_{shown}[{column + 1}]"

    def columns(self) -> dict[str, np.ndarray]:
        arrays = {fix: self._lammps.external_forces(fix) for fix in self._array_fixes}
        return {name: arrays[fix][:, column] for name, (fix, column) in self._places.items()}

    def watch(self) -> Callable[[], object]:
        """Returns a function whose value changes when the arrays may have grown.

        One rank can watch `nmax`. Several must all notice on the same step, so they watch the
        count of neighbour-list builds.
        """
        lammps = self._lammps
        if lammps.ranks.size > 1:
            return partial(lammps.api["get_thermo"], b"nbuild")
        return lammps.quantity("nmax", np.int32).item

    def _before_it_is_added(self, fix: str, *arguments: int) -> None:
        """On step 0 LAMMPS adds the array to the forces, so it must be zero until the hook runs."""
        _, _, owned, _, _, rows = arguments
        if owned:
            values = self._lammps.external_forces(fix)
            self._set_aside[fix] = values.copy()
            ctypes.memset(ctypes.c_void_p.from_address(rows), 0, values.nbytes)

    def after_forces(self, is_next_step: bool) -> bool:
        lammps = self._lammps
        while self._set_aside:
            fix, values = self._set_aside.popitem()
            lammps.external_forces(fix)[:] = values
        # New releases zero the array when it grows, which it does only as neighbours are listed.
        before, self._neighbour_builds = self._neighbour_builds, lammps.thermo("nbuild")
        if is_next_step and before == self._neighbour_builds:
            return False
        capacity, self._capacity = self._capacity, lammps.setting("nmax")
        return not self._copies and lammps.ranks.any(capacity != self._capacity)

    def before_reading(self) -> None:
        lammps = self._lammps
        if self._copies and lammps.owned > self._capacity:
            raise CrgwError(
                "a per-atom variable was read after many atoms were added; put `run 0` before that"
            )
        for fix, shown in self._copies.items():
            lammps.fix_array(shown, _COLUMNS_PER_FIX)[:] = lammps.external_forces(fix)
