import pytest

from emberline.inputs import fetching


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(fetching, "RETRY_SECONDS", (0, 0))
