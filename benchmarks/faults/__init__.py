"""The tables of docs/faults.md."""
