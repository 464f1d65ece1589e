"""`molecules yes` in real LAMMPS, on one rank and on several."""

import json

import ase.io
import pytest
from cli.commands import crgw
from insitu.jobs import assert_refused, crystal, include, printed, read_columns
from molecules.samples import (
    as_in_a_cif,
    assembled,
    ball,
    block,
    dry_ice,
    ice,
    molecule_count,
    watered,
    write_data,
)

from crgw_lammps import Classifier
from crgw_lammps.recording.log import read_log

# The ball drifts across the faces of the box and of the ranks' parts, some of which are empty.
DRIFT = """
units real
atom_style molecular
read_data sample.data
pair_style zero 3
pair_coeff * *
neigh_modify every 1 delay 0
velocity all set 0.5 0.3 0.2
fix move all nve
"""
DUMP = """
dump out all custom 10 out.dump id v_crgw_label v_crgw_distance v_crgw_cluster v_crgw_crystallinity
dump_modify out sort id format float %.4f
"""


@pytest.fixture
def atoms(folder):
    ase.io.write("own.cif", as_in_a_cif(dry_ice()))
    write_data("sample.data", atoms := ball(block(dry_ice(), 2500, shift=0.25), 11, (0.25, 0.2, 0)))
    return atoms


@pytest.mark.slow
def test_a_run_counts_molecules_on_any_number_of_ranks(build, folder, atoms):
    expected = Classifier(["own=own.cif"], molecules=True, nuclei=True).classify(atoms)
    size = expected.largest.size
    arguments = include(
        f"every 10 molecules yes nuclei yes trigger {size - 1} hold 1", "ref own=own.cif"
    )
    ending = 'run 40\nprint "SEEN $(v_crgw_molecules) $(v_crgw_largest) $(v_crgw_nucleated)"\n'
    for ranks in (1, 4):
        output = build.run(folder, DRIFT + arguments + DUMP + ending, ranks)
        assert printed(output, "SEEN") == [[molecule_count(atoms), size, 1]]
        frames = read_columns(folder / "out.dump")
        assert len(frames) == 5 and 10 < size < molecule_count(atoms)
        for columns in frames.values():
            assert (columns["v_crgw_label"] == expected.labels).all()
            assert columns["v_crgw_distance"] == pytest.approx(expected.distances, abs=2e-3)
        log = read_log("crgw.csv")
        assert set(log["atoms"]) == {len(atoms)} and set(log["molecules"]) == {len(atoms) // 3}
        assert log["fraction_own"] == pytest.approx(size / molecule_count(atoms), abs=1e-4)
        assert log["nucleus_size"] == pytest.approx(expected.nucleus_size, rel=0.01)
    late = include(f"every 10 molecules yes trigger {size} hold 1", "ref own=own.cif")
    assert printed(build.run(folder, DRIFT + late + ending), "SEEN")[0][2] == 0


@pytest.mark.slow
def test_a_restart_knows_its_hydrogens_before_the_first_run(bundled, folder):
    lattice = (cell := ice())[cell.symbols == "O"].repeat(3)
    write_data("sample.data", assembled(watered(lattice), lattice.cell))
    arguments = include("every 10 molecules yes", "ref hex_diamond")
    bundled.run(folder, DRIFT + arguments + "run 10\nwrite_restart ice.restart\n")
    resumed = "read_restart ice.restart\npair_style zero 3\npair_coeff * *\n" + arguments
    output = bundled.run(folder, resumed + 'print "SEEN $(v_crgw_largest)"\nrun 10\n')
    assert printed(output, "SEEN") == [[len(lattice)]] and "nothing tells" not in output


@pytest.mark.slow
def test_atoms_without_ids_end_all_ranks_with_the_cure(bundled, folder):
    job = bundled.attempt(folder, crystal() + include("molecules yes") + "run 0\n", ranks=2)
    assert_refused(job, "no atom has a molecule id", "reset_atoms mol all")


def test_a_report_is_in_molecules_and_refuses_a_log_in_atoms_beside_it(atoms, folder):
    frames = [ball(block(dry_ice(), 800, seed), 9 + seed / 3) for seed in range(12)]
    ase.io.write("run.xyz", frames)
    for name, flag in (("whole", "--molecules --nuclei"), ("single", "")):
        assert not crgw(f"classify run.xyz --ref own=own.cif {flag} --log {name}.csv").status
    done, sizes = crgw("report whole.csv -o report.svg"), read_log("whole.csv")["largest"]
    assert "50 molecules" in done.err and "atom" not in done.out + done.err
    assert "% of molecules" in (folder / "report.svg").read_text()
    found = json.loads(crgw("report whole.csv --json").out)
    assert found["counts_molecules"] and found["size"] == sizes[-1]
    assert found["histories"][0]["last_size"] == pytest.approx(molecule_count(frames[-1]), rel=0.1)
    assert "count molecules" in crgw("report whole.csv single.csv").err
