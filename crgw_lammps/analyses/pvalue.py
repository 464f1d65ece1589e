"""`outputs pvalue`."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Keyword, Total
from crgw_lammps.classify.deferred import Deferred

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Pvalue(Analysis):
    """Give each atom's p-value under the paper's test.

    Outputs:
        pvalues: (n,) for the atom's own phase, or the highest of any phase if it is other.
        sigma: the thermal displacement that the test assumed, in nearest-neighbour distances.
    """

    name = "pvalue"
    asked_by = "outputs"
    is_checked = False
    pvalues = Keyword(bool, True, "Whether the rule 'nearest' also gives p-values.")
    columns = (Column("pvalue", float, attribute="pvalues", is_crystal_only=True),)
    totals = (Total("sigma", float, unit="neighbour distances", is_plotted=False, is_detail=True),)
    needs_paper_test = True
    may_defer = True

    def is_implied(self, rule: str) -> bool:
        return rule == "pvalue" or (rule == "nearest" and self.pvalues)

    def compute(self, frame: FrameView) -> dict[str, Any]:
        import numpy as np

        from crgw_lammps.classify.kernel.fit import EVALUATE_ALL
        from crgw_lammps.classify.labelled import NONE, PaperTest
        from crgw_lammps.classify.paper_test import run_paper_test
        from crgw_lammps.classify.rules.vote import vote

        labelled = frame.labelled
        method, prepared, phases = labelled.method, labelled.frame, labelled.phases
        is_nearest = method.settings.rule == "nearest"

        @cache
        def test() -> PaperTest:
            crystal_phases = phases
            if is_nearest:  # That rule labels a liquid too, and sigma is to be that of the crystal.
                fits = method.library.matcher.fit_likely_phases(prepared.atoms, EVALUATE_ALL)
                crystal_phases = vote(method, prepared, fits).phases
            return labelled.paper_test or run_paper_test(method, prepared, crystal_phases)

        def pvalues() -> NDArray[np.float32]:
            by_phase = test().pvalues
            own = by_phase[np.arange(len(phases)), phases]
            return np.where(phases == NONE, by_phase.max(axis=1), own)

        # The rule "nearest" needs no p-values, so on one rank they are computed only when read.
        # On several they are computed now, because every rank must help to measure sigma.
        if is_nearest and prepared.domain.ranks.size == 1:
            return {"pvalues": Deferred(pvalues), "sigma": Deferred(lambda: test().sigma)}
        return {"pvalues": pvalues(), "sigma": test().sigma}
