import json
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from relax._cli import main


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run a command line and return its status, stdout and stderr. PDF and PNG files stay empty."""
    monkeypatch.chdir(tmp_path)
    draw = Figure.savefig

    def draw_only_svg(figure, path, **options):
        return draw(figure, path, **options) if Path(path).suffix == ".svg" else Path(path).touch()

    monkeypatch.setattr(Figure, "savefig", draw_only_svg)

    def run(line, *more):
        return main([*line.split(), *more]), *capsys.readouterr()

    return run


@pytest.fixture
def as_json(command):
    def run(line, *more, status=0):
        found, out, err = command(line, *more, "--json")
        assert found == status, err
        return json.loads(out, parse_constant=pytest.fail)

    return run
