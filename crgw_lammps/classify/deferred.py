"""Results that are computed only if someone reads them."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Deferred(NamedTuple):
    """Stands for the value that `compute` returns. It must not need other ranks."""

    compute: Callable[[], Any]


def resolved(value: Any) -> Any:
    """Returns the value itself, which is computed now if it was deferred."""
    return value.compute() if isinstance(value, Deferred) else value
