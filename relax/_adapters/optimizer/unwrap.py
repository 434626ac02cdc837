"""Recognising what ASE has handed to the optimizer."""

from typing import Any

from ase import Atoms
from ase.filters import (
    ExpCellFilter,
    Filter,
    FrechetCellFilter,
    OptimizableFilter,
    StrainFilter,
    UnitCellFilter,
)
from ase.optimize.optimize import OptimizableAtoms

from ..._core.problem import Array
from .cell import CellFilterSurface, free_strains
from .constraints import Constraints
from .positions import PositionSurface
from .surface import OpaqueSurface, OptimizableSurface

_CELL_FILTERS = (FrechetCellFilter, UnitCellFilter, ExpCellFilter, StrainFilter)


def refuse_band(optimizable: object) -> None:
    # Matched by name, since importing ase.mep is slow.
    if any(cls.__name__ == "NEBOptimizable" for cls in type(optimizable).__mro__):
        raise TypeError(
            "MINIM cannot optimize a NEB, whose forces are not the gradient of any energy: "
            "use FIRE or NEBOptimizer for the band, and MINIM for its end points."
        )


def unwrap(optimizable: Any) -> tuple[Any, Atoms | None]:
    """The Atoms, filter or other object behind an Optimizable, and the atoms that it moves, if any."""
    target = optimizable
    if type(optimizable) is OptimizableAtoms:
        target = optimizable.atoms
    elif type(optimizable) is OptimizableFilter:
        target = optimizable.filterobj
    inner = target
    while isinstance(inner, Filter | OptimizableAtoms):
        inner = inner.atoms
    return target, inner if isinstance(inner, Atoms) else None


def make_surface(optimizable: Any, reference: Array | None = None) -> OptimizableSurface:
    """The most informed surface that is certain to be right.

    Types are matched exactly, since a subclass may override anything. `reference` (3, 3) is the cell from
    which a cell filter's deformation is measured, and by default the present one.
    """
    target, atoms = unwrap(optimizable)
    is_one_layer = target is atoms or getattr(target, "atoms", None) is atoms
    if atoms is None or not is_one_layer:
        return OpaqueSurface(optimizable, atoms)
    constraints = Constraints(atoms)
    if target is atoms and constraints.are_projections:
        return PositionSurface(optimizable, atoms)
    if type(target) is Filter and constraints.are_projections:
        return PositionSurface(optimizable, atoms, visible=target.index)
    is_cell_filter = type(target) in _CELL_FILTERS and not getattr(target, "include_ideal_gas", False)
    if is_cell_filter and constraints.scale_with_cell:
        strains = free_strains(target)
        if strains is not None:
            return CellFilterSurface(optimizable, target, strains, reference)
    return OpaqueSurface(optimizable, atoms)
