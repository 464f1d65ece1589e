"""The longest step that is needed to get around a crystal, such as that between its layers."""

from collections.abc import Sequence

import numpy as np

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.classify.method import Method
from crgw_lammps.references.sites import Site

_POINTS = 160  # Paths may lead through this many atoms around a site.
_GAP_SLACK = 1.1  # A link spans the gap between the layers of a crystal with this to spare.


def link_across_layers(method: Method, solid: Sequence[str]) -> float:
    """Returns a link that joins the worst of these phases, in its unit. It is at least LINK."""
    sites = [site for site in method.library.matcher.sites if site.phase in solid and site.extent]
    return max(LINK, _GAP_SLACK * max(map(_longest_step, sites), default=0.0))


def link_of_clusters(method: Method) -> float:
    """Returns the default link. Long molecules touch although their centres lie in layers."""
    molecular = {site.phase for site in method.library.sites if site.contact}
    return min(link_across_layers(method, tuple(molecular)), max(method.search_radius, LINK))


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
