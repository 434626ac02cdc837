"""Describes the installed package's public names, arguments and flags, in JSON's types.

Run with a release installed, this file prints that release's `interface-N.json`.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path

MODULES = ["relax", "relax.potentials", "relax.structures", "relax.report"]
SAMPLES = Path(__file__).parent / "samples"


def arguments(function):
    """[name, kind, default] of each argument. The default is None where the argument is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The arguments of each public method that this package defines, and None for each attribute."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("relax")]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    found = {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: arguments(value) if callable(value) else None for name, value in found.items()}


def describe(value):
    if not inspect.isclass(value):
        return {"arguments": arguments(value)}
    foreign = [base.__name__ for base in value.__mro__ if not base.__module__.startswith("relax")]
    constructor = [] if issubclass(value, BaseException) else arguments(value)
    return {"arguments": constructor, "members": members(value), "bases": foreign}


def names():
    """A description of each public name."""
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
        if name != "__version__"
    }


def returned():
    """The members of each kind of object that has no public name, but that public functions return."""
    from ase.calculators.emt import EMT
    from ase.io import read
    from ase.optimize import BFGS

    from relax import MigrationResult, SurveyResult, find_saddle, prepare_host
    from relax.potentials import PairCalculator, load
    from relax.report import record_run
    from relax.structures import crystal, sites

    atoms, model = crystal("MgO"), load("mgo-rigid")
    host, atoms.calc = prepare_host(atoms, model), PairCalculator(model)
    run = record_run(BFGS(atoms, logfile=None))
    paths = MigrationResult.load(SAMPLES / "2/migration")
    initial, final = read(SAMPLES / "2/saddle-ends.extxyz", ":")
    initial.calc = EMT()
    objects = {
        "prepared host": host,
        "bulk properties": host.properties,
        "site": sites(atoms)[0],
        "recording": run,
        "step": run.history[0],
        "survey entry": SurveyResult.load(SAMPLES / "1/survey").entries[0],
        "survey failure": SurveyResult.load(SAMPLES / "2/survey-unconverged").failures[0],
        "hop": paths.hops[0],
        "migration site": paths.sites[0],
        "saddle result": find_saddle(initial, final),
    }
    return {
        name: {"members": dict.fromkeys(n for n in dir(value) if n[0] != "_") | members(type(value))}
        for name, value in objects.items()
    }


def flags(parser=None, command="minim-relax"):
    """For each command, its flags and positional arguments with the words that they take."""
    from relax._cli.parser import build_parser

    found = {command: {}}
    positions = 0
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= flags(subparser, f"{command} {name}")
            continue
        positions += not action.option_strings
        for flag in action.option_strings or [f"argument {positions}"]:
            found[command][flag] = {
                "nargs": action.nargs,
                "choices": action.choices and sorted(action.choices),
                "required": action.required,
            }
    return found


if __name__ == "__main__":
    entries = {**names(), **returned(), **flags()}
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}")
