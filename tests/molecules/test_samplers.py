"""The samplers in molecules. The model is a short dumbbell, which behaves as a soft sphere does."""

import json
from pathlib import Path

import numpy as np
import pytest
from insitu.jobs import CRGW, bundled_build, execute
from sampling.crystals import SPHERES, prepared

from crgw_lammps import CrgwError
from crgw_lammps.sampling.barrier.moves import RunStint
from crgw_lammps.sampling.barrier.seed import MakeSeed
from crgw_lammps.sampling.ffs.dynamics.snapshots import read_snapshots
from crgw_lammps.sampling.material.bulk import MakeMelt, RunBulk
from crgw_lammps.sampling.material.configuration import Configuration
from crgw_lammps.sampling.melting.slab import MakeSlab, RunLeg

BOND = 0.06
TEMPLATE = f"""
\n2 atoms\n1 bonds\n\nCoords\n\n1 0 0 0\n2 0 0 {BOND}\n\nTypes\n\n1 1\n2 1\n\nBonds\n\n1 1 1 2
"""
HOLDS = {
    "shake": "fix hold all shake 1e-8 50 0 b 1",
    "rattle": "fix move all nve\nfix hold all rattle 1e-8 50 0 b 1",
    "rigid": "fix move all rigid/small molecule\nneigh_modify exclude molecule/intra all",
}


def dumbbells(
    hold="shake", cells=2, density=1.05, arguments="ref fcc ref hcp ref bcc molecules yes"
):
    """Each of the four pairs of atoms of two molecules has a quarter of the spheres' energy."""
    Path("dumbbell.mol").write_text(TEMPLATE)
    return f"""
atom_style bond
lattice fcc {density}
region box block 0 {cells} 0 {cells} 0 {cells}
create_box 1 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 1
molecule dumbbell dumbbell.mol
create_atoms 0 box mol dumbbell 1 rotate 30 1 0 0
mass 1 0.5
pair_style lj/cut 1.122462
pair_coeff * * 0.25 1
bond_style zero
bond_coeff 1 {BOND}
timestep 0.002
{HOLDS[hold]}
variable crgw_args string "{arguments}"
"""


def stored(name):
    return Configuration.read(Path(f"campaign/configurations/{name}.npz"))


def bond_lengths(configuration):
    return np.linalg.norm(configuration.offsets[::2] - configuration.offsets[1::2], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("hold", HOLDS)
def test_molecules_stay_whole_and_have_the_properties_of_their_spheres(hold):
    with prepared(SPHERES, 12, "spheres") as (material, run):
        spheres = run(RunBulk("crystal", 0.8, 6, (4, 4, 4), material.cell))
    with prepared(dumbbells(hold), 12) as (material, run):
        assert (len(material.kinds), len(material.owners), material.mass) == (4, 8, 1)
        crystal = run(RunBulk("crystal", 0.8, 6, (4, 4, 4), material.cell))
        assert crystal.has_lasted and crystal.phase == "fcc"
        assert crystal.volume == pytest.approx(spheres.volume, rel=0.025)
        assert crystal.enthalpy == pytest.approx(spheres.enthalpy, rel=0.025)
        run(MakeSlab("slab", (3, 3, 10), crystal.cell, 1.08 * crystal.volume, 0.95, 3.0))
        leg = run(RunLeg("leg", "slab", "end", 0.95, crystal.cell, 2))
    assert 0.35 < leg.shares[0] < 0.75 and 0.2 * 360 < sum(leg.labelled) < 0.75 * 360
    assert len(stored("end").fractions) == 360
    assert bond_lengths(stored("end")) == pytest.approx(BOND, rel=1e-3)


@pytest.mark.slow
def test_flexible_bonds_are_carried_over():
    script = dumbbells().replace(HOLDS["shake"], f"bond_style harmonic\nbond_coeff 1 4000 {BOND}")
    with prepared(script, 12) as (material, run):
        run(MakeMelt("melt", (3, 3, 3), material.cell, 1.0, 4.0))
    lengths = bond_lengths(stored("melt"))
    # A spring of 4000 (r - r0)^2 has this spread at a temperature of 1.
    assert lengths.std() == pytest.approx(8000**-0.5, rel=0.35)
    assert lengths.mean() == pytest.approx(BOND, rel=0.15)


@pytest.mark.slow
def test_a_seed_and_its_window_are_in_molecules():
    with prepared(dumbbells(), 21) as (material, run):
        run(MakeMelt("melt", (6, 6, 6), material.cell, 1.0, 4.0))
        volume = stored("melt").volume_per_atom
        crystal = run(RunBulk("crystal", 1.0, 4, (3, 3, 3), material.cell))
        seed = run(MakeSeed("seed", "melt", 100, crystal.cell, volume, 1.0))
        stint = run(RunStint("stint", 3, 100 ** (1 / 3), 20, 0, "seed", "chain", 1.0, 0.1, 10))
    assert 75 < seed.size < 1.6 * seed.atoms < 500
    assert stint.atoms == 864 and stint.accepted > 0.1 and 60 < stint.sizes[-1] < 250
    assert bond_lengths(stored("chain")) == pytest.approx(BOND, rel=1e-3)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (lambda: dumbbells(arguments="ref fcc"), "add `molecules yes`"),
        (lambda: dumbbells() + "set group all mol 0", "no atom has a molecule id"),
        (lambda: dumbbells("rigid").replace("small molecule", "nve single"), "all molecules rigid"),
    ],
)
def test_a_script_whose_molecules_cannot_be_cut_is_refused(script, message):
    with pytest.raises(CrgwError, match=message), prepared(script(), 12):
        pass


@pytest.mark.slow
def test_forward_flux_counts_molecules(folder):
    melting = """
velocity all create 4 1
fix move all nvt temp 4 1 0.1
run 3000
fix move all nvt temp 0.8 0.8 0.2
run 300
include ${crgw}
"""
    arguments = "every 100 ref fcc ref hcp ref bcc molecules yes"
    Path("in.melt").write_text(dumbbells(cells=5, density=1.02, arguments=arguments) + melting)
    start = [bundled_build().mpiexec, "-n", 2, CRGW, "ffs", "-in", "in.melt"]
    refused = execute([*start, "--target", 501, "-o", "large"], folder)
    assert refused.returncode and "more than the 500 molecules" in refused.stderr
    job = execute([*start, "--target", 12, "--minutes", 0.4, "--json"], folder)
    assert job.returncode == 0, job.stderr[-3000:]
    assert json.loads(job.stdout)["counts_molecules"]
    records = map(json.loads, Path("ffs/journal.jsonl").read_text().splitlines())
    points = [point for record in records for point in record.get("points", ())]
    assert all(point["largest"] == sum(point["polymorphs"].values()) for point in points)
    for point in points:
        if (path := Path(f"ffs/configurations/{point['name']}.npz")).exists():
            *_, (_, columns) = read_snapshots(path)
            assert len(set(columns["mol"][columns["cluster"] == 1])) == point["largest"]
