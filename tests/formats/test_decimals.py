"""The compiled parser gives the very doubles that `float` does."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from formats.samples import read_text

from crgw_lammps.errors import CrgwError


def parsed(folder, words):
    rows = "".join(f"H {word} 0 0\n" for word in words)
    return read_text(folder, f"{len(words)}\n\n{rows}")[0].positions[:, 0].tolist()


@pytest.mark.parametrize("style", ["", "g", ".15g", ".16g", ".17g", ".16e", ".20g", ".25f", "+.8E"])
def test_every_way_to_print_a_double(tmp_path, style):
    random = np.random.default_rng(1)
    numbers = random.normal(size=30_000) * 10.0 ** random.choice([0, 1, 2, -7, 15, 70, -70], 30_000)
    words = [format(number, style) for number in numbers.tolist()]
    assert parsed(tmp_path, words) == list(map(float, words))


def test_numbers_almost_halfway_between_two_doubles(tmp_path):
    words = []
    with localcontext(prec=200):
        for number in np.random.default_rng(2).uniform(0, 100, 3000).tolist():
            halfway = (Decimal(number) + Decimal(math.nextafter(number, math.inf))) / 2
            words += [str(halfway), *(f"{halfway:.{digits}e}" for digits in range(16, 23))]
    assert parsed(tmp_path, words) == list(map(float, words))


def test_unusual_spellings(tmp_path):
    words = ["5.", ".5", "-.5e1", "007", "1e-320", "1e308", "9007199254740993", "0e999", "1" * 30]
    assert parsed(tmp_path, [*words, "1.5D+01"]) == [*map(float, words), 15]


@pytest.mark.parametrize("word", ["nan", "-inf", "1e999", "1,5", "1.2.3", "1e", "-", ".", "1_0"])
def test_what_is_not_a_finite_number_is_refused_with_its_line(tmp_path, word):
    with pytest.raises(CrgwError, match="frame 0, line 4: expected a finite number for x"):
        parsed(tmp_path, ["1", word, "2"])
