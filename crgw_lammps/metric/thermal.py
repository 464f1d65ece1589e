"""The distances that thermal noise alone produces, and p-values from them."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.metric.environment import Environment, positive_number
from crgw_lammps.metric.problem import Floats
from crgw_lammps.metric.subsets import cheapest_subsets


class ThermalModel:
    """The distribution of the distance between a reference and a shaken copy of it.

    Every atom is displaced by an independent normal variable of deviation `sigma` along each
    axis. Keeping the subset h of the atoms matched to their own copies costs

        D_h = sum over kept pairs |dX - dY| + weight * sum over the rest (lambdaX + lambdaY),

    and the distance is the least D_h. `mean` and `covariance` are the paper's moments of the D_h.
    `samples` comes from drawing the displacements themselves, which needs no 2^n by 2^n matrix
    and lets atoms cross the boundary: those that `environment` lists beyond its radius may enter.

    Args:
        environment: the reference.
        sigma: the displacement along one axis, in the units of the reference's positions.
        pin_centres: as in `distance`. A centre atom is always kept, and the region moves with it.
        boundary_weight: as in `distance`.
        samples: how many copies to draw; the default puts 40 of them beyond p = 0.01.
        seed: the seed of the random numbers.

    Attributes:
        samples: the predicted distances, sorted.

    Example:
        >>> model = ThermalModel(Environment([[0, 0], [1, 0], [0, 1]], radius=1.5), sigma=0.03)
        >>> model.pvalue([0.0, 2.0]).tolist()  # Too perfect, and too far.
        [0.0, 0.0]
    """

    def __init__(
        self,
        environment: Environment,
        sigma: float,
        *,
        pin_centres: bool = False,
        boundary_weight: float = 1.0,
        samples: int = 4000,
        seed: int = 0,
    ) -> None:
        if not isinstance(environment, Environment):
            raise CrgwError(f"expected an Environment, not {type(environment).__name__}")
        if not (isinstance(samples, Integral) and samples > 0):
            raise CrgwError(f"samples must be a whole number above 0, not {samples!r}")
        self.environment: Environment = environment
        self.sigma: float = positive_number("sigma", sigma)
        self.pin_centres: bool = pin_centres
        self.boundary_weight: float = positive_number("boundary_weight", boundary_weight)
        self._centre: int | None = environment.centre_atom if pin_centres else None
        self.samples: Floats = np.sort(self._draw(samples, np.random.default_rng(seed)))
        self.samples.flags.writeable = False

    def pvalue(self, distances: ArrayLike) -> Floats:
        """The share of `samples` in the smaller tail at each distance: 0.5 at the median.

        Too small a distance is as unlikely as too large a one, so a perfect lattice scores 0.
        """
        values = np.asarray(distances, dtype=np.float64)
        at_most = np.searchsorted(self.samples, values, side="right")
        at_least = len(self.samples) - np.searchsorted(self.samples, values, side="left")
        return np.minimum(np.minimum(at_most, at_least) / len(self.samples), 0.5)

    def mean(self, keep: ArrayLike) -> Floats:
        """The mean of D_h, to first order in sigma, for an (n,) or (subsets, n) mask of atoms."""
        kept = self._checked_subsets(keep)
        count = kept.sum(axis=-1)
        pairs = count * (count - 1) / 2
        if self._has_marker:
            pairs = pairs + count / math.sqrt(2)  # Only one end of these separations moves.
        boundary = ~kept @ self.environment.boundary_distances
        return pairs * 2 * self.sigma / math.sqrt(math.pi) + 2 * self.boundary_weight * boundary

    def covariance(self, keep: ArrayLike) -> Floats:
        """The (subsets, subsets) covariance of the D_h, to first order; for one mask, its variance.

        In units of sigma^2: weight^2 for each atom that both subsets drop, 2 - 4/pi for each pair
        that both keep, and f(theta) for each two kept pairs that meet in an atom at angle theta.
        """
        masks = self._checked_subsets(keep)
        kept = np.atleast_2d(masks).astype(np.float64)
        positions = self.environment.positions
        outward = _unit(positions)
        dropped = (1 - kept) * self.environment.inside
        total = dropped @ dropped.T
        if self._centre is not None:  # The boundary moves with it, for all atoms at once.
            total += (dropped @ outward) @ (dropped @ outward).T
        total *= self.boundary_weight**2
        for atom in range(len(positions)):
            bonds = _unit(positions - positions[atom])
            shared = pair_covariance(np.arccos(np.clip(bonds @ bonds.T, -1, 1)))
            np.fill_diagonal(shared, 1 - 2 / math.pi)  # Half a pair's variance from either end.
            partners = kept * kept[:, [atom]]
            partners[:, atom] = 0
            total += partners @ shared @ partners.T
            if self._has_marker:
                radial = _absolute_covariance(bonds @ outward[atom] / math.sqrt(2)) * math.sqrt(2)
                cross = np.outer(partners @ radial, kept[:, atom])
                total += cross + cross.T
        if self._has_marker:
            total += (1 - 2 / math.pi) * kept @ kept.T
        return self.sigma**2 * (total if masks.ndim == 2 else total[0, 0])

    @property
    def _has_marker(self) -> bool:
        """Whether the centres are pinned with no atom there, so that a marker stands in."""
        return self.pin_centres and self._centre is None

    def _checked_subsets(self, keep: ArrayLike) -> NDArray[np.bool_]:
        kept, count = np.asarray(keep), len(self.environment)
        if kept.ndim not in (1, 2) or kept.shape[-1] != count or not np.isin(kept, (0, 1)).all():
            raise CrgwError(f"keep must be a true/false mask of shape ({count},) or (k, {count})")
        if self._centre is not None and not kept[..., self._centre].all():
            raise CrgwError(f"every subset must keep atom {self._centre}, the pinned centre")
        return kept.astype(bool) & self.environment.inside

    def _draw(self, samples: int, random: np.random.Generator) -> Floats:
        reference = self.environment
        count, dimension = reference.positions.shape
        copies = np.zeros((samples, 3, count))
        copies[:, :dimension] = self.sigma * random.standard_normal((samples, dimension, count))
        copies[:, :dimension] += reference.positions.T
        free = np.arange(count)
        if self._centre is not None:
            free = np.delete(free, self._centre)
            copies = copies.take(free, axis=2) - copies[:, :, [self._centre]]
        sites = reference.positions[free]
        radii = np.sqrt(np.einsum("sai,sai->si", copies, copies))
        drop_costs = reference.boundary_distances[free] + np.maximum(reference.radius - radii, 0)
        keep_costs = np.abs(radii - np.linalg.norm(sites, axis=1)) * bool(self.pin_centres)
        keep_costs[(radii > reference.radius) | ~reference.inside[free]] = np.inf
        separations = np.linalg.norm(sites[:, None] - sites, axis=2)
        drop_costs *= self.boundary_weight
        # A forbidden match must cost more than dropping, yet stay finite for the running sums.
        keep_costs = np.minimum(keep_costs, drop_costs + reference.radius)
        values = np.empty(samples)
        cheapest_subsets(separations, np.ascontiguousarray(copies), drop_costs, keep_costs, values)
        return np.maximum(values, 0.0)


def pair_covariance(theta: ArrayLike) -> Floats:
    """The paper's f(theta): cov(|change in d_ij|, |change in d_ik|) / sigma^2 at the angle jik."""
    return 2 * _absolute_covariance(np.cos(np.asarray(theta, dtype=np.float64)) / 2)


