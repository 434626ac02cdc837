"""`minim-relax optimize`: any structure, with its cell fixed or free."""

import math
from argparse import Namespace
from typing import Any

from ase import Atoms, units
from ase.filters import FrechetCellFilter

from .._adapters.optimizer import MINIM
from .._hosts.engines import choose_engine
from .._records.structure import StoredStructure
from .._version import __version__
from ..report import plot_convergence, record_run, save_history
from ..report._optimization import Optimization, OptimizationInputs
from ..structures._interface import LABELS
from . import output
from .console import Console, Status
from .inputs import given, read_inputs

_DEFAULTS = {"steps": 1000, "strategy": "robust", "pressure": 0.0}


def run(arguments: Namespace, console: Console) -> Status:
    if arguments.pressure is not None and not arguments.cell:
        raise ValueError("A pressure acts only on a free cell: add --cell.")
    settings: dict[str, Any] = _DEFAULTS | given(arguments, "cell", "fmax", *_DEFAULTS)
    atoms, model, job = read_inputs(arguments, periodic=False)
    if arguments.cell and not atoms.pbc.all():
        raise ValueError(f"{arguments.host} is not periodic in three directions, so leave --cell out.")
    if job is not None and arguments.cell and arguments.pressure is None:
        settings["pressure"] = job.conditions.pressure
        if job.conditions.fixed_cell:
            console.note(f"--cell relaxes the cell, although {arguments.host} has 'conv'.")
    elif job is not None and job.conditions.pressure and not arguments.cell:
        console.note(f"The pressure of {arguments.host} acts only on a free cell: add --cell.")
    if job is not None and job.defects:
        console.note(
            f"This relaxes the perfect crystal; minim-relax defect runs the defect of {arguments.host}."
        )
    start = StoredStructure.of(atoms)
    if LABELS in atoms.arrays:  # A trajectory keeps `info`, and drops the array.
        atoms.info[LABELS] = atoms.arrays[LABELS].tolist()
    engine = choose_engine(model)
    settings.setdefault("fmax", engine.attach(atoms))
    pressure = settings["pressure"] * units.GPa
    system = FrechetCellFilter(atoms, scalar_pressure=pressure) if arguments.cell else atoms
    folder = output.chosen_folder(arguments, "optimized")
    with output.output_folder(folder, arguments, console) as stage:
        trajectory, strategy = stage / output.TRAJECTORY, settings["strategy"]
        with MINIM(system, logfile=console.logfile, trajectory=trajectory, strategy=strategy) as minim:
            recording = record_run(minim, settings["fmax"], settings["steps"])
        # With a pressure, what was minimised is E + PV.
        enthalpy = recording.history[-1].energy
        found = Optimization(
            **vars(recording),
            energy=enthalpy - pressure * atoms.cell.volume,
            enthalpy=enthalpy,
            fmax=recording.history[-1].fmax,
            outcome=minim.outcome,
            message=minim.message,
            verification=minim.verification,
            negative_modes=minim.negative_modes,
            atoms=StoredStructure.of(atoms),
            provenance=OptimizationInputs(__version__, engine.describe().details, start, settings),
        )
        summary = _summary(atoms, engine.name, found)
        output.save_result(found.to_dict(), summary, stage)
        output.save_structure(atoms, stage)
        save_history(recording, stage / output.HISTORY)
        output.save_figure(plot_convergence(recording), stage / "convergence")
    output.report(console, summary, found.to_dict(), folder)
    return Status.SUCCESS if recording.converged else Status.NO_MINIMUM


def _summary(atoms: Atoms, model: str, found: Optimization) -> str:
    pressure = found.provenance.settings["pressure"]
    rows = {"Energy": f"{found.energy:z.6f} eV{'' if found.converged else '  (NOT CONVERGED)'}"}
    if pressure:
        rows["Enthalpy"] = f"{found.enthalpy:z.6f} eV at {pressure:g} GPa"
    if atoms.pbc.all():
        a, b, c, alpha, beta, gamma = atoms.cell.cellpar()
        rows["Cell"] = f"{a:.6f} {b:.6f} {c:.6f} Å, {alpha:.4f} {beta:.4f} {gamma:.4f}°"
    if math.isfinite(found.fmax):
        rows["Largest force"] = f"{found.fmax:.1e} eV/Å"
    rows["Steps"] = str(len(found.history) - 1)
    rows["Evaluations"] = str(found.history[-1].evaluations)
    rows["Verified minimum"] = "yes" if found.converged and found.verification != "none" else "no"
    title = f"{atoms.get_chemical_formula('metal')}, model {model}"
    return "\n".join([title, *(f"  {label:18}{text}" for label, text in rows.items()), found.message])
