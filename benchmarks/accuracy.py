"""Percent of atoms labelled rightly, beside OVITO's PTM and a-CNA: python -m benchmarks.accuracy"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import ase
import numpy as np
from numpy.typing import NDArray

from benchmarks import systems
from benchmarks.rivals import METALS, acna, ptm
from benchmarks.snapshots import MATERIALS, MELTING_POINTS, trajectory
from crgw_lammps import Classifier

FRAMES = 5


class Case(NamedTuple):
    """A row of the table.

    Attributes:
        truth: the right phase, or "other".
        rival_phases: the nearest that OVITO has to each of `refs`; empty if it has nothing.
        counted: the atoms that count; all by default.
    """

    name: str
    frames: list[ase.Atoms]
    refs: Sequence[str]
    truth: str
    rival_phases: Sequence[str] = ()
    counted: NDArray[np.bool_] | slice = slice(None)


def strained(atoms: ase.Atoms) -> ase.Atoms:
    atoms.set_cell(atoms.cell @ np.diag([1.05, 0.98, 0.98]), scale_atoms=True)
    return atoms


def cases() -> Iterator[Case]:
    for element, melting in {**MELTING_POINTS, "Al": 933, "W": 3695}.items():
        for is_liquid in (False, True):
            truth = "other" if is_liquid else MATERIALS[element].structure
            frames = trajectory(element, melting, FRAMES, liquid=is_liquid, atoms=1400)
            state = "liquid" if is_liquid else truth
            yield Case(f"{element} {state}, {melting} K", frames, METALS, truth, METALS)

    frames, is_hcp = systems.faulted_copper(880, FRAMES)
    yield Case("Cu twins and a fault, 880 K: in them", frames, METALS, "hcp", METALS, is_hcp)
    yield Case("the same: outside them", frames, METALS, "fcc", METALS, ~is_hcp)
    frames, is_below = systems.copper_slab(880, FRAMES)
    yield Case("Cu, one layer below (100), 880 K", frames, METALS, "fcc", METALS, is_below)
    frames = list(map(strained, trajectory("Cu", 880, FRAMES)))
    yield Case("Cu, 880 K, strained by 5%", frames, METALS, "fcc", METALS)

    diamonds, salts = ["diamond", "hex_diamond"], ["rocksalt:Na,Cl", "B2:Na,Cl"]
    yield Case("Si diamond, 1680 K", systems.silicon(1680, FRAMES), diamonds, "diamond", diamonds)
    yield Case(
        "Si liquid, 1680 K", systems.silicon(1680, FRAMES, True), diamonds, "other", diamonds
    )
    yield Case(
        "NaCl rocksalt, 1050 K", systems.salt(1050, FRAMES), salts, "rocksalt", ["sc", "bcc"]
    )
    yield Case(
        "NaCl liquid, 1080 K", systems.salt(1080, FRAMES, True), salts, "other", ["sc", "bcc"]
    )

    for is_ordered, truth, state in ((True, "L12", "ordered"), (False, "fcc", "shuffled")):
        frames = systems.nickel_aluminide(1000, FRAMES, is_ordered)
        yield Case(f"Ni3Al {state}, 1000 K", frames, ["fcc", "L12:Ni,Al"], truth)
    for truth, temperature in (("cubic", 300), ("monoclinic", 900)):
        frames = systems.zirconia(temperature, FRAMES, truth == "cubic")
        yield Case(f"ZrO2 {truth}, {temperature} K", frames, systems.zirconia_references(), truth)


def percent(case: Case, label: int, labels_of: Callable[[ase.Atoms], NDArray[np.int32]]) -> str:
    right = [labels_of(atoms)[case.counted] == label for atoms in case.frames]
    return f"{100 * np.mean(right):.1f}"


def main() -> None:
    print(
        "| system | right label | crgw | PTM, RMSD 0.1 | PTM, RMSD 0.15 | a-CNA |\n"
        + "|---" * 6
        + "|"
    )
    for case in cases():
        classifier = Classifier(case.refs)
        label = ("other", *classifier.phases).index(case.truth)
        row = [percent(case, label, lambda atoms, ours=classifier: ours.classify(atoms).labels)]
        for rmsd in (0.1, 0.15):
            rival = partial(ptm, phases=case.rival_phases, rmsd=rmsd)
            row.append(percent(case, label, rival) if case.rival_phases else "")
        row.append(percent(case, label, acna) if case.rival_phases == METALS else "")
        print("|", " | ".join([case.name, case.truth, *row]), "|", flush=True)


if __name__ == "__main__":
    main()
