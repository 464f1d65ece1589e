"""Built-in and file crystals, their distinct sites, and the tables that the kernels read."""
