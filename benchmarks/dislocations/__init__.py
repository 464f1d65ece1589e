"""Dislocations against those that were built in, and against OVITO's DXA."""
