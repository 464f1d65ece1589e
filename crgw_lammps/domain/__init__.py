"""Space and ranks: the box, the halo, cell lists and clusters. Serial is the one-rank case."""
