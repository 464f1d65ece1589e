"""What a slice shows of a nucleus, with no more options than the examples give."""

import numpy as np
import pytest
from ase.build import bulk
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from crgw_lammps import Classifier
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.plots.slice import Plane, cut_slice, draw_slice
from crgw_lammps.plots.style import label_colour

EDGE = 8 * 3.6


@pytest.fixture(scope="module")
def cap():
    """A cap stands on a wall, across the corner of a flat box. The other atoms are disordered."""
    atoms = bulk("Cu", a=3.6, cubic=True).repeat((8, 8, 6))
    atoms.pbc = True, True, False
    offsets = atoms.positions - (0, 0, 5.4)
    offsets[:, :2] -= EDGE * np.round(offsets[:, :2] / EDGE)
    is_wall = atoms.positions[:, 2] < 5
    is_melt = ~is_wall & (np.linalg.norm(offsets, axis=1) > 9)
    atoms.positions[is_melt] += np.random.default_rng(1).uniform(-1, 1, (is_melt.sum(), 3))
    frame = frame_from_ase(atoms)
    return frame, Classifier(["fcc"], nuclei=True).classify(frame, substrate=is_wall)


def cut(cap, colour, plane=None):
    frame, result = cap
    return cut_slice(
        frame, result, np.ones(len(result.labels), bool), Plane.parse(plane), "", colour
    )


def test_a_cap_is_shown_whole_and_from_the_side(cap):
    shown = cut(cap, "label")
    across = shown.positions[(shown.labels > 0) & (shown.positions[:, 2] > 7), 1 - shown.axis]
    assert shown.axis != 2 and 0 < np.ptp(across) < 0.7 * EDGE and shown.is_substrate is None


def test_a_plane_that_is_given_leaves_the_atoms_in_their_box(cap):
    shown = cut(cap, "label", "z=7.2")
    assert shown.positions[:, :2].min() >= 0 and shown.positions[:, :2].max() <= EDGE


def test_melt_wall_and_cap_differ_in_colour(cap, folder):
    shown = cut(cap, "crystallinity")
    assert np.array_equal(shown.is_substrate, shown.positions[:, 2] < 4)
    draw_slice(shown, folder / "cap.png")
    pixels = imread(folder / "cap.png")[..., :3]
    melt, wall = ((abs(pixels - to_rgb(x)) < 0.01).all(-1) for x in (label_colour(0), "#5f646c"))
    assert (
        melt.mean() > 0.05 and wall.mean() > 0.03 and (np.ptp(pixels, axis=-1) > 0.2).mean() > 0.02
    )
