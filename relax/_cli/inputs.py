"""From arguments to a structure and a model."""

from __future__ import annotations

import dataclasses
import re
from argparse import Namespace
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ase import Atoms

from .._base.crystals import element_of
from .._hosts.engines import Model
from .._records.conditions import Conditions
from ..potentials import ForceField, bundled_models, load
from ..structures import Interstitial, Substitution, Vacancy, crystal, read_structure
from ..structures._interface import LABELS, Defect, is_gulp_input, split_entry
from . import values
from .calculator import named_calculator

if TYPE_CHECKING:
    from .gulp_job import GulpJob


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user gave; the library's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def conditions(arguments: Namespace, job: GulpJob | None) -> dict[str, Any]:
    """The keywords for the host's conditions. An option replaces those of a GULP input."""
    names = [item.name for item in fields(Conditions)]
    return given(arguments, *names) or (job.conditions.changed() if job else {})


def calculator_charges(arguments: Namespace) -> dict[str, Any]:
    """The keyword for what --charges says of a calculator. A model's charges are loaded with it."""
    return {"charges": values.charges(arguments.charges)} if arguments.calculator else {}


def supercell(arguments: Namespace) -> dict[str, Any]:
    """The keyword for --supercell, if it was given."""
    words = arguments.supercell
    return {"supercell": values.converted(values.repeats, "x".join(words), "--supercell")} if words else {}


def site(text: str, host: Atoms) -> int | str:
    """An atom index, or else a label or an element. "index:2" and "label:2" say which a number is."""
    if text.startswith("label:"):
        return text.removeprefix("label:")
    if not re.fullmatch(r"(index:)?-?\d+", text):
        return text
    labels = list(host.arrays.get(LABELS, ()))
    if text in labels and labels.index(text) != int(text):
        raise ValueError(f"{text} could be an atom index or a label: write index:{text} or label:{text}.")
    return int(text.removeprefix("index:"))


def read_defects(arguments: Namespace, host: Atoms, job: GulpJob | None) -> list[Defect]:
    """The defects of the options, or else those of a GULP input."""
    defects = [_defect(kind, words, host) for kind, words in arguments.defects] or (job and job.defects)
    if not defects:
        raise ValueError(
            "No defect was given: add --vacancy SITE, --substitution SITE ELEMENT "
            "or --interstitial ELEMENT X Y Z."
        )
    return list(defects)


def _defect(kind: str, words: list[str], host: Atoms) -> Defect:
    if kind.endswith("vacancy"):
        return Vacancy(site(words[0], host), molecule=kind != "vacancy")
    if kind == "substitution":
        return Substitution(site(words[0], host), words[1])
    x, y, z = (values.converted(values.number, word, f"--{kind}") for word in words[1:4])
    fixed = [axis in "".join(words[4:]) for axis in "xyz"]  # Each --fix has added its axes to the words.
    added = words[0] if kind == "interstitial" else read_structure(words[0])
    return Interstitial(added, (x, y, z), fixed=fixed)


def read_host(
    source: str,
    arguments: Namespace,
    model: ForceField | None = None,
    periodic: bool = True,
    needs_model: bool = False,
) -> tuple[Atoms, GulpJob | None]:
    """The structure that `source` names (a crystal, if `periodic`), and the job if it is a GULP input."""
    file, entry = split_entry(source, arguments.entry)
    if is_gulp_input(file, arguments.format):
        from .gulp_job import read_job  # GULP's reader is slow to load, and most commands do without.

        job = read_job(file, model, entry, needs_model=needs_model)
        return job.host, job
    read = read_structure if file.is_file() and not periodic else crystal
    return read(source, format=arguments.format, entry=arguments.entry), None


def read_inputs(arguments: Namespace, periodic: bool = True) -> tuple[Atoms, Model, GulpJob | None]:
    """The structure (a crystal, if `periodic`), the model, and the job if they come from a GULP input."""
    if arguments.calculator:
        if given(arguments, "species", "cutoff_mode"):
            raise ValueError("--species and --cutoff-mode belong to --model, not to a calculator.")
        if arguments.charges and arguments.module in (".bulk", ".optimize"):
            raise ValueError(
                "With a calculator, --charges settles the charge of a defect; leave it out here."
            )
        calculator = named_calculator(arguments.calculator)
        atoms, job = read_host(arguments.host, arguments, None, periodic)
        return atoms, calculator, job
    model = None
    if arguments.model is not None:
        charges = values.charges(arguments.charges)
        if isinstance(charges, str):
            raise ValueError("--charges neutral belongs to --calculator, not to a model.")
        model = load(arguments.model, species=arguments.species, charges=charges)
    elif given(arguments, "species", "charges"):
        raise ValueError("--species and --charges complete a model file: name it with --model.")
    atoms, job = read_host(arguments.host, arguments, model, periodic, needs_model=True)
    model = job.model if job else model
    if model is None:
        names = models_for(atoms)
        hint = f", or a bundled model that has these elements: {', '.join(names)}" if names else ""
        raise ValueError(
            f"No model was given: add --calculator, or --model with a TOML, GULP or LAMMPS file{hint}."
        )
    if arguments.cutoff_mode is not None:
        model = dataclasses.replace(model, cutoff_mode=arguments.cutoff_mode)
    return atoms, model, job


def models_for(atoms: Atoms) -> list[str]:
    """The bundled models that have all the elements."""
    return [
        name for name in bundled_models() if set(atoms.symbols) <= set(map(element_of, load(name).species))
    ]
