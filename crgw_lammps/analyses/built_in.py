"""The analyses that come with the package."""

from collections.abc import Iterable

from crgw_lammps.analyses.base import Analysis
from crgw_lammps.analyses.clusters import Clusters
from crgw_lammps.analyses.defects import Defects
from crgw_lammps.analyses.dislocations import Dislocations
from crgw_lammps.analyses.faults import Faults
from crgw_lammps.analyses.grains import Grains
from crgw_lammps.analyses.margin import Margin
from crgw_lammps.analyses.molecules import Molecules
from crgw_lammps.analyses.nuclei import Nuclei
from crgw_lammps.analyses.orientation import Orientation
from crgw_lammps.analyses.outputs import Listing, Total
from crgw_lammps.analyses.pvalue import Pvalue
from crgw_lammps.analyses.scale import Scale
from crgw_lammps.analyses.site import MatchedSite
from crgw_lammps.analyses.strain import Strain
from crgw_lammps.analyses.vacancies import VacancySearch

# They run in this order, which is also that of the columns of dumps and logs. Add new ones last.
BUILT_IN: tuple[Analysis, ...] = (
    Clusters(),
    MatchedSite(),
    Margin(),
    Scale(),
    Defects(),
    VacancySearch(),  # It follows Defects, so that its count stands if both are asked for.
    Pvalue(),
    Orientation(),
    Strain(),
    Grains(),
    Nuclei(),
    Molecules(),
    Faults(),
    Dislocations(),
)


def with_lists(analyses: Iterable[Analysis]) -> dict[str, tuple[Analysis, Listing]]:
    """Returns each list with its analysis, by the keyword that names its file."""
    return {one.keyword: (analysis, one) for analysis in analyses for one in analysis.listings}


def totals_of(analyses: Iterable[Analysis]) -> dict[str, Total]:
    """Returns the totals of these analyses by name."""
    return {total.name: total for analysis in analyses for total in analysis.totals}


def total_names(analyses: Iterable[Analysis]) -> list[str]:
    """Returns the names of the totals of these analyses, each once."""
    return list(totals_of(analyses))


def per_atom_columns(analyses: Iterable[Analysis]) -> list[str]:
    """Returns the names of all per-atom results when these analyses run."""
    return ["label", "distance", *column_names(analyses)]


def column_names(analyses: Iterable[Analysis]) -> list[str]:
    """Returns the names of the per-atom columns that these analyses add."""
    return [name for analysis in analyses for column in analysis.columns for name in column.names]
