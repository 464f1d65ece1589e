"""A small analysis in one file, as a user would write it. It has every kind of output."""

import numpy as np

from crgw_lammps.analyses import Analysis, Column, Keyword, Listing, Reach, Total


class Coordination(Analysis):
    """Count each atom's neighbours."""

    name = "coordination"
    cutoff = Keyword(float, 3.0, "Atoms closer than this are neighbours.", above=0)
    least = Keyword(int, 12, "An atom with fewer neighbours is loose.")
    columns = (
        Column("bonds", int),
        Column("pull", float, parts=("pull_x", "pull_y", "pull_z")),
        Column("loose_for", int),
    )
    totals = (
        Total("loose", int),
        Total("bond_length", float, unit="distance units"),
        Total("loose_time", float),
    )
    listing = Listing("loose_atoms", ("phase", "bonds", "x", "id"))
    remembers = True

    @property
    def reach(self):
        return Reach(distance=self.cutoff)

    def compute(self, frame):
        pairs = frame.pairs(self.cutoff)
        bonds = np.bincount(pairs.atoms, minlength=len(frame))
        pull = np.zeros((len(frame), 3))
        np.add.at(
            pull,
            pairs.atoms,
            pairs.offsets * frame.with_ghosts(frame.types)[pairs.neighbours, None],
        )
        is_loose = bonds < self.least
        loose = frame.sum(is_loose)

        streaks, time, loose_time = frame.memory or ({}, frame.time or 0, 0.0)
        streaks = {
            atom: streaks.get(atom, 0) + 1 for atom in sorted(frame.gather(frame.ids[is_loose]))
        }
        loose_time += loose * ((frame.time or 0) - time)
        frame.memory = streaks, frame.time or 0, loose_time
        if is_loose.any():
            frame.notes.append("some atoms are loose")

        phases = np.array(["other", *frame.phases])[frame.labels]
        rows = zip(phases, bonds, frame.positions[:, 0], frame.ids, strict=True)
        return {
            "bonds": bonds,
            "pull": pull,
            "loose_for": [streaks.get(atom, 0) for atom in frame.ids],
            "loose": loose,
            "bond_length": frame.sum(np.linalg.norm(pairs.offsets, axis=1))
            / max(frame.sum(bonds), 1),
            "loose_time": loose_time,
            "loose_atoms": [row for row in rows if row[1] < self.least],
        }
