"""Molecular crystals and their melts, with real dynamics."""
