"""Which kinds of a mixture are left out of the references, so that the others are labelled right.

Every molecule that is classified is a neighbour of the others, and a part of their spacing. One
that is left out is neither, and counts as other.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Set

from crgw_lammps.molecules.kinds import Kind
from crgw_lammps.references.crystal import Crystal

# With less than this share of its guests, a host lattice matches its reference only without them.
_LEAST_OCCUPANCY = 0.75
# A kind is a solvent if the frame has this many times as much of it as any reference would hold.
_EXCESS = 1.5
_LEAST_SOLVENT = 0.2  # It must also have this share of all molecules.
_SMALL = 0.5  # With at most this share of a solute's heavy atoms, it spoils even its own solvate.

LEFT_OUT = (
    "the molecules {} {}, so the references are compared without them; they count as other, and "
    "as no part of any size"
)
JUMPING = (
    "the composition has changed which molecules the references are compared without, so counts "
    "and sizes jump between frames; for steady ones, hide the solvent or the guests with `only`"
)
_SCARCE, _SOLVENT = "are too few to fill their sites", "are mostly solvent"
_FEW_GUESTS = (
    "the molecules {} are too few to fill their sites, so a crystal of their host may be missed; "
    "list fewer phases, or hide them with `only`"
)
_BLIND = (
    "a species-blind phase takes all of the molecules {} for its sites, so a crystal of one kind "
    "among the others measures too small, or is missed; for that, name its kind, as in fcc:CO2"
)
_CROWDING = (
    "the molecules {} are neighbours in every phase, since a listed one needs them; so a crystal "
    "of other molecules among them measures too small, or is missed. Follow that under its own "
    "`id`, without the phases that need them"
)


def has_a_site(kind: Kind, crystals: Sequence[Crystal]) -> bool:
    return any(not one.species or kind.formula in one.species for one in crystals)


def abundant_kinds(counts: Mapping[str, int]) -> frozenset[str]:
    return frozenset(x for x in counts if counts[x] >= _LEAST_SOLVENT * sum(counts.values()))


def left_out(
    crystals: Sequence[Crystal],
    counts: Mapping[str, int],
    sizes: Mapping[str, int],
    guests: Set[str],
    stay_distinct: Callable[[frozenset[str]], bool],
) -> tuple[frozenset[str], list[str]]:
    """Returns those kinds, and notes.

    Args:
        counts, sizes: by formula, the number of molecules and that of the heavy atoms of each.
        stay_distinct: says whether the crystals can still be told apart without some kinds.
    """
    scarce, hidden, notes = _scarce_guests(crystals, counts, guests), frozenset[str](), []
    for one in sorted(scarce | _solvents(crystals, counts, sizes, guests)):
        if all(crystal.species and one not in crystal.species for crystal in crystals):
            continue
        if _can_do_without(crystals, one, guests) and stay_distinct(hidden | {one}):
            hidden |= {one}
            notes.append(LEFT_OUT.format(one, _SCARCE if one in scarce else _SOLVENT))
        else:
            notes.append((_FEW_GUESTS if one in scarce else _CROWDING).format(one))
    if len(counts) > 1 and not any(crystal.species for crystal in crystals):
        notes.append(_BLIND.format(", ".join(sorted(counts)[:8])))
    return hidden, notes


def _scarce_guests(
    crystals: Sequence[Crystal], counts: Mapping[str, int], guests: Set[str]
) -> set[str]:
    """Returns the guests that are too few to fill any crystal."""
    return {
        guest
        for guest in guests & counts.keys()
        if (fills := list(_fills(guest, crystals, counts))) and max(fills) < _LEAST_OCCUPANCY
    }


def _solvents(
    crystals: Sequence[Crystal],
    counts: Mapping[str, int],
    sizes: Mapping[str, int],
    guests: Set[str],
) -> set[str]:
    """Returns the kinds that lie around a crystal, and are small or are foreign to it."""
    present = [one.species for one in crystals if one.species and one.species <= counts.keys()]
    largest = max((sizes[one] for some in present for one in some - guests), default=0)
    return {
        one
        for one in abundant_kinds(counts)
        if (sizes[one] <= _SMALL * largest or any(one not in some for some in present))
        and min(_fills(one, crystals, counts), default=_EXCESS) >= _EXCESS
    }


def _can_do_without(crystals: Sequence[Crystal], kind: str, guests: Set[str]) -> bool:
    """A species-blind phase takes every kind, and an ice is nothing without its water."""
    return all(
        one.species and (kind not in one.species or one.species - guests - {kind})
        for one in crystals
    )


def _fills(kind: str, crystals: Sequence[Crystal], counts: Mapping[str, int]) -> Iterator[float]:
    """Yields, for each compound of this kind, how often the frame has what the rest would need."""
    for crystal in crystals:
        own = Counter(min(site) for site in crystal.occupants if site)
        cells = [counts[one] / own[one] for one in own.keys() - {kind} if one in counts]
        if kind in own and cells:
            yield counts[kind] / own[kind] / max(cells)
