"""The references as lattices that go on without end, for defects, faults and dislocations.

Vectors are rows. A lattice is laid into the box by its axes, a (3, 3) matrix that holds rotation,
scale and strain: a step `d` in the lattice is the step `d @ axes` in the box.
"""
