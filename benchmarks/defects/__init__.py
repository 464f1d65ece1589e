"""The tables of docs/defects.md."""
