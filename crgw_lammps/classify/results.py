"""What a classification returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

OTHER = "other"
ORIENTATION_COLUMNS = ("qw", "qx", "qy", "qz")


@dataclass(frozen=True)
class Cluster:
    """A connected set of solid atoms. With no solid, every number is 0.

    Attributes:
        size: the number of atoms.
        centre: their mean position, followed across periodic faces and wrapped into the cell.
        gyration: their root-mean-square distance from the centre.
        counts: the number of atoms of each phase.
    """

    size: int
    centre: tuple[float, float, float]
    gyration: float
    counts: Mapping[str, int]


@dataclass(frozen=True)
class Vacancies:
    """Empty crystal sites. Under MPI the count is global, and each is listed on one rank.

    Attributes:
        count: how many there are.
        positions: (m, 3) where they are.
        species: what is missing from each; "any" in a species-blind phase.
        labels: (m,) the phase of each.
        distances: (m,) from the environment of each to the reference with its centre removed.
    """

    count: int
    positions: NDArray[np.float64]
    species: tuple[str, ...]
    labels: NDArray[np.int32]
    distances: NDArray[np.float32]


@dataclass(frozen=True)
class Result:
    """One classified frame. Arrays follow the order of the atoms; under MPI, of this rank's.

    Attributes:
        phases: the phase names; label k stands for `phases[k - 1]`.
        labels: (n,) 0 for other, and for atoms that were not seen.
        distances: (n,) from 0 (identical) to 1 (nothing in common).
        clusters: (n,) 0 for none, 1 for the largest; of equal sizes, the lowest atom id first.
        counts: the atoms seen on all ranks, under "other" and each phase.
        cluster_count: the number of clusters.
        largest: cluster 1.
        link: the linking distance that was used.
        sites: (n,) which reference matched, from 1 as `crgw refs` lists them; 0 for other.
        margins: (n,) the distance to the runner-up phase less that to the nearest.
        scales: (n,) the fitted nearest-neighbour distance; 0 for other.
        orientations: (n, 4) quaternions w, x, y, z from the crystal's axes to the box's.
        pvalues: (n,) of the paper's test.
        sigma: the thermal displacement behind the p-values, in nearest-neighbour distances.
        vacancies: the vacancies.

    Those from `sites` on are None unless the settings ask for them.
    """

    phases: tuple[str, ...]
    labels: NDArray[np.int32]
    distances: NDArray[np.float32]
    clusters: NDArray[np.int32]
    counts: Mapping[str, int]
    cluster_count: int
    largest: Cluster
    link: float
    sites: NDArray[np.int32] | None = None
    margins: NDArray[np.float32] | None = None
    scales: NDArray[np.float32] | None = None
    orientations: NDArray[np.float32] | None = None
    pvalues: NDArray[np.float32] | None = None
    sigma: float | None = None
    vacancies: Vacancies | None = None

    @property
    def atom_count(self) -> int:
        """The number of atoms seen on all ranks."""
        return sum(self.counts.values())

    @property
    def fractions(self) -> dict[str, float]:
        """`counts` as shares of the atoms seen."""
        return {name: count / max(self.atom_count, 1) for name, count in self.counts.items()}

    def columns(self) -> dict[str, NDArray[np.generic]]:
        """The per-atom results under the names that they have in dumps and in LAMMPS."""
        columns = {
            "label": self.labels,
            "distance": self.distances,
            "cluster": self.clusters,
            "site": self.sites,
            "margin": self.margins,
            "scale": self.scales,
            "pvalue": self.pvalues,
        }
        if self.orientations is not None:
            columns.update(zip(ORIENTATION_COLUMNS, self.orientations.T, strict=True))
        return {name: values for name, values in columns.items() if values is not None}
