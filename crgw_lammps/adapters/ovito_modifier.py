"""The classifier as a modifier of OVITO's pipelines."""

import itertools
import json
import shlex
from collections.abc import Container
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from ovito.data import DataCollection, DataTable, ParticleType
from ovito.pipeline import ModifierInterface
from traits.api import Bool, Str

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.added import load_analyses
from crgw_lammps.analyses.built_in import column_names
from crgw_lammps.analyses.memory import Memories
from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.identity import per_type
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.options import parse, split_keywords
from crgw_lammps.plots.style import label_colour
from crgw_lammps.recording.log import result_columns
from crgw_lammps.references.guesses import describe_guesses
from crgw_lammps.result import Result

# OVITO has a standard property for the labels. Our other columns get a capital, as in `Site`.
_LABELS = "Structure Type"
_TABLE = "structures"


class CrgwModifier(ModifierInterface):
    """Gives each particle a named and coloured `Structure Type`, a `Distance` and a `Cluster`.

    Global results become attributes such as `CRGW.fraction_fcc`, and the table `structures`.
    Earlier modifiers keep theirs: a name that is taken gets a suffix, as in `structures.2`.
    """

    refs = Str("fcc hcp bcc", label="References")
    keywords = Str("", label="Further keywords, as in crgw_args")
    only_selected = Bool(False, label="Use only selected particles")
    color_by_type = Bool(True, label="Color particles by structure")

    def modify(
        self,
        data: DataCollection,
        *,
        frame: int = 0,
        input_slots: Any = None,
        data_cache: Any = None,
        **_: Any,
    ) -> None:
        classifier = _classifier(self.refs, self.keywords)
        memory: Memories = {}
        if frame and any(analysis.remembers for analysis in classifier.analyses):
            memory = self._memory_before(frame, classifier, input_slots["upstream"], data_cache)
        result = self._classify(classifier, data, memory)
        for line in describe_guesses(classifier.guessed_elements):
            print(f"crgw: {line}")
        for note in classifier.notes:
            print(f"crgw: note: {note}")
        _add_labels(data, result, self.color_by_type)
        columns: dict[str, Any] = result.columns()
        del columns["label"]
        for column in result.possible_columns:
            if column.is_quaternion and column.names[0] in columns:
                w, x, y, z = map(columns.pop, column.names)
                columns[column.name] = np.column_stack([x, y, z, w])
        added = column_names(classifier.settings.added_analyses)
        for name, values in columns.items():
            if name in added:  # With a capital, `color` would become OVITO's own property.
                data.particles_.create_property(
                    name, dtype=values.dtype.type, data=np.ascontiguousarray(values)
                )
            else:
                data.particles_.create_property(
                    name.capitalize(), data=np.ascontiguousarray(values)
                )
        suffix = _free_suffix("CRGW.atoms", data.attributes)
        for name, value in result_columns(result).items():
            data.attributes[f"CRGW.{name}{suffix}"] = value
            if f"CRGW.{name}" not in data.attributes:
                data.attributes[f"CRGW.{name}"] = value

    def _classify(self, classifier: Classifier, data: DataCollection, memory: Memories) -> Result:
        if data.particles is None:
            raise CrgwError("there are no particles to classify")
        select = None
        if self.only_selected:
            if data.particles.selection is None:
                raise CrgwError("no particles are selected; select some, or turn off only_selected")
            select = np.asarray(data.particles.selection) != 0
        return classifier.classify(_frame(data), select=select, memory=memory, reads_distances=True)

    def _memory_before(
        self, frame: int, classifier: Classifier, upstream: Any, cache: DataCollection
    ) -> Memories:
        """OVITO asks for frames in any order, so this goes through the earlier ones itself.

        OVITO empties the cache whenever the input or a parameter changes.
        """
        prefix = f"memory {[type(analysis).__module__ for analysis in classifier.analyses]} before"
        known = next((k for k in range(frame, 0, -1) if f"{prefix} {k}" in cache.attributes), 0)
        memory = json.loads(cache.attributes.get(f"{prefix} {known}", "{}"))
        for earlier in range(known, frame):
            memory = self._classify(classifier, upstream.compute(earlier), memory).memory
            cache.attributes[f"{prefix} {earlier + 1}"] = json.dumps(memory)
        return memory


