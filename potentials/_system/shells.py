"""Shells as hidden variables: their relaxation, and the Hessian that is left for the cores."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, eigh, solve_triangular

from ..._base import cholesky, threads_for
from .._model.forms import Array
from .._sums.arrays import Operator
from .._sums.errors import CollapseError, ShellRunawayError
from .evaluation import Evaluation
from .kinks import HeldPairs, PairHold
from .surface import EnergySurface

# From the shells' gradient to their step, and whether their energy is convex.
NewtonSolver: TypeAlias = Callable[[Array], tuple[Array, bool]]

_TOLERANCE = 1e-10  # eV/Å on a shell: far enough below 1e-6 for finite differences of the forces.
_SHORT_STEP = 1e-4  # Å. Over such a step the curvature stays what it was, and energies differ by noise.
_LONGEST_STEP = 0.15  # Å
_STEPS = 100
_PATIENCE = 4  # Short steps without progress. So many show whether a pair keeps crossing its cutoff.
_RAMP = 1e-6  # Å, for a shell that sits on a cutoff. It is so narrow that no result shows it.
_NO_MINIMUM = "The shells have no stable position; check the structure and the model's springs."
_DENSE = 100  # Particles. Beyond, conjugate gradients on the stiff springs are faster than a factorisation.


def relax_shells(surface: EnergySurface, x: Array) -> Evaluation:
    """Move the particles after the cores from `x` (n, 3) to a minimum, by Newton's method.

    Raises a ShellRunawayError if the way down ends in a collapse, and warns if it stalls.
    """
    n_cores, evaluation = surface.particles.n_atoms, surface.at(x)
    if len(x) == n_cores:
        return evaluation
    shells = _ShellSurface(surface)
    solve, force_before, slow_steps = None, np.inf, 0
    for _ in range(_STEPS):
        gradient = evaluation.gradient[n_cores:].ravel()
        force = np.abs(gradient).max()
        if not np.isfinite(force):
            break
        if shells.revise_hold(evaluation, force):
            evaluation, solve, force_before = shells.at(evaluation.x), None, np.inf
            continue
        solve = solve or (_dense_solver if len(x) <= _DENSE else _iterative_solver)(surface, evaluation)
        step, convex = solve(gradient)
        length = np.abs(step).max()
        nearly_there = convex and length < _SHORT_STEP
        slow_steps = slow_steps + 1 if nearly_there and force > force_before / 2 else 0
        if nearly_there and force < _TOLERANCE:
            return evaluation
        if slow_steps:
            # A step within the last digits of the positions cannot be taken, and is no stall.
            if length <= 4 * np.spacing(np.abs(x).max()):
                return evaluation
            if slow_steps == _PATIENCE:
                _warn_of_stall(force)
                return evaluation
        force_before = force if nearly_there else np.inf
        step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
        evaluation = _descend(shells, evaluation, np.pad(step.reshape(-1, 3), ((n_cores, 0), (0, 0))), convex)
        if not nearly_there:
            solve = None
            if message := surface.hazard(evaluation.x):
                raise ShellRunawayError(message)
    raise ShellRunawayError(surface.hazard(evaluation.x) or _NO_MINIMUM)


class _ShellSurface:
    """The energy while the shells relax, with the pairs held whose cutoffs they cross back and forth."""

    def __init__(self, surface: EnergySurface) -> None:
        self._surface, self._hold, self._last_force = surface, PairHold(HeldPairs(_RAMP)), np.inf

    def at(self, x: Array) -> Evaluation:
        evaluation, pairs = self._surface.at(x), self._hold.pairs
        return self._surface.with_ramps(evaluation, pairs) if pairs else evaluation

    def revise_hold(self, evaluation: Evaluation, force: float) -> bool:
        """Take note of the next point and the largest force on its shells. Say if the energy has changed."""
        is_stuck = force > max(self._last_force / 2, _TOLERANCE)
        self._hold = self._hold.revised(evaluation, self._surface.cell, force, is_stuck, self._eligible)
        self._last_force = np.inf if self._hold.has_changed else force
        return self._hold.has_changed

    def _eligible(self, pairs: HeldPairs) -> HeldPairs:
        """Those in which a shell moves, unless the minimiser of the cores holds them already."""
        surface = self._surface
        is_shell = (pairs.particles >= surface.particles.n_atoms) & (pairs.particles < surface.n_moving)
        return pairs[is_shell[:, 0] | is_shell[:, 1]].in_troughs().without(surface.held)


def _warn_of_stall(force: float) -> None:
    """The bound is a power of ten, so that Python shows a run's many stalls as a few."""
    warnings.warn(
        f"The shells stalled with a force of up to {10.0 ** math.ceil(math.log10(force)):.0e} eV/Å, short of "
        f"the usual {_TOLERANCE:.0e}, so the forces on the atoms may be off by as much.",
        RuntimeWarning,
        stacklevel=2,
    )


