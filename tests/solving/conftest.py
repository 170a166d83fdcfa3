import pytest

from emberline.solving.methods import fast


@pytest.fixture(autouse=True)
def whole_ladder(monkeypatch):
    """A tiny grid is handed to the direct method, which would leave the ladder untested."""
    monkeypatch.setattr(fast, "_SIZE_TO_TAKE_WHOLE", 0)
