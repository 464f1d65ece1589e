"""The text of crgw_args, and the trigger on its own."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from crgw_lammps import CrgwError
from crgw_lammps.insitu.options import KEYWORDS, parse, split_keywords
from crgw_lammps.recording.trigger import Trigger
from crgw_lammps.settings import Settings


def test_values_take_the_type_of_their_field():
    text = r"""every 1e3 ref fcc types Zr O ref 'm=my #1\b.cif' radius 4 vacancies yes
               solid fcc m log "a b.csv" neighbours 18 hook invoke"""
    refs, keywords = parse(text)
    options, settings = split_keywords(keywords)
    assert refs == ["fcc", r"m=my #1\b.cif"]
    assert (options.every, options.log, options.hook) == (1000, "a b.csv", "python/invoke")
    assert settings == {
        "types": ["Zr", "O"],
        "radius": 4.0,
        "vacancies": True,
        "solid": ["fcc", "m"],
        "neighbours": 18,
    }
    assert type(settings["neighbours"]) is int


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ref fcc hcp", "unknown crgw_args keyword 'hcp'.*valid choices: ref, every"),
        ("ref fcc every", "'every' needs a value"),
        ("ref fcc every ten", "needs a number, not 'ten'"),
        ("ref fcc every 2.5", "every must be a whole number"),
        ("ref fcc every 0", "every must be a whole number"),
        ("ref fcc every nan", "every must be a whole number"),
        ("ref fcc vacancies maybe", "'maybe'.*yes, no"),
        ("ref fcc hook fast", "'fast'.*auto, external, python/invoke"),
        ("ref fcc id a-b", "letters, digits and underscores"),
        ("ref 'fcc", "quote is never closed"),
        ("every 10", "no reference"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(CrgwError, match=message):
        split_keywords(parse(text)[1])


def test_every_setting_is_a_documented_keyword():
    manual = (Path(__file__).parents[2] / "docs" / "input-scripts.md").read_text()
    assert {field.name for field in fields(Settings)} <= set(KEYWORDS)
    assert [keyword for keyword in KEYWORDS if f"| `{keyword} " not in manual] == []


@pytest.mark.parametrize("hold", [1, 2, 5])
def test_trigger_finds_the_first_lasting_excursion(hold):
    for sizes in np.random.default_rng(hold).integers(0, 20, (50, 40)):
        starts = [k for k in range(len(sizes) - hold + 1) if (sizes[k : k + hold] > 10).all()]
        trigger = Trigger(10, hold)
        for step, size in enumerate(sizes):
            trigger = trigger.after(step, size)
            fired = bool(starts) and step >= starts[0] + hold - 1
            assert (trigger.fired, trigger.first_passage) == (fired, starts[0] if fired else -1)
