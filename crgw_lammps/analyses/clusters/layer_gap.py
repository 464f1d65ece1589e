"""The longest step that is needed to get around a crystal, such as that between its layers."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.classify.method import Method
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.sites import Site

_POINTS = 160  # Paths may lead through this many atoms around a site.
_GAP_SLACK = 1.1  # A link spans the gap between the layers of a crystal with this to spare.
_MOST_MOLECULES = 100  # For a larger cell, the tree through one environment must do.
_BRIDGING = 2.0  # A link of so many nearest-neighbour distances reaches past a molecule.


def link_across_layers(method: Method, solid: Sequence[str]) -> float:
    """Returns a link that joins the worst of these phases, in its unit. It is at least LINK."""
    sites = [site for site in method.library.matcher.sites if site.phase in solid and site.extent]
    steps = [_longest_step(site) for site in sites]
    steps += [step for site, step in _molecular_steps(sites) if step <= site.radius]
    return max(LINK, _GAP_SLACK * max(steps, default=0.0))


def link_of_clusters(method: Method) -> float:
    """Returns the default link. Long molecules touch although their centres lie in layers."""
    molecular = {site.phase for site in method.library.sites if site.contact}
    return min(link_across_layers(method, tuple(molecular)), max(method.search_radius, LINK))


def long_molecule_notes(sites: Sequence[Site], is_link_given: bool) -> Iterator[str]:
    """A link is as long sideways as it is from end to end, so no length suits long molecules."""
    for site, step in _molecular_steps(sites):
        if step > site.radius:
            yield (
                f"the molecules of '{site.phase}' are so long that an environment holds only their "
                "own layer. So each layer is a cluster, a nucleus and a grain of its own, and "
                "stackings are not told apart; raise `neighbours`, or give a `link` across layers"
            )
        elif not is_link_given and (link := _GAP_SLACK * step / site.bond) > _BRIDGING:
            yield (
                f"the link that joins the layers or stacks of '{site.phase}' is {link:.1f} times "
                "the least distance between its molecules, so two crystals that close count as "
                "one cluster or nucleus; `grains yes` parts them"
            )


def _molecular_steps(sites: Sequence[Site]) -> Iterator[tuple[Site, float]]:
    """Yields a site of each molecular crystal, and the step that joins that in three dimensions.

    Unlike molecules have unlike units. The typical one may be the shortest, so that site is chosen.
    """
    by_unit = sorted(sites, key=lambda site: site.bond)
    for site in {x.phase: x for x in by_unit if x.contact and x.extent == 3}.values():
        assert site.crystal is not None
        yield site, _joining_step(site.crystal)


@lru_cache  # A run asks for the notes after every analysis.
def _joining_step(crystal: Crystal) -> float:
    """Returns the longest edge of a shortest spanning tree through two cells along each axis."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    if len(crystal.positions) > _MOST_MOLECULES:
        return 0.0
    fractions = crystal.positions @ np.linalg.inv(crystal.lattice)
    doubled = (fractions + np.indices((2, 2, 2)).reshape(3, -1, 1).transpose(1, 2, 0)) / 2
    gaps = doubled.reshape(-1, 1, 3) - doubled.reshape(-1, 3)
    steps = np.linalg.norm((gaps - gaps.round()) @ (2 * crystal.lattice), axis=2)
    return float(minimum_spanning_tree(steps).max())


def _longest_step(site: Site) -> float:
    """Grows a shortest spanning tree from a site, until it holds the whole environment."""
    offsets = site.offsets[: max(_POINTS, 2 * site.size)]
    steps = np.linalg.norm(offsets[:, None] - offsets, axis=2)
    gaps, is_reached, longest = steps[0], np.arange(len(offsets)) == 0, 0.0
    while not is_reached[: site.size].all():
        nearest = int(np.where(is_reached, np.inf, gaps).argmin())
        longest, is_reached[nearest] = max(longest, float(gaps[nearest])), True
        gaps = np.minimum(gaps, steps[nearest])
    return longest
