"""The values of `distance` that docs/method.md quotes: python -m benchmarks.typical_distances"""

import numpy as np

from benchmarks.snapshots import MELTING_POINTS, snapshot
from benchmarks.speed.timing import table
from crgw_lammps import Classifier


def main() -> None:
    classifier, melting, rows = Classifier(["fcc", "hcp", "bcc"]), MELTING_POINTS["Cu"], []
    for state, kelvin in (("crystal", 300), ("crystal", melting), ("liquid", melting)):
        atoms = snapshot("Cu", kelvin, liquid=state == "liquid")
        reported = classifier.classify(atoms).distances
        excess = reported - classifier.distances(atoms).min(axis=1)
        rows.append((f"{state}, {kelvin} K", f"{np.median(reported):.3f}", f"{excess.mean():.3f}"))
    table(("copper", "median `distance`", "mean excess over the least of all sites"), *rows)


if __name__ == "__main__":
    main()
