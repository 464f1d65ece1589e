"""`attach`, for a Python program that drives LAMMPS itself. `script.py` serves input scripts."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

from crgw_lammps.analyses.added import AnalysisSource
from crgw_lammps.insitu.attachment import Attachment
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import KEYWORDS, Options
from crgw_lammps.recording.step_result import StepResult
from crgw_lammps.references.specs import References
from crgw_lammps.settings import Settings


def attach(
    lmp: Any,
    refs: References,
    every: int = Options.every,
    callback: Callable[[StepResult], object] | None = None,
    *,
    id: str = Options.id,
    group: str = Options.group,
    substrate_group: str = Options.substrate_group,
    hook: str = Options.hook,
    log: str | PathLike[str] = "",
    append: bool = False,
    distances: bool = True,
    trigger: int | None = None,
    hold: int = Options.hold,
    history: int = 0,
    history_file: str | PathLike[str] = "",
    vacancy_file: str | PathLike[str] = "",
    grain_file: str | PathLike[str] = "",
    grain_pair_file: str | PathLike[str] = "",
    defect_file: str | PathLike[str] = "",
    defect_cluster_file: str | PathLike[str] = "",
    dislocation_file: str | PathLike[str] = "",
    dislocation_line_file: str | PathLike[str] = "",
    dislocation_family_file: str | PathLike[str] = "",
    nuclei_file: str | PathLike[str] = "",
    sizes_file: str | PathLike[str] = "",
    types: Sequence[str] = (),
    only: Sequence[str | int] = (),
    substrate: Sequence[str | int] = (),
    radius: float | None = None,
    neighbours: int | None = None,
    spacing: float | None = None,
    weight: float | None = None,
    threshold: float | None = None,
    rule: str = Settings.rule,
    sigma: float | None = None,
    significance: float = Settings.significance,
    outputs: Sequence[str] = (),
    solid: Sequence[str] = (),
    link: float | None = None,
    vacancies: bool = False,
    threads: int | None = None,
    pvalues: bool = True,
    tolerance: str = Settings.tolerance,
    grains: bool = False,
    grain_angle: float = 5.0,
    grain_size: int = 100,
    fill_grains: bool = False,
    lasting_grains: bool = False,
    defects: bool = False,
    faults: bool = False,
    dislocations: bool = False,
    nuclei: bool = False,
    least_nucleus: float = 10.0,
    molecules: bool = False,
    molecule_points: Sequence[str | int] = (),
    chain_length: int = Settings.chain_length,
    watch: str = Settings.watch,
    analyses: Sequence[AnalysisSource] = (),
    **keywords: Any,
) -> Attachment:
    """Classifies the atoms of `lmp` during its runs. Call it on all ranks, once the box exists.

    The arguments from `types` on are those of `Classifier`.

    Args:
        lmp: a `lammps.lammps` object.
        refs: the references, such as ["fcc", "hcp", "bcc"].
        every: analyse on multiples of this step.
        callback: called on every rank with the result of each logged step. It runs inside the
            time step, so it must not issue LAMMPS commands, and an exception in it ends the job.
        id: the prefix of the variables, fixes and files.
        group: the LAMMPS group of the atoms that are seen.
        substrate_group: a LAMMPS group whose atoms are substrate, besides those of `substrate`.
        hook: "auto", "external", "python/invoke" or "end_of_step".
        log: the CSV log, or "none". By default ID.csv.
        append: whether to add to a log that is there, whichever run it belongs to.
        distances: whether to define the variable ID_distance. A melt is faster without it.
        trigger: the size that the largest cluster, or what `watch` names, must exceed. By
            default it is 50, or 100 for a nucleus.
        hold: for how many analyses in a row.
        history: how many analysed frames to keep, and to write when the trigger fires.
        history_file: where to write them. By default ID.history.dump.
        vacancy_file: where vacancies are listed, or "none". By default ID.vacancies.csv.
        grain_file: likewise for grains. By default ID.grains.csv.
        grain_pair_file: likewise for those that touch. By default ID.grain_pairs.csv.
        defect_file: likewise for point defects. By default ID.defects.csv.
        defect_cluster_file: likewise for their clusters. By default ID.defect_clusters.csv.
        dislocation_file: the folder for the curves of dislocations. By default ID.dislocations.
        dislocation_line_file: for a row each. By default ID.dislocation_lines.csv.
        dislocation_family_file: for their families. By default ID.dislocation_families.csv.
        nuclei_file: likewise for nuclei. By default ID.nuclei.csv.
        sizes_file: likewise for the histogram of their sizes. By default ID.sizes.csv.
        keywords: the keywords of added analyses, and those that name their lists.

    Returns:
        An `Attachment`, with the latest `result` and a method to `detach`.

    Raises:
        CrgwError: on every rank, for a bad reference, keyword or path.

    Example:
        >>> from mpi4py import MPI  # First, so that the bundled LAMMPS finds its MPI.
        >>> from lammps import lammps
        >>> with lammps(cmdargs=["-screen", "none", "-log", "none"]) as lmp:
        ...     lmp.commands_list(["lattice fcc 1", "region box block 0 2 0 2 0 2"])
        ...     lmp.commands_list(["create_box 1 box", "create_atoms 1 box", "mass 1 1"])
        ...     analysis = attach(lmp, ["fcc", "bcc"], log="none")
        ...     lmp.command("run 0")
        >>> analysis.result.counts
        {'other': 0, 'fcc': 32, 'bcc': 0}
    """
    named = {name: value for name, value in locals().items() if name in KEYWORDS}
    return Attachment(Lammps.of(lmp), refs, named | keywords, callback)
