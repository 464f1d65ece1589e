"""Prints the table of docs/dislocations.md: python -m benchmarks.dislocations [SEED]"""

import sys
from collections.abc import Sequence

import ase
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from benchmarks.dislocations.tangles import quenched, tangle
from benchmarks.rivals import METALS, dxa
from benchmarks.snapshots import MATERIALS
from benchmarks.speed.timing import table
from crgw_lammps import Classifier

# The main families of each metal, by our name and by OVITO's.
_FAMILIES = {
    "Cu": {"1/6<112>": "1/6<112>", "1/6<110>": "1/6<110>"},
    "Fe": {"1/2<111>": "1/2<111>", "<100>": "<100>"},
    "Mg": {"1/3<10-10>": "1/3<-1100>", "1/3<11-20>": "1/3<11-20>"},
}
_CIRCUITS = 14, 20  # DXA gets whichever of these finds more.
_SAME_LINE = 5.0  # Two curves are the same line where they are within so many angstroms.


def _evenly(curves: Sequence[NDArray[np.float64]], atoms: ase.Atoms) -> KDTree:
    """A tree of points that are 1 angstrom apart along the curves."""
    points = []
    for curve in curves:
        along = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
        points.append([np.interp(np.arange(0.5, along[-1]), along, x) for x in np.transpose(curve)])
    edges = atoms.cell.lengths()
    return KDTree(np.hstack(points).T % edges % edges, boxsize=edges)


def _by_dxa(atoms: ase.Atoms) -> tuple[list[float], KDTree]:
    """The total length and those of the main families, and the points of the lines."""
    element = atoms.symbols[0]
    tries = [dxa(atoms, MATERIALS[element].structure, circuit) for circuit in _CIRCUITS]
    data = max(tries, key=lambda one: one.attributes["DislocationAnalysis.total_line_length"])
    names = "total_line_length", *(f"length.{name}" for name in _FAMILIES[element].values())
    curves = [np.array(line.points) for line in data.dislocations.lines]
    return [data.attributes[f"DislocationAnalysis.{name}"] for name in names], _evenly(
        curves, atoms
    )


def _share_near(one: KDTree, other: KDTree) -> str:
    return f"{np.mean(other.query(one.data)[0] < _SAME_LINE):.0%}"


def main(seed: int) -> None:
    classifier, rows = Classifier(METALS, dislocations=True), []
    for element, families in _FAMILIES.items():
        for is_hot in (False, True):
            atoms = tangle(element, is_hot, seed)
            result = classifier.classify(atoms)
            found = {x.burgers: x.length for x in reversed(result.dislocation_families)}
            ours = [result.dislocation_length, *(found.get(name, 0) for name in families)]
            own_points = _evenly([line.points for line in result.dislocations], atoms)
            theirs, points = judged = _by_dxa(atoms)
            if is_hot:
                theirs, points = _by_dxa(quenched(atoms))
            rows.append(
                (
                    f"{element}, {'hot' if is_hot else 'cold'}",
                    len(result.dislocations),
                    "; ".join(f"{length:.0f}" for length in ours),
                    "; ".join(f"{x:.2f}" for x in np.divide(ours, judged[0])),
                    "; ".join(f"{x:.2f}" for x in np.divide(ours, theirs)) * is_hot,
                    f"{_share_near(own_points, points)}; {_share_near(points, own_points)}",
                )
            )
    table(("sample", "lines", "length", "over DXA's", "over DXA's, quenched", "shared"), *rows)


main(int(sys.argv[1]) if sys.argv[1:] else 1)
