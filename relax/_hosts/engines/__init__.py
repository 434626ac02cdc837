"""Whatever gives the energy of atoms, behind the one protocol that the workflows use."""

import pickle
from functools import partial

from ...potentials import ForceField, PairCalculator
from .calculator import CalculatorEngine, Charges, checked_charges, is_calculator, pickled
from .force_field import ForceFieldEngine, particle_system
from .protocol import BulkResponse, Crystal, Engine, InfiniteCrystal, Model, PerfectCell
from .system import PeriodicSystem, System

__all__ = [
    "BulkResponse",
    "Charges",
    "Crystal",
    "Engine",
    "InfiniteCrystal",
    "Model",
    "PerfectCell",
    "PeriodicSystem",
    "System",
    "checked_charges",
    "choose_engine",
    "is_calculator",
    "particle_system",
    "portable",
]


def portable(model: Model) -> Model:
    """The model for workers. A calculator becomes a function that copies it as it is now.

    Some, such as LAMMPS, can no longer be pickled once they have run.
    """
    if isinstance(choose_engine(model), CalculatorEngine) and is_calculator(model):
        return partial(pickle.loads, pickled(model))
    return model


def choose_engine(model: Model, charges: Charges = None) -> Engine:
    """The engine for what the user gave as a model and its `charges`. Nothing is computed yet."""
    if type(model) is PairCalculator:  # Its model has analytic Hessians, and allows clusters.
        model = model.model
    if isinstance(model, ForceField):
        if charges is not None:
            raise ValueError(f"charges= is for an ASE calculator; the force field {model.name} has its own.")
        return ForceFieldEngine(model)
    if is_calculator(model) or callable(model):
        return CalculatorEngine(model, checked_charges(charges))
    raise TypeError(
        "The model must be a ForceField, such as load('pedone2006'), an ASE calculator, or a function that "
        f"returns one, not {model!r}."
    )
