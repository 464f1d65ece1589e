"""A single crystal that fills a periodic box, and whose damage is wide for that box."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.pockets import MOST_FOREIGN, in_other_crystal
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.defects.territory import Territory, territory_of
from crgw_lammps.analyses.lattices.fit import (
    Patches,
    is_seamless,
    members_of,
    placed,
    refitted,
    repeating_with_box,
)
from crgw_lammps.analyses.unlisted import is_unlisted_crystal

# A lattice runs through the box if it holds the first of these shares of the atoms. If its crystal
# is full of damage, the second is enough.
_MOST_OF_SAMPLE, _LEAST_OF_SAMPLE = 0.75, 0.3
_DEEP = 0.9  # An atom is deep in a territory if this share of the atoms around it are in it.
# Interstitials in 1% of the sites cost at least this share of the atoms their labels.
_LEAST_MARKED = 0.01
_MANY_MARKED = 0.05  # Heat never costs a crystal this share of its labels.
_COST_OF_STRAIN = 2.0  # A strain of 1% weighs as much as 2% of the atoms off their sites.
_SLIP_STRAIN = 0.03  # One plane more strains a box of 30 planes by this much.
_SHORT_SLIP = 1.7  # This is in shortest translations, and takes in c of hcp.
_LEAST_EXCESS = 0.02  # This is the share by which the atoms outnumber the sites.
_FOREIGN_SHARE = 0.02  # Loops give this share of their atoms the look of another crystal.


def through_box(sample: Sample, first: Territory) -> tuple[Territory, bool]:
    """Makes the sample's first lattice repeat with the box, if that fits. All ranks must call it.

    A wide loop strains the crystal so much that the best fit does not repeat.

    Returns:
        The territory, and whether it is a single crystal that is damaged throughout.
    """
    domain, whole, regions = sample.domain, first, np.ones(sample.domain.count, np.int32)
    held, everyone = domain.ranks.sum([first.is_held.sum(), domain.count])
    if held < _LEAST_OF_SAMPLE * everyone:
        return first, False
    if held < everyone and not is_seamless(sample.lattices, first.patches, domain.box):
        patches = repeating_with_box(sample.lattices, first.patches, domain.box, np.inf, np.inf)
        whole = territory_of(sample, patches, regions, first.is_on_site)
        held = domain.ranks.sum(whole.is_held.sum())
    is_marked = ~(sample.is_matched | is_unlisted_crystal(sample.labelled))
    marked = domain.ranks.sum((is_marked & whole.is_held).sum())
    is_periodic = domain.box.periodic[: domain.box.dimension].all()
    if is_periodic and marked > _LEAST_MARKED * held and _is_alone(sample, whole):
        best = whole
        may_have_slipped = (
            held < _MOST_OF_SAMPLE * everyone or _strain(sample, whole.patches) > _SLIP_STRAIN
        )
        if may_have_slipped and marked > _MANY_MARKED * held:
            best = territory_of(
                sample, _best_repeat(sample, whole.patches), regions, first.is_on_site
            )
        if _is_full_of_damage(sample, best, is_marked):
            return best, True
    return whole if held > _MOST_OF_SAMPLE * everyone else first, False


def _is_full_of_damage(sample: Sample, territory: Territory, is_marked: NDArray[np.bool_]) -> bool:
    """Says whether interstitials are everywhere, even deep in the territory.

    What it does not hold is then more of the same damage, even if that runs through the box. Beside
    a melt, a fault or a dislocation, the crystal itself would be sound.

    Args:
        is_marked: (n,) the atoms that are no crystal by their labels.
    """
    is_deep, patches = sample.share_around(territory.is_held) > _DEEP, territory.patches
    everyone, deep, marked = sample.domain.ranks.sum(
        [len(is_deep), is_deep.sum(), (is_deep & is_marked).sum()]
    )
    # Slip can leave a lattice with a plane too few, but that of a deformed box is strained.
    is_crowded = everyone > (1 + _LEAST_EXCESS) * _sites_in_box(sample, patches)
    return bool(
        is_crowded and marked > _LEAST_MARKED * deep and _strain(sample, patches) < _SLIP_STRAIN
    )


def _is_alone(sample: Sample, territory: Territory) -> bool:
    """Says whether there is no other grain, phase or domain beside a territory."""
    is_left = ~territory.is_held
    inner = np.flatnonzero(sample.is_inner & is_left)
    is_foreign = in_other_crystal(sample, territory.patches, inner, np.ones(len(inner), np.int32))
    masks = is_left, is_foreign, territory.is_other_order
    left, foreign, reordered = sample.domain.ranks.sum([mask.sum() for mask in masks])
    return bool(foreign <= max(MOST_FOREIGN, _FOREIGN_SHARE * left) and 2 * reordered <= left)


def _best_repeat(sample: Sample, patches: Patches) -> Patches:
    """Tries each edge of the box as the next translations, and keeps what fits the most atoms.

    A fit that grew through dense damage may have slipped by a plane. Loops can also add most of a
    plane, so the lattice that is less strained gets a lead: it is what the box was made for.
    """
    lattices, domain, size = sample.lattices, sample.domain, sample.domain.box.dimension
    lattice, rows = lattices.lattices[patches.bases[1]], np.ones(domain.count, np.int32)
    if size == 3 and lattices.normals[lattice].any():
        return patches

    def fitted(trial: Patches) -> tuple[float, Patches]:
        members = members_of(trial, rows, sample.positions, domain.box)
        trial = trial._replace(
            origins=refitted(lattices, trial, members, np.inf, domain.ranks.sum).origins
        )
        members = members_of(trial, rows, sample.positions, domain.box)
        is_on_site = placed(lattices, trial, members, sample.labelled.frame.species).is_on_site
        on_site, everyone = domain.ranks.sum([is_on_site.sum(), domain.count])
        return on_site / everyone - _COST_OF_STRAIN * _strain(sample, trial), trial

    slips = np.array(list(product((-1, 0, 1), repeat=size))) @ lattices.cells[lattice, :size]
    lengths = np.linalg.norm(slips, axis=1)
    for edge in range(size):
        trials = []
        for slip in slips[lengths < _SHORT_SLIP * np.sort(lengths)[1]]:
            translations = domain.box.edges @ patches.inverses[1]
            translations[edge] += slip
            axes = np.array([np.eye(3), np.linalg.solve(translations, domain.box.edges)])
            trials.append(fitted(Patches.of(patches.bases, patches.origins, axes)))
        patches = max(trials, key=lambda trial: trial[0])[1]
    return patches


def _strain(sample: Sample, patches: Patches) -> float:
    """Returns the difference between the largest and the least principal strain of the lattice."""
    stretches = np.linalg.svd(patches.axes[1, : sample.domain.box.dimension], compute_uv=False)
    return float(np.ptp(stretches) / stretches.mean())


def _sites_in_box(sample: Sample, patches: Patches) -> float:
    lattices, box = sample.lattices, sample.domain.box
    lattice = lattices.lattices[patches.bases[1]]
    repeats = box.edges @ patches.inverses[1] @ lattices.inverses[lattice]
    size = 2 if lattices.normals[lattice].any() else 3
    cells = abs(np.linalg.det(repeats[:size, :size]))
    return float(cells * np.count_nonzero(lattices.lattices == lattice))
