import pytest

from jaxod.estimation._filter import curvature, windows


@pytest.fixture
def tag_by_tag(monkeypatch):
    """Each window is one time tag, so that a run's windows do not depend on where it began."""
    monkeypatch.setattr(curvature, "TOLERANCE", 0.0)
    monkeypatch.setattr(windows._Pace, "after", lambda *_: None)
