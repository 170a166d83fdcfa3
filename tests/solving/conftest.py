import pytest

from emberline.solving.methods import choosing, proving


@pytest.fixture(autouse=True)
def all_levels(monkeypatch):
    """A tiny grid is handed to the direct method, which would leave the relaxation levels untested."""
    monkeypatch.setattr(proving, "is_tiny", lambda run: False)


@pytest.fixture
def all_options_at_once(monkeypatch):
    """The runs without each option bear on no bound, and would take most of the time."""
    monkeypatch.setattr(choosing, "_solve_without", lambda *_: None)
