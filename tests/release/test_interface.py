"""A program written against a release (1: commit 1356418; 2: commit 14214c4) still finds all that it uses."""

import json
from pathlib import Path

import pytest

from . import interface

RELEASES = {
    number: json.loads(Path(__file__).with_name(f"interface-{number}.json").read_text(encoding="utf-8"))
    for number in (1, 2)
}
ENTRIES = [(number, name) for number, entries in RELEASES.items() for name in entries]
COMMANDS = [(number, name) for number, name in ENTRIES if name.startswith("minim-relax")]
# Programs get these from a workflow or a file. No manual has shown their constructors.
NEVER_CALLED = ("relax.DefectResult", "relax.MigrationResult")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(interface.names() | interface.returned() | interface.flags()))


def breaks(released, present):
    """The names of the arguments that make a call which the release took fail, or mean something else."""
    old_order, new_order = ([a[0] for a in side if a[1] in POSITIONAL] for side in (released, present))
    moved = [name for place, name in enumerate(old_order) if new_order[place : place + 1] != [name]]
    now, known = {name: (kind, default) for name, kind, default in present}, {a[0] for a in released}
    changed = [
        name
        for name, kind, default in released
        if name not in now or now[name][0] != kind or default not in (None, now[name][1])
    ]
    demanded = [n for n, kind, default in present if n not in known and not default and "VAR_" not in kind]
    return moved + changed + demanded


@pytest.mark.parametrize(("release", "name"), [entry for entry in ENTRIES if entry not in COMMANDS])
def test_names_arguments_and_members_remain(release, name, today):
    released, present = RELEASES[release][name], today[name]
    if name not in NEVER_CALLED:
        assert breaks(released.get("arguments", []), present.get("arguments", [])) == []
    assert set(released.get("bases", ())) <= set(present.get("bases", ()))
    for member, arguments in released.get("members", {}).items():
        assert member in present["members"]
        assert breaks(arguments or [], present["members"][member] or []) == [], member


@pytest.mark.parametrize(("release", "command"), COMMANDS)
def test_flags_remain(release, command, today):
    for flag, present in today[command].items():
        assert not present["required"] or RELEASES[release][command][flag]["required"], flag
    for flag, released in RELEASES[release][command].items():
        present = today[command][flag]
        assert present["nargs"] == released["nargs"], flag
        assert present["choices"] is None or set(released["choices"]) <= set(present["choices"]), flag


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, d=3, *, c=2: 0, []),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=2, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_a_break_is_noticed(later, broken):
    assert breaks(interface.arguments(lambda a, b=1, *, c=2: 0), interface.arguments(later)) == broken
