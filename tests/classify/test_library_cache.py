"""A library from the disk is the one that was built, or else it is built again."""

import os
import pickle
import resource
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property

import numpy as np
import pytest
from crystals import CELLS, block

from crgw_lammps import Classifier
from crgw_lammps.classify import library_cache, library_format
from crgw_lammps.classify.library import build_library
from crgw_lammps.classify.library_format import UnstorableError, decode, encode, fingerprint
from crgw_lammps.compile import cache_folders, cache_notes

MANY = ["fcc", "hcp", "bcc", "sc", "diamond", "omega", "beta_W", "beta_Mn", "alpha_Mn", "sigma"]
MANY += ["dhcp", "9R", "beta_Sn", "graphite"]


def small(neighbours=60):
    """The quickest library that is stored."""
    return Classifier(["fcc"], neighbours=neighbours, rule="nearest", pvalues=False)


def outcome(classifier):
    result = classifier.classify(block(CELLS["fcc"], 0.05))
    assert result.labels.all()
    return result.labels.tobytes(), result.distances.tobytes()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder of libraries, beside the usual kernels."""
    (tmp_path / "kernels").symlink_to(cache_folders.folder_to_write("kernels"))
    monkeypatch.setenv("CRGW_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache_notes, "_told", set())
    cache_folders.choose_folder.cache_clear()
    yield tmp_path / "libraries"
    cache_folders.choose_folder.cache_clear()


@pytest.fixture
def builds(monkeypatch):
    calls = []
    monkeypatch.setattr(
        library_cache, "build_library", lambda *given: calls.append(1) or build_library(*given)
    )
    return calls


def round_trip(value):
    return decode(memoryview(bytearray(b"".join(encode(value)))))


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
        assert found.flags.writeable == expected.flags.writeable
        assert np.isfortran(found) == np.isfortran(expected)
    elif is_dataclass(expected):
        assert_same(found.__getstate__(), expected.__getstate__())
    elif isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == expected


def test_every_field_and_cached_property_of_a_library_can_be_stored():
    """If this fails for a new class, add it to `library_format.CLASSES`."""
    library = Classifier(["rocksalt:Na,Cl", "fcc"]).library
    site = library.sites[0]
    for value in (library, library.matcher, site, site.crystal):
        for name, member in vars(type(value)).items():
            if isinstance(member, cached_property):
                getattr(value, name)
    copy = round_trip(library)
    assert_same(copy, library)
    assert copy.sites[0] is copy.matcher.sites[0]
    assert fingerprint(copy.sites) == fingerprint(tuple(map(replace, library.sites)))
    assert fingerprint(site) != fingerprint(replace(site, crystal=replace(site.crystal, name="x")))


def test_plain_values_keep_their_types():
    grid = np.arange(12.0).reshape(3, 4)
    arrays = grid, grid.T, grid[:, ::2], grid[:0], grid > 3, np.array(2), np.frombuffer(bytes(8))
    scalars = None, True, 1, 1.0, 0.1, np.inf, "é", np.float64(0.1), np.float32(2), np.True_
    value = arrays, scalars, [frozenset({"a", "b"}), ()], {(1, 2): np.array(["Cu"])}
    assert_same(round_trip(value), value)
    assert len(set(map(fingerprint, (*arrays, *scalars)))) == len(arrays) + len(scalars)


@dataclass
class Unlisted:
    number: int = 1


@pytest.mark.parametrize("value", [Unlisted(), np.array([None]), {1}, len])
def test_other_types_are_refused(value):
    for function in (encode, fingerprint):
        with pytest.raises(UnstorableError):
            function((1, value))


@pytest.mark.parametrize("name", ["Site", "Tables"])
def test_an_unlisted_type_does_not_stop_a_job(folder, monkeypatch, capsys, name):
    listed = tuple(kind for kind in library_format.CLASSES if kind.__name__ != name)
    monkeypatch.setattr(library_format, "CLASSES", listed)
    outcome(small())
    assert name in capsys.readouterr().err and not list(folder.glob("*"))


@pytest.mark.slow
def test_many_phases_come_back_from_the_cache(folder, builds):
    atoms, first = block(CELLS["hcp"], 0.05), Classifier(MANY)
    expected = first.classify(atoms)
    assert first.library.matcher.has_many_phases and expected.counts["hcp"] == len(atoms)
    second = Classifier(MANY)
    assert np.array_equal(second.classify(atoms).distances, expected.distances)
    scores = second.library.matcher.tables.guess_scores
    assert len(builds) == 1 and not scores.flags.owndata and scores.ctypes.data % 64 == 0


def test_every_damage_is_noticed_and_mended(folder, builds):
    outcome(small(61))
    (other,) = folder.iterdir()
    expected = outcome(small())
    (path,) = set(folder.iterdir()) - {other}
    sound = path.read_bytes()
    half = len(sound) // 2
    damaged = [
        sound[:half].ljust(len(sound), b"\0"),
        sound[:half] + bytes([sound[half] ^ 1]) + sound[half + 1 :],
        sound[:-100],
        b"",
        np.random.default_rng(0).bytes(len(sound)),
        other.read_bytes(),
        None,
    ]
    for content in damaged:
        builds.clear()
        path.unlink()
        path.mkdir() if content is None else path.write_bytes(content)
        assert outcome(small()) == outcome(small()) == expected
        assert len(builds) == 1 and set(folder.iterdir()) == {path, other}


def test_a_full_disk_costs_one_note(folder, capsys):
    expected = outcome(small())
    next(folder.iterdir()).unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        outcomes = [outcome(small()) for _ in range(2)]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcomes == [expected] * 2 and not list(folder.iterdir())
    assert capsys.readouterr().err.count("cannot store") == 1


def test_old_pickles_and_the_least_used_make_room(folder, monkeypatch):
    folder.mkdir()
    folder.chmod(0o775)  # As an earlier release made it under umask 002.
    for name in ("0a" * 12, "0a" * 12 + ".0123abcd", "not ours"):
        (folder / name).write_bytes(pickle.dumps(None))
    outcome(small())
    (used,) = folder.glob("*.library")
    outcome(small(61))
    (unused,) = set(folder.glob("*.library")) - {used}
    os.utime(used, (1, 1))
    os.utime(unused, (2, 2))
    outcome(small())
    monkeypatch.setattr(library_cache, "MOST_BYTES", 2.5 * 512 * used.stat().st_blocks)
    outcome(small(62))
    left = set(folder.iterdir())
    assert len(left) == 3 and {used, folder / "not ours"} < left


def test_a_job_that_only_reads_removes_stale_drafts(folder):
    small()
    (library,) = folder.glob("*.library")
    stale, fresh = (folder / f".{library.name}.{word}.draft" for word in ("0a", "0b"))
    stale.touch()
    fresh.touch()
    os.utime(stale, (0, 0))
    small()
    assert not stale.exists() and fresh.exists()
