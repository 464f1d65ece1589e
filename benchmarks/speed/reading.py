"""Reading and writing trajectories against classifying them."""

import gzip
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import ase.io
import numpy as np

from benchmarks.snapshots import snapshot
from benchmarks.speed.timing import least_cpu_times, table
from crgw_lammps import Classifier
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.formats.read import read_frames
from crgw_lammps.formats.writers.trajectory import dump_header, dump_text, extxyz_text
from crgw_lammps.frame import Frame


def lammps_dump(frame: Frame, number_format: str, velocities: bool = False) -> bytes:
    """As LAMMPS writes it, with the atoms in no order."""
    random = np.random.default_rng(0)
    extra = {f"v{axis}": random.normal(size=len(frame)) for axis in "xyz" if velocities}
    header = dump_header(frame, extra, len(frame))
    numbers = np.column_stack([frame.positions, *extra.values()])
    row = "%d 1 Cu" + f" {number_format}" * numbers.shape[1] + "\n"
    rows = (row % (atom + 1, *numbers[atom]) for atom in random.permutation(len(frame)))
    return header + "".join(rows).encode()


def reading() -> None:
    atoms = snapshot("Cu", 300).repeat(4)
    frame, classifier = frame_from_ase(atoms), Classifier(["fcc", "hcp", "bcc"], threads=1)
    columns = classifier.classify(frame, reads_distances=True).columns()
    files = {
        "dump, %g": lammps_dump(frame, "%g"),
        "dump, %g, with velocities": lammps_dump(frame, "%g", velocities=True),
        "dump, %.17g": lammps_dump(frame, "%.17g"),
        "dump, %g, gzip": gzip.compress(lammps_dump(frame, "%g"), 6),
        "extxyz, 17 digits": b"".join(extxyz_text(frame, {})),
    }
    with tempfile.TemporaryDirectory() as folder:
        tasks: dict[str, Callable[[], object]] = {"classify": partial(classifier.classify, frame)}
        for number, (name, content) in enumerate(files.items()):
            (path := Path(folder, str(number))).write_bytes(content)
            tasks[f"read {name}"] = lambda path=path: list(read_frames(path))
        by_ase = partial(ase.io.read, format="lammps-dump-text", parallel=False)
        tasks["read dump, %g, with ASE"] = partial(by_ase, Path(folder, "0"))
        short = next(read_frames(Path(folder, "0")))
        tasks["format labelled dump, 6 digits"] = lambda: list(dump_text(short, columns))
        tasks["format labelled dump, 17 digits"] = lambda: list(dump_text(frame, columns))
        times = least_cpu_times(tasks)
    rows = [
        (name, f"{1e6 * t / len(frame):.2f}", f"{t / times['classify']:.2f}")
        for name, t in times.items()
    ]
    table(("task", "µs an atom", "over classifying"), *rows)
