"""`find_saddle` and its result."""

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import IO, Any

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.trajectory import TrajectoryWriter
from ase.parallel import world
from ase.utils import IOContext

from ..._base import Progress
from ..._core import Settings, Step
from ..._core.problem import Array, Point, check_limits
from ..._core.saddles import Pathway, find_path, path_settings
from ...potentials._interface import along_path
from ...structures._interface import types_in_info
from ..optimizer.hessians import solver_for
from ..optimizer.relaxation import system_of, thread_limit
from ..optimizer.step_table import step_row
from ..optimizer.unwrap import make_surface
from .ends import Frame, check_ends, check_numbering, nearest_images, obeying_constraints, polished
from .journal import Journal
from .springs import recording, with_fitted_springs


@dataclass(frozen=True, eq=False)
class SaddleResult:
    """The path between two minima. Energies are in eV.

    Attributes:
        barrier: The height of the highest saddle above the initial minimum; NaN unless `converged`
            or "forked".
        reverse_barrier: The same above the final one.
        converged: Whether each saddle is verified, and going downhill from them joins the two ends.
        outcome: "converged", "forked", "elsewhere", or why the search failed. `message` says it in words.
        negative_modes: Of the highest saddle, or None if unknown. `verification` is as for MINIM.
        atoms: The highest saddle, with the calculator; if there is none, where the search stopped.
        mode: The unit vector (N, 3) along which the path crosses that saddle, or None.
        saddles: Each saddle in turn; number i lies between `minima` i and i + 1.
        minima: The minima, ends included. If the path leads elsewhere, these are the ones that it joins.
        images: The points of the descents, in order along the path, with their energies and forces.
        history: The steps of the search that found `atoms`.
    """

    barrier: float
    reverse_barrier: float
    converged: bool
    outcome: str
    message: str
    negative_modes: int | None
    verification: str
    atoms: Atoms
    mode: Array | None = field(repr=False)
    saddles: list[Atoms] = field(repr=False)
    minima: list[Atoms] = field(repr=False)
    images: list[Atoms] = field(repr=False)
    history: list[Step] = field(repr=False)


def find_saddle(
    initial: Atoms,
    final: Atoms,
    *,
    fmax: float = 1e-3,
    steps: int = 200,
    maxstep: float = 0.2,
    hessian: Callable[[Atoms], Any] | Array | str | None = None,
    logfile: IO[str] | str | os.PathLike[str] | None = None,
    trajectory: str | os.PathLike[str] | None = None,
    restart: str | os.PathLike[str] | None = None,
) -> SaddleResult:
    """Find the barrier between two minima, and verify it by going downhill on both sides of each saddle.

    Neither structure is changed. A path that does not converge gives a RuntimeWarning.

    Args:
        initial: A relaxed structure, whose calculator and constraints are used throughout.
        final: Another, with the same atoms in the same order and the same cell.
        fmax: The largest force, in eV/Å, on a saddle or a minimum.
        steps: The limit for each search and each descent.
        maxstep: The longest move of an atom in one step, in Å.
        hessian: The source of curvature, as for MINIM.
        logfile: A file, a name or "-" for standard output, for the steps of the searches.
        trajectory: A name for the `images`, which ASE's viewer opens.
        restart: A file that keeps every force computed. The same call then repeats none of them.

    Raises:
        ValueError: If the ends have different atoms or cells, are the same state, or are not minima;
            or if they differ in a bond that the model fixes.
    """
    check_ends(initial, final)
    check_limits(fmax, steps)
    settings = Settings(maxstep=maxstep, solver=solver_for(hessian))
    atoms = initial.copy()
    atoms.calc = initial.calc
    surface = make_surface(atoms.__ase_optimizable__())
    with thread_limit(atoms)(), along_path(atoms.calc, initial, final), IOContext() as files:
        log = None if logfile is None else files.openfile(logfile, comm=world)
        x = surface.adopt()
        problem = surface.problem(hessian)
        settings = path_settings(problem, x.size, settings)
        if restart is not None:
            journal = Journal(problem, restart, system_of(surface.optimizable))
            problem = replace(problem, evaluate=files.closelater(closing(journal)))
        recorded, calls = recording(problem)
        first = polished(recorded, x, "initial", fmax, steps, settings)
        if problem.hessian is None and (hessian is None or isinstance(hessian, str)):
            problem = with_fitted_springs(problem, atoms, first, calls)
        frame = Frame(problem, first, fmax)
        positions = nearest_images(initial, final, frame.translates)
        check_numbering(initial, positions)
        positions = obeying_constraints(initial, frame.align(positions.ravel(), x).reshape(-1, 3))
        last = polished(problem, positions.ravel(), "final", fmax, steps, settings)
        # Opened now, so that a bad name is refused before the search, but not for ends that are refused.
        frames = (
            None if trajectory is None else files.closelater(TrajectoryWriter(os.fspath(trajectory), "w"))
        )
        with closing(Progress(log is not sys.stdout, "find_saddle")) as progress:

            def watch(point: Point, step: Step) -> None:
                progress(step)
                if log:
                    print(step_row(step), file=log, flush=True)

            path = find_path(problem, first, last, fmax, steps, settings, watch=watch, align=frame.align)
        if log:
            print(path.message, file=log, flush=True)
        result = _result(path, initial)
        if frames is not None:
            for image in result.images:
                with types_in_info(image):
                    frames.write(image)
    if not result.converged:
        warnings.warn(f"find_saddle did not converge. {result.message}", RuntimeWarning, stacklevel=2)
    elif doubtful := [saddle for saddle in path.saddles if saddle.negative_modes is None]:
        message = f"find_saddle could not check the curvature. {doubtful[0].message}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _result(path: Pathway, initial: Atoms) -> SaddleResult:
    def snapshot(x: Array, energy: float, gradient: Array) -> Atoms:
        image: Atoms = initial.copy()
        image.positions = x.reshape(-1, 3)
        forces = -gradient.reshape(-1, 3)
        image.calc = SinglePointCalculator(image, energy=energy, free_energy=energy, forces=forces)
        return image

    top = path.highest or path.search
    atoms = snapshot(top.x, top.energy, top.gradient)
    atoms.calc = initial.calc
    return SaddleResult(
        barrier=path.barrier,
        reverse_barrier=path.reverse_barrier,
        converged=path.converged,
        outcome=path.outcome,
        message=path.message,
        negative_modes=top.negative_modes,
        verification=top.verification,
        atoms=atoms,
        mode=None if top.mode is None else top.mode.reshape(-1, 3),
        saddles=[snapshot(saddle.x, saddle.energy, saddle.gradient) for saddle in path.saddles],
        minima=[snapshot(point.x, point.f, point.g) for point in path.minima],
        images=[snapshot(point.x, point.f, point.g) for point in path.points],
        history=top.history,
    )
