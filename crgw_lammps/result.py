"""What a classification returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import Analysis, Column, Total
from crgw_lammps.analyses.built_in import BUILT_IN
from crgw_lammps.analyses.clusters import Cluster
from crgw_lammps.analyses.memory import Memories
from crgw_lammps.classify.deferred import Deferred

_BUILT_IN_COLUMNS = [column for analysis in BUILT_IN for column in analysis.columns]
_BUILT_IN_TOTALS = [total for analysis in BUILT_IN for total in analysis.totals]
_OPTIONAL = dict.fromkeys(
    name for analysis in BUILT_IN if analysis.asked_by != "always" for name in analysis.attributes
)

if TYPE_CHECKING:

    class _OptionalOutputs: ...

else:
    _OptionalOutputs = make_dataclass(
        "_OptionalOutputs",
        [(name, Any, field(default=None)) for name in _OPTIONAL],
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True)
class Result(_OptionalOutputs):
    """One classified frame. Arrays follow the order of the atoms; under MPI, of this rank's.

    Each output of an analysis is an attribute too, such as `strains` or `grain_count`. The class
    of each analysis in `crgw_lammps.analyses` describes its own. Those of the built-in ones are
    None unless the settings ask for them.

    Attributes:
        phases: the phase names; label k stands for `phases[k - 1]`.
        labels: (n,) 0 for other, and for atoms that were not seen.
        distances: (n,) from 0 (identical) to 1 (nothing in common).
        clusters: (n,) 0 for none, 1 for the largest; of equal sizes, the lowest atom id first.
        counts: the atoms or molecules seen on all ranks, under "other" and each phase.
        cluster_count: the number of clusters.
        largest: cluster 1.
        link: the linking distance that was used.
        is_substrate: (n,) which atoms are substrate; None if no substrate was given.
        molecule_ids: (n,) with `molecules`, the lowest atom id in each atom's molecule.
        is_first_atom: (n,) with `molecules`, which atoms have that id. See `once_each`.
        atoms_seen: with `molecules`, the atoms of those that are seen on all ranks.
        notes: what the user should know about this frame, such as a crystal that was not listed.
        memory: what the analyses remember after this frame, as `Classifier.classify` takes it.
        added: the outputs of the added analyses, by attribute.
        declared: the columns and the totals among those.

    Example:
        >>> from ase.build import bulk
        >>> from crgw_lammps import Classifier
        >>> result = Classifier(["fcc", "hcp"]).classify(bulk("Mg"))
        >>> result.labels.tolist(), result.fractions["hcp"]
        ([2, 2], 1.0)
    """

    phases: tuple[str, ...]
    labels: NDArray[np.int32]
    distances: NDArray[np.float32]
    clusters: NDArray[np.int32]
    counts: Mapping[str, int]
    cluster_count: int
    largest: Cluster
    link: float
    is_substrate: NDArray[np.bool_] | None = field(default=None, kw_only=True, repr=False)
    molecule_ids: NDArray[np.int64] | None = field(default=None, kw_only=True, repr=False)
    is_first_atom: NDArray[np.bool_] | None = field(default=None, kw_only=True, repr=False)
    atoms_seen: int | None = field(default=None, kw_only=True, repr=False)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    memory: Memories = field(default_factory=dict, kw_only=True, repr=False)
    added: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    declared: tuple[Column | Total, ...] = field(default=(), kw_only=True, repr=False)

    @classmethod
    def of(
        cls, values: Mapping[str, Any], added_analyses: Sequence[Analysis], memory: Memories
    ) -> "Result":
        """Returns a result that has each of these values as an attribute."""
        added = {name: values[name] for one in added_analyses for name in one.attributes}
        own = {name: value for name, value in values.items() if name not in added}
        columns = [column for one in added_analyses for column in one.columns]
        totals = [total for one in added_analyses for total in one.totals]
        return cls(**own, memory=memory, added=added, declared=(*columns, *totals))

    def __getattr__(self, name: str) -> Any:
        if name in (added := vars(self).get("added", ())):
            return added[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"memory": {}, "added": {}} | state)  # Earlier releases had neither.

    @property
    def atom_count(self) -> int:
        """The number of atoms seen on all ranks."""
        return self.particle_count if self.atoms_seen is None else self.atoms_seen

    @property
    def particle_count(self) -> int:
        """The sum of `counts`: the atoms seen or, with `molecules`, the molecules."""
        return sum(self.counts.values())

    def once_each(self, is_chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Returns a mask of atoms with only one left of each molecule, for counting."""
        return is_chosen if self.is_first_atom is None else is_chosen & self.is_first_atom

    @property
    def fractions(self) -> dict[str, float]:
        """`counts` as shares of their sum."""
        total = max(self.particle_count, 1)
        return {name: count / total for name, count in self.counts.items()}

    @property
    def possible_columns(self) -> list[Column]:
        """The columns of all built-in analyses, whether or not they ran, and of the added ones."""
        return [*_BUILT_IN_COLUMNS, *(x for x in self.declared if isinstance(x, Column))]

    @property
    def possible_totals(self) -> list[Total]:
        """The totals of those analyses."""
        return [*_BUILT_IN_TOTALS, *(x for x in self.declared if isinstance(x, Total))]

    def columns(self, with_distances: bool = True) -> dict[str, NDArray[np.generic]]:
        """Returns the per-atom results under the names that they have in dumps and in LAMMPS."""
        columns: dict[str, NDArray[Any]] = {"label": self.labels}
        if with_distances:
            columns["distance"] = self.distances
        for column in self.possible_columns:
            if (values := getattr(self, column.attribute)) is not None:
                columns |= column.by_name(values)
        return columns

    def totals(self) -> dict[str, float]:
        """Returns the analyses' totals under the names that they have in the log and in LAMMPS."""
        return {
            total.name: total.kind(value)
            for total in self.possible_totals
            if (value := getattr(self, total.attribute)) is not None
        }


class _MayBeDeferred:
    """A descriptor that computes a `Deferred` field when it is first read, and keeps the value."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: object, _: type) -> Any:
        value = None if result is None else vars(result).get(self._name)
        if isinstance(value, Deferred):
            vars(result)[self._name] = value = value.compute()
        return value

    def __set__(self, result: object, value: object) -> None:
        vars(result)[self._name] = value


for _name in ("distances", *(x for one in BUILT_IN if one.may_defer for x in one.attributes)):
    setattr(Result, _name, _MayBeDeferred(_name))
