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
from ..._base.crystals import types_in_info
from ..._core import Minimiser, Outcome, Settings, Solution, Step
from ..._core.history import COUNTERS
from ..._core.problem import Array, Point, check_limits
from ..restart import RunRestart, read_restart, write_restart
from .hessians import solver_for
from .relaxation import Relaxation, system_of, task_of, thread_limit
from .unwrap import refuse_band, unwrap

_DEFAULT_FMAX = 0.05  # eV/Å, as in ASE.
# A warning names the line that called `run`, past `_warn_of_ending`, `_loop` and `run` itself.
_CALLER_OF_RUN = 4


class MINIM(Optimizer):
    """A Newton minimiser that follows negative curvature and ends on a verified minimum.

    It takes the place of ASE's BFGS, with any calculator, constraint or cell filter. After a run,
    `outcome` and `message` say why it ended, and `verification`, `negative_modes` and `threshold` say what is
    known of the curvature. The atoms end at the best accepted point, also after an exception or Ctrl-C.

    Args:
        atoms: Atoms, a filter or an Optimizable.
        restart: A file that holds the state after each step. A run resumes from it if the atoms are where
            that step left them; it does not move them there.
        logfile: A file, a name, "-" for standard output, or None.
        trajectory: A trajectory or its name.
        append_trajectory: Add to the trajectory instead of replacing it.
        maxstep: The longest move of an atom in one step, in Å (default 0.2). A strain counts by what it does
            to a bond of 2.5 Å.
        alpha: As for BFGS, the curvature in eV/Å² assumed for the first step from forces alone.
        strategy: "robust", or "classic" for the algorithm of 1972, which has no `maxstep` and stops on a
            symmetric saddle.
        hessian: The source of curvature, in eV/Å².

            - None takes the calculator's `get_hessian(atoms)` or `results["hessian"]` if it has one, and
              else works from forces.
            - A function of the atoms returns the Hessian.
            - "finite-difference" builds it at each step, from two force calls for each free coordinate.
            - "model" works from forces in any case, with a model of the bonds as the first guess.
            - A fixed matrix takes the place of that model.

            A Hessian may be dense or sparse (3N, 3N), or have the shape (3N, N, 3), (N, 3, 3N), (N, 3, N, 3)
            or (N, N, 3, 3). A committee's list of them is averaged.
        check_curvature: False accepts any point with small forces, as other optimizers do.
        order: 1 climbs to a saddle nearby, and converges only where exactly one mode is negative.
        **kwargs: Passed to `ase.optimize.optimize.Optimizer`, such as `loginterval`.

    Attributes:
        history (list[Step]): One record for each step, the start included.

    Raises:
        TypeError: For a NEB, whose forces are no gradient.
        ase.optimize.RestartError: If the restart file is damaged, or is of another optimizer, another
            `order` or other atoms. The file is left as it is.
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
        optimizable = atoms.__ase_optimizable__()
        refuse_band(optimizable)
        if alpha is not None and not 0 < alpha < np.inf:
            raise ValueError(f"alpha must be a positive curvature, not {alpha!r}.")
        self.maxstep = self.defaults["maxstep"] if maxstep is None else maxstep
        self.strategy = strategy
        self.check_curvature = check_curvature
        self.order = order
        self._alpha = alpha
        self._hessian = hessian
        settings = self._settings()

        self.history: list[Step] = []
        self._relaxation: Relaxation | None = None  # A new one begins whenever others change the atoms.
        self._earlier_costs = dict.fromkeys(COUNTERS, 0)  # Those of the relaxations before it.
        self._make_solution: Callable[[], Solution | None] = lambda: None
        self._judged_by_run: Point | None = None  # The point that `run` has judged and `step` is to leave.
        self._run_will_verify = False  # Whether `run` is asking a subclass's `gradient_converged`.
        self._saved: RunRestart | None = None
        if restart is not None and os.path.isfile(restart):
            self._saved = read_restart(restart, RunRestart, task_of(settings), system_of(optimizable))
        super().__init__(atoms, restart, logfile, trajectory, append_trajectory, **kwargs)

    @property
    def _solution(self) -> Solution | None:
        return self._make_solution()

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

    def read(self) -> None:
        """Do nothing: the constructor has read the restart file."""

    def todict(self) -> dict[str, Any]:
        """Describe the optimizer for a trajectory.

        Returns:
            ASE's entries, with `strategy`, `check_curvature` and, for a saddle, `order`.
        """
        description: dict[str, Any] = super().todict()  # type: ignore[no-untyped-call]
        description["strategy"] = self.strategy
        description["check_curvature"] = self.check_curvature
        if self.order:
            description["order"] = self.order
        return description

    def run(self, fmax: float = _DEFAULT_FMAX, steps: int = DEFAULT_MAX_STEPS) -> bool:  # type: ignore[override]
        """Relax the atoms.

        Any ending but a verified minimum or a step limit gives a RuntimeWarning.

        Args:
            fmax: The largest force that may be left on an atom, in eV/Å.
            steps: The most steps to take in this call.

        Returns:
            Whether all forces have come below `fmax`, with `order` negative modes.
        """
        converged = False
        # Each step limits the threads anew, so that observers have theirs. Without any, once will do, which
        # saves a tenth of the relaxation of a 70-ion cluster.
        with thread_limit(None if self.observers else unwrap(self.optimizable)[1])():
            for verdict in self.irun(fmax, steps):
                converged = verdict
        return converged

    def irun(self, fmax: float = _DEFAULT_FMAX, steps: int = DEFAULT_MAX_STEPS) -> Iterator[bool]:  # type: ignore[override]
        """Relax the atoms a step at a time. They and their constraints may be edited between steps.

        Args:
            fmax: The largest force that may be left on an atom, in eV/Å.
            steps: The most steps to take in this call.

        Returns:
            An iterator that says whether the run has converged, at the start and after each step.
        """
        check_limits(fmax, steps)
        self.fmax = fmax
        return self._loop(DEFAULT_MAX_STEPS if steps is None else steps)

    def step(self) -> None:
        """Take one step, if there is one to take. `run` calls this once for each step."""
        relaxation = self._current_relaxation()
        minimiser = relaxation.minimiser
        is_called_by_run = minimiser.current is self._judged_by_run
        self._judged_by_run = None
        if not is_called_by_run:
            minimiser.renew()
            # Whoever drives a subclass with its own criterion has asked that already, and wants a step.
            small = False if self._has_own_criterion() else self._optimizable_says_small(relaxation)
            self._judge(relaxation, self.fmax or 0.0, small)
        if minimiser.outcome is None:
            self._advance(relaxation)
        if not is_called_by_run and minimiser.outcome is not None:
            self._warn_of_ending()

    def gradient_converged(self, gradient: Array) -> bool:
        """Whether the gradient is small and the atoms are at a minimum, or for `order=1` a saddle.

        A subclass's own version takes the place of `fmax`. `run` asks it once at each point, and then checks
        the curvature as usual.

        Args:
            gradient: That of the atoms as they are, in eV/Å, as the Optimizable gives it.

        Returns:
            True only once the curvature has been checked too.
        """
        fmax = _DEFAULT_FMAX if self.fmax is None else self.fmax
        if np.size(gradient) and not self.optimizable.converged(np.ravel(gradient), fmax):
            return self._has_converged_on_kinks(fmax)
        if self._run_will_verify:
            return True
        relaxation = self._current_relaxation()
        minimiser = relaxation.minimiser
        last_verdict_holds = minimiser.current.fmax < fmax and minimiser.objective.tolerance == fmax
        if not last_verdict_holds:
            minimiser.renew()
        self._judge(relaxation, fmax, self._optimizable_says_small(relaxation))
        converged = minimiser.outcome is Outcome.CONVERGED
        if converged:
            self._warn_of_ending()
        return converged

    def log(self, gradient: Array | None = None) -> None:
        """Write ASE's columns, then the method of the step and the number of negative modes after it.

        Args:
            gradient: Not used: the numbers are those of the last record in `history`.
        """
        if not self.history:
            self._current_relaxation()
        if self._log_target() is None:
            return
        record = self.history[-1]
        name = type(self).__name__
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
        _, atoms = unwrap(self.optimizable)
        with types_in_info(atoms):
            super().call_observers()  # type: ignore[no-untyped-call]

    def _replay_trajectory(self, frames: Iterable[Atoms]) -> None:
        """Learn the curvature from an earlier run. ASE's `replay_trajectory` calls this."""
        relaxation = self._current_relaxation()
        with relaxation.working():
            relaxation.replay(frames)

    def _settings(self) -> Settings:
        """The core's settings. A user may change the attributes that they come from between steps."""
        return Settings(
            strategy=self.strategy,
            maxstep=self.maxstep,
            solver=solver_for(self._hessian),
            check_curvature=bool(self.check_curvature),
            order=self.order,
        )

    def _log_target(self) -> object:
        """The `logfile` argument that ASE's log wraps, or the stream that a user has put in its place."""
        return getattr(self.logfile, "_logfile", self.logfile)

    def _loop(self, steps: int) -> Iterator[bool]:
        """ASE's loop, with exits for a run that cannot converge and without its repeated force calls."""
        self.max_steps = self.nsteps + steps
        self._current_relaxation(is_new_run=True).minimiser.renew()
        progress = Progress(self.comm.rank == 0 and self._log_target() != "-")
        is_new_point = self.nsteps == 0  # An earlier run has logged any other start.
        # Observers come before the verification, whose probes leave the calculator at another point.
        if is_new_point and self._is_evaluated() and (self.trajectory is None or self._traj_is_empty()):
            self.call_observers()
        try:
            while True:
                minimiser = self._judge_for_run()
                if is_new_point:
                    self.log(minimiser.current.g)
                progress(self.history[-1])
                # A caller may stop at any yield, so the last one comes after the warnings.
                if minimiser.outcome is not None or self.nsteps >= self.max_steps:
                    break
                yield False
                # The caller may have moved the atoms or edited a constraint in the meantime.
                was_disturbed = self._current_relaxation().minimiser is not minimiser
                if was_disturbed and self._judge_for_run().outcome is not None:
                    break
                if not self._step_for_run():
                    break
                self.nsteps += 1
                self.call_observers()
                is_new_point = True
        finally:
            self._judged_by_run = None
            progress.close()
        self._warn_of_ending()
        yield self.outcome is Outcome.CONVERGED

    def _judge_for_run(self) -> Minimiser:
        """Ask the user's criterion once whether the forces are small, and then verify the curvature."""
        relaxation = self._current_relaxation()
        if self._has_own_criterion() and self._is_evaluated():
            self._judge(relaxation, self.fmax, self._subclass_says_small())
        else:
            self._judge(relaxation, self.fmax, self._optimizable_says_small(relaxation))
        self._judged_by_run = relaxation.minimiser.current
        return relaxation.minimiser

    def _step_for_run(self) -> bool:
        """Call `step`, which a subclass may have replaced, and say whether the run goes on."""
        records_before = len(self.history)
        self.step()
        if len(self.history) > records_before:
            return True
        relaxation = self._current_relaxation()
        if relaxation.minimiser.outcome is not None:
            return False
        # A subclass has moved the atoms in its own way.
        self.history.append(self._last_record(relaxation, number=self.history[-1].step + 1))
        return True

    def _has_own_criterion(self) -> bool:
        """Whether a subclass, or an assignment, has replaced `gradient_converged`."""
        return getattr(self.gradient_converged, "__func__", None) is not MINIM.gradient_converged

    def _subclass_says_small(self) -> bool:
        self._run_will_verify = True
        try:
            return bool(self.gradient_converged(self.optimizable.get_gradient()))
        finally:
            self._run_will_verify = False

    def _optimizable_says_small(self, relaxation: Relaxation) -> bool | None:
        """Whether a user's own Optimizable calls its gradient small. None leaves that to `fmax`."""
        optimizable = self.optimizable
        is_from_ase = type(optimizable) in (OptimizableAtoms, OptimizableFilter)
        if is_from_ase and "converged" not in vars(optimizable):
            return None
        gradient = relaxation.minimiser.current.g
        if gradient.size == 0 or self.fmax is None or not self._is_evaluated():
            return None
        if type(optimizable) is OptimizableFilter:  # Its variables are not the core's.
            gradient = optimizable.get_gradient()
        return bool(optimizable.converged(gradient, self.fmax))

    def _has_converged_on_kinks(self, fmax: float) -> bool:
        """Whether a run has left the atoms on a cutoff, where their forces are small only within its jump."""
        if self._relaxation is None or not self._relaxation.is_undisturbed():
            return False
        minimiser = self._relaxation.minimiser
        has_converged = minimiser.outcome is Outcome.CONVERGED and minimiser.current.fmax < fmax
        return has_converged and minimiser.holds_kinks

    def _is_evaluated(self) -> bool:
        """False if the calculator refused the start, as it would again for an observer."""
        return self._relaxation is not None and not np.isnan(self._relaxation.minimiser.current.f)

    def _current_relaxation(self, is_new_run: bool = False) -> Relaxation:
        """The relaxation for the atoms as they are now: a new one if anyone else has changed them."""
        settings = self._settings()
        relaxation = self._relaxation
        if relaxation is not None and relaxation.can_go_on(settings, compare_results=is_new_run):
            return relaxation
        relaxation = Relaxation(self.optimizable, settings, self._hessian, self._alpha, self._saved)
        self._relaxation = relaxation
        self._saved = None
        if self.history:
            self._earlier_costs = _costs_of(self.history[-1])
        if is_new_run or not self.history:
            self.history.append(self._last_record(relaxation, number=self.nsteps))
        return relaxation

    def _judge(self, relaxation: Relaxation, fmax: float, small: bool | None) -> None:
        with relaxation.working():
            relaxation.minimiser.judge(fmax, small)
        self._update_results(relaxation)

    def _advance(self, relaxation: Relaxation) -> None:
        with relaxation.working():
            has_moved = relaxation.minimiser.advance()
        if has_moved:
            self.history.append(self._last_record(relaxation, number=self.history[-1].step + 1))
            if self.restart is not None and self.comm.rank == 0:
                write_restart(self.restart, relaxation.restart())
        self._update_results(relaxation)

    def _last_record(self, relaxation: Relaxation, number: int) -> Step:
        """The core's last record, numbered and counted from the optimizer's own start."""
        record = relaxation.minimiser.history[-1]
        if record.step == number and not any(self._earlier_costs.values()):
            return record
        costs = {name: getattr(record, name) + earlier for name, earlier in self._earlier_costs.items()}
        return replace(record, step=number, **costs)

    def _update_results(self, relaxation: Relaxation) -> None:
        """Bring the last record and the solution up to date, before anyone moves the atoms."""
        old = self.history[-1]
        new = self._last_record(relaxation, number=old.step)
        if new.method != old.method:
            # An observer has moved the atoms since that step. The new relaxation only adds to its costs.
            new = replace(old, **_costs_of(new))
        self.history[-1] = new
        if relaxation.minimiser.outcome is None:
            # Few ask while a run goes on, and each step's would slow a 70-ion cluster by a twentieth.
            self._make_solution = relaxation.solution
        else:
            solution = relaxation.solution()
            self._make_solution = lambda: solution

    def _warn_of_ending(self) -> None:
        """Some packages ignore what `run` returns, so only a verified minimum or a step limit is silent."""
        if self.outcome is Outcome.CONVERGED:
            if not self.check_curvature or self.verification != "none":
                return
            headline = "MINIM could not check the curvature."
        elif self.outcome is Outcome.STEP_LIMIT:
            forces_are_small = self.history[-1].fmax < (self.fmax or 0.0)
            if not forces_are_small or (self.negative_modes or 0) <= self.order:
                return
            where = "a saddle point of higher order" if self.order else "a saddle point"
            headline = f"MINIM ended on {where}."
        else:
            headline = "MINIM did not converge."
        warnings.warn(f"{headline} {self.message}", RuntimeWarning, stacklevel=_CALLER_OF_RUN)


def _costs_of(step: Step) -> dict[str, Any]:
    return {name: getattr(step, name) for name in COUNTERS}
