"""What all pictures share: colours, the look of a plot, and saving it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crgw_lammps.errors import unknown
from crgw_lammps.formats.writers.output_file import writing
from crgw_lammps.molecules.wording import reworded

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, ACCENT, FAINT = "#1f3a5f", "#c2185b", "#9aa0a8"
_OTHER_COLOUR = "#c4c7cc"
# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
_PHASE_COLOURS = ("#009e73", "#d55e00", "#0072b2", "#e69f00", "#cc79a7", "#56b4e9", "#f0e442")
_MORE_COLOURS = ("#332288", "#882255", "#999933", "#000000")
# These are for things other than phases, which may share a figure with them.
_SERIES_COLOURS = ("#332288", "#cc6677", "#44aa99", "#ddaa33", "#aa4499", "#66aadd")
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
    "text.parse_math": False,  # File and phase names are shown as they are.
}


def label_colour(label: int) -> str:
    """Grey for other, and a colour for each phase."""
    colours = _PHASE_COLOURS + _MORE_COLOURS
    return colours[(label - 1) % len(colours)] if label else _OTHER_COLOUR


def series_colour(index: int) -> str:
    return _SERIES_COLOURS[index % len(_SERIES_COLOURS)]


def legend_above(axes: "Axes", columns: int = 4, handles: "Sequence[Artist]" = ()) -> None:
    """Puts the legend beside the title, if anything has a label."""
    if handles := handles or axes.get_legend_handles_labels()[0]:
        axes.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            borderaxespad=0,
            handlelength=1.2,
        )


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise unknown("kind of picture", path.suffix or path.name, _SUFFIXES)


@contextmanager
def saved_figure(
    path: Path, width: float, height: float, counts_molecules: bool = False
) -> Iterator["Figure"]:
    """A figure of this size in inches, which is saved when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height), dpi=130, layout="constrained")
        yield figure
        for text in figure.findobj(Text) if counts_molecules else ():
            text.set_text(reworded(text.get_text(), counts_molecules))
        with writing(path):
            figure.savefig(path, bbox_inches="tight", pad_inches=0.15)
