"""What `include ${crgw}` does, in either kind of LAMMPS."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps, LammpsError
from crgw_lammps.insitu.launchers import leave_reporting_to_first_rank, require_one_job
from crgw_lammps.insitu.options import parse
from crgw_lammps.insitu.partition import Partition, end_job, report


def start_from_script(lammps: Lammps, embedded: bool) -> None:
    """Attach as `crgw_args` says. Never raises: a failure ends the job."""
    try:
        require_one_job(lammps.setting("universe_size"))
        ranks = Partition(lammps)
    except BaseException as error:
        leave_reporting_to_first_rank()
        report(error)
        end_job(together=False)
    try:
        with ranks.all_or_none():
            refs, keywords = parse(lammps.text("crgw_args"))
        # Numba loads only now, so that a mistyped keyword is reported at once.
        with _quick_imports():
            from crgw_lammps.insitu.attachment import Attachment

            Attachment(lammps, ranks, refs, keywords, embedded=embedded)
    except BaseException as error:
        if isinstance(error, CrgwError) and not isinstance(error, LammpsError):
            with suppress(CrgwError):
                lammps.print(f"ERROR: crgw: {error}", screen=False)
        ranks.fail(error)


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Numba makes many lasting objects as it loads, which the collector would keep scanning."""
    if "numba" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
