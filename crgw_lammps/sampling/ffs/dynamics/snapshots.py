"""The few labelled frames that are kept of the way to each point. This is a stored format."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.result import Result

_MOST_FRAMES = 6
_FURTHER = "column_"  # This starts the name of the array of each further column.


class Snapshots:
    """Keeps a few evenly spaced frames of a trajectory whose length is not known beforehand.

    Args:
        columns: the per-atom results to keep besides the labels and the clusters.
    """

    def __init__(self, columns: Sequence[str] = ()) -> None:
        self._columns = columns
        self._kept: list[tuple[Frame, Result]] = []
        self._count, self._stride = 0, 1

    def add(self, frame: Frame, result: Result) -> None:
        if self._count % self._stride == 0:
            self._kept.append((_copy(frame), result))
        self._count += 1
        if len(self._kept) > _MOST_FRAMES:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def write(self, path: Path, last: Frame, result: Result, ranks: Ranks) -> None:
        """Writes the kept frames and `last` to an .npz file. Every rank must call this."""
        kept = [one for one in self._kept if one[0].step != last.step] + [(last, result)]
        own_frames: list[dict[str, Any]] = [
            {"id": frame.ids, "type": frame.types, "position": frame.positions.astype(np.float32)}
            | {"label": labelled.labels.astype(np.uint8), "cluster": labelled.clusters}
            | {_FURTHER + x: labelled.columns(with_distances=False)[x] for x in self._columns}
            | ({} if labelled.molecule_ids is None else {f"{_FURTHER}mol": frame.molecules})
            for frame, labelled in kept
        ]
        frames_by_rank: list[list[dict[str, np.ndarray]]] = []
        ranks.send_to_first(own_frames, frames_by_rank.append)
        if ranks.rank:
            return
        frames = [_joined(shares) for shares in zip(*frames_by_rank, strict=True)]
        shared = [last.periodic, last.dimension, [*last.type_names.items()]]
        np.savez(
            path,
            step=[frame.step or 0 for frame, _ in kept],
            cell=[frame.cell for frame, _ in kept],
            origin=[frame.origin for frame, _ in kept],
            shared=json.dumps(shared),
            **{name: np.array([frame[name] for frame in frames]) for name in frames[0]},  # type: ignore[arg-type]
        )


def read_snapshots(path: Path) -> Iterator[tuple[Frame, dict[str, NDArray[np.generic]]]]:
    """Yields each frame of an .npz file, with its labels, clusters and further columns."""
    try:
        with np.load(path) as file:
            stored = dict(file)
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise CrgwError(f"{path} cannot be read ({error})") from None
    periodic, dimension, names = json.loads(str(stored["shared"]))
    for at, step in enumerate(stored["step"].tolist()):
        frame = Frame(
            positions=stored["position"][at].astype(np.float64).round(5),
            cell=stored["cell"][at],
            periodic=tuple(periodic),
            types=stored["type"][at],
            ids=stored["id"][at],
            origin=stored["origin"][at],
            type_names=dict(names),
            dimension=dimension,
            step=step,
        )
        columns = {name: stored[name][at].astype(np.int32) for name in ("label", "cluster")}
        further = (name for name in stored if name.startswith(_FURTHER))
        yield frame, columns | {name.removeprefix(_FURTHER): stored[name][at] for name in further}


def _copy(frame: Frame) -> Frame:
    arrays = {name: getattr(frame, name) for name in ("positions", "types", "ids", "molecules")}
    return replace(frame, **{name: x.copy() for name, x in arrays.items() if x is not None})


def _joined(shares: tuple[dict[str, np.ndarray], ...]) -> dict[str, np.ndarray]:
    """Joins the ranks' shares of one frame, with the atoms sorted by id."""
    order = np.argsort(np.concatenate([share["id"] for share in shares]))
    return {name: np.concatenate([share[name] for share in shares])[order] for name in shares[0]}
