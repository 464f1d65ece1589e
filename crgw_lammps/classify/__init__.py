"""The classifier: its kernel, its decision rules and its results."""
