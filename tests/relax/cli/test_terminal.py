"""The command as a shell sees it: help, pipes and encodings."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import relax
from relax._cli import main
from relax._cli.parser import build_parser

COMMANDS = ["defect", "optimize", "bulk", "survey", "plot", "list"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(relax.__file__).parent.parent)}
MANUAL = (Path(__file__).parents[3] / "docs/reference/command-line.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_valid_examples_and_the_manual_has_every_option(command, capsys):
    assert main([command, "--help", "--json"]) == 0
    text = capsys.readouterr().out
    examples = re.findall(r"(?m)^  minim-relax (.*)$", text)
    assert examples
    for example in examples:
        assert command in build_parser().parse_args(shlex.split(example)).module
    assert "exit status" in text
    assert text.isascii()
    options = set(re.findall(r"(?m)^  (--[\w-]+)", text))
    assert {option for option in options if not re.search(rf"`{option}[ `]", MANUAL)} == set()


def test_no_arguments_give_help_and_version_the_version(capsys):
    assert main([]) == 2
    assert set(COMMANDS) <= set(capsys.readouterr().out.split())
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"minim-relax {relax.__version__}\n"


def test_help_loads_no_scientific_library():
    words = [sys.executable, "-X", "importtime", "-m", "relax", "defect", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT, check=True)
    assert "relax._cli.parser" in done.stderr
    assert not re.search(r"\| +(numpy|scipy|ase|matplotlib)\b", done.stderr)


def test_an_ascii_terminal_gets_spelt_out_text(tmp_path):
    line = "-m relax bulk MgO --model mgo-rigid"
    done = subprocess.run(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=ENVIRONMENT | {"PYTHONIOENCODING": "ascii"},
        cwd=tmp_path,
    )
    text = done.stdout.decode("ascii")
    assert "Frequencies at Gamma (cm^-1" in text
    assert "?" not in text


def test_a_closed_pipe_does_not_cost_the_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m relax defect MgO --model mgo-rigid --vacancy O --neighbours 6 --embedding frozen --out out"
    done = subprocess.run(
        [sys.executable, *line.split()], stdout=writer, stderr=subprocess.PIPE, env=ENVIRONMENT, cwd=tmp_path
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert relax.DefectResult.load(tmp_path / "out" / "result.json").converged
