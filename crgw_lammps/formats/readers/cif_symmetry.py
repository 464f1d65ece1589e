"""The symmetry operations of a CIF: as listed, or else looked up from the space group's name."""

import re
import warnings
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.readers.cif_syntax import Block

_LISTS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
# Dictionaries and programs spell these tags in many ways. The first that has a value counts.
_HALL = (r"_(symmetry_)?space_group_name_hall",)
_NAME = (r"_space_group_name_h-m_alt", r"_(symmetry_)?space_group(_name)?(_h[-_]?m\w*)?")
_NUMBER = (r"_(symmetry_)?(space_group_(it_)?|int_tables_)number",)
_CHOICE = (r"_space_group_it_coordinate_system_code", r"_symmetry_space_group_setting")
_TERM = re.compile(r"([+-]?)(?:([xyz])|(\d+/[1-9]\d*|\d*\.\d+|\d+\.?))")
_SETTINGS = range(1, 531)
_OLD_NAMES = {"abm2": "aem2", "aba2": "aea2", "cmca": "cmce", "cmma": "cmme", "ccca": "ccce"}


class Operations(NamedTuple):
    """Symmetry operations, which take fractional coordinates x to rotations @ x + translations."""

    rotations: NDArray[np.float64]
    translations: NDArray[np.float64]


IDENTITY = Operations(np.eye(3)[None], np.zeros((1, 3)))


def possible_operations(block: Block, cell: NDArray[np.float64]) -> list[Operations]:
    """One set of operations, or two if only a name is given and it has two choices of origin."""
    listed = _listed_operations(block)
    return [listed] if listed else named_operations(block, cell)


def named_operations(block: Block, cell: NDArray[np.float64]) -> list[Operations]:
    """Looks up the operations of the space group that the file names, ignoring any list."""
    hall, name, number = (_first(block, tags) for tags in (_HALL, _NAME, _NUMBER))
    if not (hall or name or number):
        return [IDENTITY]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return _look_up(hall, name, number, _first(block, _CHOICE), cell)


def lists_only_identity(block: Block) -> bool:
    listed = _listed_operations(block)
    return listed is not None and len(listed.rotations) == 1


def _listed_operations(block: Block) -> Operations | None:
    listed = next((block[tag] for tag in _LISTS if tag in block), [])
    if not listed:
        return None
    if not any(word.count(",") == 2 for word in listed):
        listed = _rejoin(listed)
    matrices = np.array([_parse_operation(operation) for operation in listed])
    return Operations(matrices[:, :, :3], matrices[:, :, 3])


def _first(block: Block, patterns: tuple[str, ...]) -> str:
    tags = (tag for pattern in patterns for tag in block if re.fullmatch(pattern, tag))
    return next((block[tag][0] for tag in tags if block[tag] and block[tag][0] not in "?."), "")


def _rejoin(words: list[str]) -> list[str]:
    """Joins up operations that were split into words, as x, y, z is if it has no quotes."""
    return " ".join(words).replace(", ", ",").split()


def _parse_operation(operation: str) -> NDArray[np.float64]:
    parts = re.sub(r"\s", "", operation.lower()).split(",")
    if len(parts) != 3 or not all(part and not _TERM.sub("", part) for part in parts):
        raise CrgwError(f"expected a symmetry operation such as '-y,x,z+1/2', found {operation!r}")
    matrix = np.zeros((3, 4))
    for row, part in enumerate(parts):
        for sign, axis, shift in _TERM.findall(part):
            if axis:
                matrix[row, "xyz".index(axis)] += float(f"{sign}1")
            else:
                given = Fraction(sign + shift)
                simple = given.limit_denominator(12)
                matrix[row, 3] += float(simple if abs(simple - given) < 1e-3 else given)
    return matrix


def _plain(name: str) -> str:
    name = re.sub(r"[\s_()]", "", name.lower())
    # Cubic groups were once written without the bar: Fm3m.
    return re.sub(r"(?<=[a-z])-3(?=[a-z]?$)", "3", name) if len(name) > 3 else name


def _look_up(
    hall: str, name: str, number: str, choice: str, cell: NDArray[np.float64]
) -> list[Operations]:
    import spglib

    parts = re.fullmatch(r"(.*?)(?:\s*:\s*(\w+)|\s+([SZHR])|(?<=[a-z\d])([SZHR]))?", name)
    assert parts
    suffix = (parts[2] or parts[3] or parts[4] or choice).upper()
    choice = {"S": "1", "Z": "2"}.get(suffix, suffix)
    wanted = _OLD_NAMES.get(_plain(parts[1]), _plain(parts[1]))
    groups: list[Any] = [spglib.get_spacegroup_type(setting) for setting in _SETTINGS]
    matches = (
        [group for group in groups if group.hall_symbol.lower().split() == hall.lower().split()]
        or [group for group in groups if wanted in map(_plain, _names(group))]
        or [group for group in groups if str(group.number) == number and not name]
    )
    matches = [group for group in matches if group.choice.upper() == choice] or matches
    metric, fitting = cell @ cell.T, {}
    for group in matches:
        found: Any = spglib.get_symmetry_from_database(group.hall_number)
        rotations = found["rotations"].astype(float)
        if np.allclose(rotations.mT @ metric @ rotations, metric, atol=1e-3 * metric.max()):
            fitting[group.choice] = Operations(rotations, found["translations"])
    if not fitting:
        raise CrgwError(
            f"the space group '{name or hall or number}' is unknown or does not fit the cell; "
            f"list its operations under {_LISTS[0]}"
        )
    return [fitting[origin] for origin in "12" if origin in fitting] or [*fitting.values()][:1]


def _names(group: Any) -> list[str]:
    names = [group.international_full, *group.international.split("=")[-1:]]
    if 3 <= group.number <= 15:  # P 1 21/n 1 is commonly written P 21/n.
        names.append(" ".join(word for word in group.international_full.split() if word != "1"))
    return names
