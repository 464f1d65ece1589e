"""Inside LAMMPS: the binding, the two hooks, the variables and the launcher."""
