import pytest

from firedrake_ma import output


@pytest.fixture
def titles(monkeypatch):
    """The titles of the runs that follow, which skip their pictures to save time."""
    seen = []
    monkeypatch.setattr(output, "prepare_drawing", lambda V: None)
    monkeypatch.setattr(output, "draw", lambda folder, title, comm: seen.append(title))
    return seen
