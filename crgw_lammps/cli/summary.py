"""The totals of each classified frame: as a line of JSON, or as a table for people."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from crgw_lammps.analyses import Analysis, Total
from crgw_lammps.analyses.built_in import with_lists
from crgw_lammps.analyses.clusters import Cluster
from crgw_lammps.classify.deferred import Deferred
from crgw_lammps.frame import Frame
from crgw_lammps.result import Result

_COLUMN_WIDTH = 9


@dataclass(frozen=True)
class Totals:
    """What is left of a frame and its result without the per-atom arrays.

    Attributes:
        optional: the totals of the analyses that ran, by name.
        details: the totals that only --details shows, with None for those that are not known.
        lists: the rows of the lists that --json shows, by name.
    """

    frame: int
    step: int | None
    time: float | None
    atoms: int
    counts: dict[str, int]
    clusters: int
    largest: Cluster
    link: float
    optional: dict[str, float]
    details: dict[Total, float | None]
    lists: dict[str, list[dict[str, Any]]]

    @classmethod
    def of(
        cls,
        number: int,
        frame: Frame,
        result: Result,
        with_details: bool,
        analyses: Sequence[Analysis] = (),
    ) -> "Totals":
        optional: dict[str, float] = {}
        details: dict[Total, float | None] = {}
        for total in result.possible_totals:
            # Reading a deferred total costs a further pass over the atoms.
            is_deferred = isinstance(vars(result).get(total.attribute), Deferred)
            is_read = with_details or not (total.is_detail and is_deferred)
            value = getattr(result, total.attribute) if is_read else None
            if total.is_detail and not total.panel:
                details[total] = None if value is None else total.kind(value)
            elif value is not None and (with_details or not total.is_detail):
                optional[total.name] = total.kind(value)
        return cls(
            frame=number,
            step=frame.step,
            time=frame.time,
            atoms=result.atom_count,
            counts=dict(result.counts),
            clusters=int(result.cluster_count),
            largest=result.largest,
            link=float(result.link),
            optional=optional,
            details=details,
            lists={
                listing.name: [
                    dict(zip(listing.all_columns(result.phases), row, strict=True))
                    for row in analysis.rows_of(
                        listing, getattr(result, listing.attribute), result.phases
                    )
                ]
                for analysis, listing in with_lists(analyses).values()
                if listing.is_in_json
            },
        )

    def json_line(self, details: bool) -> str:
        """This is a stored format: keys may be added behind an option, and never changed."""
        record = {
            "frame": self.frame,
            "atoms": self.atoms,
            "counts": self.counts,
            "largest_cluster": self.largest.size,
            **{name: _in_json(value) for name, value in self.optional.items()},
            **self.lists,
        }
        if details:
            record |= {"step": self.step, "time": self.time, "clusters": self.clusters}
            record |= {"largest": asdict(self.largest), "link": self.link}
            record |= {total.name: _in_json(value) for total, value in self.details.items()}
        return json.dumps(record, default=lambda number: number.item())


class SummaryTable:
    """A row for each frame as it comes, and some closing lines."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._frames = 0
        self._last: Totals | None = None

    def row(self, totals: Totals) -> str:
        """Returns a frame's row. The first row comes with the headings."""
        total = sum(totals.counts.values())
        cells: dict[str, object] = {
            "frame": totals.frame,
            "step": "-" if totals.step is None else totals.step,
            "atoms": totals.atoms,
            **{f"{name} %": f"{_percent(n, total):.1f}" for name, n in totals.counts.items()},
            "clusters": totals.clusters,
            "largest": totals.largest.size,
            **{name: _brief(x) for name, x in totals.optional.items()},
        }
        row = list(map(str, cells.values()))
        lines = [row] if self._last else [list(cells), row]
        self._counts.update(totals.counts)
        self._frames += 1
        self._last = totals
        widths = [max(len(heading), _COLUMN_WIDTH) for heading in cells]
        return "\n".join(" ".join(map(str.rjust, line, widths)) for line in lines)

    def closing(self) -> str:
        """Returns the meaning of the labels, the mean shares, and the last largest cluster."""
        assert self._last is not None
        last, total = self._last, self._counts.total()
        lines = ["", "labels: " + ", ".join(f"{k} {name}" for k, name in enumerate(last.counts))]
        if self._frames > 1:
            shares = (f"{name} {_percent(self._counts[name], total):.1f}%" for name in last.counts)
            lines.append(f"over {self._frames} frames: {', '.join(shares)}")
        for detail, value in last.details.items():
            if value is not None:
                number = f"{value:.3g}" if detail.kind is float else value
                lines.append(f"{detail.name} in frame {last.frame}: {number} {detail.unit}".strip())
        for name, rows in last.lists.items():
            lines += [f"{name} in frame {last.frame}:"] * bool(rows)
            lines += [
                "  " + ", ".join(f"{key} {_brief(x)}" for key, x in row.items()) for row in rows
            ]
        if (cluster := last.largest).size:
            make_up = ", ".join(f"{n} {name}" for name, n in cluster.counts.items() if n)
            centre = " ".join(f"{x:.4g}" for x in cluster.centre)
            lines.append(
                f"largest cluster in frame {last.frame}: {make_up}; centre {centre}; "
                f"radius of gyration {cluster.gyration:.4g}"
            )
        return "\n".join(lines)


def _brief(value: object) -> object:
    return f"{value:.4g}" if isinstance(value, float) else value


def _in_json(value: float | None) -> float | None:
    """JSON has no NaN and no infinity."""
    return value if value is not None and math.isfinite(value) else None


def _percent(part: int, whole: int) -> float:
    return 100 * part / max(whole, 1)