def measure_sigma(reference: ArrayLike, perturbed: ArrayLike) -> float:
    """The thermal displacement along one axis, in the units of `reference`.

    Translation, rotation and expansion are fitted to each copy and removed. They absorb 7 of its
    3n degrees of freedom (4 of 2n in 2D), and the result allows for that.

    Args:
        reference: (n, d) ideal positions, not all on one line.
        perturbed: (n, d) the same atoms in the same order, or (copies, n, d).
    """
    ideal, copies = np.asarray(reference, dtype=float), np.asarray(perturbed, dtype=float)
    if ideal.ndim != 2 or len(ideal) < 3 or copies.shape[-2:] != ideal.shape or not copies.size:
        raise CrgwError(
            "sigma needs a reference of shape (n, d), with 3 atoms or more, and copies of the "
            f"same shape, not {ideal.shape} and {copies.shape}"
        )
    if not (np.isfinite(ideal).all() and np.isfinite(copies).all()):
        raise CrgwError("sigma needs finite positions")
    count, dimension = ideal.shape
    ideal = ideal - ideal.mean(axis=0)
    copies = copies.reshape(-1, count, dimension)
    copies = copies - copies.mean(axis=1, keepdims=True)
    left, stretches, right = np.linalg.svd(copies.transpose(0, 2, 1) @ ideal)
    expansions = stretches.sum(axis=1) / (ideal**2).sum()
    residuals = copies @ left @ right / expansions[:, None, None] - ideal
    freedom = count * dimension - dimension * (dimension + 1) // 2 - 1
    return math.sqrt((residuals**2).sum() / (len(copies) * freedom))


def _absolute_covariance(correlation: Floats) -> Floats:
    """cov(|a|, |b|) for standard normal a and b."""
    return 2 / math.pi * (correlation * np.arcsin(correlation) + np.sqrt(1 - correlation**2) - 1)


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
