"""`crgw refs`: what the classifier makes of a set of references."""

from typing import TYPE_CHECKING, Annotated

import typer

from crgw_lammps.cli.options import MoleculePoints, Molecules, Neighbours, Types
from crgw_lammps.errors import CrgwError

if TYPE_CHECKING:
    from rich.table import Table

    from crgw_lammps.classify.library import Library

Specs = Annotated[
    list[str] | None,
    typer.Argument(metavar="[SPEC]...", help="Such as fcc, rocksalt:Na,Cl or NAME=FILE."),
]


def refs(
    specs: Specs = None,
    types: Types = None,
    neighbours: Neighbours = None,
    molecules: Molecules = False,
    molecule_points: MoleculePoints = None,
    search: Annotated[
        str, typer.Option(metavar="TEXT", help="List the built-in ones that mention this.")
    ] = "",
) -> None:
    """Show the sites, radii and mutual distances of references, or list the built-in ones."""
    from rich.console import Console

    # Wide, so that a narrow terminal or a pipe never cuts a name or a number short.
    console = Console(markup=False, highlight=False, emoji=False, width=10_000)
    if search or not specs:
        console.print(_built_in(search))
        console.print("\nName a phase with NAME=SPEC, or take any crystal from NAME=FILE.")
        return
    from crgw_lammps.classifier import Classifier

    classifier = Classifier(
        specs,
        types=types or (),
        neighbours=neighbours,
        molecules=molecules,
        molecule_points=molecule_points or (),
    )
    library = classifier.library
    console.print(_sites(library))
    console.print(
        "\nThe radius is in nearest-neighbour distances. At the melting point, an atom within the"
        "\nthreshold of a site is labelled unaided. The last columns hold the distance from the"
        "\nideal site to each phase."
    )
    if library.unlisted:
        console.print(
            f"Atoms that are nearer to {' or '.join(library.unlisted)} are labelled other."
        )
    for ordered, blind in zip(*library.listed_refines.nonzero(), strict=True):
        console.print(
            f"Where both fit, {library.phases[ordered]} wins over {library.phases[blind]}."
        )
    for note in classifier.notes:
        console.print(f"Note: {note}.")


def _table(*headings: str) -> "Table":
    from rich.table import Table

    return Table(*headings, box=None, pad_edge=False)


def _built_in(search: str) -> "Table":
    from crgw_lammps.references.catalogue import listing

    table = _table("spec", "also called", "structure")
    for row in listing(search):
        table.add_row(*row)
    if not table.row_count:
        raise CrgwError(f"no built-in phase mentions '{search}'; `crgw refs` lists them all")
    return table


def _sites(library: "Library") -> "Table":
    from crgw_lammps.classify.calibration import ideal_distances

    phases = library.phases
    distances = ideal_distances(library.matcher)[:, : len(phases)]
    headings = "site", "label", "phase", "species", "per cell", "neighbours", "radius", "threshold"
    table = _table(*headings, *(f"to {phase}" for phase in phases))
    for index, site in enumerate(library.sites):
        table.add_row(
            str(index + 1),
            str(phases.index(site.phase) + 1),
            site.phase,
            site.name,
            str(site.multiplicity),
            str(site.size - 1),
            f"{site.radius / site.bond:.2f}",
            *(f"{value:.3f}" for value in (library.thresholds[index], *distances[index])),
        )
    return table
