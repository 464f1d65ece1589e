"""What the analyses ask of the labelling that comes before them."""

from typing import NamedTuple

from crgw_lammps.errors import CrgwError

_MOST_SPACINGS = 6.0  # A longer distance from a user is more likely to be in the wrong units.


class Reach(NamedTuple):
    """How far from an atom an analysis looks. The three lengths add up.

    Attributes:
        spacings: in units of the frame's spacing, which is the mean distance to the nearest 12.
        distance: in distance units.
        environments: in units of the largest radius that an environment can have.
        keyword: the keyword that set `distance`. If it is given, a distance of more than six
            spacings is refused in its name.
    """

    spacings: float = 0.0
    distance: float = 0.0
    environments: float = 0.0
    keyword: str = ""

    def in_spacings(self, spacing: float, environment: float) -> float:
        """Returns the whole reach, without `distance` while the spacing is unknown and so 0.

        Args:
            environment: the largest radius of an environment, in spacings.
        """
        given = self.distance / spacing if spacing else 0.0
        if self.keyword and given > _MOST_SPACINGS:
            raise CrgwError(
                f"{self.keyword} {self.distance} is {given:.3g} atomic spacings and the limit is "
                f"{_MOST_SPACINGS:g}; give it in distance units, or leave it out"
            )
        return self.environments * environment + self.spacings + given


class Needs(NamedTuple):
    """The needs of all chosen analyses together.

    Attributes:
        reaches: the halo is as wide as the longest of these.
        details: whether the rule should keep each atom's alignment, and so save a second fit.
        paper_test: whether the references are also prepared for the paper's test.
        fits: whether the rule should keep each atom's distances and neighbours.
        poses: whether it should keep each atom's neighbours and its rough alignment.
    """

    reaches: tuple[Reach, ...] = ()
    details: bool = False
    paper_test: bool = False
    fits: bool = False
    poses: bool = False
