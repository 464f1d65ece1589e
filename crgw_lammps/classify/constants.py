"""The constants of the default rule, with their reasons. They are the same for every crystal.

`python -m benchmarks.sweep` shows what is gained and lost by changing each field of `AUTO`.

Lengths are in local units: the mean distance from an atom to its nearest shell is 1. A sigma is a
thermal displacement along one axis, and a mismatch is the radial mismatch of `rules/noise.py`; both
are lengths. A score is a distance divided by the threshold of its site, and leads, deficits and
bonuses are differences of scores. A strain is given by the norm of its tensor.
"""

from typing import NamedTuple

# Crystals melt near this sigma (Lindemann's criterion).
MELTING_SIGMA = 0.1
# The threshold of a site is this share of the median distance of its copies at MELTING_SIGMA. Few
# atoms of a liquid get under that.
THRESHOLD_SHARE = 0.9
# An atom with a score below SURE_SCORE, and a lead of more than SURE_LEAD over the next phase,
# keeps its phase whatever its neighbours vote. That preserves twin planes.
SURE_SCORE, SURE_LEAD = 0.9, 0.17
# In the first round, an atom votes if its score is below this. It is 1 / THRESHOLD_SHARE, the
# median score at melting.
VOTING_SCORE = 1.11
# In the vote, no phase is further behind an atom's favourite than this. A hot atom's guess at the
# rotation can miss, which makes the right phase look far worse than it is.
LARGEST_DEFICIT = 0.33
# If more than this share of an atom's neighbours support its phase, a poor score is forgiven.
OVERWHELMING_SHARE = 0.66
# An atom is other if its score is above 1 and more than this many times the mean score of its
# voting neighbours. Heat alone does not make an atom stand out so far.
THERMAL_SPREAD = 2.0
# An ordered phase gets this bonus over a species-blind one of the same geometry. It makes up for
# about two neighbours of the wrong species.
ORDER_BONUS = 0.45
# A distance implies the sigma at which this share of shaken copies stay under it. The median would
# be unfair to sites whose distances scatter widely, such as that of bcc.
CURVE_QUANTILE = 0.85
# An atom is disordered if its best guess at a rotation has a misfit above this quantile. The
# quantile is taken over the better-fitting half of the copies at melting, which are rougher than a
# real crystal. A disordered atom is fitted in full only if there is order around it.
GUESS_QUANTILE = 0.78
# A defect reads as hot, so noise is taken from the coldest place within this many neighbour steps.
# That reaches a grain's inside from its boundary, and still follows a steep thermal gradient.
NOISE_RANGE = 3
# In a hot metal, this is the least mismatch within NOISE_RANGE. Beside frozen atoms the mismatch is
# capped at it. A melt's is higher, and would make a frozen seed count a third more atoms than it
# does once it is released.
HOT_CRYSTAL_MISMATCH = 0.023
# Beside a thick hot region, the noise is at least this share of that region's. A crystal at its
# melting point already has more than this share of its melt's, so only held or much colder atoms
# are affected.
HOT_REGION_SHARE = 0.7
# An atom is thermal if the sigma that its distance implies is less than this many times the sigma
# that its own mismatch implies. Atoms in a thin hot layer are thermal. Those in a thin defect are
# not, and are called distorted.
THERMAL_RATIO = 1.45
# An atom is in a hot layer if the share of its neighbours that are thermal, less DISTORTED_WEIGHT
# times the share that are distorted, is above THERMAL_SHARE. So of 12 neighbours one may be
# distorted, or four may have no phase, as on a surface.
THERMAL_SHARE, DISTORTED_WEIGHT = 0.6, 3.0
# This tells a hot layer from a small hot spot. Averaging the mismatch over the neighbours once more
# keeps over 0.9 of it in a layer, and less than this share of it in the middle of a spot.
LAYER_SHARE = 0.89
# A uniform strain turns some crystals into others; it is 0.28 from fcc to bcc. An atom with more
# strain than this may be on such a path, so the other phases are tried too.
LARGE_STRAIN = 0.1
# An atom on such a path is within this strain of one of its ends. It is a little over half of 0.28.
MIDPOINT_STRAIN = 0.17
# Up to this much strain is undone when the two ends are compared. It covers the whole path.
WHOLE_STRAIN = 0.3
# A large strain is elastic if at least this share of the atom's neighbours have one too. The strain
# in a defect does not spread so far.
ELASTIC_SHARE = 0.55
# A phase that all neighbours have wins even if it needs this much more strain than another. A hot
# atom's own strain is uncertain by about a third of this.
STRAIN_VOTE = 0.1
# Open structures move by bending their short, stiff bonds, which hardly changes the neighbour
# distances. So where the shortest bond is below this length, which is bcc's, the measured noise is
# scaled up by the ratio of the two. Diamond's bond is 0.7 units.
DENSE_BOND = 0.95
# An atom with a mismatch below this is ordered. Metals reach it at half their melting point, and
# their glasses have 0.03 even at 0 K.
ORDERED_MISMATCH = 0.022


