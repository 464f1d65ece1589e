"""The sites of each reference crystal with their neighbours, packed for kernels."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.method import Method
from crgw_lammps.references.crystal import Crystal, Occupants
from crgw_lammps.references.sites import SHELL, Site, periodic_images

# Lengths are in units of the mean distance to the nearest 12 sites.
_VOXEL = 0.2
_MOST_VOXELS = 64  # Along one edge of a cell.
_SHELL_RANGE = 1.1, 1.35  # The shell ends in the widest gap between these.
_ROOM_BESIDE_SHEET = 0.5


class Lattices(NamedTuple):
    """The lattices of the listed crystals and of their free films.

    A basis site is one site of a primitive cell. Those of all lattices are numbered in one row.

    Attributes:
        cells, inverses: (lattices, 3, 3) the primitive translations, and their inverse. The third
            of a sheet only spans its thickness.
        normals: (lattices, 3) the unit normal of a sheet, and zero for a solid.
        phases: (lattices,) the phase of each.
        radii: (lattices,) sites that are closer than this are neighbours, and form a shell.
        grids, first_voxels: (lattices, 3) the voxels along each edge, and the index of the first.
        voxel_sites, voxel_bases: the position and the basis of the site nearest to each voxel.
        lattices, positions: (bases,) the lattice of each basis site, and (bases, 3) its position.
        bonds: (bases,) the distance to its nearest neighbour.
        units: (bases,) the mean distance to its 12 nearest, or 6 in 2D.
        sublattices: (bases,) a number that is equal for sites that accept the same species.
        accepts: (bases, species codes) what it accepts.
        shell_sizes: (bases,) the number of its neighbours.
        shell_steps, shell_bases: (bases, most, 3) the steps to those, and their bases.
        site_bases: (sites of the matcher,) the basis of each, or -1 for a motif or an unlisted one.
        site_units: (sites of the matcher,) the lattice's unit of length, in that site's.
    """

    cells: NDArray[np.float64]
    inverses: NDArray[np.float64]
    normals: NDArray[np.float64]
    phases: NDArray[np.int64]
    radii: NDArray[np.float64]
    grids: NDArray[np.int64]
    first_voxels: NDArray[np.int64]
    voxel_sites: NDArray[np.float64]
    voxel_bases: NDArray[np.int64]
    lattices: NDArray[np.int64]
    positions: NDArray[np.float64]
    bonds: NDArray[np.float64]
    units: NDArray[np.float64]
    sublattices: NDArray[np.int64]
    accepts: NDArray[np.bool_]
    shell_sizes: NDArray[np.int64]
    shell_steps: NDArray[np.float64]
    shell_bases: NDArray[np.int64]
    site_bases: NDArray[np.int64]
    site_units: NDArray[np.float64]

    def phases_of(self, bases: NDArray[np.int64]) -> NDArray[np.int64]:
        """Returns the phase that each of these basis sites belongs to."""
        return self.phases[self.lattices[bases]]


def lattices_of(method: Method) -> Lattices | None:
    """Returns the tables, or None if every reference is a motif. Use it with `Method.derived`."""
    matcher = method.library.matcher
    groups = _sites_by_lattice(method.library.sites)
    if not groups:
        return None
    parts = [_one_lattice(group, SHELL[matcher.dimension]) for group in groups]
    most = max(part["shell_steps"].shape[1] for part in parts)
    site_bases, site_units = np.full(len(matcher.sites), -1), np.ones(len(matcher.sites))
    first = 0
    for number, (group, part) in enumerate(zip(groups, parts, strict=True)):
        for site in group:
            index = matcher.sites.index(site)
            site_bases[index] = first + _own_basis(site)
            site_units[index] = site.bond / group[0].bond
        padding = (0, 0), (0, most - part["shell_steps"].shape[1])
        part["shell_steps"] = np.pad(part["shell_steps"], (*padding, (0, 0)))
        part["shell_bases"] = np.pad(part["shell_bases"] + first, padding)
        part["voxel_bases"] += first
        part["lattices"] = np.full(len(part["positions"]), number)
        first += len(part["positions"])
    occupants = method.derived(occupants_of)
    distinct = list(dict.fromkeys(occupants))
    species = (*matcher.species, None)
    return Lattices(
        phases=np.array([matcher.phases.index(group[0].phase) for group in groups]),
        first_voxels=np.cumsum([0, *(len(part["voxel_bases"]) for part in parts[:-1])]),
        sublattices=np.array([distinct.index(one) for one in occupants]),
        accepts=np.array([[not one or name in one for name in species] for one in occupants]),
        site_bases=site_bases,
        site_units=site_units,
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
    )


def occupants_of(method: Method) -> list[Occupants]:
    """Returns the species that each basis site accepts."""
    groups = _sites_by_lattice(method.library.sites)
    return [one for group in groups for one in _crystal(group[0]).occupants]


def _crystal(site: Site) -> Crystal:
    assert site.crystal is not None
    return site.crystal


def _own_basis(site: Site) -> int:
    return int(np.linalg.norm(_crystal(site).positions, axis=1).argmin())


def _sites_by_lattice(sites: Sequence[Site]) -> list[list[Site]]:
    """Groups the sites. A layered phase has several lattices, as its films have their own."""
    groups: list[list[Site]] = []
    for site in sites:
        if group := next((one for one in groups if _share_a_lattice(one[0], site)), None):
            group.append(site)
        elif site.extent:
            groups.append([site])
    return groups


def _share_a_lattice(one: Site, other: Site) -> bool:
    if (one.phase, one.extent) != (other.phase, other.extent):
        return False
    shapes = [
        np.vstack([crystal.lattice, crystal.positions - crystal.positions[0]]) / site.bond
        for site, crystal in ((one, _crystal(one)), (other, _crystal(other)))
    ]
    return _crystal(one).occupants == _crystal(other).occupants and np.allclose(
        shapes[0], shapes[1], atol=1e-6
    )


def _one_lattice(sites: Sequence[Site], nearest_count: int) -> dict[str, NDArray[Any]]:
    """Returns one lattice's part of the tables, in the unit of its first site."""
    from scipy.spatial import KDTree

    crystal = _crystal(sites[0])
    cell, positions, normal = crystal.lattice, crystal.positions, np.zeros(3)
    if len(cell) == 2:
        normal = np.cross(*cell) / np.linalg.norm(np.cross(*cell))
        heights = positions @ normal
        positions = positions + (_ROOM_BESIDE_SHEET - heights.min()) * normal
        cell = np.vstack([cell, (np.ptp(heights) + 2 * _ROOM_BESIDE_SHEET) * normal])
    inverse, count = np.linalg.inv(cell), len(positions)
    positions = positions - np.floor(positions @ inverse) @ cell
    unit = max(sites[0].bond / site.bond for site in sites)

    # The images reach past the cell by more than a shell, so no search leaves them.
    middle = cell.sum(axis=0) / 2
    corners = np.array(list(product((-0.5, 0.5), repeat=3))) @ cell
    reach = np.linalg.norm(corners, axis=1).max() + 2 * unit
    images = periodic_images(crystal.lattice, positions - middle, reach)
    kept = np.flatnonzero(np.linalg.norm(images, axis=1) < reach)
    tree, bases = KDTree(images[kept] + middle), kept % count

    radius = _shell_radius(tree, positions, unit)
    shells = [
        sorted(near, key=lambda image: round(np.linalg.norm(tree.data[image] - position), 6))[1:]
        for position, near in zip(positions, tree.query_ball_point(positions, radius), strict=True)
    ]
    most = max(map(len, shells))
    steps, shell_bases = np.zeros((count, most, 3)), np.zeros((count, most), np.int64)
    for basis, shell in enumerate(shells):
        steps[basis, : len(shell)] = tree.data[shell] - positions[basis]
        shell_bases[basis, : len(shell)] = bases[shell]

    grid = np.minimum(np.ceil(np.linalg.norm(cell, axis=1) / _VOXEL), _MOST_VOXELS).astype(np.int64)
    nearest = tree.query((np.indices(grid).reshape(3, -1).T + 0.5) / grid @ cell)[1]
    return {
        "cells": cell[None],
        "inverses": inverse[None],
        "normals": normal[None],
        "radii": np.array([radius]),
        "grids": grid[None],
        "voxel_sites": tree.data[nearest],
        "voxel_bases": bases[nearest],
        "positions": positions,
        "bonds": np.linalg.norm(steps[:, 0], axis=1),
        "units": tree.query(positions, nearest_count + 1)[0][:, 1:].mean(axis=1),
        "shell_sizes": np.array([len(shell) for shell in shells]),
        "shell_steps": steps,
        "shell_bases": shell_bases,
    }


def _shell_radius(tree: Any, positions: NDArray[np.float64], unit: float) -> float:
    """Returns a radius that holds the nearest sites of every site, and that no distance is near."""
    low, high = np.multiply(_SHELL_RANGE, unit)
    lengths = np.concatenate(
        [
            np.linalg.norm(tree.data[near] - position, axis=1)
            for position, near in zip(
                positions, tree.query_ball_point(positions, high), strict=True
            )
        ]
    )
    bounds = np.sort([low, high, *lengths[lengths > low]])
    widest = np.diff(bounds).argmax()
    return float(bounds[widest : widest + 2].mean())