def _descend(surface: _ShellSurface, start: Evaluation, step: Array, convex: bool) -> Evaluation:
    """Halve `step` until the energy falls, or until it is too short for the energy to tell."""
    while np.abs(step).max() >= _SHORT_STEP:
        with suppress(CollapseError):
            trial = surface.at(start.x + step)
            # A truncated potential's energy jumps, so a convex step may also prove itself by the slope.
            flatter = abs(np.vdot(trial.gradient, step)) < 0.5 * abs(np.vdot(start.gradient, step))
            if trial.energy < start.energy or (convex and flatter):
                return trial
        step = step / 2
    return surface.at(start.x + step)


def _downhill(direction: Array, gradient: Array) -> Array:
    """The longest step along a direction of negative curvature."""
    length = _LONGEST_STEP / float(np.abs(direction).max())
    return direction * (-length if direction @ gradient > 0 else length)


def _dense_solver(surface: EnergySurface, evaluation: Evaluation) -> NewtonSolver:
    first = 3 * surface.particles.n_atoms
    hessian = evaluation.hessian()[first:, first:]
    try:
        factor = cho_factor(hessian, check_finite=False)
    except LinAlgError:
        values, modes = eigh(hessian)
        inverse = (modes / np.maximum(np.abs(values), 1.0)) @ modes.T
        return lambda gradient: (_downhill(modes[:, 0], gradient) - inverse @ gradient, False)
    return lambda gradient: (-cho_solve(factor, gradient, check_finite=False), True)


def _iterative_solver(surface: EnergySurface, evaluation: Evaluation) -> NewtonSolver:
    product = _shell_block(evaluation.operator(), 3 * surface.particles.n_atoms)
    inverse, verified = surface.shell_preconditioner(evaluation.x), False

    def solve(gradient: Array) -> tuple[Array, bool]:
        nonlocal verified
        step, convex, force = np.zeros_like(gradient), True, np.abs(gradient).max()
        if force >= _TOLERANCE:
            # In proportion to the force, as Newton's method needs, but no tighter than the goal does.
            tolerance = max(min(0.01, 0.01 * force), 0.1 * _TOLERANCE / force, 1e-6)
            step, convex = _conjugate_gradients(product, inverse, -gradient, tolerance)
        if convex and not verified and np.abs(step).max() < _SHORT_STEP:
            # No residual can shrink along a negative mode while the curvatures met are positive, and a
            # random vector has a part along every mode. The gradient may not, by symmetry.
            probe = np.random.default_rng(0).standard_normal(len(gradient))
            tolerance = 1e-4 / float(np.linalg.norm(probe))
            direction, verified = _conjugate_gradients(product, inverse, probe, tolerance)
            if not verified:
                step, convex = direction, False
        return (step if convex else _downhill(step, gradient)), convex

    return solve


def _shell_block(product: Operator, first: int) -> Operator:
    return lambda v: product(np.concatenate([np.zeros(first), v]))[first:]


def _conjugate_gradients(
    product: Operator, inverse: Operator, b: Array, tolerance: float
) -> tuple[Array, bool]:
    """Return (x, True) with |Ax − b| ≤ tolerance·|b|, or (p, False) with pᵀAp ≤ 0.

    `inverse` is the preconditioner. SciPy's solver does not report such a direction.
    """
    x, residual, direction, rz_before = np.zeros_like(b), b.copy(), np.zeros_like(b), 1.0
    goal = tolerance**2 * (b @ b)
    for _ in range(10 * len(b)):
        if residual @ residual <= goal:
            return x, True
        z = inverse(residual)
        rz = float(residual @ z)
        direction, rz_before = z + rz / rz_before * direction, rz
        image = product(direction)
        curvature = direction @ image
        if not curvature > 0:
            break
        x += rz / curvature * direction
        residual -= rz / curvature * image
    return direction, False


def eliminate(hessian: Array, hidden: slice) -> Array:
    """The Hessian of the other variables with the `hidden` ones at their minimum: A − B C⁻¹ Bᵀ."""
    if not range(len(hessian))[hidden]:
        return hessian
    kept = np.delete(np.arange(len(hessian)), hidden)
    with threads_for(len(hessian)):
        factor = cholesky(np.array(hessian[hidden, hidden], order="F"))
        if factor is None:
            raise ShellRunawayError(_NO_MINIMUM)
        half = solve_triangular(factor, hessian[hidden][:, kept], lower=True, check_finite=False)
        return np.asarray(hessian[np.ix_(kept, kept)] - half.T @ half)


def core_operator(surface: EnergySurface, evaluation: Evaluation) -> Operator:
    """The product of a (3N,) displacement of the cores with their Hessian, the shells following."""
    product, first = evaluation.operator(), 3 * surface.particles.n_atoms
    if first == evaluation.x.size:
        return product
    block, inverse = _shell_block(product, first), surface.shell_preconditioner(evaluation.x)

    def effective(v: Array) -> Array:
        # Shells that were left behind would pull with their springs, and a stiff one would drown all else.
        moves = surface.carried(v.reshape(-1, 3)).ravel()
        response, convex = _conjugate_gradients(block, inverse, -product(moves)[first:], 1e-9)
        if not convex:
            raise ShellRunawayError(_NO_MINIMUM)
        moves[first:] += response
        return product(moves)[:first]

    return effective
