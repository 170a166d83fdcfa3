import numpy as np
import pytest

from emberline.inputs.cache import cached, content_key


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Gives the number of times that the entry has had to be computed."""
    monkeypatch.setenv("EMBERLINE_CACHE", str(tmp_path / "cache"))
    counter = iter(range(1, 9))
    return lambda: cached("kind", "key", lambda: {"count": np.array(next(counter))})["count"]


def test_an_entry_is_computed_once(fetch):
    assert [fetch(), fetch()] == [1, 1]


def test_a_damaged_or_pickled_entry_is_computed_again(fetch, tmp_path):
    entry = tmp_path / "cache" / "kind" / "key.npz"
    fetch()
    entry.write_bytes(entry.read_bytes()[:50])
    assert fetch() == 2
    np.savez(entry.with_stem("key-1"), count=np.array(99, dtype=object))
    assert [fetch(), fetch()] == [3, 3]
    assert entry.stat().st_size == 50


def test_an_unwritable_cache_costs_only_time(fetch, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [fetch(), fetch()] == [1, 2]


def test_different_content_has_different_keys():
    parts = [("ab", "c"), ("a", "bc"), (np.zeros(4),), (np.zeros((2, 2)),), (1,), ("1",), (None,)]
    assert len({content_key(*each) for each in parts}) == len(parts)
