"""`grains yes`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Keyword, Listing, Total

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class GrainList:
    """The grains, largest first. Under MPI every rank has them all.

    Attributes:
        labels, sizes: (m,) the phase of each, and its number of atoms.
        centres: (m, 3) their mean position, followed across periodic faces.
        orientations: (m, 4) the mean quaternion, as in `Result.orientations`.
    """

    labels: NDArray[np.int32]
    sizes: NDArray[np.int64]
    centres: NDArray[np.float64]
    orientations: NDArray[np.float64]


class Grains(Analysis):
    """Find the grains.

    A grain is a connected region of one phase and one orientation. `search.py` has the steps.

    Outputs:
        grains: (n,) 0 for none, and 1 for the largest grain.
        grain_count: how many there are.
        nucleus_grains: how many grains the largest cluster holds.
        grain_list: a `GrainList`.
    """

    name = "grains"
    is_checked = False
    # At 5 degrees, the usual limit of a subgrain, thermal noise does not split a crystal. Beyond
    # 30, symmetry lets most cubic orientations count as one.
    grain_angle = Keyword(
        float,
        5.0,
        "The least misorientation between two grains.",
        above=0,
        below=30,
        metavar="DEGREES",
    )
    # OVITO has the same default.
    grain_size = Keyword(int, 100, "The least size of a grain.", above=0, metavar="ATOMS")
    columns = (Column("grain", int, attribute="grains"),)
    totals = (
        Total("grains", int, attribute="grain_count"),
        Total("nucleus_grains", int, is_plotted=False),
    )
    listing = Listing(
        "grain_list",
        ("grain", "phase", "size", "x", "y", "z", "qw", "qx", "qy", "qz"),
        keyword="grain_file",
        is_on_every_rank=True,
        digits=6,
    )
    needs_details = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.grains.search import find_grains

        clusters = frame.output("clusters")
        return find_grains(frame.labelled, clusters, self.grain_angle, self.grain_size)

    def rows(self, listed: GrainList, phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        each = zip(listed.labels, listed.sizes, listed.centres, listed.orientations, strict=True)
        for number, (label, size, centre, orientation) in enumerate(each, start=1):
            yield number, phases[label - 1], size, *centre, *orientation
