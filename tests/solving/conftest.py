import pytest

from emberline.solving.methods import choosing


@pytest.fixture
def all_options_at_once(monkeypatch):
    """The runs without each option bear on no bound, and would take most of the time."""
    monkeypatch.setattr(choosing, "_solve_without", lambda *_: None)
