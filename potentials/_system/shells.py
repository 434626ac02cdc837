"""Shells as hidden variables: their relaxation, and the Hessian that is left for the cores."""

import math
import warnings
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_triangular

from ..._base import cholesky, threads_for
from .._model.forms import Array
from .._sums.arrays import Operator
from .._sums.errors import CollapseError, ShellRunawayError
from .evaluation import Evaluation
from .kinks import HeldPairs, PairHold
from .shell_steps import LONGEST_STEP, SHORT_STEP, TOLERANCE, ShellBlock, stepper_at, unstable_direction
from .surface import EnergySurface

_MOST_STEPS = 100  # Shells that have a minimum need three or four.
_PROGRESS = 0.5  # A step has got on if it leaves less than this share of the force, or of the slope.
_PATIENCE = 4  # Short steps without progress. So many show whether a pair keeps crossing its cutoff.
_LAST_DIGITS = 4  # A step within so many units in the last place of the positions cannot be taken.
_RAMP = 1e-6  # Å, for a shell that sits on a cutoff. It is so narrow that no result shows it.
_RESPONSE_ACCURACY = 1e-9  # Of the shells within a product, which a verification takes as exact to 1e-7.
_NO_MINIMUM = "The shells have no stable position; check the structure and the model's springs."


def relax_shells(surface: EnergySurface, x: Array) -> Evaluation:
    """Move the particles after the cores from `x` (n, 3) to a minimum, by Newton's method.

    Raises a ShellRunawayError if the way down ends in a collapse, and warns if it stalls.

    This runs within every force call, from a good guess, and needs no trust radius or history. The general
    minimiser reaches the same energies, but takes 1.5 to 2 times as long on cells of up to 48 atoms, and
    twice the evaluations on larger ones. So the two share their linear algebra, and not their loop.
    """
    n_cores = surface.particles.n_atoms
    evaluation = surface.at(x)
    if len(x) == n_cores:
        return evaluation
    shells = _ShellSurface(surface)
    resolution = _LAST_DIGITS * np.spacing(np.abs(x).max())
    stepper = None  # It is kept for as long as the steps are short.
    force_before = math.inf  # Before the last step, if that was short.
    slow_steps = 0
    for _ in range(_MOST_STEPS):
        gradient = evaluation.gradient[n_cores:].ravel()
        force = float(np.abs(gradient).max())
        if not math.isfinite(force):
            break
        if shells.revise_hold(evaluation, force):
            evaluation = shells.at(evaluation.x)
            stepper = None
            force_before = math.inf
            continue

        stepper = stepper or stepper_at(surface, evaluation)
        move, is_convex = stepper(gradient)
        length = float(np.abs(move).max())
        is_nearly_there = is_convex and length < SHORT_STEP
        is_slow = is_nearly_there and force > _PROGRESS * force_before
        slow_steps = slow_steps + 1 if is_slow else 0
        if (is_nearly_there and force < TOLERANCE) or (is_slow and length <= resolution):
            return evaluation
        if slow_steps == _PATIENCE:
            _warn_of_stall(force)
            return evaluation

        step = np.zeros_like(x)
        step[n_cores:] = move.reshape(-1, 3) * (LONGEST_STEP / max(length, LONGEST_STEP))
        evaluation = _descend(shells, evaluation, step, is_convex)
        force_before = force if is_nearly_there else math.inf
        if not is_nearly_there:
            stepper = None
            if hazard := surface.hazard(evaluation.x):
                raise ShellRunawayError(hazard)
    raise ShellRunawayError(surface.hazard(evaluation.x) or _NO_MINIMUM)


class _ShellSurface:
    """The energy while the shells relax, with the pairs held whose cutoffs they cross back and forth."""

    def __init__(self, surface: EnergySurface) -> None:
        self._surface = surface
        self._hold = PairHold(HeldPairs(_RAMP))
        self._last_force = math.inf

    def at(self, x: Array) -> Evaluation:
        evaluation = self._surface.at(x)
        held = self._hold.pairs
        return self._surface.with_ramps(evaluation, held) if held else evaluation

    def revise_hold(self, evaluation: Evaluation, force: float) -> bool:
        """Take note of the next point and the largest force on its shells. Say if the energy has changed."""
        is_stuck = force > max(_PROGRESS * self._last_force, TOLERANCE)
        self._hold = self._hold.revised(evaluation, self._surface.cell, force, is_stuck, self._eligible)
        self._last_force = math.inf if self._hold.has_changed else force
        return self._hold.has_changed

    def _eligible(self, pairs: HeldPairs) -> HeldPairs:
        """Those in which a shell moves, unless the minimiser of the cores holds them already."""
        surface = self._surface
        is_shell = (pairs.particles >= surface.particles.n_atoms) & (pairs.particles < surface.n_moving)
        with_shell = pairs[is_shell[:, 0] | is_shell[:, 1]]
        return with_shell.in_troughs().without(surface.held)


def _warn_of_stall(force: float) -> None:
    """The bound is a power of ten, so that Python shows a run's many stalls as a few."""
    bound = 10.0 ** math.ceil(math.log10(force))
    warnings.warn(
        f"The shells stalled with a force of up to {bound:.0e} eV/Å, short of the usual {TOLERANCE:.0e}, so "
        "the forces on the atoms may be off by as much.",
        RuntimeWarning,
        stacklevel=2,
    )


def _descend(surface: _ShellSurface, start: Evaluation, step: Array, is_convex: bool) -> Evaluation:
    """Halve `step` (n, 3) until the energy falls, or until it is too short for the energy to tell."""
    while np.abs(step).max() >= SHORT_STEP:
        with suppress(CollapseError):
            trial = surface.at(start.x + step)
            # A truncated potential's energy jumps, so a convex step may also prove itself by the slope.
            is_flatter = abs(np.vdot(trial.gradient, step)) < _PROGRESS * abs(np.vdot(start.gradient, step))
            if trial.energy < start.energy or (is_convex and is_flatter):
                return trial
        step = step / 2
    return surface.at(start.x + step)


def eliminate(hessian: Array, hidden: slice) -> Array:
    """The Hessian of the other variables with the `hidden` ones at their minimum: A − B C⁻¹ Bᵀ."""
    variables = np.arange(len(hessian))
    if not variables[hidden].size:
        return hessian
    kept = np.delete(variables, hidden)
    with threads_for(len(hessian)):
        factor = cholesky(np.array(hessian[hidden, hidden], order="F"))
        if factor is None:
            raise ShellRunawayError(_NO_MINIMUM)
        # With C = L Lᵀ, the part to subtract is the square of L⁻¹Bᵀ.
        root = solve_triangular(factor, hessian[hidden][:, kept], lower=True, check_finite=False)
        return np.asarray(hessian[np.ix_(kept, kept)] - root.T @ root)


def core_operator(surface: EnergySurface, evaluation: Evaluation) -> Operator:
    """The product of a (3N,) displacement of the cores with their Hessian, the shells following."""
    if surface.particles.n_atoms == len(evaluation.x):
        return evaluation.operator()
    shells = ShellBlock(surface, evaluation)
    first = shells.first

    def product(v: Array) -> Array:
        # Shells that were left behind would pull with their springs, and a stiff one would drown all else.
        moves = surface.carried(v.reshape(-1, 3)).ravel()
        response = shells.solve(-shells.whole(moves)[first:], _RESPONSE_ACCURACY)
        if unstable_direction(response) is not None:
            raise ShellRunawayError(_NO_MINIMUM)
        moves[first:] += response.solution
        return shells.whole(moves)[:first]

    return product
