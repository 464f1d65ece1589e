"""The compiled loop that matches each atom's neighbourhood to the references.

`fit.py` has the loop itself. In this package a reference is one `Site` of a phase together with the
atoms around it, and is given as an index into `Tables`. A site is one of the ideal positions in a
reference, and site 0 is its centre. Lengths are in local units unless a docstring says otherwise:
the mean distance from the centre to its nearest shell is 1.

Many loops work on WIDTH = 16 atoms or sites at once, so a name such as `weight` may hold sixteen
numbers, and `total` adds them up. Arrays are padded to a multiple of WIDTH for that.
"""
