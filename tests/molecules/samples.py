"""Molecular crystals of known answer. Nothing here comes from the package."""

from functools import cache
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk, molecule
from ase.geometry import cellpar_to_cell
from ase.spacegroup import Spacegroup
from crystals import from_group
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

_IMAGES = np.indices((5, 5, 5)).reshape(3, -1).T - 2
_TRIES, _CONTACT = 150, 2.3


def assembled(molecules, cell):
    """Periodic atoms whose array `mol` numbers these whole molecules."""
    numbers = np.concatenate([one.numbers for one in molecules])
    atoms = Atoms(numbers, np.vstack([one.positions for one in molecules]), cell=cell, pbc=True)
    atoms.new_array("mol", np.repeat(np.arange(len(molecules)) + 1, list(map(len, molecules))))
    return atoms


def parts(atoms):
    return [atoms[atoms.arrays["mol"] == number] for number in np.unique(atoms.arrays["mol"])]


def at(shape, centre, rotation=None):
    offsets = shape.positions - shape.positions.mean(axis=0)
    return Atoms(shape.numbers, centre + (offsets if rotation is None else rotation.apply(offsets)))


def as_in_a_cif(cell):
    """Without molecule ids, and with each atom wrapped into the cell."""
    return Atoms(cell.numbers, scaled_positions=cell.get_scaled_positions(), cell=cell.cell, pbc=1)


def dry_ice():
    corners = np.array([[0, 0, 0], [0.5, 0, 0.5], [0, 0.5, 0.5], [0.5, 0.5, 0]])
    axes = 0.1191 * np.array([[1, 1, 1], [-1, -1, 1], [-1, 1, -1], [1, -1, -1]])
    rods = [
        Atoms("OCO", 5.624 * np.array([c - a, c, c + a]))
        for c, a in zip(corners, axes, strict=True)
    ]
    return assembled(rods, [5.624] * 3)


def herringbone(carbons, angle=40):
    """Layers of zigzag chains along z, of which the two in a cell are rolled opposite ways."""
    chain = Atoms(f"C{carbons}", [(0, 0.43 * (-1) ** n, 1.27 * n) for n in range(carbons)])
    turns = Rotation.from_euler("z", [[angle], [-angle]], degrees=True)
    pair = [at(chain, [3.7 * n, 2.5 * n, 0], turn) for n, turn in enumerate(turns)]
    return assembled(pair, [7.4, 5.0, 1.27 * carbons + 2.5])


def stacks(spacing):
    """Rings that are stacked 3.7 apart along y, in columns that are much further apart."""
    angles = np.arange(12) * np.pi / 6
    ring = Atoms("C12", 2.7 * np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)]))
    turns = Rotation.from_euler("z", [[20], [-20]], degrees=True)
    pair = [at(ring, [spacing * n, 1.85 * n, 0], turn) for n, turn in enumerate(turns)]
    return assembled(pair, [2 * spacing, 3.7, 1.1 * spacing])


def rolled(atoms, seed=0):
    """Each molecule is turned about z at random, as in a rotator phase."""
    angles = np.random.default_rng(seed).uniform(0, 360, (molecule_count(atoms), 1))
    pairs = zip(parts(atoms), Rotation.from_euler("z", angles, degrees=True), strict=True)
    return assembled([at(x, x.positions.mean(axis=0), turn) for x, turn in pairs], atoms.cell)


@cache
def packed(names, group, seed):
    """The densest of some random packings of these molecules in a space group."""
    random, operations = np.random.default_rng(seed), Spacegroup(group).get_symop()
    shapes, best = [molecule(name) for name in names.split()], None
    for _ in range(_TRIES):
        beta = random.uniform(90, 115) if group < 16 else 90
        shape = cellpar_to_cell([*random.uniform(0.75, 1.3, 3), 90, beta, 90])
        centres, arms = [], []
        for one in shapes:
            turned = at(one, 0, Rotation.random(random_state=random)).positions
            place = random.random(3)
            for turn, shift in operations:
                centres.append((turn @ place + shift) % 1 @ shape)
                arms.append(turned @ np.linalg.inv(shape) @ turn.T @ shape)
        scale = _touching_scale(shape, centres, arms)
        if best is None or scale**3 * np.linalg.det(shape) < best.get_volume():
            numbers = [one.numbers for one in shapes for _ in operations]
            placed = zip(numbers, centres, arms, strict=True)
            best = assembled([Atoms(z, scale * c + x) for z, c, x in placed], scale * shape)
    return best


def _touching_scale(shape, centres, arms):
    """The least size of the cell beyond which no two molecules come too near."""
    owners = np.repeat(np.arange(len(arms)), list(map(len, arms)))
    arms, centres = np.vstack(arms), np.array(centres)[owners]
    between = (centres[:, None] - centres)[None] + (_IMAGES @ shape)[:, None, None]
    offsets = np.broadcast_to(arms[:, None] - arms, between.shape)
    a, b, c = ((x * y).sum(-1) for x, y in [(between,) * 2, (between, offsets), (offsets,) * 2])
    roots = b**2 - a * (c - _CONTACT**2)
    meets = (a > 1e-12) & (roots > 0)
    return ((np.sqrt(roots[meets]) - b[meets]) / a[meets]).max()


