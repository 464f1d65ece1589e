"""Environments, the distance between two of them, its solvers and the thermal-noise model."""
