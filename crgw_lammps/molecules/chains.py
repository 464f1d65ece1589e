"""What the shape of one whole molecule says of its bonds, in any unit of length."""

import numpy as np
from numpy.typing import NDArray

_RING_SLACK = 1.1  # A pair closes a ring if it is within this factor of the median bond.
_TORN = 2.4  # No bond of a molecule is this many times as long as its median one.


def longest_chain(positions: NDArray[np.float64]) -> int:
    """Returns the atoms on the shortest path between the two that are most bonds apart."""
    from scipy.sparse.csgraph import shortest_path

    distances, tree = _spanning_tree(positions)
    is_bond = (tree > 0) | (distances < _RING_SLACK * np.median(tree[tree > 0]))
    return int(shortest_path(is_bond, directed=False, unweighted=True).max()) + 1


def is_torn(positions: NDArray[np.float64]) -> bool:
    """Says whether these atoms are several molecules, or an oddly numbered set of atoms."""
    tree = _spanning_tree(positions)[1]
    return bool(tree.max() > _TORN * np.median(tree[tree > 0]))


def _spanning_tree(
    positions: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns all distances, and those that are the shortest links between all the atoms."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    # SciPy takes a distance of 0 for no link, so atoms that coincide get the least that there is.
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + np.finfo(float).tiny
    return distances, minimum_spanning_tree(csr_array(np.triu(distances, 1))).toarray()
