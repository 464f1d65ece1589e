# Grow ice from a hexagonal seed in supercooled mW water, and find its share of cubic ice.
# Run: mpiexec -n 2 crgw run -in in.ice
#
# Without a seed, the wait for ice is nanoseconds at best. Cubic and hexagonal ice differ only in
# how their layers are stacked, and cold water grows both. Afterwards: crgw report crgw.csv

variable      cells   index 6         # along y and z; each is about 7.5 angstroms
variable      radius  index 12        # of the seed in angstroms
variable      T       index 215       # K; the ice melts at 274 K
variable      nucleus index 800       # molecules, at which the run halts
variable      steps   index 60000     # the most
variable      seed    index 1

# Hexagonal ice, with one particle for each molecule and its layers stacked along z.
units         real
lattice       custom 1 a1 4.43 0 0 a2 0 7.673 0 a3 0 0 7.23 &
              basis 0 0 0 basis 0.5 0.5 0 basis 0 0 0.375 basis 0.5 0.5 0.375 &
              basis 0 $(1/3) 0.5 basis 0.5 $(5/6) 0.5 basis 0 $(1/3) 0.875 basis 0.5 $(5/6) 0.875
region        box block 0 $(round(1.7*v_cells)) 0 ${cells} 0 ${cells}
create_box    1 box
create_atoms  1 box
mass          1 18.015
pair_style    sw
pair_coeff    * * ./ice.sw mW
neighbor      1.0 bin
neigh_modify  delay 0

# Melt all but a sphere, which is held still, then cool the water and release the sphere.
region        outside sphere $(lx/2) $(ly/2) $(lz/2) ${radius} side out units box
group         water region outside
timestep      5
velocity      water create 1200 ${seed} loop geom
fix           move water nvt temp 600 600 200
run           500
fix           move water nvt temp 300 ${T} 200
run           1000
unfix         move
timestep      10                      # with so long a step, the water is about 2 K above T
velocity      all create ${T} ${seed} loop geom
fix           move all npt temp ${T} ${T} 500 iso 0 0 5000
run           500
reset_timestep 0

# With 16 neighbours in place of 34, molecules closer to the surface get a label.
variable      phases    string "ref Ic=diamond ref Ih=hex_diamond neighbours 16"
variable      crgw_args string "every 200 ${phases} watch nucleus trigger ${nucleus}"
include       ${crgw}

# The size includes the surface, but only the molecules inside it can be told cubic or hexagonal.
variable      cubic equal 100*v_crgw_largest_Ic/(v_crgw_largest+(v_crgw_largest==0))
thermo_style  custom step temp v_crgw_nucleus_size v_crgw_largest_Ic v_crgw_largest_Ih v_cubic
thermo        1000
dump          labels all custom 200 ice.dump id type x y z &
              v_crgw_label v_crgw_nucleus v_crgw_crystallinity
run           0
print         "The seed has $(v_crgw_nucleus_size:%.0f) molecules, and its core is $(v_cubic:%.0f)% cubic"

variable      decided equal v_crgw_nucleated||v_crgw_nucleus_size<20
fix           stop all halt 200 v_decided == 1 error continue
run           ${steps}
if            "${crgw_nucleated} == 0" then "print 'The seed did not grow: raise radius or steps'" quit
print         "After $(step*dt/1000:%.0f) ps it has $(v_crgw_nucleus_size:%.0f) molecules, and its core is $(v_cubic:%.0f)% cubic"
