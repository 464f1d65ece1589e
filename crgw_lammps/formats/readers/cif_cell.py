"""From the sites that a CIF lists to its whole cell."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.readers.cif_symmetry import Operations

# Positions closer than both of these are one site: in angstroms, and in edges of the cell.
_SAME_SITE, _SAME_SITE_SHARE = 0.3, 0.05
_ROUNDING = 0.02  # Rounded coordinates can put two images of one site this many angstroms apart.


class Sites(NamedTuple):
    """The sites of a cell.

    Attributes:
        fractions: (n, 3) their fractional coordinates.
        occupants: the share of each element on each site.
        closest: the least distance between two images, before close ones were merged.
    """

    fractions: NDArray[np.float64]
    occupants: list[dict[str, float]]
    closest: float = np.inf


def expand(listed: Sites, operations: Operations, cell: NDArray[np.float64]) -> Sites:
    """Applies the operations to every site. Images that coincide merge, at their mean position."""
    from scipy.spatial import KDTree

    lengths = np.linalg.norm(cell, axis=1)
    reach = min(_SAME_SITE, _SAME_SITE_SHARE * lengths.min())
    images = np.einsum("oij,sj->soi", operations.rotations, listed.fractions)
    images = (images + operations.translations).reshape(-1, 3) % 1
    # Measuring along the edges as if they were at right angles is close enough at this range.
    tree = KDTree(images * lengths % lengths, boxsize=lengths)
    merged = np.zeros(len(images), bool)
    fractions, occupants = [], []
    for first in range(len(images)):
        if merged[first]:
            continue
        group = tree.query_ball_point(tree.data[first], reach, return_sorted=True)
        merged[group] = True
        shares: Counter[str] = Counter()
        for site in dict.fromkeys(image // len(operations.rotations) for image in group):
            shares.update(listed.occupants[site])
        if present := +shares:
            offsets = images[group] - images[first]
            mean = images[first] + (offsets - offsets.round()).mean(axis=0)
            fractions.append(mean - np.floor(mean + 1e-9))
            total = max(present.total(), 1)  # A file may list an atom and its image too.
            occupants.append({element: share / total for element, share in present.items()})
    distinct = np.unique(tree.data.round(3), axis=0)
    gaps = KDTree(distinct % lengths, boxsize=lengths).query(distinct, k=9)[0]
    closest = gaps[gaps > _ROUNDING].min(initial=lengths.min())
    return Sites(np.reshape(fractions, (-1, 3)), occupants, float(closest))


def choose_origin(
    listed: Sites, choices: list[Operations], cell: NDArray[np.float64], formula: dict[str, float]
) -> tuple[Sites, list[str]]:
    """Expands the sites with the likeliest choice of origin, and notes if that is a guess.

    The wrong origin gives the wrong formula, or puts atoms almost on top of each other, or at least
    moves them off their special positions.
    """
    cells = [expand(listed, operations, cell) for operations in choices]
    cells = [sites for sites in cells if has_formula(sites, formula)] or cells
    roomiest = max(sites.closest for sites in cells)
    cells = [sites for sites in cells if sites.closest > roomiest / 2]
    fewest, *others = sorted(cells, key=lambda sites: len(sites.occupants))
    if not others:
        return fewest, []
    cure = "end its name with :1 or :2"
    if len(others[0].occupants) == len(fewest.occupants):
        raise CrgwError(f"the space group has two choices of origin; {cure}")
    guess = f"we took the one that gives {spelled(fewest)}, and not {spelled(others[0])}"
    return fewest, [f"its space group has two choices of origin, and {guess}; to choose, {cure}"]


def composition(sites: Sites) -> dict[str, float]:
    elements = dict.fromkeys(element for site in sites.occupants for element in site)
    return {element: sum(site.get(element, 0) for site in sites.occupants) for element in elements}


def spelled(sites: Sites) -> str:
    """Writes out the contents of the cell, such as "Ti2 O4"."""
    return " ".join(f"{element}{amount:.4g}" for element, amount in composition(sites).items())


def has_formula(sites: Sites, formula: dict[str, float]) -> bool:
    """Whether the elements of the formula are there in its proportions."""
    amounts = composition(sites)
    units = [amounts.get(element, 0) / max(count, 1e-9) for element, count in formula.items()]
    return bool(units) and 0 < max(units) <= 1.05 * min(units)
