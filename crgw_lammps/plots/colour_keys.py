"""Small charts beside a picture that explain its colours, such as an inverse pole figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from crgw_lammps.analyses.outputs import ColourKey

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES = 1.1


def draw_keys(beside: "Axes", keys: Sequence[ColourKey]) -> None:
    """Draws the keys below each other, from the upper right corner of these axes."""
    from matplotlib.transforms import ScaledTranslation

    corner = ScaledTranslation(1, 1, beside.transAxes)  # type: ignore[arg-type]
    in_inches = beside.figure.dpi_scale_trans + corner
    for row, key in enumerate(keys):
        bounds = 0.5, -(1.55 * row + 1.25) * _INCHES, _INCHES, _INCHES
        axes = beside.inset_axes(bounds, transform=in_inches, aspect="equal")
        axes.scatter(
            key.points[:, 0], key.points[:, 1], c=key.colours, s=9, linewidths=0, clip_on=False
        )
        axes.set_title(key.title, fontsize=9, loc="center", pad=16)
        axes.set_axis_off()
        for name, point in zip(key.names, key.points, strict=False):
            is_low = point[1] < key.points[:, 1].mean()
            offset = 0, -12 if is_low else 4
            axes.annotate(name, point, offset, textcoords="offset points", ha="center", fontsize=8)