def block(cell, count=200, seed=0, shift=0.15, turn=5.0, repeats=None):
    """About so many molecules, each moved and turned at random. With no `turn`, they tumble."""
    random, molecules = np.random.default_rng(seed), parts(cell)
    side = (count * cell.get_volume() / len(molecules)) ** (1 / 3)
    repeats = repeats or np.ceil(side * cell.cell.reciprocal().lengths()).astype(int)
    placed = []
    for step in np.ndindex(*repeats):
        for one in molecules:
            centre = one.positions.mean(axis=0) + step @ cell.cell.array
            if turn is None:
                rotation = Rotation.random(random_state=random)
            else:
                rotation = Rotation.from_rotvec(random.normal(0, turn, 3), degrees=True)
            placed.append(at(one, centre + random.normal(0, shift, 3), rotation))
    return assembled(placed, cell.cell.array * np.reshape(repeats, (3, 1)))


def scrambled(atoms, seed=0):
    """In a random order, and moved so that molecules lie across the faces."""
    random = np.random.default_rng(seed)
    atoms = atoms[random.permutation(len(atoms))]
    atoms.translate(random.uniform(0, 5, 3))
    atoms.wrap()
    return atoms


def ice(is_cubic=False, has_site=False):
    """A cell of water with its oxygens on the lattice. `block` with no turn disorders it."""
    hexagonal = bulk("OO", "wurtzite", a=4.52, c=7.36, u=0.375, orthorhombic=True)
    lattice = bulk("O", "diamond", a=6.39, cubic=True) if is_cubic else hexagonal
    return assembled([water(place, has_site) for place in lattice.positions], lattice.cell)


def clathrate():
    """The oxygens of structure I, and a carbon at the centre of each cage."""
    sites = [(0, 0.5, 0.25), (0.1836,) * 3, (0, 0.3099, 0.1174)]
    cages = from_group("OOO", sites, 223, 12.0, 12.0, 12.0, 90, 90, 90)
    return cages, from_group("CC", [(0, 0, 0), (0.25, 0.5, 0)], 223, 12.0, 12.0, 12.0, 90, 90, 90)


def water(oxygen, has_site=False, rotation=None):
    arms = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0], [0, 0.155, 0]])
    arms = arms if rotation is None else rotation.apply(arms)
    return Atoms("OHHX"[: 3 + has_site], oxygen + arms[: 3 + has_site])


def watered(lattice, seed=0, has_site=False):
    """A water molecule in any orientation at each atom."""
    random = np.random.default_rng(seed)
    places = lattice.positions + random.normal(0, 0.12, lattice.positions.shape)
    turns = Rotation.random(len(places), random_state=random)
    return [water(x, has_site, turn) for x, turn in zip(places, turns, strict=True)]


def melt(shape, volume, count=300, seed=0):
    """Molecules in any orientation, whose centres keep apart as those of a liquid do."""
    random, edge = np.random.default_rng(seed), (count * volume) ** (1 / 3)
    centres, least = random.uniform(0, edge, (count, 3)), 0.97 * volume ** (1 / 3)
    for _ in range(40):
        first, second = KDTree(centres, boxsize=edge).query_pairs(least, output_type="ndarray").T
        offsets = (centres[second] - centres[first] + edge / 2) % edge - edge / 2
        pushes = 0.3 * offsets * (least / np.linalg.norm(offsets, axis=1)[:, None] - 1)
        np.add.at(centres, second, pushes)
        np.subtract.at(centres, first, pushes)
        centres %= edge
    turns = Rotation.random(count, random_state=random)
    return assembled([at(shape, *pair) for pair in zip(centres, turns, strict=True)], [edge] * 3)


def ball(atoms, radius, centre=(0.5, 0.5, 0.5)):
    """The whole molecules near the middle, moved to this place in the box."""
    middle = atoms.cell.array.sum(axis=0) / 2
    kept = [x for x in parts(atoms) if np.linalg.norm(x.positions.mean(axis=0) - middle) < radius]
    inside = assembled(kept, atoms.cell)
    inside.translate(centre @ atoms.cell.array - middle)
    inside.wrap()
    return inside


def dissolved(solute, shape, volume):
    """A melt of these molecules fills the space around a solute."""
    count = round(solute.get_volume() / volume)
    solvent = parts(melt(shape, solute.get_volume() / count, count))
    gaps = KDTree(solute.positions).query([one.positions.mean(axis=0) for one in solvent])[0]
    outside = [one for one, gap in zip(solvent, gaps, strict=True) if gap > 3]
    return assembled(parts(solute) + outside, solute.cell)


def molecule_count(atoms):
    return len(np.unique(atoms.arrays["mol"]))


def write_data(path, atoms):
    """For `atom_style molecular`. The types follow the atomic numbers, and the box is upright."""
    numbers, firsts, types = np.unique(atoms.numbers, return_index=True, return_inverse=True)
    lines = ["", "", f"{len(atoms)} atoms", f"{len(numbers)} atom types"]
    lines += [f"0 {edge} {x}lo {x}hi" for edge, x in zip(atoms.cell.lengths(), "xyz", strict=True)]
    lines += ["", "Masses", ""]
    lines += [f"{n} {mass}" for n, mass in enumerate(atoms.get_masses()[firsts], start=1)]
    lines += ["", "Atoms # molecular", ""]
    rows = zip(atoms.arrays["mol"], types + 1, *atoms.positions.T, strict=True)
    lines += [" ".join(map(str, (n, *row))) for n, row in enumerate(rows, start=1)]
    Path(path).write_text("\n".join([*lines, ""]))
