"""A small periodic box may be a unit cell, or a snapshot of a few copies of one.

As its own cell, any box fits with no noise at all. So it is believed only if it has an exact
symmetry, which heat would have destroyed, or if no smaller cell fits.
"""

from dataclasses import replace

import numpy as np
import spglib
from ase.geometry import minkowski_reduce

from crgw_lammps.identify.folding import refit
from crgw_lammps.identify.occupation import occupation_of
from crgw_lammps.identify.sample import Sample
from crgw_lammps.identify.search import BALLS, Fit
from crgw_lammps.identify.symmetry import call_spglib, primitive_lattice

_EXACT = 0.01  # Within this many bonds, a symmetry is that of an ideal or a minimised cell.
_MOST_DEFECTS = 1 / 15  # A smaller cell explains a box that differs from it at so few sites.
# One shaken cell does not show its noise, so its atoms are given that of a warm crystal.
_ASSUMED_NOISE = 0.03


def with_box_as_cell(sample: Sample, atom: int, smaller: Fit | None) -> Fit | None:
    """Chooses between the box and the smaller cell that was found around `atom`, if any was."""
    ball = sample.ball(atom, sample.largest_ball)
    own, edges = ball.of_atoms(ball.is_first_copy()), minkowski_reduce(sample.periods)[0]
    cell = edges, own.positions @ np.linalg.inv(edges), own.species
    # Heat leaves no symmetry within the noise of a smaller cell, but a tilt of octahedra does.
    precision = max(_EXACT, smaller.folded.noise if smaller else 0)
    symmetry = call_spglib(spglib.get_symmetry, cell, precision)
    operations = len(symmetry["rotations"]) if symmetry else 1
    if smaller and (operations == 1 or _differs_by_defects(smaller, operations)):
        return smaller
    sites = own.positions
    if operations > 1:
        found = call_spglib(spglib.get_symmetry_dataset, cell, precision)
        sites = sites[np.unique(found.mapping_to_primitive, return_index=True)[1]]
        edges = primitive_lattice(edges, found)
    if (folded := refit(ball, np.array(edges), sites)) is None:
        return None
    exact = call_spglib(spglib.get_symmetry, cell, _EXACT)
    if folded.copies == 1 and not (exact and len(exact["rotations"]) == operations > 1):
        folded = replace(folded, noise=_ASSUMED_NOISE)
    return Fit(ball, folded, occupation_of(ball, folded))


def _differs_by_defects(fit: Fit, operations: int) -> bool:
    """A point defect keeps the symmetry of its site, and a random alloy may have a mirror."""
    defects = fit.occupation.vacant + 1 - fit.folded.explained + fit.folded.mixing
    is_whole = len(fit.ball.rows) >= BALLS[-2]
    return is_whole and (0 < defects < _MOST_DEFECTS or (fit.folded.mixing > 0 and operations == 2))
