"""The two ends of a path: making sure that they are minima of the same atoms."""

import numpy as np
from ase import Atoms

from ..._base.crystals import ion_types
from ..._core import Point, Problem, Settings, start
from ..._core.problem import Array

_SAME_CELL = 1e-4  # Å. Structure files in text keep no more digits.
_LOOSE_FORCE = 0.05  # eV/Å. ASE's default tolerance, to which an end may have been relaxed.
_AT_REST = 0.005  # Å. About as far as that force would move an atom in a stiff solid.
_SETTLING = 0.3  # Å. How far the atoms of such an end may still move.
_TIGHT_FORCE = _LOOSE_FORCE / 100  # What is left of such a move then does not count.


def check_ends(initial: Atoms, final: Atoms) -> None:
    """Refuse ends that are not two structures of the same atoms in the same cell."""
    for name, end in (("initial", initial), ("final", final)):
        if not isinstance(end, Atoms):
            raise TypeError(f"find_saddle needs two Atoms, but {name} is a {type(end).__name__}.")
        if not (len(end) and np.isfinite(end.positions).all()):
            raise ValueError(f"The {name} structure needs atoms with finite positions.")
    if initial.calc is None:
        raise ValueError("The initial structure has no calculator: set initial.calc.")
    if sorted(initial.numbers) != sorted(final.numbers):
        formulas = f"{initial.get_chemical_formula()} and {final.get_chemical_formula()}"
        raise ValueError(f"The two ends have different atoms: {formulas}.")
    for index, (first, last) in enumerate(zip(ion_types(initial), ion_types(final), strict=True)):
        if first != last:
            raise ValueError(
                f"The two ends have different atoms at index {index}: {first} and {last}. Atoms are matched "
                "by their order, so make the final structure by moving atoms in a copy of the first."
            )
    if (initial.pbc != final.pbc).any():
        raise ValueError(f"The two ends have different cells: pbc is {initial.pbc} and {final.pbc}.")
    change = np.abs(initial.cell.array - final.cell.array)[initial.pbc].max(initial=0.0)
    if change > _SAME_CELL:
        raise ValueError(
            f"The two ends have different cells, by up to {change:.2g} Å. The path is sought in a fixed "
            "cell: give both the same one, and relax only their positions."
        )


def verified_minimum(
    problem: Problem, x: Array, name: str, fmax: float, steps: int, settings: Settings
) -> Point:
    """The end at x (3N,), relaxed to `fmax` and verified. Raises ValueError if it was not at a minimum."""
    run = start(problem, x, settings)
    refusal = f"The {name} structure is not a minimum"
    if run.current.fmax > max(fmax, _LOOSE_FORCE) and not _rests_on_kinks(problem, x, steps):
        raise ValueError(
            f"{refusal}: its largest force is {run.current.fmax:.3g} eV/Å. Relax it first, as with MINIM."
        )
    for step in run.run(fmax, steps):
        if step.negative_modes:
            raise ValueError(f"{refusal} but a saddle point: a curvature is negative. Relax it with MINIM.")
    solution = run.solution()
    if not solution.converged:
        raise ValueError(f"{refusal} to within fmax={fmax:g}. {solution.message}")
    moved = problem.largest(solution.x - x)
    if moved > _SETTLING:
        raise ValueError(
            f"{refusal}: on relaxing, an atom moves {moved:.2f} Å. Relax it first, as with MINIM."
        )
    return run.current


def _rests_on_kinks(problem: Problem, x: Array, steps: int) -> bool:
    """Whether x is a minimum in spite of its forces, because they jump at a cutoff there."""
    if problem.kinks is None:
        return False
    run = start(problem, x, Settings(check_curvature=False))
    for _ in run.run(_TIGHT_FORCE, steps):
        if problem.largest(run.current.x - x) > _SETTLING:
            return False
    return run.solution().converged and problem.largest(run.current.x - x) < _AT_REST
