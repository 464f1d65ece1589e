"""Reference crystals, their distinct sites, and the tables that the kernels read."""
