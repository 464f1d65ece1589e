"""Clusters against LAMMPS's own, and the trigger in a liquid."""

import numpy as np
import pytest
from insitu.jobs import PAIR, crystal, dump, include, printed, read_columns

from crgw_lammps.recording.log import read_log

pytestmark = pytest.mark.slow

# A rod that spans the box, a grain over a periodic corner, and two equal grains.
GRAINS = f"""
lattice fcc 1.0
region box block 0 12 0 12 0 12
create_box 1 box
region rod block INF INF 4.4 7.1 4.4 7.1
region first block 1.9 4.6 8.9 11.6 2.9 5.6
region second block 6.9 9.6 2.9 5.6 8.9 11.6
region grains union 3 rod first second
create_atoms 1 region grains
variable x internal 0
variable y internal 0
variable z internal 0
variable in_corner equal "abs(v_x/lx-0.5)>0.36 && abs(v_y/ly-0.5)>0.36 && abs(v_z/lz-0.5)>0.36"
create_atoms 1 box var in_corner set x x set y y set z z
{PAIR}
{include("link 1.35")}
run 0 post no
variable solid atom v_crgw_label>0
group solid variable solid
compute oracle solid cluster/atom 1.35
{dump("clusters.dump", columns="v_crgw_cluster c_oracle")}
run 0 post no
print "summary ${{crgw_clusters}} ${{crgw_largest}} ${{crgw_largest_fcc}}"
print "centre $(v_crgw_centre_y/ly) $(v_crgw_centre_z/lz)"
"""


@pytest.mark.parametrize("ranks", [1, 2, 4, 8])
def test_equal_to_compute_cluster_atom(build, ranks, tmp_path):
    output = build.run(tmp_path, GRAINS, ranks)
    columns = read_columns(tmp_path / "clusters.dump")[0]
    # LAMMPS names a cluster by its lowest atom id; ours are ranked by size, then by that id.
    names, sizes = np.unique(columns["c_oracle"][columns["c_oracle"] > 0], return_counts=True)
    place = {name: k for k, name in enumerate(names[np.lexsort((names, -sizes))], start=1)}
    expected = [place.get(name, 0) for name in columns["c_oracle"]]
    assert len(names) == 4 and len(set(sizes)) == 3
    np.testing.assert_array_equal(columns["v_crgw_cluster"], expected)
    assert printed(output, "summary") == [[4, sizes.max(), sizes.max()]]
    np.testing.assert_allclose(printed(output, "centre"), [[5.75 / 12] * 2], atol=1e-3)


def test_trigger_never_fires_in_an_equilibrium_liquid(bundled, tmp_path):
    # Just on the liquid side of coexistence at this temperature, for 100 time units.
    script = f"""
{crystal(cells=5, temperature=5, density=0.89)}
fix move all nvt temp 5 5 0.5
run 500 post no
fix move all nvt temp 0.9 0.9 0.5
run 1000 post no
{include("every 20")}
run 20000 post no
"""
    bundled.run(tmp_path, script)
    log = read_log(tmp_path / "crgw.csv")
    assert len(log["step"]) == 1001
    assert not log["nucleated"].any() and (log["first_passage"] == -1).all()
    assert (log["largest"] == 0).any() and ((log["largest"] == 0) == (log["clusters"] == 0)).all()
