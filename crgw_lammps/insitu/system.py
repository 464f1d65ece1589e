"""The simulated system, read from LAMMPS as a `Frame`."""

import re

import numpy as np

from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps, LammpsError

_FIRST_WITH_TYPE_LABELS = 20220915
_GRAMS_PER_AMU = 1.66053907e-24
_AMU_PER_MASS_UNIT = {
    **dict.fromkeys(("metal", "real", "electron"), 1.0),
    "si": 1e3 / _GRAMS_PER_AMU,
    "cgs": 1 / _GRAMS_PER_AMU,
    "micro": 1e-12 / _GRAMS_PER_AMU,
    "nano": 1e-18 / _GRAMS_PER_AMU,
}


class System:
    """Construct it between runs, on all ranks."""

    def __init__(self, lammps: Lammps, prefix: str, group: str, substrate_group: str = "") -> None:
        self._lammps, self._ranks = lammps, lammps.ranks
        if self._ranks.any(bool(lammps.owned and lammps.ids()[0] == 0)):
            raise CrgwError("the atoms have no ids; remove `atom_modify id no`")
        self.locate_box()
        self._type_labels = self._read_type_labels()
        self._of_seen = self._of_substrate = ""
        if group != "all":
            self._of_seen = self._define_membership(f"_{prefix}_group", group)
        if substrate_group:
            name = f"_{prefix}_substrate_group"
            self._of_substrate = self._define_membership(name, substrate_group)

    def locate_box(self) -> None:
        """Finds where LAMMPS keeps the box. Call it again after a `clear`."""
        quantity = self._lammps.quantity
        self._low, self._high = (quantity(name, np.float64, 3) for name in ("boxlo", "boxhi"))
        self._tilts = [quantity(name, np.float64) for name in ("xy", "xz", "yz")]
        self._is_triclinic = quantity("triclinic", np.int32)
        self._periodicity = quantity("periodicity", np.int32, 3)
        self._step, self._dimension = (
            quantity("ntimestep", np.int64),
            self._lammps.setting("dimension"),
        )
        self._mass_unit = _AMU_PER_MASS_UNIT.get(self._lammps.units)

    def frame(self, is_set_up: bool = False) -> Frame:
        """Returns this rank's atoms as views of LAMMPS's memory.

        It has masses only during a run, or if `is_set_up` says that a run has been set up.
        """
        lammps = self._lammps
        x, y, z = (self._high - self._low).tolist()
        xy, xz, yz = [tilt.item() for tilt in self._tilts] if self._is_triclinic.item() else [0] * 3
        has_masses = self._mass_unit and (is_set_up or lammps.api["is_running"]())
        masses = (lammps.masses() * (self._mass_unit or 0)).tolist() if has_masses else ()
        return Frame(
            positions=lammps.positions(),
            cell=np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]], np.float64),
            periodic=tuple(map(bool, self._periodicity.tolist())),  # type: ignore[arg-type]
            types=lammps.types(),
            ids=lammps.ids(),
            origin=self._low.copy(),
            type_names=self._type_labels,
            type_masses=dict(enumerate(masses, start=1)),
            dimension=self._dimension,
            step=self._step.item(),
            time=lammps.thermo("time"),
            molecules=lammps.molecules(),
        )

    def selection(self) -> np.ndarray | None:
        """Which atoms are in the group just now; None for all."""
        return self._members(self._of_seen)

    def substrate(self) -> np.ndarray | None:
        """Which atoms are in the substrate's group just now; None if there is no such group."""
        return self._members(self._of_substrate)

    def _define_membership(self, variable: str, group: str) -> str:
        self._require_group(group)
        self._lammps.command(f"variable {variable} atom gmask({group})")
        self._members(variable)
        return variable

    def _members(self, variable: str) -> np.ndarray | None:
        return self._lammps.evaluate(variable, self._lammps.owned) != 0 if variable else None

    def _require_group(self, group: str) -> None:
        # Once a group has been deleted, the C API of old releases crashes on listing the rest.
        listing = self._lammps.output_of("info groups out overwrite")
        slots = dict(re.findall(r"^Group\[ *(\d+)\]: +(\S+)", listing, re.MULTILINE))
        # They may then also leave the last groups out of this listing, so LAMMPS has to judge.
        incomplete = max(map(int, slots)) >= len(slots) and re.fullmatch(r"\w+", group)
        if group not in slots.values() and not (incomplete and self._is_old_release()):
            raise unknown("group", group, slots.values())

    def _is_old_release(self) -> bool:
        return "set_show_error" not in self._lammps.api

    def _read_type_labels(self) -> dict[int, str]:
        if self._lammps.api["version"]() < _FIRST_WITH_TYPE_LABELS or self._lacks_label_map():
            return {}
        lines = [line.split() for line in self._lammps.output_of("labelmap write").splitlines()]
        words = [word for line in lines if line[:2] == ["labelmap", "atom"] for word in line[2:]]
        words = [word for word in words if word != '"""']
        return {int(n): label for n, label in zip(words[::2], words[1::2], strict=True)}

    def _lacks_label_map(self) -> bool:
        """Asking for the labels would create an empty map; where we can, we look first."""
        if self._is_old_release():
            return False
        api = self._lammps.api
        shown = api["set_show_error"](0)
        api["eval"](b"is_typelabel(atom,X)")
        api["set_show_error"](shown)
        try:
            self._lammps.raise_pending_error()
        except LammpsError:
            return True
        return False
