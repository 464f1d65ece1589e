"""The syntax of CIF: data blocks of tagged values and loops."""

import re
from collections.abc import Iterator

from crgw_lammps.formats.text.source import Source

Block = dict[str, list[str]]

_TOKEN = re.compile(r"""'(.*?)'(?=\s|$)|"(.*?)"(?=\s|$)|(#.*)|(\S+)""")


def cif_blocks(source: Source) -> Iterator[Block]:
    """Each block's values by tag. Tags are in lower case, with underscores in place of dots."""
    block: Block = {}
    tags: list[str] = []
    values: list[str] = []
    looping = False
    for token, quoted in _tokens(source):
        keyword = "" if quoted else token.lower()
        if not keyword.startswith(("_", "loop_", "data_")):
            values.append(token)
            continue
        if values or not looping or keyword[0] != "_":
            _store(source, block, tags, values, looping)
            tags, values, looping = [], [], keyword == "loop_"
        if keyword[0] == "_":
            tags.append(keyword.replace(".", "_"))
        elif keyword.startswith("data_") and block:
            yield block
            block = {}
    if tags and not values:
        raise source.cut_short(f"a value for {tags[-1]}")
    _store(source, block, tags, values, looping)
    yield block


def _store(source: Source, block: Block, tags: list[str], values: list[str], looping: bool) -> None:
    if not tags:
        return
    if not looping:
        block[tags[0]] = [" ".join(values)]  # Space group names often lack their quotes.
    elif len(values) % len(tags) == 0:
        block.update({tag: values[column :: len(tags)] for column, tag in enumerate(tags)})
    elif tags[0].startswith(("_atom_site", "_symmetry_equiv", "_space_group_symop")):
        expected = f"{len(tags)} values in each row of the loop of {tags[0]}"
        raise source.cut_short(expected, f"{len(values) % len(tags)} in the last")


def _tokens(source: Source) -> Iterator[tuple[str, bool]]:
    """Yields each word of the file, and whether it was quoted."""
    while line := source.line():
        if line.startswith(";"):
            text = [line[1:]]
            while not (line := source.line("the ';' that closes a text")).startswith(";"):
                text.append(line)
            yield " ".join(text).strip(), True
            line = line[1:]
        for match in _TOKEN.finditer(line):
            if match[3] is None:
                yield match[match.lastindex or 0], match[4] is None
