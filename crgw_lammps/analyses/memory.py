"""What analyses remember from frame to frame, as text. This is part of a stored format.

The memory becomes text after every frame, so a job that was resumed sees just what an unbroken one
does. It is JSON and not a pickle, which a later release might fail to read.
"""

import base64
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crgw_lammps.analyses.base import Analysis
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError

# The text of each analysis that remembers, by `memory_key`.
Memories = Mapping[str, str]


def memory_key(analysis: Analysis, phases: Sequence[str], settings: LabelSettings) -> str:
    """Returns a key that changes with all that the memory depends on.

    That is the keywords of the analysis, the phases, and the settings that shape the labels.
    """
    values = {name: getattr(analysis, name) for name in sorted(analysis.keywords())}
    values |= settings.given
    text = json.dumps([list(phases), values], separators=(",", ":"), default=float)
    return f"{analysis.name} {text}"


def require_memories(memory: Any) -> None:
    is_mapping = isinstance(memory, Mapping)
    if not (is_mapping and all(isinstance(text, str) for text in memory.values())):
        raise CrgwError("memory must be the `memory` of an earlier result, or {} for a first frame")


def text_of(memory: Any) -> str:
    return json.dumps(_tagged(memory), separators=(",", ":"))


def memory_in(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    """Returns the value in JSON's own types. Any other type becomes {its name: its contents}."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        data = base64.b64encode(value.tobytes()).decode()
        return {"array": [value.dtype.str, value.shape, data]}
    if isinstance(value, complex | np.complexfloating):
        return {"complex": [float(value.real), float(value.imag)]}
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is list:
        return [_tagged(item) for item in value]
    if type(value) is tuple:
        return {"tuple": [_tagged(item) for item in value]}
    if type(value) is set:
        return {"set": sorted((_tagged(item) for item in value), key=json.dumps)}
    if type(value) is dict:
        return {"dict": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    raise CrgwError(
        f"its memory holds a {type(value).__name__}; use only numbers, text, None, arrays of "
        "numbers, and plain lists, tuples, sets and dicts of them"
    )


def _untagged(tagged: dict[str, Any]) -> Any:
    ((kind, contents),) = tagged.items()
    if kind == "array":
        dtype, shape, data = contents
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    if kind == "complex":
        return complex(*contents)
    return {"tuple": tuple, "set": set, "dict": dict}[kind](contents)