class Tolerance(NamedTuple):
    """The constants in which `tolerance auto` and `tolerance melting` differ.

    Attributes:
        own_threshold_power: phases are compared by their distance over their threshold to this
            power. Disorder is nearer to phases with low thresholds, such as bcc, and a power of 1
            cancels that.
        vote_power: in the vote, a phase gains its share of the neighbours to this power. A high
            power keeps a bare majority from overruling an atom where several polymorphs meet.
        rounds: the most rounds of the vote, and of the test for support. Each round starts from the
            labels of the one before.
        other_phase_votes: the part of a vote that a neighbour of another phase gives towards the
            atom's being crystalline.
        noise_factor: the sigma that an atom's distance implies has a limit, which is this many
            times the sigma that is measured around it, plus `noise_offset`. With 0, the rule ends
            after the vote.
        noise_offset: the part of that limit which allows for static distortions.
        least_sigma: the measured sigma counts as at least this, a little under that at 300 K. No
            potential puts atoms exactly where a CIF has them.
        neighbour_allowance: the limit grows by this share if all neighbours are within theirs. That
            forgives a lone unlucky atom, and one that merely borders on a defect.
        largest_strain: the largest elastic strain that is fitted out. 0.12 covers a stretch or a
            shear of 8%. Much more would turn one crystal into another.
        tie_limit: an atom whose two best phases tie may use only this share of its limit, and a
            lead adds to that. So an atom that is half-way between two phases is other, as in the
            core of a partial dislocation or the skin of a nucleus.
        least_support: the share of an atom's neighbours that must be crystalline too. It removes
            the specks that match by chance in a glass.
    """

    own_threshold_power: float
    vote_power: float
    rounds: int
    other_phase_votes: float
    noise_factor: float
    noise_offset: float
    least_sigma: float
    neighbour_allowance: float
    largest_strain: float
    tie_limit: float
    least_support: float

    @property
    def follows_noise(self) -> bool:
        """Whether labels are checked against the noise that is measured in the frame."""
        return self.noise_factor > 0


AUTO = Tolerance(
    own_threshold_power=1.0,
    vote_power=3.0,
    rounds=3,
    other_phase_votes=0.25,
    noise_factor=1.3,
    noise_offset=0.019,
    least_sigma=0.02,
    neighbour_allowance=0.45,
    largest_strain=0.12,
    tie_limit=0.85,
    least_support=0.4,
)
# This is the rule of version 0.1. It allows for the noise at melting everywhere, and ends after the
# vote.
MELTING = Tolerance(
    own_threshold_power=0.5,
    vote_power=1.0,
    rounds=2,
    other_phase_votes=0.0,
    noise_factor=0.0,
    noise_offset=0.0,
    least_sigma=0.0,
    neighbour_allowance=0.0,
    largest_strain=0.0,
    tie_limit=0.0,
    least_support=0.0,
)
TOLERANCES = {"auto": AUTO, "melting": MELTING}
