"""Whole paths, from the basin to the target, as labelled dumps."""

from pathlib import Path

from crgw_lammps.formats.writers.trajectory import dump_text
from crgw_lammps.sampling.campaign import Campaign
from crgw_lammps.sampling.dynamics.snapshots import read_snapshots
from crgw_lammps.sampling.folder import Folder, replacing
from crgw_lammps.sampling.results.rate import Ensemble
from crgw_lammps.sampling.rounds import Crossing

_MOST_PATHS = 3


def write_paths(campaign: Campaign, folder: Folder) -> list[Path]:
    """Writes the paths that carry the most flux, each from another crossing of the first interface.

    Returns the files. The campaign must have a complete round.
    """
    chosen: dict[str, list[Crossing]] = {}
    ends = sorted(Ensemble(campaign.complete_rounds).crossings(-1), key=lambda end: -end[2])
    for _, crossing, _ in ends:
        lineage = crossing.lineage()
        if all(folder.snapshots_path(step.point.name).exists() for step in lineage):
            chosen.setdefault(lineage[0].point.name, lineage)
    paths = []
    for number, lineage in enumerate(list(chosen.values())[:_MOST_PATHS], start=1):
        paths.append(folder.path / f"path{number}.dump")
        with replacing(paths[-1]) as draft, draft.open("wb") as file:
            for crossing in lineage:
                for frame, columns in read_snapshots(folder.snapshots_path(crossing.point.name)):
                    file.writelines(dump_text(frame, columns))
    return paths
