"""The rules that turn distances into labels.

`default.py`, `nearest.py` and `pvalue.py` each hold one rule, as a function `label_atoms`. The
other modules are parts of the default rule.
"""
