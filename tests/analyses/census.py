"""A small analysis with two lists, one of which has a column for each phase."""

import numpy as np

from crgw_lammps.analyses import Analysis, Listing, Total


class Census(Analysis):
    """List the atoms of the substrate, and count each type by phase."""

    name = "census"
    totals = (Total("wall_atoms", int), Total("frames_seen", int))
    listing = Listing("wall_list", ("id",))
    more_listings = (
        Listing("type_list", ("type",), name="kinds", per_phase=("count",), is_on_every_rank=True),
    )
    remembers = True

    def compute(self, frame):
        frame.memory = (frame.memory or 0) + 1
        labels = range(1, len(frame.phases) + 1)
        return {
            "wall_atoms": frame.sum(frame.is_substrate),
            "frames_seen": frame.memory,
            "wall_list": frame.ids[frame.is_substrate],
            "type_list": [
                (kind, *(frame.sum(frame.labels[frame.types == kind] == k) for k in labels))
                for kind in np.unique(frame.gather(frame.types))
            ],
        }
