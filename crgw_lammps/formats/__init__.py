"""Structure and trajectory files, read into frames."""
