"""Samples whose right labels are known. `accuracy` and `sweep` both score them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import ase
import numpy as np
from ase.build import bulk
from ase.spacegroup import crystal
from numpy.typing import NDArray

from benchmarks import loaded, microstructures, systems, uneven
from benchmarks.microstructures import melting_point, time_average
from benchmarks.rivals import METALS, agreed_labels
from benchmarks.snapshots import MATERIALS, trajectory

FRAMES = 5
IGNORED = -1
# The constants of the rule are tuned on these. The other materials are reported apart, but they
# are no blind test, since their scores are in view whenever the constants are chosen.
TUNING = ("Cu", "Fe", "Ni", "Ti", "ZrO2")


class Case(NamedTuple):
    """A row of a table.

    Attributes:
        name: it starts with the material.
        truths: for each frame, the right label of all atoms or of each; IGNORED ones do not count.
        goal: the least percent right or, if `counts_wrong`, the most percent wrong.
        rival_phases: the nearest that OVITO has to each of `refs`; empty if it has nothing.
        counts_wrong: whether the score is the percent that got another phase.
    """

    name: str
    frames: list[ase.Atoms]
    truths: Sequence[NDArray[np.int32] | int]
    goal: float
    refs: Sequence[str] = METALS
    rival_phases: Sequence[str] = METALS
    counts_wrong: bool = False

    @property
    def is_for_tuning(self) -> bool:
        return self.name.replace(",", " ").split()[0] in TUNING

    def score(self, labels: Sequence[NDArray[np.int32]]) -> float:
        """In percent, from the labels of each frame."""
        found = np.concatenate(labels)
        pairs = zip(self.truths, labels, strict=True)
        truth = np.concatenate([np.broadcast_to(right, len(some)) for right, some in pairs])
        hits = (found != truth) & (found > 0) if self.counts_wrong else found == truth
        return 100 * float(hits[truth != IGNORED].mean())

    def shortfall(self, score: float) -> float:
        return max(score - self.goal if self.counts_wrong else self.goal - score, 0.0)


def _uniform(
    name: str, frames: list[ase.Atoms], label: int, goal: float, *phases: list[str]
) -> Case:
    return Case(name, frames, [label] * len(frames), goal, *phases)


def _part(
    name: str, frames: list[ase.Atoms], counted: NDArray[np.bool_], label: int, goal: float
) -> Case:
    return Case(name, frames, [np.where(counted, label, IGNORED)] * len(frames), goal)


def _label(element: str) -> int:
    return METALS.index(MATERIALS[element].structure) + 1


def omega_titanium() -> ase.Atoms:
    """A perfect block of a phase that differs from bcc only by small shifts of its atoms."""
    basis = [(0, 0, 0), (1 / 3, 2 / 3, 0.5)]
    cell = crystal("Ti2", basis, spacegroup=191, cellpar=[4.6, 4.6, 2.82, 90, 90, 120])
    return cell.repeat((6, 6, 9))


def hot_crystals() -> Iterator[Case]:
    for element in ("Cu", "Fe", "Mg", "Al", "W"):
        melting, structure = melting_point(element), MATERIALS[element].structure
        frames = trajectory(element, melting, FRAMES, atoms=1400)
        yield _uniform(f"{element} {structure}, {melting} K", frames, _label(element), 99)
    diamonds, salts = ["diamond", "hex_diamond"], ["rocksalt:{0}", "B2:{0}"]
    yield _uniform("Si diamond, 1680 K", systems.silicon(1680, FRAMES), 1, 99, diamonds, diamonds)
    for name, frames, species in (
        ("NaCl rocksalt, 1050 K", systems.salt(1050, FRAMES), "Na,Cl"),
        ("MgO rocksalt, 3125 K", systems.magnesia(3125, FRAMES), "Mg,O"),
    ):
        yield _uniform(name, frames, 1, 99, [spec.format(species) for spec in salts], ["sc", "bcc"])
    frames, refs = systems.cadmium_telluride(1365, FRAMES), ["zincblende:Cd,Te", "wurtzite:Cd,Te"]
    yield _uniform("CdTe zincblende, 1365 K", frames, 1, 99, refs, diamonds)
    frames = systems.strontium_titanate(2353, FRAMES)
    yield _uniform("SrTiO3 perovskite, 2353 K", frames, 1, 99, ["perovskite:Sr,Ti,O"], [])
    for label, state in ((1, "shuffled"), (2, "ordered")):
        frames = systems.nickel_aluminide(1000, FRAMES, state == "ordered")
        yield _uniform(f"Ni3Al {state}, 1000 K", frames, label, 95, ["fcc", "L12:Ni,Al"], [])
    for label, state, kelvin in ((1, "cubic", 300), (2, "monoclinic", 900)):
        frames, refs = systems.zirconia(kelvin, FRAMES, label == 1), systems.zirconia_references()
        yield _uniform(f"ZrO2 {state}, {kelvin} K", frames, label, 97, refs, [])


def no_listed_crystal() -> Iterator[Case]:
    for element in ("Cu", "Fe", "Mg", "Al", "W"):
        frames = trajectory(element, melting_point(element), FRAMES, liquid=True, atoms=1400)
        yield _uniform(f"{element} liquid, {melting_point(element)} K", frames, 0, 99.5)
    diamonds, salts = ["diamond", "hex_diamond"], ["rocksalt:Na,Cl", "B2:Na,Cl"]
    frames = systems.silicon(1680, FRAMES, True)
    yield _uniform("Si liquid, 1680 K", frames, 0, 99.5, diamonds, diamonds)
    frames = systems.salt(1080, FRAMES, True)
    yield _uniform("NaCl liquid, 1080 K", frames, 0, 99.5, salts, ["sc", "bcc"])
    for element in ("Cu", "Fe", "Mg", "Al"):
        yield _uniform(f"{element} glass, 0 K", microstructures.glass(element, 0), 0, 98.5)
    omega = omega_titanium()
    omega.rattle(0.08, seed=0)
    yield _uniform("Ti omega, shaken as at 300 K", [omega], 0, 95)
    yield _uniform("ZrO2 cubic, 300 K, species-blind", systems.zirconia(300, FRAMES, True), 0, 95)


def defects() -> Iterator[Case]:
    for element, kelvin in POLYCRYSTALS:
        frames, name = microstructures.polycrystal(element, kelvin), f"{element} grains, {kelvin} K"
        truth, is_cold = agreed_labels(time_average(frames)), kelvin <= 300
        yield _part(f"{name}: boundaries", frames[4:5], truth == 0, 0, 90 if is_cold else 70)
        label = _label(element)
        yield _part(f"{name}: grains", frames[4:5], truth == label, label, 97 if is_cold else 96)
    frames = microstructures.dislocated_copper(300)
    truth = agreed_labels(time_average(frames))
    yield _part("Cu dislocations, 300 K: cores", frames[3:6], truth <= 0, 0, 35)
    yield _part("Cu dislocations, 300 K: faults", frames[3:6], truth == 2, 2, 90)
    frames, is_hcp = systems.faulted_copper(880, FRAMES)
    yield _part("Cu twins and a fault, 880 K: in them", frames, is_hcp, 2, 97)
    yield _part("Cu twins and a fault, 880 K: outside", frames, ~is_hcp, 1, 99)
    frames, is_below = systems.copper_slab(880, FRAMES)
    yield _part("Cu, one layer below (100), 880 K", frames, is_below, 1, 97)
    for element, kelvin in (("Cu", 0), ("Cu", 880), ("Fe", 300), ("Mg", 300)):
        atoms = trajectory(element, kelvin, 1)[0] if kelvin else bulk(element).repeat(6)
        atoms.set_cell(atoms.cell @ np.diag([1.08, 0.97, 0.97]), scale_atoms=True)
        yield _uniform(f"{element} strained by 8%, {kelvin} K", [atoms], _label(element), 99)
    for kelvin in (300, 880):
        for ratio, phase in ((0.87, "fcc"), (0.81, "bcc")):
            atoms, label = loaded.on_bain_path(ratio, kelvin), METALS.index(phase) + 1
            yield _uniform(f"Cu on the Bain path, c/a {ratio}, {kelvin} K", [atoms], label, 99)
    for element in ("Cu", "Al"):
        frames, name = loaded.stretched_wire(element, 0.1, 300), f"{element} wire, stretched by 10%"
        yield Case(f"{name}: wrong polymorph", frames, [1], 0.5, counts_wrong=True)


def uneven_noise() -> Iterator[Case]:
    for element, kelvin, spring in (("Cu", 1250, None), ("Cu", 1100, 30), ("Mg", 700, None)):
        frames = uneven.fixed_layers(element, kelvin, 4, spring)
        name = f"{element} with 4 {'tethered' if spring else 'frozen'} layers, {kelvin} K"
        yield _uniform(name, frames, _label(element), 99.5)
    frames, is_inside = uneven.copper_film(1150)
    yield _part("Cu film on 3 frozen layers, 1150 K", frames, is_inside, 1, 99.5)
    for element, cold, hot, gap in (("W", 300, 3600, 0), ("W", 50, 3600, 2), ("Fe", 50, 1700, 2)):
        frames = uneven.thermal_gradient(element, cold, hot, gap)
        name = f"{element}, {cold} to {hot} K " + (f"over {gap} cells" if gap else "in one step")
        yield _uniform(name, frames, _label(element), 99.5)
    frames = uneven.thermal_gradient("Cu", 10, 1300, 0, hot_cells=2)
    yield _uniform("Cu at 10 K, with 2 cells at 1300 K", frames, 1, 99.5)
    for kelvin in (0, 300, 800):
        frames = uneven.random_alloy("Ag Au Cu Ni Pd", kelvin)
        yield _uniform(f"AgAuCuNiPd, {kelvin} K", frames, 1, 99.5)
    for spread in (0.08, 0.09):
        name = f"Lennard-Jones of five sizes, spread {spread:.0%}, 0 K"
        yield _uniform(name, uneven.size_mixture(spread, 0), 1, 99.5)


def crystal_in_melt() -> Iterator[Case]:
    frames = microstructures.nucleating_nickel()
    truths = [agreed_labels(time_average(frames[k - 1 : k + 2])) for k in range(1, len(frames) - 1)]
    growing = [k for k, truth in enumerate(truths) if 0.05 < np.mean(truth > 0) < 0.4]
    samples = {
        "Ni growing nucleus": (
            [frames[k + 1] for k in growing[::2]],
            [np.where(truths[k] > 0, truths[k], IGNORED) for k in growing[::2]],
        )
    }
    for element in ("Cu", "Fe", "Mg"):
        kelvin = round(0.8 * melting_point(element))
        frames, is_seed = microstructures.seed_in_melt(element, kelvin)
        truth = np.where(is_seed, _label(element), IGNORED)
        samples[f"{element} seed, {kelvin} K"] = frames[-1:], [truth]
    for name, sample in samples.items():
        # The seeds are shrinking, and no other method labels much more than half of their cores.
        yield Case(f"{name}: right", *sample, 50 if "seed" in name else 84)
        yield Case(f"{name}: wrong polymorph", *sample, 7, counts_wrong=True)

    frames, is_slab = microstructures.seed_in_melt("Cu", 1325, is_slab=True)
    heights = np.abs(frames[-1].get_scaled_positions()[:, 2] - 0.5) * frames[-1].cell[2, 2]
    is_melt = heights > frames[-1].cell[2, 2] / 4 + 5
    yield _part("Cu solid-liquid interface, 1325 K: the slab", frames[-1:], is_slab, 1, 70)
    yield _part("Cu solid-liquid interface: the melt, 5 Å away", frames[-1:], is_melt, 0, 99)


POLYCRYSTALS = [("Cu", 300), ("Cu", 880), ("Fe", 300), ("Pd", 0), ("Al", 300), ("Al", 620)]
POLYCRYSTALS += [("W", 300), ("W", 2460), ("Mg", 300)]
GROUPS = {
    "Hot crystals": hot_crystals,
    "Liquids, glasses and unlisted crystals": no_listed_crystal,
    "Defects and strain": defects,
    "Held atoms, gradients and alloys": uneven_noise,
    "A crystal in its melt": crystal_in_melt,
}
