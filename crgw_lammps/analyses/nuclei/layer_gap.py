"""The longest step that is needed to get around a crystal, such as that between its layers."""

from collections.abc import Sequence

import numpy as np

from crgw_lammps.classify.method import Method
from crgw_lammps.references.sites import Site

_POINTS = 160  # Paths may lead through this many atoms around a site.


def widest_layer_gap(method: Method, solid: Sequence[str]) -> float:
    """Returns that step for the worst of these phases, in its unit."""
    sites = [site for site in method.library.matcher.sites if site.phase in solid and site.extent]
    return max(map(_longest_step, sites), default=0.0)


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
