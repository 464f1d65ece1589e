"""The base class of all analyses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from crgw_lammps.analyses.frame_view import FrameView
from crgw_lammps.analyses.keyword import Keyword
from crgw_lammps.analyses.outputs import Column, Curves, Listing, Palette, Total
from crgw_lammps.classify.needs import Reach
from crgw_lammps.errors import unknown

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from crgw_lammps.classify.library import Library


class Analysis:
    """Something that is computed from a labelled frame, with all that the hosts must know of it.

    A subclass sets `name`, declares its `Keyword`s and its outputs, and defines `compute`. The
    keywords, flags, variables, logs, lists, pictures and OVITO properties follow from that.
    The first line of its docstring is the help of its switch.

    Args:
        keywords: values for its keywords, in place of their defaults.

    Attributes:
        name: what users write to ask for it.
        asked_by: "switch" for `NAME yes`, "outputs" for `outputs NAME`, or "always".
        columns, totals, listing: its outputs.
        more_listings: further lists. Each needs a `name`, and its value is plain rows.
        reach: how far from an atom it looks. Make it a property if a keyword sets it.
        remembers: whether it passes `frame.memory` from each frame to the next.
        is_checked: whether its outputs are checked and converted on every frame, across ranks too.
            A built-in analysis may save that time once its tests show that it needs neither.
        may_defer: whether `compute` may return a `Deferred`, which the result computes when read.
        needs_details: whether it reads `frame.labelled.details`, which the rule then keeps.
        needs_fits: likewise for `frame.labelled.fits`.
        needs_poses: likewise for `frame.labelled.take_poses()`.
        needs_paper_test: whether it runs the paper's test.

    Example:
        >>> from ase.build import bulk
        >>> from crgw_lammps import Classifier
        >>> class Solid(Analysis):
        ...     name = "solid_count"
        ...     totals = (Total("solid_atoms", int),)
        ...     def compute(self, frame):
        ...         return {"solid_atoms": frame.sum(frame.labels > 0)}
        >>> Classifier(["fcc"], analyses=[Solid]).classify(bulk("Cu", cubic=True)).solid_atoms
        4
    """

    name: ClassVar[str] = ""
    asked_by: ClassVar[Literal["switch", "outputs", "always"]] = "switch"
    columns: ClassVar[tuple[Column, ...]] = ()
    totals: ClassVar[tuple[Total, ...]] = ()
    listing: ClassVar[Listing | None] = None
    more_listings: ClassVar[tuple[Listing, ...]] = ()
    remembers: ClassVar[bool] = False
    is_checked: ClassVar[bool] = True
    may_defer: ClassVar[bool] = False
    needs_details: ClassVar[bool] = False
    needs_fits: ClassVar[bool] = False
    needs_poses: ClassVar[bool] = False
    needs_paper_test: ClassVar[bool] = False

    def __init__(self, **keywords: Any) -> None:
        self._set({name: keyword.default for name, keyword in self.keywords().items()} | keywords)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in self.keywords())
        return f"{type(self).__name__}({values})"

    @property
    def reach(self) -> Reach:
        return Reach()

    def compute(self, frame: FrameView) -> Mapping[str, Any]:
        """Returns the value of each declared output, by its attribute.

        Every rank calls it with its own atoms, of which there may be none.
        """
        raise NotImplementedError

    def rows(self, listed: Any, phases: Sequence[str]) -> Iterable[Sequence[Any]]:
        """Returns the rows of `listing`, given the value of its attribute."""
        return listed

    def first_memory(self, highest: Callable[[str], int]) -> Any:
        """Returns the memory with which it starts, or starts over, in a run.

        Args:
            highest: gives the highest whole number so far in a column of the log or of its lists.
        """
        return None

    def markers(self, result: Any) -> dict[str, NDArray[np.float64]]:
        """Returns (m, 3) places that pictures should mark, by their word in the legend."""
        return {}

    def curves(self, result: Any) -> Sequence[Curves]:
        """Returns the lines that pictures should draw."""
        return ()

    def palette(self, result: Any, library: Library, axis: int | None) -> Palette | None:
        """Returns its own colours for a picture of its first column, or None for the usual ones.

        Args:
            axis: that of the box along which the picture is seen, or None in 2D.
        """
        return None

    def is_implied(self, rule: str) -> bool:
        """Says whether this rule turns the analysis on, although nobody asked for it."""
        return False

    def check_phases(self, phases: Sequence[str]) -> None:
        """Raises `CrgwError` if its keywords do not fit the phases of the classifier."""

    def reference_notes(self, library: Library) -> Iterable[str]:
        """Returns what the user should know about this analysis with these references."""
        return ()

    @classmethod
    def keywords(cls) -> dict[str, Keyword[Any]]:
        """Returns the keywords that the class and its bases declare, by name."""
        members = {name: x for base in reversed(cls.__mro__) for name, x in vars(base).items()}
        return {name: member for name, member in members.items() if isinstance(member, Keyword)}

    @property
    def listings(self) -> tuple[Listing, ...]:
        """All its lists, each with its name and its keyword filled in."""
        declared = filter(None, [self.listing, *self.more_listings])
        named = (replace(one, name=one.name or self.name) for one in declared)
        return tuple(replace(one, keyword=one.keyword or f"{one.name}_file") for one in named)

    def rows_of(
        self, listing: Listing, listed: Any, phases: Sequence[str]
    ) -> Iterable[Sequence[Any]]:
        """Returns the rows of any of its lists, given the value of that list's attribute."""
        is_first = self.listing and self.listing.attribute == listing.attribute
        return self.rows(listed, phases) if is_first else listed

    @property
    def attributes(self) -> tuple[str, ...]:
        """The keys of what `compute` returns."""
        outputs: list[Column | Total | Listing | None] = [*self.columns, *self.totals, self.listing]
        outputs += self.more_listings
        return tuple(dict.fromkeys(output.attribute for output in outputs if output))

    def with_keywords(self, values: Mapping[str, Any]) -> Self:
        """Returns a copy that has those of these values that are for its keywords."""
        changed = copy(self)
        changed._set({name: values[name] for name in self.keywords() if name in values})
        return changed

    def _set(self, values: Mapping[str, Any]) -> None:
        keywords = self.keywords()
        for name, value in values.items():
            if name not in keywords:
                raise unknown(f"keyword of {type(self).__name__}", name, keywords)
            setattr(self, name, keywords[name].checked(value, name))
