"""`grains yes`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from crgw_lammps.analyses import Analysis, Column, FrameView, Keyword, Listing, Total
from crgw_lammps.analyses.outputs import Palette

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from crgw_lammps.classify.library import Library


@dataclass(frozen=True)
class GrainList:
    """The grains, largest first. Under MPI every rank has them all.

    Attributes:
        labels, sizes: (m,) the phase of each, and its number of atoms.
        centres: (m, 3) their mean position, followed across periodic faces.
        orientations: (m, 4) the mean quaternion, as in `Result.orientations`.
        numbers: (m,) what their atoms have in `Result.grains`.
        diameters: (m,) of a ball with as many atoms at the same density, or of a disc for a sheet.
    """

    labels: NDArray[np.int32]
    sizes: NDArray[np.int64]
    centres: NDArray[np.float64]
    orientations: NDArray[np.float64]
    numbers: NDArray[np.int64] = None  # type: ignore[assignment]
    diameters: NDArray[np.float64] = None  # type: ignore[assignment]


class GrainPair(NamedTuple):
    """Two grains that touch.

    Attributes:
        grain, neighbour: their numbers, the lower first.
        angle: their misorientation in degrees, or NaN if their phases differ.
        u, v, w: its axis, as a unit vector in the Cartesian axes of the reference.
        bonds: the pairs of neighbouring atoms across their boundary, which grow with its area.
    """

    grain: int
    neighbour: int
    angle: float
    u: float
    v: float
    w: float
    bonds: int


class Grains(Analysis):
    """Find the grains.

    A grain is a connected region of one phase and one orientation. `search.py` has the steps.

    Outputs:
        grains: (n,) 0 for none, and 1 for the largest grain unless the numbers last.
        grain_count: how many there are.
        nucleus_grains: how many grains the largest cluster holds.
        grain_list: a `GrainList`.
        grain_pairs: a `GrainPair` for each two that touch. Every rank has them all.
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
    fill_grains = Keyword(bool, False, "Hand out the atoms of the boundaries to the grains.")
    lasting_grains = Keyword(bool, False, "Let each grain keep its number from frame to frame.")
    columns = (Column("grain", int, attribute="grains"),)
    totals = (
        Total("grains", int, attribute="grain_count"),
        Total("nucleus_grains", int, is_plotted=False),
    )
    listing = Listing(
        "grain_list",
        ("grain", "phase", "size", "x", "y", "z", "qw", "qx", "qy", "qz", "diameter"),
        keyword="grain_file",
        is_on_every_rank=True,
        digits=6,
    )
    more_listings = (
        Listing(
            "grain_pairs",
            GrainPair._fields,
            name="grain_pairs",
            keyword="grain_pair_file",
            is_on_every_rank=True,
            digits=4,
        ),
    )
    needs_details = True
    needs_fits = True

    @property
    def remembers(self) -> bool:  # type: ignore[override]
        return self.lasting_grains

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.grains.search import find_grains

        return find_grains(frame, self)

    def first_memory(self, highest: Callable[[str], int]) -> Any:
        """A list that goes on must never have one number for two grains."""
        from crgw_lammps.analyses.nuclei.cores import Cores

        return Cores.memory_after(highest("grain"))

    def rows(self, listed: GrainList, phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        for label, size, centre, turn, number, diameter in zip(*vars(listed).values(), strict=True):
            yield number, phases[label - 1], size, *centre, *turn, diameter

    def rows_of(
        self, listing: Listing, listed: Any, phases: Sequence[str]
    ) -> Iterable[Sequence[Any]]:
        rows = super().rows_of(listing, listed, phases)
        return ([field if field == field else "" for field in row] for row in rows)  # NaN is empty.

    def palette(self, result: Any, library: Library, axis: int | None) -> Palette:
        import numpy as np

        from crgw_lammps.analyses.grains.colours import pole_figure_palette, told_apart

        listed = result.grain_list
        colours, keys = pole_figure_palette(library, listed.labels, listed.orientations, axis)
        rows = np.full(listed.numbers.max(initial=0) + 1, -1)
        rows[listed.numbers] = np.arange(len(colours))
        pairs = [(rows[pair.grain], rows[pair.neighbour]) for pair in result.grain_pairs]
        return Palette(
            np.vstack([told_apart(colours, pairs), [np.nan] * 3])[rows[result.grains]], keys
        )
