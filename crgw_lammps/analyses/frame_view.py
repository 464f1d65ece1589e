"""What an analysis sees of a frame, and the means to get the same answer on any ranks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from crgw_lammps.classify.deferred import resolved
from crgw_lammps.classify.needs import Reach
from crgw_lammps.errors import CrgwError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    from crgw_lammps.classify.labelled import LabelledFrame
    from crgw_lammps.domain.halo import Halo
    from crgw_lammps.frame import Frame

_ROUNDING = 1e-12


class Pairs(NamedTuple):
    """Each of this rank's atoms with each of its neighbours, periodic images included.

    The pairs are sorted by atom, and those of one atom by the ids of its neighbours.

    Attributes:
        atoms: (m,) indices into this rank's arrays.
        neighbours: (m,) indices into what `FrameView.with_ghosts` returns.
        offsets: (m, 3) the vectors from the atoms to the neighbours.
    """

    atoms: NDArray[np.intp]
    neighbours: NDArray[np.intp]
    offsets: NDArray[np.float64]


class FrameView:
    """This rank's atoms with their labels. Those that `only` or a group hides are left out.

    With `molecules yes` it holds a particle for each molecule, whose element is its formula.

    The arrays are read-only. Every rank must call `pairs`, `with_ghosts`, `sum` and `gather` in
    the same order, even a rank that has no atoms.

    Attributes:
        step, time: of the frame; None where the file or the caller does not tell.
        phases: the names of the phases. Label k stands for `phases[k - 1]`.
        memory: what the analysis left here on the frame before; None on the first frame.
        notes: append a sentence to have it shown to the user once.
        labelled: the matchings and the domain, for our own analyses. It may change in any release.
    """

    def __init__(
        self,
        atoms: Frame,
        labelled: LabelledFrame,
        reach: Reach,
        earlier_outputs: Mapping[str, Any],
    ) -> None:
        self.labelled = labelled
        self.memory: Any = None
        self.step, self.time = atoms.step, atoms.time
        self.phases = labelled.method.library.phases
        self.notes: list[str] = []
        self._atoms, self._reach, self._earlier_outputs = atoms, reach, earlier_outputs
        self._domain = labelled.frame.domain

    def __len__(self) -> int:
        return len(self._atoms)

    @property
    def labels(self) -> NDArray[np.int32]:
        """(n,) 0 for other, and then 1, 2 and so on for the phases."""
        return _read_only(self.labelled.labels)

    @property
    def distances(self) -> NDArray[np.float32]:
        """(n,) as in the result."""
        return _read_only(resolved(self.labelled.distances))

    @property
    def ids(self) -> NDArray[np.int64]:
        """(n,) the atom ids."""
        return _read_only(self.labelled.frame.ids)

    @property
    def types(self) -> NDArray[np.int32]:
        """(n,) the atom types."""
        return _read_only(self._atoms.types)

    @property
    def is_substrate(self) -> NDArray[np.bool_]:
        """(n,) which atoms are substrate. They are neighbours, but belong to no cluster."""
        import numpy as np

        given = self.labelled.frame.is_substrate
        return _read_only(np.zeros(len(self), bool) if given is None else given)

    @cached_property
    def elements(self) -> NDArray[np.str_]:
        """(n,) the element of each atom, from the `types` setting, its type's name or its mass."""
        import numpy as np

        from crgw_lammps.references.species import species_of_type, stated_species

        atoms, given = self._atoms, self._given_elements
        numbers, indices = np.unique(atoms.types, return_inverse=True)
        elements = {number: species_of_type(atoms, number, given) for number in numbers.tolist()}
        for number, element in elements.items():
            if element is None:
                raise CrgwError(
                    f"nothing tells the element of atom type {number}; give `types` with the "
                    "element of atom type 1, then that of type 2, and so on"
                )
            if not (given or stated_species(atoms, number, ())):
                self.notes.append(
                    f"guessed that type {number} is {element}; `types` overrides that"
                )
        return _read_only(np.array(list(elements.values()), str)[indices])

    def name_of_type(self, number: int) -> str:
        """Returns the element of an atom type if anything tells it, and otherwise its number."""
        from crgw_lammps.references.species import species_of_type

        return species_of_type(self._atoms, number, self._given_elements) or str(number)

    @property
    def _given_elements(self) -> Sequence[str]:
        settings = self.labelled.method.settings
        return () if settings.molecules else settings.types  # A molecule's type is its formula.

    @cached_property
    def positions(self) -> NDArray[np.float64]:
        """(n, 3) wrapped into the cell along its periodic sides."""
        return _read_only(self._domain.box.wrapped(self._atoms.positions))

    @property
    def cell(self) -> NDArray[np.float64]:
        """(3, 3) the edges of the box, as rows."""
        return _read_only(self._atoms.cell)

    @property
    def origin(self) -> NDArray[np.float64]:
        """(3,) the corner of the box."""
        return _read_only(self._domain.box.origin)

    @property
    def periodic(self) -> NDArray[np.bool_]:
        """(3,) whether the system repeats along each edge."""
        return _read_only(self._domain.box.periodic)

    @property
    def dimension(self) -> int:
        return self._atoms.dimension

    @property
    def spacing(self) -> float:
        """The typical mean distance to the 12 nearest atoms, or 6 in 2D; 0 if there are too few."""
        return self._domain.spacing

    def has_output(self, attribute: str) -> bool:
        """Says whether an analysis that ran before this one has given this output."""
        return attribute in self._earlier_outputs

    def output(self, attribute: str) -> Any:
        """Returns an output of an analysis that ran before this one, such as "clusters"."""
        import numpy as np

        if attribute not in self._earlier_outputs:
            raise CrgwError(
                f"no earlier analysis gives '{attribute}'; turn on the one that does. There are: "
                f"{', '.join(self._earlier_outputs)}"
            )
        value = resolved(self._earlier_outputs[attribute])
        return _read_only(value) if isinstance(value, np.ndarray) else value

    def pairs(self, cutoff: float) -> Pairs:
        """Returns the neighbours within a distance, which the declared reach must cover."""
        import numpy as np
        from scipy.spatial import KDTree

        from crgw_lammps.domain.points import place_in_box

        if not 0 <= cutoff <= self._reach_distance * (1 + _ROUNDING):
            raise CrgwError(
                f"pairs() is asked for {cutoff:.6g} distance units, and the declared reach is "
                f"{self._reach_distance:.6g}; declare a `reach` that covers the cutoff"
            )
        ids = self.with_ghosts(self.ids)
        own = place_in_box(self._atoms.positions, self._domain.box).positions
        points = np.concatenate([own, self._halo.positions])
        # The tree searches slightly beyond the cutoff, because its rounding depends on how the
        # atoms are divided among the ranks. The exact test follows.
        near = KDTree(own).sparse_distance_matrix(
            KDTree(points), cutoff * (1 + _ROUNDING), output_type="ndarray"
        )
        atoms, neighbours = near["i"].astype(np.intp), near["j"].astype(np.intp)
        offsets = points[neighbours] - own[atoms]
        kept = np.flatnonzero((atoms != neighbours) & (np.linalg.norm(offsets, axis=1) < cutoff))
        kept = kept[np.lexsort((*offsets[kept].T, ids[neighbours[kept]], atoms[kept]))]
        return Pairs(atoms[kept], neighbours[kept], offsets[kept])

    def with_ghosts(self, values: ArrayLike) -> NDArray[Any]:
        """Returns the values of this rank's atoms, followed by those of the atoms around them."""
        import numpy as np

        own = np.asarray(values)
        if own.shape[:1] != (len(self),) or own.dtype.kind not in "biufc":
            raise CrgwError(
                f"with_ghosts() needs a row of numbers for each of {len(self)} atoms, and not "
                f"{own.dtype} of shape {own.shape}"
            )
        # An empty list has no type of its own, and the ranks must agree on what they exchange.
        forms = self.from_all_ranks("with_ghosts", (own.dtype, own.shape[1:]) if len(own) else None)
        dtypes, shapes = (
            zip(*filter(None, forms), strict=True) if any(forms) else ([own.dtype], [own.shape[1:]])
        )
        if len(set(shapes)) > 1:
            raise CrgwError("with_ghosts() needs rows of the same length on all ranks")
        own = own.reshape(len(own), *shapes[0]).astype(np.result_type(*dtypes))
        return self._halo.extended(own)

    def sum(self, values: ArrayLike) -> Any:
        """Returns the sum of these numbers and those of all other ranks.

        Real numbers are added exactly and rounded once, so their order does not matter.
        """
        import numpy as np

        own = np.asarray(values)
        if own.ndim > 1 or own.dtype.kind not in "biuf":
            raise CrgwError(
                f"sum() takes a number or a row of real numbers, and not {own.dtype} of shape "
                f"{own.shape}; sum each column, or each part of a complex number, on its own"
            )
        own = own.ravel()
        is_whole = own.dtype.kind in "biu" or not len(own)
        of_ranks = self.from_all_ranks("sum", [int(own.sum())] if is_whole else _exact_terms(own))
        terms = [term for some in of_ranks for term in some]
        is_real = any(isinstance(term, float) for term in terms)
        return math.fsum(terms) if is_real and all(map(math.isfinite, terms)) else sum(terms)

    def gather(self, values: ArrayLike) -> NDArray[Any]:
        """Returns the rows of all ranks on every rank. Sort them if their order matters."""
        import numpy as np

        parts = self.from_all_ranks("gather", np.atleast_1d(values))
        return np.concatenate([part for part in parts if len(part)] or parts[:1])

    def from_all_ranks(self, call: str, value: Any) -> list[Any]:
        """Returns each rank's value. It raises, and does not hang, if they are in unlike calls."""
        calls, values = zip(*self._domain.ranks.gather_objects((call, value)), strict=True)
        if len(set(calls)) > 1:
            raise CrgwError(
                f"the ranks are out of step, in {' and '.join(sorted(set(calls)))}; every rank "
                "must call pairs, with_ghosts, sum and gather alike, even one that has no atoms"
            )
        return list(values)

    @property
    def _reach_distance(self) -> float:
        if not self.spacing:
            return self._reach.distance
        environment = self.labelled.method.widest_environment
        return self._reach.in_spacings(self.spacing, environment) * self.spacing

    @cached_property
    def _halo(self) -> Halo:
        if self.spacing:
            return self._domain.halo
        # A handful of atoms has no spacing, and so the labelling has built no ghosts for it.
        from crgw_lammps.domain.halo import Halo
        from crgw_lammps.domain.points import place_in_box

        box, ranks = self._domain.box, self._domain.ranks
        points = place_in_box(self._atoms.positions, box)
        return Halo(points, box, ranks, ranks.gather(points.bounds), self._reach.distance)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Returns a view that cannot be written to. The memory may be that of LAMMPS."""
    view = array.view()
    view.flags.writeable = False
    return view


def _exact_terms(values: NDArray[Any]) -> list[float]:
    """Returns a few numbers whose exact sum is that of all these."""
    import numpy as np

    if not np.isfinite(values).all():
        return [sum(values[~np.isfinite(values)].tolist())]
    rest, terms = values.astype(np.float64).tolist(), [0.0]
    while term := math.fsum(rest):
        terms.append(term)
        rest.append(-term)
    return terms
