"""Whether an atom sits on a rigid lattice, as frozen atoms do. Heat never keeps bonds equal."""

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import count_true, load
from crgw_lammps.domain.neighbourhood import FAR, Neighbourhood

# Bonds are equal if they differ by less than this many local units. That allows for the rounding in
# a file that gives positions to three decimals of an angstrom.
_EQUAL = 2.5e-4
# An atom is rigid if it has this many runs of three equal bonds; four equal bonds make two runs.
# Runs of two would not do, since any centre of inversion has its bonds in equal pairs.
_LEAST_TRIPLES = 2


@inlined
def has_equal_bonds(near: Neighbourhood) -> bool:
    """Says whether there are enough runs of three equal bonds among the atom's 18 shortest."""
    # The lengths are sorted, so three in a row are equal if the first and the third are.
    first, third = load(near.lengths, 1), load(near.lengths, 3)
    return count_true((third - first < _EQUAL) & (third < FAR)) >= _LEAST_TRIPLES
