"""Compounds that the potentials of the LAMMPS wheel describe. The cells are built with ASE."""

from typing import NamedTuple

from ase import Atoms
from ase.spacegroup import crystal

from benchmarks.snapshots import POTENTIALS, from_file


class Compound(NamedTuple):
    """A crystal, and how to simulate it.

    Attributes:
        name: that of the built-in phase, if there is one.
        hot: about 0.7 of the temperature at which it melts or transforms, in kelvin.
    """

    name: str | None
    cell: Atoms
    forces: str
    hot: float
    timestep: float = 0.002

    @property
    def group(self) -> int:
        return int(self.cell.info["spacegroup"].no)


def _cell(group: int, lengths: tuple[float, ...], beta: float = 90, **sites: list) -> Atoms:
    """Takes one length for a cubic cell, a and c for a uniaxial one, and otherwise all three."""
    a, b, c = (lengths[0], lengths[len(lengths) // 3], lengths[-1])
    symbols = [element for element, places in sites.items() for _ in places]
    basis = [place for places in sites.values() for place in places]
    gamma = 120 if 143 <= group <= 194 else 90
    return crystal(symbols, basis, spacegroup=group, cellpar=[a, b, c, 90, beta, gamma])


def _cubic(group: int, length: float, first: str, second: str, place: tuple[float, ...]) -> Atoms:
    return _cell(group, (length,), **{first: [(0, 0, 0)], second: [place]})


def _wurtzite(first: str, second: str, a: float) -> Atoms:
    return _cell(186, (a, 1.63 * a), **{first: [(*_B, 0)], second: [(*_B, 0.376)]})


def _halide(elements: str) -> str:
    both = " ".join(sorted(elements.split()))
    return f'pair_style eim\npair_coeff * * {both} "{POTENTIALS / "ffield.eim"}" {both}'


_BODY, _FACE, _QUARTER, _B = (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.25, 0.25, 0.25), (1 / 3, 2 / 3)
_NICKEL_ALUMINIUM = from_file("eam/alloy", "NiAlH_jea.eam.alloy", "Al Ni")
_COPPER_ZIRCONIUM = from_file("eam/fs", "CuZr_mm.eam.fs", "Cu Zr")
_CARBIDE = from_file("tersoff", "SiC_Erhart-Albe.tersoff", "C Si")
_SILICA = from_file("tersoff", "SiO.tersoff", "O Si")
_SILICIDE = (
    f'pair_style meam\npair_coeff * * "{POTENTIALS / "library.meam"}" AlS SiS MgS CuS FeS '
    f'"{POTENTIALS / "AlSiMgCuFe.meam"}" MgS SiS'
)
_QUARTZ = _cell(152, (4.98, 5.47), Si=[(0.47, 0, 1 / 3)], O=[(0.414, 0.268, 0.214)])
_4H = _cell(186, (3.08, 10.08), Si=[(0, 0, 0), (*_B, 0.25)], C=[(0, 0, 0.1875), (*_B, 0.4375)])

COMPOUNDS = {
    "NiAl": Compound("B2", _cubic(221, 2.88, "Ni", "Al", _BODY), _NICKEL_ALUMINIUM, 1200, 0.004),
    "Ni3Al": Compound("L12", _cubic(221, 3.57, "Al", "Ni", _FACE), _NICKEL_ALUMINIUM, 1100, 0.004),
    "CoAl": Compound(
        "B2",
        _cubic(221, 2.86, "Co", "Al", _BODY),
        from_file("eam/alloy", "CoAl.eam.alloy", "Al Co"),
        1200,
        0.004,
    ),
    "CuZr2": Compound(
        None,
        _cell(139, (3.22, 11.18), Cu=[(0, 0, 0)], Zr=[(0, 0, 0.346)]),
        _COPPER_ZIRCONIUM,
        800,
        0.004,
    ),
    "Fe3Al": Compound(
        "D0_3",
        _cell(225, (5.79,), Al=[(0, 0, 0)], Fe=[_BODY, _QUARTER]),
        from_file("eam/fs", "AlFe_mm.eam.fs", "Al Fe"),
        800,
        0.004,
    ),
    "Al2Cu": Compound(
        "Al2Cu",
        _cell(140, (6.0, 4.88), Cu=[(0, 0, 0.25)], Al=[(0.158, 0.658, 0)]),
        from_file("adp", "AlCu.adp", "Al Cu"),
        600,
        0.004,
    ),
    "Mg2Si": Compound("fluorite", _cubic(225, 6.5, "Si", "Mg", _QUARTER), _SILICIDE, 700, 0.004),
    "3C-SiC": Compound("zincblende", _cubic(216, 4.36, "Si", "C", _QUARTER), _CARBIDE, 2200, 0.001),
    "4H-SiC": Compound("4H", _4H, _CARBIDE, 2200, 0.001),
    "GaN": Compound(
        "wurtzite", _wurtzite("Ga", "N", 3.19), from_file("tersoff", "GaN.tersoff", "Ga N"), 1900
    ),
    "ZnS": Compound(
        "wurtzite", _wurtzite("Zn", "S", 3.82), from_file("sw", "CdTeZnSeHgS0.sw", "S Zn"), 1300
    ),
    "CdTe": Compound(
        "zincblende",
        _cubic(216, 6.49, "Cd", "Te", _QUARTER),
        from_file("sw", "CdTe.sw", "Cd Te"),
        950,
        0.004,
    ),
    "InP": Compound(
        "zincblende",
        _cubic(216, 5.87, "In", "P", _QUARTER),
        from_file("vashishta", "InP.vashishta", "In P"),
        900,
        0.004,
    ),
    "NaCl": Compound("rocksalt", _cubic(225, 5.7, "Na", "Cl", _BODY), _halide("Na Cl"), 750, 0.004),
    "LiF": Compound("rocksalt", _cubic(225, 4.08, "Li", "F", _BODY), _halide("Li F"), 750),
    "CsCl": Compound("B2", _cubic(221, 4.15, "Cs", "Cl", _BODY), _halide("Cs Cl"), 500, 0.004),
    "quartz": Compound(
        "alpha_quartz", _QUARTZ, from_file("vashishta", "SiO.1990.vashishta", "O Si"), 500
    ),
    "cristobalite": Compound(
        "alpha_cristobalite",
        _cell(92, (5.0, 6.95), Si=[(0.30, 0.30, 0)], O=[(0.239, 0.104, 0.179)]),
        _SILICA,
        400,
    ),
    "MoS2": Compound(
        "MoS2",
        _cell(194, (3.17, 12.3), Mo=[(*_B, 0.25)], S=[(*_B, 0.621)]),
        from_file("rebomos", "MoS.rebomos", "Mo S"),
        900,
    ),
    "graphite": Compound(
        "graphite",
        _cell(194, (2.42, 6.71), C=[(0, 0, 0.25), (*_B, 0.25)]),
        from_file("airebo 3.0 1 0", "CH.airebo", "C"),
        1500,
        0.001,
    ),
    "Fe3P": Compound(
        None,
        _cell(
            82,
            (9.107, 4.46),
            Fe=[(0.0793, 0.1059, 0.2338), (0.3605, 0.031, 0.986), (0.1717, 0.2195, 0.7548)],
            P=[(0.2921, 0.0454, 0.4903)],
        ),
        from_file("eam/fs", "FeP_mm.eam.fs", "Fe P"),
        800,
    ),
    "Ni5Al3": Compound(
        None,
        _cell(
            65,
            (7.47, 6.73, 3.73),
            Ni=[(0, 0, 0), (0.25, 0.25, 0), (0, 0.275, 0.5)],
            Al=[(0.5, 0, 0), (0.275, 0, 0.5)],
        ),
        _NICKEL_ALUMINIUM,
        700,
        0.004,
    ),
    "Ni2Al3": Compound(
        None,
        _cell(164, (4.04, 4.9), Ni=[(*_B, 0.149)], Al=[(0, 0, 0), (*_B, 0.648)]),
        _NICKEL_ALUMINIUM,
        900,
        0.004,
    ),
    "Cu5Zr": Compound(
        None,
        _cell(216, (6.87,), Zr=[(0, 0, 0)], Cu=[_QUARTER, (0.625, 0.625, 0.625)]),
        _COPPER_ZIRCONIUM,
        900,
        0.004,
    ),
}
