"""Running the user's script, once in a campaign."""

import re
import time
from pathlib import Path

from crgw_lammps.analyses.built_in import BUILT_IN
from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import Options, parse, split_keywords
from crgw_lammps.insitu.system import System
from crgw_lammps.sampling.dynamics.hook import attach_for_preparation, detach_all
from crgw_lammps.sampling.dynamics.inputs import digests_of_inputs
from crgw_lammps.sampling.dynamics.ramps import timed_commands
from crgw_lammps.sampling.dynamics.recipe import Recipe, lasting_commands
from crgw_lammps.sampling.dynamics.restarts import write_restart
from crgw_lammps.sampling.dynamics.script import Script
from crgw_lammps.sampling.dynamics.state import mass_commands, potential_energy
from crgw_lammps.sampling.ffs.folder import Definition, Folder
from crgw_lammps.sampling.ffs.order_names import check_order
from crgw_lammps.sampling.ffs.records import MELT


def prepare(lammps: Lammps, path: Path, definition: Definition, folder: Folder) -> Recipe:
    """Runs the script, saves the melt, and returns how to restore it. Every rank must call this."""
    included_args: list[str] = []
    classifiers: list[Classifier] = []

    def attach() -> None:
        included_args.append(lammps.text("crgw_args"))
        log = folder.path / "prepare.csv"
        classifier = attach_for_preparation(lammps, included_args[-1], log).classifier
        classifiers.append(classifier)
        check_order(definition.order, classifier.phases, [*BUILT_IN, *classifier.analyses])

    def detach_under_respa() -> None:
        """Shots need no hook, so a script that reads none of our variables can do without one."""
        if lammps.address("respa_levels"):
            for name, attachment in list(lammps.attachments.items()):
                if not re.search(rf"{name}_(?!args)", " ".join(definition.script)):
                    attachment.detach()

    script, started = Script(lammps, attach, detach_under_respa), time.time()
    script.run(path)
    if not included_args or not lammps.setting("box_exist"):
        raise CrgwError(
            f"{path} must end with the melt in place and crgw included; once the atoms exist, add "
            '`variable crgw_args string "every 100 ref fcc ref hcp ref bcc"` and `include ${crgw}`'
        )
    request, atoms = definition.request, int(lammps.ranks.sum(lammps.owned))
    options = split_keywords(parse(included_args[-1])[1])[0]
    values = script.texts_of_variables(definition.flags)
    is_restored_by_user = bool(definition.restore)
    variables, before, after = lasting_commands(
        script.commands, values, options.id, keeps_variables=is_restored_by_user
    )

    detach_all(lammps)
    potential_energy(lammps)  # SHAKE corrects the positions after the energy of a set-up is taken.
    energy = potential_energy(lammps)
    molecules = _molecules_seen(lammps, options, classifiers[-1])
    if request.is_count and request.target > (molecules or atoms):
        counted = f"{molecules} molecules" if molecules else f"{atoms} atoms"
        raise CrgwError(f"--target {request.target:g} is more than the {counted}; lower it")
    write_restart(lammps, folder.restart_path(MELT))
    with lammps.ranks.together():
        inputs = digests_of_inputs(script.files - {path}, script.commands, started)
        if is_restored_by_user and lammps.ranks.rank == 0:
            folder.write_restore_script(definition.restore)
    return Recipe(
        variables=variables,
        before=before,
        after=(*after, *mass_commands(lammps)),
        crgw_args=included_args[-1],
        every=options.every,
        units=lammps.units,
        atoms=atoms,
        energy=energy,
        dimension=lammps.setting("dimension"),
        inputs=inputs,
        has_restore_script=is_restored_by_user,
        timed=tuple(timed_commands(variables, after)),
        molecules=molecules,
    )


def _molecules_seen(lammps: Lammps, options: Options, classifier: Classifier) -> int:
    """Returns 0 unless sizes are in molecules."""
    if not classifier.settings.molecules:
        return 0
    system = System(lammps, options.id, options.group, options.substrate_group)
    frame, select, substrate = system.frame(is_set_up=True), system.selection(), system.substrate()
    return classifier.classify(
        frame, select=select, substrate=substrate, comm=lammps.ranks, memory={}
    ).particle_count
