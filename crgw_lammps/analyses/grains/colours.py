"""Inverse-pole-figure colours, which tell which direction of a crystal points at the viewer."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.outputs import ColourKey, Palette
from crgw_lammps.classify.library import Library
from crgw_lammps.references.sites import Site

_LEAST_CONTRAST = 0.2  # The colours of two neighbours are at least this far apart, in RGB.
_DARKEST, _PALEST = 0.35, 0.7
_KEY_STEPS = 60


class _Sector(NamedTuple):
    """The triangle of directions into which the symmetry of a crystal folds all others.

    Attributes:
        axes: (3, 3) the crystal's axes a, b and c, as rows.
        fold: the order of the rotation about c, or 0 for a cubic crystal.
    """

    axes: NDArray[np.float64]
    fold: int

    @classmethod
    def of(cls, site: Site) -> "_Sector":
        """A crystal of low symmetry gets the triangle of the next higher one that has mirrors."""
        from scipy.spatial.transform import Rotation

        proper = site.rotations * np.sign(np.linalg.det(site.rotations))[:, None, None]
        turns = Rotation.from_matrix(proper).as_rotvec()
        turns = turns[np.linalg.norm(turns, axis=1) > 0.1]
        angles = np.linalg.norm(turns, axis=1)
        orders, lines = np.rint(2 * np.pi / angles).astype(int), turns / angles[:, None]
        threefold = lines[orders == 3]
        is_cubic = bool(len(threefold)) and np.abs(threefold @ threefold[0]).min() < 0.9
        order = (4 if 4 in orders else 2) if is_cubic else int(orders.max(initial=1))
        c = _nearest_line(lines[orders == order], np.eye(3)[2])
        across = lines[(orders == (order if is_cubic else 2)) & (np.abs(lines @ c) < 0.1)]
        spare = np.eye(3)[np.abs(c).argmin()]
        a = _nearest_line(across, spare - (spare @ c) * c)
        return cls(np.array([a, np.cross(c, a), c]), 0 if is_cubic else order * (1 + order % 2))

    @property
    def corners(self) -> NDArray[np.float64]:
        """The directions that are red, green and blue, in `axes`."""
        if not self.fold:
            return np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1]]) / np.sqrt([[1], [2], [3]])
        angle = np.pi / self.fold
        return np.array([[0, 0, 1], [1, 0, 0], [np.cos(angle), np.sin(angle), 0]])

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the corners."""
        by_fold = {0: "001 101 111", 2: "001 100 010", 4: "001 100 110", 6: "0001 2-1-10 10-10"}
        return tuple(f"[{name}]" for name in by_fold[self.fold].split())

    def colours(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the (m, 3) colours of directions that are given in `axes`."""
        if self.fold:
            x, y, z = directions.T
            angles = np.arccos(np.cos(self.fold * np.arctan2(y, x))) / self.fold
            folded = np.column_stack([*np.hypot(x, y) * [np.cos(angles), np.sin(angles)], abs(z)])
        else:
            folded = np.sort(np.abs(directions), axis=1)[:, [1, 0, 2]]
        weights = np.sqrt(np.maximum(folded @ np.linalg.inv(self.corners), 0))
        return np.array(weights / weights.max(axis=1, keepdims=True))

    def key(self, title: str) -> ColourKey:
        """Returns the triangle in stereographic projection."""
        shares = np.indices((_KEY_STEPS + 1,) * 2).reshape(2, -1).T
        shares = shares[shares.sum(axis=1) <= _KEY_STEPS]
        directions = np.column_stack([_KEY_STEPS - shares.sum(axis=1), shares]) @ self.corners
        directions = np.vstack(
            [self.corners, directions / np.linalg.norm(directions, axis=1)[:, None]]
        )
        points = directions[:, :2] / (1 + directions[:, 2:])
        return ColourKey(title, points, self.colours(directions), self.names)


def _nearest_line(lines: NDArray[np.float64], wanted: NDArray[np.float64]) -> NDArray[np.float64]:
    nearest = lines[np.abs(lines @ wanted).round(6).argmax()] if len(lines) else wanted
    return np.array(nearest / np.linalg.norm(nearest))


def pole_figure_palette(
    library: Library, labels: NDArray[np.integer], orientations: NDArray[Any], axis: int | None
) -> Palette:
    """Returns the colours of (m, 4) orientations, and NaN where the label is 0.

    Args:
        axis: that of the box along which the picture is seen, or None in 2D. All sheets face the
            viewer, so their hue shows the angle in the plane.
    """
    from matplotlib.colors import hsv_to_rgb
    from scipy.spatial.transform import Rotation

    colours, keys = np.full((len(labels), 3), np.nan), []
    for label in np.unique(labels[labels > 0]).tolist():
        site, rows = library.sites[library.matcher.first_sites[label - 1]], labels == label
        if not site.extent:
            continue
        sector = _Sector.of(site)
        to_box = Rotation.from_quat(np.roll(orientations[rows], -1, axis=1)).as_matrix()
        if axis is None:
            # The rows of a flipped sheet point the same ways, so the angle is that of its axis a.
            x, y, _ = (to_box @ sector.axes[0]).T
            angles = np.r_[np.arctan2(y, x), np.linspace(0, 2 * np.pi / sector.fold, _KEY_STEPS)]
            hues = angles * sector.fold / (2 * np.pi) % 1
            wheel = hsv_to_rgb(np.column_stack([hues, np.full((len(hues), 2), (0.75, 1.0))]))
            colours[rows], arc = wheel[:-_KEY_STEPS], np.r_[len(x), -1, len(x) : len(hues)]
            points = np.column_stack([np.cos(angles[arc]), np.sin(angles[arc])])
            keys.append(ColourKey(site.phase, points, wheel[arc], ("0°", f"{360 // sector.fold}°")))
        else:
            colours[rows] = sector.colours(to_box[:, axis] @ sector.axes.T)
            keys.append(sector.key(f"{site.phase}, along {'xyz'[axis]}"))
    return Palette(colours, keys)


def told_apart(
    colours: NDArray[np.float64], pairs: Sequence[tuple[int, int]]
) -> NDArray[np.float64]:
    """Darkens or pales the later of two neighbours whose colours are alike, as in twins."""
    earlier, shown = defaultdict(list), colours.copy()
    for pair in pairs:
        earlier[max(pair)].append(min(pair))
    for index, others in sorted(earlier.items()):
        # There are more shades than neighbours, so one of them is always free.
        steps = np.linspace(0, 1, max(len(others), 4) + 1)[:, None]
        darker = colours[index] * (1 - (1 - _DARKEST) * steps)
        paler = 1 - (1 - colours[index]) * (1 - _PALEST * steps)
        shades = np.stack([darker, paler], axis=1).reshape(-1, 3)
        contrasts = np.linalg.norm(shades[:, None] - shown[others], axis=2).min(axis=1)
        shown[index] = shades[np.minimum(contrasts, _LEAST_CONTRAST).argmax()]
    return shown
