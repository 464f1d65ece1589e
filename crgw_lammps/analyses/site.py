"""`outputs site`."""

from typing import Any

from crgw_lammps.analyses import Analysis, Column, FrameView


class MatchedSite(Analysis):
    """Give the reference site that each atom matched.

    Outputs:
        sites: (n,) from 1, as `crgw refs` lists them; 0 for other.
    """

    name = "site"
    asked_by = "outputs"
    is_checked = False
    columns = (Column("site", int, attribute="sites"),)

    def compute(self, frame: FrameView) -> dict[str, Any]:
        return {"sites": frame.labelled.sites}