def _free_suffix(name: str, taken: Container[str]) -> str:
    """As in OVITO's own modifiers, a name that is in use upstream gets .2, .3 and so on."""
    suffixes = itertools.chain([""], (f".{number}" for number in itertools.count(2)))
    return next(suffix for suffix in suffixes if name + suffix not in taken)


def _classifier(refs: str, keywords: str) -> Classifier:
    listed = " ".join(f"ref {shlex.quote(spec)}" for spec in shlex.split(refs))
    added = load_analyses(parse(text := f"{listed} {keywords}")[1].get("analyses"))
    return _cached_classifier(text, tuple(map(type, added)))


@lru_cache(maxsize=4)
def _cached_classifier(text: str, _added: tuple[type[Analysis], ...]) -> Classifier:
    """The classes of added analyses are part of the key, so that an edited file takes effect."""
    specs, keywords = parse(text)
    for name in keywords.keys() - split_keywords(keywords)[1].keys():
        raise CrgwError(f"the keyword '{name}' has a meaning only inside LAMMPS; leave it out")
    return Classifier(specs, **keywords)


def _frame(data: DataCollection) -> Frame:
    particles, cell = data.particles, data.cell
    kinds, count = particles.particle_types, particles.count
    types = np.ones(count, np.int32) if kinds is None else np.asarray(kinds, np.int32)
    shift = int(types.min(initial=1) == 0)  # As in files, types that start at 0 move up by one.
    known: Any = [] if kinds is None else kinds.types
    masses = {kind.id + shift: kind.mass for kind in known if kind.mass > 0}
    if not masses and particles.masses is not None:
        masses = per_type(types + shift, np.asarray(particles.masses))
    matrix = np.zeros((3, 4)) if cell is None else np.asarray(cell[...], np.float64)
    x, y, z = (False,) * 3 if cell is None else map(bool, cell.pbc)
    ids, molecules = particles.identifiers, particles.get("Molecule Identifier")
    return Frame(
        positions=np.asarray(particles.positions, np.float64),
        cell=matrix[:, :3].T,
        periodic=(x, y, z),
        types=types + shift,
        ids=np.arange(1, count + 1) if ids is None else np.asarray(ids, np.int64),
        origin=matrix[:, 3],
        type_names={kind.id + shift: kind.name for kind in known if kind.name},
        type_masses=masses,
        dimension=2 if cell is not None and cell.is2D else 3,
        step=data.attributes.get("Timestep"),
        time=data.attributes.get("Time"),
        molecules=None if molecules is None else np.asarray(molecules, np.int64),
    )


def _add_labels(data: DataCollection, result: Result, is_coloured: bool) -> None:
    colours = np.array([to_rgb(label_colour(label)) for label in range(len(result.counts))])
    labels = data.particles_.create_property(_LABELS, data=result.labels)
    identifier = _TABLE + _free_suffix(_TABLE, list(data.tables.keys()))
    table = data.tables.create(identifier=identifier, title="Structure counts")
    table.plot_mode = DataTable.PlotMode.BarChart
    table.x = table.create_property(_LABELS, data=np.arange(len(colours), dtype=np.int32))
    table.y = table.create_property("Count", data=list(result.counts.values()))
    for typed in (labels, table.x):
        del typed.types[:]
        for label, name in enumerate(result.counts):
            typed.types.append(ParticleType(id=label, name=name, color=tuple(colours[label])))
    if is_coloured:
        data.particles_.create_property("Color", data=colours[result.labels])
