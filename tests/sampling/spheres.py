"""Nearly hard spheres in a box so small that they nucleate within a second."""

QUIET = ["-screen", "none", "-log", "none", "-nocite"]
MELT = """
variable P index 15
lattice fcc 0.5
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 1.122462
pair_coeff * * 40 1
neigh_modify delay 0
timestep 0.005
velocity all create 1 1 loop geom
fix move all nvt temp 1 1 0.5
run 300
unfix move
fix move all npt temp 1 1 0.5 iso $P $P 2
run 1000
variable crgw_args string "every 40 ref fcc ref hcp ref bcc"
include ${crgw}
"""
# These 108 spheres never freeze, as their pressure is low. The script does not include crgw.
LIQUID = MELT.partition("variable crgw_args")[0]
LIQUID = LIQUID.replace("index 15", "index 6").replace("0 4 0 4 0 4", "0 3 0 3 0 3")
