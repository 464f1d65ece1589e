"""The references of a material: those of the script, or else those that its crystal suggests."""

import shlex
from pathlib import Path

from crgw_lammps.analyses.watched import LARGEST
from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.options import parse, split_keywords
from crgw_lammps.sampling.material.material import FOLDER_MARK
from crgw_lammps.settings import for_labels_and_clusters

# A crystal that grows from its melt often has layers of another in its family.
_FAMILIES = (("fcc", "hcp", "bcc"), ("diamond", "hex_diamond"), ("zincblende", "wurtzite"))
_LEAST_SHARE = 0.9


def classifier_for(
    crgw_args: str, folder: Path, watch: str = LARGEST, **switches: bool
) -> Classifier:
    refs, keywords = parse(crgw_args)
    options, settings = split_keywords(keywords)
    if options.group != "all" or options.substrate_group or settings.get("substrate"):
        raise CrgwError(
            "the crystal and its melt fill the box, so remove `group` and `substrate` from "
            "crgw_args; `only` can hide a species"
        )
    settings = {"threads": 1} | for_labels_and_clusters(settings, watch) | switches
    return Classifier([ref.replace(FOLDER_MARK, str(folder)) for ref in refs], **settings)


def suggested_args(frame: Frame, folder: Path) -> str:
    """Returns `crgw_args` for the crystal in this frame, which may need a CIF in the folder."""
    from crgw_lammps.identify import identify

    has_molecules = frame.molecules is not None
    if not (found := identify(frame, molecules=has_molecules)):
        raise CrgwError("the script's atoms form no crystal; it must build a few cells of one")
    if spec := found[0].spec:
        kind, colon, species = spec.partition(":")
        family = next((one for one in _FAMILIES if kind in one), (kind,))
        refs = [f"{one}{colon}{species}" for one in family]
    else:
        path = folder / f"crystal{found[0].file_suffix}"
        refs = [f"crystal={FOLDER_MARK}{found[0].write(path).removeprefix(str(folder))}"]
    words = [f"ref {shlex.quote(ref)}" for ref in refs] + ["molecules yes"] * has_molecules
    return " ".join([*words, "only", *found[0].only] if found[0].only else words)


def phase_of_crystal(classifier: Classifier, frame: Frame, count: int) -> tuple[str, float]:
    """Returns the phase of the script's crystal, and the share of its `count` that is seen."""
    result = classifier.classify(frame, memory={})
    if result.is_first_atom is not None and result.is_first_atom.sum() != count:
        raise CrgwError(
            "a molecule id of the script is that of a long chain or a network, which is labelled "
            "atom by atom and cannot be cut so; give each small molecule its own id, or use `crgw "
            "ffs` for a rate"
        )
    phase = max(result.phases, key=lambda name: result.counts[name])
    if (share := result.counts[phase] / max(result.particle_count, 1)) < _LEAST_SHARE:
        counted = "molecules" if classifier.settings.molecules else "atoms"
        raise CrgwError(
            f"only {share:.0%} of the script's {counted} are {phase}; it must build one crystal "
            "that fits its periodic box, and any references in crgw_args must include that crystal"
        )
    if phase not in (classifier.settings.solid or result.phases):
        raise CrgwError(f"the script's crystal is {phase}, so add that to `solid` in crgw_args")
    return phase, result.particle_count / count
