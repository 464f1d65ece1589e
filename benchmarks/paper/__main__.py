"""Redraw the paper's results into docs/images/, and print the numbers that docs/paper.md quotes."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks.paper import continuity, distributions, heating, two_phases

FIGURES = {
    "continuity": continuity.draw,
    "two-phases": two_phases.draw,
    "distributions": distributions.draw,
    "sigma": heating.draw_sigma,
    "tungsten": heating.draw_tungsten,
    "percent": heating.draw_percent,
}
STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs" / "images")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    plt.rcParams.update(STYLE)
    for name in arguments.only:
        path = arguments.out / f"paper-{name}.png"
        print(f"\n== {path.name}", flush=True)
        FIGURES[name]().savefig(path, dpi=100)


if __name__ == "__main__":
    main()
