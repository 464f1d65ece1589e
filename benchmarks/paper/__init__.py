"""The results of Kawano and Mason, redrawn. Run with `python -m benchmarks.paper`."""
