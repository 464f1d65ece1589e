"""Simulations of one material, of which a script gives only a few cells and the forces.

`crgw melting` and `crgw barrier` build on this. The code uses these words:

- The *unit* is the smallest part of the script's box that repeats along its edges. Every box
  holds a whole number of units, so a melt has the composition of the crystal.
- The *spacing* is the cube root of the volume per atom, and the *flight time* is how long an atom
  takes to cross it at thermal speed. Lengths and times are chosen in these, so any units will do.
- With `molecules yes`, an *atom* is a whole molecule at its centre of mass, wherever the code does
  not speak to LAMMPS.
- A *task* is a short simulation with a name. It leaves a *record* of that name in the journal.
- A *chain* is a series of tasks, each of which goes on from the last. It has one configuration.
- A *verdict* ends a campaign with no number, as when the crystal sublimes.
"""
