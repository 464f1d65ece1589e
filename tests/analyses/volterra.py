"""Crystals with dislocations of known place and Burgers vector, from elasticity."""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk


def _sites(cell, radius):
    """The positions and atomic numbers within a radius of a point that is on no plane of atoms."""
    reach = np.ceil(radius * cell.cell.reciprocal().lengths()).astype(int) + 1
    block = cell.repeat(2 * reach)
    at = block.positions - reach @ cell.cell.array
    near = np.linalg.norm(at, axis=1) < radius
    return at[near], block.numbers[near]


def _field(x, y, burgers):
    """The displacement about a line along z whose cut is the half plane y = 0, x < 0."""
    angle, edge, screw = np.arctan2(y, x), burgers[0], burgers[2]
    along = angle + np.sin(2 * angle) / 2.8
    across = -(0.4 * np.log(x * x + y * y) + np.cos(2 * angle)) / 2.8
    return np.stack([edge * along, edge * across, screw * angle], 1) / (2 * np.pi)


def rod(cell, line, normal, parts, radius=22, periods=2, height=0.37, is_periodic=True):
    """A cylinder about z, and the Burgers vectors in its axes of lines that run along +z.

    Args:
        line: a translation, in the edges of the cell.
        normal: that of the glide plane, in Cartesian axes.
        parts: the place along x and the Burgers vector, in edges, of each line.
        height: that of the glide plane above the origin.
    """
    along = np.array(line) @ cell.cell
    z, y = along / np.linalg.norm(along), np.array(normal) / np.linalg.norm(normal)
    axes, length = np.array([np.cross(y, z), y, z]), periods * np.linalg.norm(along)
    at, numbers = _sites(cell, np.hypot(radius + 2, length))
    at = at @ axes.T + [0.61, -height, 0.013]
    inside = (np.hypot(*at[:, :2].T) < radius) & (at[:, 2] >= 0) & (at[:, 2] < length)
    at, vectors = at[inside], [axes @ (np.array(b) @ cell.cell) for _, b in parts]
    moves = [_field(at[:, 0] - x, at[:, 1], b) for (x, _), b in zip(parts, vectors, strict=True)]
    box = [3 * radius, 3 * radius, length]
    at += sum(moves) + np.array([1.5 * radius, 1.5 * radius, 0])
    return Atoms(numbers[inside], at, cell=box, pbc=[False, False, is_periodic]), vectors


def _solid_angles(at, rim):
    """Of a flat polygon around the origin, as seen from each point."""
    a, total = -at / np.linalg.norm(at, axis=1, keepdims=True), 0
    for ends in zip(rim, np.roll(rim, -1, axis=0), strict=True):
        b, c = ((x - at) / np.linalg.norm(x - at, axis=1, keepdims=True) for x in ends)
        total += 2 * np.arctan2((a * np.cross(b, c)).sum(1), 1 + (a * b + b * c + c * a).sum(1))
    return total


def ball_with_loop(cell, burgers, normal, radius, height=0.37, margin=13):
    """A circular loop. If its vector leaves the plane, the atoms that would overlap are removed."""
    normal, vector = np.array(normal) / np.linalg.norm(normal), np.array(burgers) @ cell.cell
    at, numbers = _sites(cell, radius + margin)
    at -= height * normal
    heights, plane = at @ normal, np.linalg.svd(normal[None])[2][1:]
    is_kept = (np.abs(heights) > abs(vector @ normal) / 2) | (np.hypot(*(at @ plane.T).T) > radius)
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ plane
    shares = _solid_angles(at, rim) / (4 * np.pi)
    shares *= -np.sign(shares @ heights) * (np.sign(vector @ normal) or 1)
    return Atoms(numbers[is_kept], (at + np.outer(shares, vector))[is_kept])


def sheet_with_dipole(edges, basis, cells=30, half_gap=9):
    """A 2D crystal with two opposite dislocations at x = -half_gap and half_gap, along edge 0."""
    nodes = np.indices((4 * cells, 4 * cells)).reshape(2, -1).T - 2 * cells
    at = ((nodes[:, None] + basis).reshape(-1, 2) @ np.array(edges)) + [0.21, 0.2]
    x, y = at[np.abs(at).max(axis=1) < cells * 0.6].T
    burgers = [edges[0][0], 0, 0]
    moves = _field(x - half_gap, y, burgers) - _field(x + half_gap, y, burgers)
    return np.column_stack([x, y, 0 * x]) + moves


COPPER, IRON, SILICON = (bulk(name, cubic=True) for name in ("Cu", "Fe", "Si"))
MAGNESIUM = bulk("Mg")


def tetrahedron(size=9, cells=11):
    """Periodic copper with a stacking-fault tetrahedron across its faces, and the edge's length.

    A triangle of atoms is gone, and the pyramid behind it has moved in by 1/4[111].
    """
    atoms = COPPER.repeat(cells)
    halves = np.rint(2 * atoms.positions / COPPER.cell[0, 0]).astype(int) - 6
    normals = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
    layers = halves @ normals.T // 2 - [size - 1, 0, 0, 0]
    is_inside = (layers <= 0).all(axis=1)
    # The four faces close in together, so the triangle's place is shared out among all of them.
    atoms.positions[is_inside] += COPPER.cell[0, 0] / 4
    atoms = atoms[~(is_inside & (layers[:, 0] == 0))]
    atoms.positions += 20
    atoms.wrap()
    return atoms, size * COPPER.cell[0, 0] / 2**0.5


def in_dynamics(atoms, element, potential, temperature, free_radius, frames):
    """Gives frames of a `rod` in LAMMPS, 0.2 ps apart. Its outer atoms are held."""
    from mpi4py import MPI  # noqa: I001  (It must load the MPI library first.)
    import lammps

    file = Path(lammps.__file__).parent / "share/lammps/potentials" / potential
    width, _, length = atoms.cell.lengths()
    with lammps.lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"""
            units metal
            atom_modify sort 0 0
            region box block 0 {width} 0 {width} 0 {length}
            create_box 1 box
        """)
        lmp.create_atoms(len(atoms), None, [1] * len(atoms), atoms.positions.ravel().tolist())
        lmp.commands_string(f"""
            pair_style eam/fs
            pair_coeff * * "{file}" {element}
            region inner cylinder z {width / 2} {width / 2} {free_radius} INF INF
            group inner region inner
            timestep 0.004
            fix move inner nve
            fix heat inner langevin {temperature} {temperature} 0.1 1
            run 200
        """)
        for _ in range(frames):
            lmp.command("run 50")
            positions = lmp.numpy.extract_atom("x")[: len(atoms)]
            yield Atoms(atoms.symbols, positions, cell=atoms.cell, pbc=atoms.pbc)
