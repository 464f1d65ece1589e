"""What an input script can read: per-atom and global variables."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.failure import fail
from crgw_lammps.insitu.options import END_OF_STEP, INVOKE
from crgw_lammps.insitu.stores import ForceArrayStores, Stores

_OVERFLOWING_EXPONENT = 1000


class Variables:
    """Defines PREFIX_NAME for each name, and keeps them up to date.

    Args:
        maybe_not_finite: those of the totals that may be NaN or infinite.
        hook: the kind in use.
        on_read: called on all ranks before a per-atom variable is evaluated, if LAMMPS can.
        earlier: the variables that these replace, unless a `clear` came between.
    """

    def __init__(
        self,
        lammps: Lammps,
        prefix: str,
        per_atom: Sequence[str],
        totals: Sequence[str],
        maybe_not_finite: Sequence[str],
        hook: str,
        on_read: Callable[[], None],
        earlier: "Variables | None",
    ) -> None:
        self._lammps, self._ranks, self._on_read = lammps, lammps.ranks, on_read
        # Strings are the one kind of variable that every release lets us set during a run.
        self._texts = {name: f"_{prefix}_{name}".encode() for name in totals}
        self._exponents = {name: f"_{prefix}_Exp_{name}".encode() for name in maybe_not_finite}
        self._shown: dict[str, float] = {}
        self.names = {f"{prefix}_{name}" for name in (*per_atom, *totals)}
        kept = earlier._remove_stores() if earlier else {}

        is_readable = lammps.shows_external_forces
        calls_back = hook != END_OF_STEP and (
            hook == INVOKE or (not is_readable and lammps.has_python)
        )
        in_force_arrays = hook != END_OF_STEP and (is_readable or calls_back)
        self._stores = (ForceArrayStores if in_force_arrays else Stores)(lammps, prefix, per_atom)
        first = f"v_{self._define_callback(prefix)}+" if calls_back else ""
        for name, formula in self._stores.formulas.items():
            lammps.command(f"variable {prefix}_{name} atom {first}{formula}")
        for name, text in self._texts.items():
            lammps.command(f"variable {text.decode()} string 0")
            formula = f"v_{text.decode()}"
            if exponent := self._exponents.get(name, b"").decode():
                lammps.command(f"variable {exponent} string 0")
                formula += f"*exp(v_{exponent})"
            lammps.command(f"variable {prefix}_{name} equal {formula}")
        self.set_per_atom(kept)

    def set_per_atom(self, columns: Mapping[str, np.ndarray]) -> None:
        for name, stored in self._stores.columns().items():
            if name in columns:
                stored[:] = columns[name]
        self._known_ids = self._lammps.ids().copy()
        self._latest = self._known_ids, columns

    def set_totals(self, values: Mapping[str, float]) -> None:
        texts, shown = self._texts, self._shown
        changed = [name for name, x in values.items() if name in texts and shown.get(name) != x]
        numbers = {texts[name]: values[name] for name in changed}
        for name in self._exponents.keys() & changed:
            numbers[texts[name]], numbers[self._exponents[name]] = _with_exponent(values[name])
        self._lammps.set_texts([(text, b"%.17g" % number) for text, number in numbers.items()])
        shown.update(values)

    def delete(self, names: set[str]) -> None:
        """Removes the variables of an earlier analysis, which nothing updates any more."""
        for name in sorted(names):
            self._lammps.command(f"variable {name} delete")

    def after_forces(self, is_next_step: bool) -> None:
        """Call it first on every call of the hook, on all ranks."""
        if self._stores.after_forces(is_next_step):
            self._write_again()

    def watch(self) -> Callable[[], object]:
        """Returns a quick function. While its value stays the same, `after_forces` has no work."""
        return self._stores.watch()

    def clear_new_atoms(self) -> None:
        """Atoms that LAMMPS inserts inherit whatever was in memory. All ranks must call it."""
        highest = self._ranks.gather(int(self._known_ids.max(initial=0))).max()
        self._known_ids = self._lammps.ids().copy()
        for stored in self._stores.columns().values():
            stored[self._known_ids > highest] = 0

    def _write_again(self) -> None:
        """Writes the latest values by id. Only those of atoms that have changed rank are sent."""
        (earlier_ids, columns), ids = self._latest, self._lammps.ids()
        names = [name for name in self._stores.formulas if name in columns]
        table = np.column_stack([earlier_ids, *(columns[name] for name in names)]).astype(float)
        has_left = ~np.isin(earlier_ids, ids)
        table = np.concatenate([table[~has_left], *self._ranks.gather_objects(table[has_left])])
        _, atoms, rows = np.intersect1d(ids, table[:, 0], return_indices=True)
        stored = self._stores.columns()
        for name, values in zip(names, table.T[1:], strict=True):
            stored[name][atoms] = values[rows]

    def _remove_stores(self) -> dict[str, np.ndarray]:
        values = {name: stored.copy() for name, stored in self._stores.columns().items()}
        self._stores.remove()
        return values

    def _define_callback(self, prefix: str) -> str:
        """Defines a python-style variable that is 0, and that tells us when it is evaluated."""
        lammps, variable = self._lammps, f"_{prefix}_read"
        function = lammps.publish(f"{prefix}_read", self._before_reading)
        lammps.command(f"variable {variable} python {function}")
        lammps.command(f"python {function} return v_{variable} format i exists")
        return variable

    def _before_reading(self) -> int:
        try:
            self._on_read()
            self._stores.before_reading()
        except BaseException as error:  # LAMMPS would hang if only one rank raised.
            fail(self._lammps, error)
        return 0


def _with_exponent(value: float) -> tuple[float, float]:
    """Returns a and b such that the value is a*exp(b).

    LAMMPS ends the job on reading the text "nan" or "inf", but its arithmetic can give them.
    """
    if math.isfinite(value):
        return value, 0
    return (0 if math.isnan(value) else math.copysign(1, value)), _OVERFLOWING_EXPONENT
