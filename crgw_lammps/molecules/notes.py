"""What to tell the user about the molecules of a frame and of the references."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from crgw_lammps.classify.method import Method
from crgw_lammps.errors import CrgwError
from crgw_lammps.molecules.elements import HEAVY
from crgw_lammps.molecules.gathering import MOST_ATOMS
from crgw_lammps.molecules.grouping import Groups
from crgw_lammps.molecules.kinds import Kind, formula_of
from crgw_lammps.molecules.mixtures import LEFT_OUT, has_a_site
from crgw_lammps.molecules.references import MolecularReferences
from crgw_lammps.references.crystal import Crystal

_TYPES = "give `types` with the element of each atom type, and M for a massless site"


def reference_notes(references: MolecularReferences, method: Method) -> Iterator[str]:
    if enclosed := references.enclosed:
        yield LEFT_OUT.format(_some(enclosed), "lie inside larger ones")
    if balls := references.balls:
        yield (
            f"the references' {_some(balls)} is too round to show an orientation, so only its "
            "centre is compared, and a plastic crystal passes for the ordered one"
        )
    if method.paper and method.paper.has_orientations:
        yield (
            "the p-values allow for no libration of the molecules, so those of a warm crystal "
            "are too low"
        )


def require_a_match(
    references: MolecularReferences, kinds: Sequence[Kind], crystals: Sequence[Crystal]
) -> None:
    named = sorted({one for crystal in crystals for one in crystal.species})
    unknown = sorted({n for kind in kinds for n, one, _ in kind.atoms if not one.is_known})
    if named and unknown and not references.is_numbered:
        numbers = ", ".join(map(str, unknown))
        raise CrgwError(f"a reference needs the element of atom type {numbers}; {_TYPES}")
    if kinds and not any(has_a_site(kind, crystals) for kind in kinds):
        raise CrgwError(
            f"without their hydrogens, the references' molecules are {_some(named)} and the "
            f"atoms' are {_some(kind.formula for kind in kinds)}; check the molecule ids and "
            "`types`, and that the reference has one place for each heavy atom. A chain of "
            "`chain_length` heavy atoms or more counts atom by atom"
            + "".join(f". Note that {note}" for one in crystals for note in one.notes)
        )


def grouping_notes(groups: Groups, free: Sequence[Kind], chain_length: int) -> Iterator[str]:
    """`free` are the kinds that are seen and are no substrate."""
    yield from groups.notes
    if groups.has_networks:
        yield (
            "some atoms that share a molecule id reach across the box, as a wall or a network "
            "does, so each counts as a molecule; if they are separate molecules, give each its "
            "own id"
        )
    if groups.has_chains:
        yield (
            f"a long chain, of {chain_length} heavy atoms or more in a row, is "
            "labelled atom by atom, and each of its atoms counts as a molecule; so is one "
            f"of over {MOST_ATOMS} atoms, such as a wall. `chain_length` sets that limit"
        )
    elif not groups.has_networks and {one.size == 1 for one in free} == {True, False}:
        lone = _some(kind.formula for kind in free if kind.size == 1)
        yield f"each atom that is in no molecule counts as one of its own: {lone}"


def lacking_kind_notes(
    references: MolecularReferences,
    kinds: Sequence[Kind],
    crystals: Sequence[Crystal],
    has_only: bool,
) -> Iterator[str]:
    formulas = {kind.formula for kind in kinds}
    for given, crystal in zip(references.crystals, crystals, strict=True):
        guests = _some(given.species - crystal.species - formulas - {"H"})
        if kinds and (lacking := {min(x) for x in crystal.occupants if x and not x & formulas}):
            yield f"'{crystal.name}' has molecules that the atoms lack: {_some(lacking)}"
        elif guests and not has_only:
            yield f"'{crystal.name}' is compared without its {guests}, which the atoms lack"


def point_notes(
    references: MolecularReferences,
    kinds: Sequence[Kind],
    free: Sequence[Kind],
    chosen: Collection[str],
) -> Iterator[str]:
    for word in references.points:
        if kinds and not any(kind.has(word) for kind in kinds):
            yield f"no molecule has an atom {word}, which `molecule_points` names"
    for kind in free:
        shape = references.shapes.get(kind.formula)
        if shape and not references.multipoles_of(kind):
            yield (
                f"the references' {kind.formula} shows its orientation by "
                f"{formula_of(shape.arms)}, which the atoms' does not have; so only its centre "
                "is compared"
            )
        is_vague = any(not one.is_known and one.role == HEAVY for _, one, _ in kind.atoms)
        if is_vague and len(kind.points(chosen)) > 1 and not (chosen or references.is_numbered):
            yield (
                "nothing tells which atoms are hydrogens or massless sites, so all count "
                f"towards the centre of a molecule, and a crystal or a guest may be mislabelled; "
                f"{_TYPES}"
            )


def misjudged_bond_notes(kinds: Sequence[Kind], crystals: Sequence[Crystal]) -> Iterator[str]:
    """Molecules that bond lengths have joined or torn have the elements of the sound ones."""
    sound = [kind for kind in kinds if any(kind.formula in one.species for one in crystals)]
    elements = [dict(kind.composition(kind.body)).keys() for kind in sound]
    odd = (x for x in kinds if x not in sound and dict(x.composition(x.body)).keys() in elements)
    if formulas := _some(kind.formula for kind in odd):
        yield (
            f"bond lengths give molecules {formulas}, which no reference has; if a warm contact "
            "was taken for a bond, or a bond for none, give the atoms molecule ids"
        )


def _some(formulas: Iterable[str]) -> str:
    distinct = sorted(set(formulas))
    return ", ".join(distinct[:8]) + (" and more" if len(distinct) > 8 else "")
