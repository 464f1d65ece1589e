"""Reports are worded for atoms, and this rewords those of a run with `molecules yes`."""

import re

# The word is left alone within the name of a file or a column, and within quotes.
_ATOMS = re.compile(r"(?<![\w./\\'`-])(an )?atom(s?)(?![\w/\\`-]|\.\w|'(?!\s))")


def reworded(text: str, counts_molecules: bool) -> str:
    if not counts_molecules:
        return text
    return _ATOMS.sub(lambda found: f"{'a ' * bool(found[1])}molecule{found[2]}", text)
