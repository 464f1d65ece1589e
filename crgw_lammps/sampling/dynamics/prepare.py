"""Running the user's script, once in a campaign."""

from itertools import pairwise
from pathlib import Path

from crgw_lammps.analyses.added import load_analyses
from crgw_lammps.analyses.built_in import BUILT_IN, with_lists
from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.attachment import Attachment
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import parse, split_keywords
from crgw_lammps.sampling.dynamics.recipe import Recipe, lasting_commands
from crgw_lammps.sampling.dynamics.script import Script, words_of
from crgw_lammps.sampling.dynamics.simulation import potential_energy, write_restart
from crgw_lammps.sampling.folder import Definition, Folder
from crgw_lammps.sampling.order_names import check_order
from crgw_lammps.sampling.records import MELT


def prepare(lammps: Lammps, path: Path, definition: Definition, folder: Folder) -> Recipe:
    """Runs the script, saves the melt, and returns how to restore it. Every rank must call this."""
    included_args: list[str] = []

    def attach() -> None:
        included_args.append(lammps.text("crgw_args"))
        refs, keywords = parse(included_args[-1])
        lists = with_lists([*BUILT_IN, *load_analyses(keywords.get("analyses"))])
        files = {"log": folder.path / "prepare.csv", **dict.fromkeys(lists, "none")}
        classifier = Attachment(lammps, refs, files | keywords).classifier
        check_order(definition.order, classifier.phases, [*BUILT_IN, *classifier.analyses])

    script = Script(lammps, attach)
    script.run(path)
    if not included_args or not lammps.setting("box_exist"):
        raise CrgwError(
            f"{path} must end with the melt in place and crgw included; once the atoms exist, add "
            '`variable crgw_args string "every 100 ref fcc ref hcp ref bcc"` and `include ${crgw}`'
        )
    options = split_keywords(parse(included_args[-1])[1])[0]
    names = [name for flag, name in pairwise(definition.flags) if flag in ("-var", "-v")]
    defined = [words for words in map(words_of, script.commands) if words[0] == "variable"]
    names += [words[1] for words in defined if words[2] in ("index", "loop", "string", "getenv")]
    values = {name: lammps.text(name) for name in names if lammps.has("variable", name)}
    variables, before, after = lasting_commands(script.commands, values, options.id)

    for attachment in list(lammps.attachments.values()):
        attachment.detach()
    energy = potential_energy(lammps)
    write_restart(lammps, folder.restart_path(MELT))
    atoms = int(lammps.ranks.sum(lammps.owned))
    return Recipe(
        variables=variables,
        before=before,
        after=after,
        crgw_args=included_args[-1],
        every=options.every,
        units=lammps.units,
        atoms=atoms,
        energy=energy,
    )
