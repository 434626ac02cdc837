"""The ASE optimizer."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from ase import Atoms
from ase.filters import OptimizableFilter
from ase.optimize.optimize import DEFAULT_MAX_STEPS, OptimizableAtoms, Optimizer

from ..._base import Progress
from ..._core import Minimiser, Outcome, Settings, Solution, Step
from ..._core.history import COUNTERS
from ..._core.problem import Array, Point, check_limits
from ...structures._interface import types_in_info
from .hessians import solver_for
from .relaxation import Relaxation, system_of, task_of, thread_limit
from .restart import RunRestart, read_restart, write_restart
from .unwrap import refuse_band, unwrap


class MINIM(Optimizer):
    """A Newton minimiser that follows negative curvature and ends on a verified minimum.

    It takes the place of ASE's BFGS, with any calculator, constraint or cell filter. After a run,
    `outcome` and `message` say why it ended; `verification`, `negative_modes` and `threshold` say what is
    known of the curvature; and `history` has one record per step, the start included.

    Args:
        atoms: Atoms, a filter or an Optimizable.
        restart: A file that holds the state after each step. A run resumes from it if the atoms are there.
        logfile: A file, a name, "-" for standard output, or None.
        trajectory: A trajectory or its name.
        append_trajectory: Add to the trajectory instead of replacing it.
        maxstep: The longest move of an atom in one step, in Å (default 0.2).
        alpha: As for BFGS, the curvature in eV/Å² assumed for the first step from forces alone.
        strategy: "robust", or "classic" for the algorithm of 1972, which has no `maxstep`.
        hessian: None takes the calculator's Hessian if it has one, and else works from forces. A function
            of the atoms returns the (3N, 3N) Hessian in eV/Å²; "finite-difference" builds it from forces
            at each step; "model" works from forces in any case; a fixed matrix is a first guess.
        check_curvature: False accepts any point with small forces, as other optimizers do.
        order: 1 climbs to a saddle nearby, and converges only where exactly one mode is negative.
        **kwargs: Passed to `ase.optimize.optimize.Optimizer`.
    """

    fmax: Any
    _traj_is_empty: Callable[[], bool]

    def __init__(
        self,
        atoms: Any,
        restart: str | Path | None = None,
        logfile: IO[str] | str | Path | None = "-",
        trajectory: Any = None,
        append_trajectory: bool = False,
        *,
        maxstep: float | None = None,
        alpha: float | None = None,
        strategy: str = "robust",
        hessian: Callable[[Atoms], Any] | Array | str | None = None,
        check_curvature: bool = True,
        order: int = 0,
        **kwargs: Any,
    ) -> None:
        # Every refusal comes before ASE's constructor, which deletes an existing trajectory.
        if not hasattr(atoms, "__ase_optimizable__"):
            raise TypeError(f"MINIM needs Atoms, a filter or an Optimizable, not {type(atoms).__name__}.")
        refuse_band(atoms.__ase_optimizable__())
        if alpha is not None and not 0 < alpha < np.inf:
            raise ValueError(f"alpha must be a positive curvature, not {alpha!r}.")
        self._alpha = alpha
        self.maxstep = self.defaults["maxstep"] if maxstep is None else maxstep
        self.strategy, self.check_curvature, self._hessian = strategy, check_curvature, hessian
        self.order = order
        self._settings()
        self.history: list[Step] = []
        self._relaxation: Relaxation | None = None
        self._latest_solution: Callable[[], Solution] | None = None
        self._offsets = dict.fromkeys(COUNTERS, 0)
        self._judged_by_run: Point | None = None
        self._run_will_verify = False
        self._saved = None
        if restart is not None and os.path.isfile(restart):
            system = system_of(atoms.__ase_optimizable__())
            self._saved = read_restart(restart, RunRestart, task_of(self._settings()), system)
        super().__init__(atoms, restart, logfile, trajectory, append_trajectory, **kwargs)

    @property
    def outcome(self) -> str | None:
        """Why the run ended, such as "converged", "step limit" or "collapsed"; None before the first."""
        return None if self._solution is None else self._solution.outcome

    @property
    def message(self) -> str:
        """The outcome in words, with advice."""
        return "Not run yet." if self._solution is None else self._solution.message

    @property
    def verification(self) -> str:
        """How the curvature at the present point is known: "exact", "iterative" or "none"."""
        return "none" if self._solution is None else self._solution.verification

    @property
    def negative_modes(self) -> int | None:
        """The number of negative modes, or None if unknown. An iterative search gives a lower bound."""
        return None if self._solution is None else self._solution.negative_modes

    @property
    def threshold(self) -> float | None:
        """A mode counts as negative if its curvature is below minus this, in eV/Å²."""
        return None if self._solution is None else self._solution.threshold

    @property
    def _solution(self) -> Solution | None:
        return self._latest_solution() if self._latest_solution else None

    def read(self) -> None:
        """Do nothing: the constructor has read the restart file."""

    def todict(self) -> dict[str, Any]:
        description = super().todict()  # type: ignore[no-untyped-call]
        description |= {"strategy": self.strategy, "check_curvature": self.check_curvature}
        return {**description, "order": self.order} if self.order else {**description}

    def run(self, fmax: float = 0.05, steps: int = DEFAULT_MAX_STEPS) -> bool:  # type: ignore[override]
        """Return whether all forces have come below `fmax` (eV/Å), with `order` negative modes."""
        converged = False
        # Each step limits the threads anew, so that observers have theirs. Without any, once will do.
        with thread_limit(None if self.observers else unwrap(self.optimizable)[1])():
            for converged in self.irun(fmax, steps):  # noqa: B007
                pass
        return converged

    def irun(self, fmax: float = 0.05, steps: int = DEFAULT_MAX_STEPS) -> Iterator[bool]:  # type: ignore[override]
        """Like `run`, but yield whether it has converged at the start and after each step."""
        check_limits(fmax, steps)
        self.fmax = fmax
        return self._loop(DEFAULT_MAX_STEPS if steps is None else steps)

    def step(self) -> None:
        """Take one step, if there is one to take."""
        relaxation = self._current()
        in_run = relaxation.minimiser.current is self._judged_by_run
        self._judged_by_run = None
        if not in_run:
            relaxation.minimiser.renew()
            # Whoever drives a subclass with its own criterion has asked that already, and wants a step.
            small = False if self._has_own_criterion() else self._optimizable_verdict(relaxation)
            self._judge(relaxation, self.fmax or 0.0, small)
        if relaxation.minimiser.outcome is None:
            self._advance(relaxation)
        if not in_run and relaxation.minimiser.outcome is not None:
            self._report()

    def gradient_converged(self, gradient: Array) -> bool:
        """Whether the gradient is small and the atoms are at a minimum, or for `order=1` a saddle."""
        fmax = 0.05 if self.fmax is None else self.fmax
        if np.size(gradient) and not self.optimizable.converged(np.ravel(gradient), fmax):
            return self._has_converged_on_kinks(fmax)
        if self._run_will_verify:
            return True
        relaxation = self._current()
        minimiser = relaxation.minimiser
        if not minimiser.current.fmax < fmax or minimiser.objective.tolerance != fmax:
            minimiser.renew()
        self._judge(relaxation, fmax, self._optimizable_verdict(relaxation))
        converged = minimiser.outcome is Outcome.CONVERGED
        if converged:
            self._report()
        return converged

    def log(self, gradient: Array | None = None) -> None:
        """Write ASE's columns, then the method of the step and the number of negative modes after it."""
        if not self.history:
            self._current()
        if getattr(self.logfile, "_logfile", "") is None:
            return
        record, name = self.history[-1], type(self).__name__
        if self.nsteps == 0:
            columns = f"{'Step':>4} {'Time':>8} {'Energy':>15}  {'fmax':>12}    {'Method':<9} Negative modes"
            self.logfile.write(f"{' ' * len(name)}  {columns}\n")
        modes = "-" if record.negative_modes is None else record.negative_modes
        numbers = f"{record.energy:15.6f} {record.fmax:15.6f}"
        self.logfile.write(
            f"{name}:  {self.nsteps:3d} {time.strftime('%H:%M:%S')} {numbers}  {record.method:<9} {modes}\n"
        )

    def call_observers(self) -> None:
        """As in ASE, but a trajectory keeps the ion types."""
        with types_in_info(unwrap(self.optimizable)[1]):
            super().call_observers()  # type: ignore[no-untyped-call]

    def _replay_trajectory(self, frames: Iterable[Atoms]) -> None:
        """Learn the curvature from an earlier run. ASE's `replay_trajectory` calls this."""
        relaxation = self._current()
        with relaxation.working():
            relaxation.replay(frames)

    def _settings(self) -> Settings:
        solver = solver_for(self._hessian)
        return Settings(self.strategy, self.maxstep, solver, bool(self.check_curvature), order=self.order)

    def _loop(self, steps: int) -> Iterator[bool]:
        """ASE's loop, with exits for a run that cannot converge and without its repeated force calls."""
        self.max_steps = self.nsteps + steps
        self._current(new_run=True).minimiser.renew()
        progress = Progress(self.comm.rank == 0 and getattr(self.logfile, "_logfile", None) != "-")
        # Observers come before the verification, whose probes leave the calculator at another point.
        fresh = self.nsteps == 0
        if fresh and self._is_evaluated() and (self.trajectory is None or self._traj_is_empty()):
            self.call_observers()
        try:
            while True:
                minimiser = self._judge_for_run()
                if fresh:
                    self.log(minimiser.current.g)
                progress(self.history[-1])
                # A caller may stop at any yield, so the last one comes after the closing words.
                if minimiser.outcome is not None or self.nsteps >= self.max_steps:
                    break
                yield False
                # The caller may have moved the atoms or edited a constraint in the meantime.
                if self._current().minimiser is not minimiser and self._judge_for_run().outcome:
                    break
                if not self._step_for_run():
                    break
                self.nsteps += 1
                self.call_observers()
                fresh = True
        finally:
            self._judged_by_run = None
            progress.close()
        self._report()
        yield self.outcome is Outcome.CONVERGED

    def _has_converged_on_kinks(self, fmax: float) -> bool:
        """Whether a run has left the atoms on a cutoff, where their forces are small only within its jump."""
        if self._relaxation is None or not self._relaxation.is_undisturbed():
            return False
        minimiser = self._relaxation.minimiser
        return (
            minimiser.outcome is Outcome.CONVERGED and minimiser.holds_kinks and minimiser.current.fmax < fmax
        )

    def _has_own_criterion(self) -> bool:
        return getattr(self.gradient_converged, "__func__", None) is not MINIM.gradient_converged

    def _optimizable_verdict(self, relaxation: Relaxation) -> bool | None:
        """Whether a user's own Optimizable calls its gradient small. None leaves that to `fmax`."""
        optimizable = self.optimizable
        if type(optimizable) in (OptimizableAtoms, OptimizableFilter) and "converged" not in vars(
            optimizable
        ):
            return None
        gradient = relaxation.minimiser.current.g
        if not (gradient.size and self._is_evaluated() and self.fmax is not None):
            return None
        if type(optimizable) is OptimizableFilter:  # Its variables are not the core's.
            gradient = optimizable.get_gradient()
        return bool(optimizable.converged(gradient, self.fmax))

    def _judge_for_run(self) -> Minimiser:
        """Ask the user's criterion once whether the forces are small, and then verify the curvature."""
        relaxation = self._current()
        if self._has_own_criterion() and self._is_evaluated():
            self._run_will_verify = True
            try:
                small: bool | None = bool(self.gradient_converged(self.optimizable.get_gradient()))
            finally:
                self._run_will_verify = False
        else:
            small = self._optimizable_verdict(relaxation)
        self._judge(relaxation, self.fmax, small)
        self._judged_by_run = relaxation.minimiser.current
        return relaxation.minimiser

    def _step_for_run(self) -> bool:
        """Call `step`, which a subclass may have replaced, and say whether the run goes on."""
        records = len(self.history)
        self.step()
        if len(self.history) == records:
            if self._current().minimiser.outcome is not None:
                return False
            self.history.append(self._latest(self.history[-1].step + 1))  # A subclass has moved the atoms.
        return True

    def _is_evaluated(self) -> bool:
        """False if the calculator refused the start, as it would again for an observer."""
        return self._relaxation is not None and not np.isnan(self._relaxation.minimiser.current.f)

    def _current(self, new_run: bool = False) -> Relaxation:
        """The relaxation for the atoms as they are now: a new one if anyone else has changed them."""
        relaxation, settings = self._relaxation, self._settings()
        if (
            relaxation is not None
            and relaxation.minimiser.settings == settings
            and relaxation.is_undisturbed()
            and (not new_run or relaxation.has_same_results())
        ):
            return relaxation
        self._relaxation = relaxation = Relaxation(
            self.optimizable, settings, self._hessian, self._alpha, self._saved
        )
        self._saved = None
        if self.history:
            self._offsets = {name: getattr(self.history[-1], name) for name in COUNTERS}
        if new_run or not self.history:
            self.history.append(self._latest(self.nsteps))
        return relaxation

    def _judge(self, relaxation: Relaxation, fmax: float, small: bool | None) -> None:
        with relaxation.working():
            relaxation.minimiser.judge(fmax, small)
        self._update(relaxation)

    def _advance(self, relaxation: Relaxation) -> None:
        with relaxation.working():
            moved = relaxation.minimiser.advance()
        if moved:
            self.history.append(self._latest(self.history[-1].step + 1))
            if self.restart is not None and self.comm.rank == 0:
                write_restart(self.restart, relaxation.restart())
        self._update(relaxation)

    def _latest(self, number: int) -> Step:
        """The core's last record, numbered and counted from the optimizer's own start."""
        assert self._relaxation is not None
        record = self._relaxation.minimiser.history[-1]
        if record.step == number and not self._offsets["evaluations"]:
            return record  # Copying records would add 5% to the relaxation of a 70-ion cluster.
        return replace(record, step=number, **{k: getattr(record, k) + v for k, v in self._offsets.items()})

    def _update(self, relaxation: Relaxation) -> None:
        last = self.history[-1]
        latest = self._latest(last.step)
        if latest.method != last.method:  # an observer has moved the atoms since that step
            latest = replace(last, **{name: getattr(latest, name) for name in COUNTERS})
        self.history[-1] = latest
        # Few ask while a run goes on. Its end is put into words at once, as the atoms may move later.
        ended = relaxation.solution() if relaxation.minimiser.outcome else None
        self._latest_solution = relaxation.solution if ended is None else lambda: ended

    def _report(self) -> None:
        """Some packages ignore what `run` returns, so only a verified minimum or a step limit is silent."""
        on_saddle = (self.negative_modes or 0) > self.order and self.history[-1].fmax < (self.fmax or 0.0)
        if self.outcome is Outcome.STEP_LIMIT and on_saddle:
            where = "a saddle point of higher order" if self.order else "a saddle point"
            warnings.warn(f"MINIM ended on {where}. {self.message}", RuntimeWarning, stacklevel=4)
        elif self.outcome is Outcome.CONVERGED and self.check_curvature and self.verification == "none":
            warnings.warn(
                f"MINIM could not check the curvature. {self.message}", RuntimeWarning, stacklevel=4
            )
        elif self.outcome not in (Outcome.CONVERGED, Outcome.STEP_LIMIT):
            warnings.warn(f"MINIM did not converge. {self.message}", RuntimeWarning, stacklevel=4)
