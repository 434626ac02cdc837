"""Record the run of any ASE optimizer as the same history that MINIM keeps."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._base.stored import Format, Stored
from .._core.history import Step


@dataclass(frozen=True, repr=False)
class Recording(Stored):
    """One optimizer's run, as `record_run` returns it.

    Attributes:
        name: That of the optimizer's class.
        history: A `Step` for the start and for each step.
        converged: Whether the run met its `fmax`.
    """

    _FORMAT = Format("minim-relax-run")
    # The command `optimize` saves a recording with these beside it.
    _FOREIGN: ClassVar[tuple[str, ...]] = (
        "energy",
        "enthalpy",
        "fmax",
        "outcome",
        "message",
        "verification",
        "negative_modes",
        "atoms",
        "provenance",
    )

    name: str
    history: tuple[Step, ...]
    converged: bool

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        return f"<Recording {self.name}, {len(self.history) - 1} steps: {verdict}>"


def record_run(optimizer: Any, fmax: float = 0.05, steps: int = 1000) -> Recording:
    """Run an ASE optimizer to `fmax` (eV/Å), for at most `steps` steps, and return what it did.

    Evaluations are counted at the calculator, so those inside a line search are included and answers from
    its cache are not. The start counts as one. An optimizer with its own history, as MINIM, gives that.
    """
    if not hasattr(optimizer, "optimizable"):
        raise TypeError(f"Expected an ASE optimizer, such as BFGS(atoms), not {type(optimizer).__name__}.")
    name = type(optimizer).__name__
    if all(isinstance(step, Step) for step in getattr(optimizer, "history", [None])):
        converged = optimizer.run(fmax=fmax, steps=steps)
        return Recording(name, tuple(optimizer.history), bool(converged))

    from unittest.mock import patch  # It loads asyncio, which no command needs.

    system = optimizer.optimizable
    evaluations, last_evaluated = 1, np.array(system.get_x())
    history: list[Step] = []
    start, first = time.perf_counter(), optimizer.nsteps
    recorded: tuple[int, bytes] | None = None

    def count_and_call(method: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Energy and forces asked for one after the other, at one point, are one evaluation."""
        nonlocal evaluations, last_evaluated
        if not np.array_equal(x := np.array(system.get_x()), last_evaluated):
            evaluations, last_evaluated = evaluations + 1, x
        return method(*args, **kwargs)

    def observe() -> None:
        nonlocal recorded
        state = (optimizer.nsteps, system.get_x().tobytes())
        if state == recorded:
            return
        recorded = state
        gradient = system.get_gradient()
        force = float(system.gradient_norm(gradient)) if len(gradient) else 0.0
        energy = float(system.get_value())
        history.append(
            Step(
                step=max(optimizer.nsteps - first, len(history)),
                energy=energy,
                fmax=force,
                method=name if history else "start",
                evaluations=evaluations,
                seconds=time.perf_counter() - start,
            )
        )

    with ExitStack() as stack:
        for owner, method in _evaluators(system):
            stack.enter_context(patch.object(owner, method, partial(count_and_call, getattr(owner, method))))
        optimizer.attach(observe)
        stack.callback(optimizer.observers.remove, optimizer.observers[-1])
        # ASE calls no observer at the start of a resumed run.
        observe()
        optimizer.run(fmax=fmax, steps=steps)
        observe()
    # Not every optimizer's run() returns its verdict.
    return Recording(name, tuple(history), history[-1].fmax < fmax)


def _evaluators(system: Any) -> list[tuple[Any, str]]:
    """The methods that do the work: the calculators', or a bare Optimizable's own.

    The calculator is preferred because ASE's preconditioned optimizers go round their Optimizable.
    """
    calculators = {id(c): c for image in system.iterimages() or () if (c := getattr(image, "calc", None))}
    names = ("calculate", "get_forces", "get_potential_energy")
    found = [(calc, name) for calc in calculators.values() for name in names if hasattr(calc, name)]
    return found or [(system, "get_value"), (system, "get_gradient")]
