"""What the user should know when a count may not be what it seems. No text holds a number."""

from collections.abc import Iterator, Sequence

import numpy as np

from crgw_lammps.analyses.defects import DefectCluster
from crgw_lammps.analyses.defects.cover import Cover
from crgw_lammps.analyses.defects.sample import Sample

_LARGE_POCKET = 20  # A loop or a tetrahedron has fewer atoms that touch no crystal.
_MANY_PAIRS = 5  # Fewer pairs meet in one cluster by chance.
_MOST_VACANT = 0.25  # This is a share of the atoms.


def notes_on_counts(vacancies: int, clusters: Sequence[DefectCluster], atoms: int) -> Iterator[str]:
    if any(min(one.vacancies, one.interstitials) >= _MANY_PAIRS for one in clusters):
        yield (
            "a cluster has many vacancies and many interstitials, as Wigner-Seitz finds wherever "
            "the crystal has slipped or melted; they cancel in its `size`, but not in the totals"
        )
    if vacancies > _MOST_VACANT * atoms:
        yield (
            "a fifth or more of the sites are empty; if a part of the sample is a crystal that has "
            "only some of these sites, list that one too"
        )


def notes_on_cover(sample: Sample, cover: Cover) -> Iterator[str]:
    """All ranks must call it."""
    if cover.is_forced:
        yield (
            "the damage runs right through the box, and is counted against one lattice; a fault or "
            "a dislocation in it adds pairs, so only the difference of the two counts is sure"
        )
    if _disordered_in_pockets(sample, cover) >= _LARGE_POCKET:
        yield (
            "a pocket of melt, glass or another crystal is counted against the lattice around it, "
            "as Wigner-Seitz does; its vacancies and interstitials are no point defects"
        )
    library, lattices = sample.labelled.method.library, sample.lattices
    if not library.listed_refines.any():
        return
    sizes = sample.domain.ranks.sum(np.bincount(cover.rows, minlength=len(cover.patches.bases)))
    used = lattices.phases_of(cover.patches.bases[1:][sizes[1:] > 0])
    for ordered, blind in np.argwhere(library.listed_refines):
        if blind in used:
            ordered, blind = library.phases[ordered], library.phases[blind]
            yield (
                f"where too many species are misplaced for '{ordered}', the crystal is taken as "
                f"'{blind}', which has no antisites; to count them there too, leave '{blind}' out"
            )


def _disordered_in_pockets(sample: Sample, cover: Cover) -> int:
    """Counts the atoms of pockets that are far from any with the label of their patch."""
    lattices, ranks = sample.lattices, sample.domain.ranks
    if ranks.sum(cover.is_in_pocket.sum()) < _LARGE_POCKET:
        return 0
    phases = lattices.phases_of(cover.patches.bases).take(cover.rows)
    return int(
        ranks.sum((cover.is_in_pocket & ~sample.beside(sample.labelled.phases == phases)).sum())
    )
