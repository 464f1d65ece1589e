"""The systems of the benchmark: a crystal, its forces, and where it melts."""

from dataclasses import dataclass

import ase
from ase.build import bulk
from ase.spacegroup import crystal

from benchmarks.ffs.water_table import write_water_table
from benchmarks.snapshots import MATERIALS, MELTING_POINTS, OUT, from_file
from benchmarks.systems import SALT, TITANATE

WATER_TABLE = OUT / "nuclei" / "mW.adp"
_CLOSE_PACKED = ("fcc", "hcp", "bcc")
_DIAMONDS = ("diamond", "hex_diamond")


@dataclass(frozen=True)
class System:
    """A substance that freezes.

    Attributes:
        cell: an orthogonal cell of the crystal. Types number its elements alphabetically.
        rival: the key in `rivals.RIVALS` of the parameter that people use for it.
        melting_point: about that of the potential, at `pressure`.
        seed_temperature: where a seed of a few hundred atoms changes only slowly.
        vibration: about the number of steps in which an atom swings to and fro.
        front_temperature: where a flat front moves steadily, if not at `seed_temperature`.
        growth_steps: there, a slab takes about so long to fill a long box, or to melt.
        superheating: at this many times its melting point, it melts at once in a fixed box.
    """

    cell: ase.Atoms
    forces: str
    refs: tuple[str, ...]
    rival: str
    melting_point: float
    seed_temperature: float
    timestep: float
    vibration: int = 40
    front_temperature: float | None = None
    growth_steps: int = 12000
    superheating: float = 2.6
    units: str = "metal"
    pressure: float = 0.0
    dimension: int = 3

    @property
    def growth_temperature(self) -> float:
        return self.front_temperature or self.seed_temperature


def _metal(element: str, seed_temperature: float, timestep: float) -> System:
    material = MATERIALS[element]
    shape = {"orthorhombic" if material.structure == "hcp" else "cubic": True}
    cell = bulk(element, material.structure, a=1.02 * material.lattice_constant, **shape)
    melting_point = MELTING_POINTS[element]
    return System(
        cell,
        material.forces,
        _CLOSE_PACKED,
        "averaged q6",
        melting_point,
        seed_temperature,
        timestep,
    )


def _unit_masses(cell: ase.Atoms) -> ase.Atoms:
    cell.set_masses([1] * len(cell))
    return cell


def _ice() -> ase.Atoms:
    ice = bulk("OO", "wurtzite", a=4.43, c=7.23, u=0.375, orthorhombic=True)
    ice.set_masses([18.015] * len(ice))
    return ice


def _lennard_jones(cutoff: float) -> str:
    return f"pair_style lj/cut/opt {cutoff}\npair_modify shift yes\npair_coeff * * 1 1"


def prepare_potentials() -> None:
    WATER_TABLE.parent.mkdir(parents=True, exist_ok=True)
    if not WATER_TABLE.exists():
        write_water_table(WATER_TABLE)


_PEROVSKITE = crystal(
    ["Sr", "Ti", "O"],
    [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)],
    spacegroup=221,
    cellpar=[4, 4, 4, 90, 90, 90],
)
_TRIANGLES = ase.Atoms("Ar2", [(0, 0, 0), (0.59, 1.022, 0)], cell=[1.18, 2.044, 1], pbc=True)

SYSTEMS = {
    "Lennard-Jones": System(
        cell=_unit_masses(bulk("Ar", "fcc", a=1.585, cubic=True)),
        forces=_lennard_jones(2.5),
        refs=_CLOSE_PACKED,
        rival="averaged q6",
        melting_point=1.06,
        seed_temperature=0.89,
        timestep=0.007,
        units="lj",
        pressure=5.68,
    ),
    "Cu": _metal("Cu", 1040, 0.005),
    "Fe": _metal("Fe", 1470, 0.004),
    "Mg": _metal("Mg", 760, 0.005),
    "mW water": System(
        cell=_ice(),
        forces=f'pair_style adp\npair_coeff * * "{WATER_TABLE}" mW',
        refs=_DIAMONDS,
        rival="CHILL+",
        melting_point=274,
        seed_temperature=232,
        timestep=8,
        growth_steps=90000,
        units="real",
    ),
    "Si": System(
        cell=bulk("Si", cubic=True),
        forces=from_file("sw", "Si.sw", "Si"),
        refs=_DIAMONDS,
        rival="CHILL+",
        melting_point=1675,
        seed_temperature=1300,
        timestep=0.003,
        growth_steps=36000,
    ),
    "NaCl": System(
        cell=bulk("NaCl", "rocksalt", a=5.85, cubic=True),
        forces=SALT,
        refs=("rocksalt:Na,Cl",),
        rival="averaged q4",
        melting_point=1060,
        seed_temperature=940,
        timestep=0.006,
        growth_steps=4500,
    ),
    "SrTiO3": System(
        cell=_PEROVSKITE,
        forces=TITANATE,
        refs=("perovskite:Sr,Ti,O",),
        rival="averaged q6 of the cations",
        melting_point=2200,
        seed_temperature=1900,
        timestep=0.003,
        front_temperature=2600,  # It hardly grows in the time that we can afford, so it melts.
        superheating=4.5,
    ),
    "2D Lennard-Jones": System(
        cell=_unit_masses(_TRIANGLES),
        forces=_lennard_jones(2.5),
        refs=("triangular",),
        rival="averaged psi6",
        melting_point=0.405,
        seed_temperature=0.415,
        timestep=0.01,
        front_temperature=0.395,  # Above its melting point, it melts everywhere at once.
        growth_steps=45000,
        units="lj",
        pressure=0.05,
        dimension=2,
    ),
}
