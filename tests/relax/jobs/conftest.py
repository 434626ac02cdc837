from pathlib import Path

import pytest
from matplotlib.figure import Figure

FIGURE_SIZE = 1_000_000  # bytes, more than any other file of these tests


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing is the slow part."""
    picture = bytes(FIGURE_SIZE)
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: Path(path).write_bytes(picture))
