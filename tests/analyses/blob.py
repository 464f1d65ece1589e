"""A small analysis that offers a size to watch: the largest cluster, with each atom weighted."""

from crgw_lammps.analyses import Analysis, Column, Keyword, Total


class Blobs(Analysis):
    """Weigh the largest cluster. It has the number 7, and the other clusters have 3."""

    name = "blobs"
    blob_weight = Keyword(float, 0.25, "What an atom counts for.")
    columns = (Column("blob", int),)
    totals = (Total("blob_size", float), Total("blob_id", int))

    def compute(self, frame):
        clusters = frame.output("clusters")
        size = self.blob_weight * frame.sum(clusters == 1)
        numbers = 7 * (clusters == 1) + 3 * (clusters > 1)
        return {"blob": numbers, "blob_size": size, "blob_id": 7 * bool(size)}
