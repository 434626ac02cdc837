"""`find_saddle`: from two Atoms to the core's search for a path, and back."""

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import IO, Any

from ase import Atoms
from ase.io.trajectory import TrajectoryWriter
from ase.parallel import world
from ase.utils import IOContext

from ..._base import Progress
from ..._base.crystals import types_in_info
from ..._core import Settings, Step
from ..._core.problem import Array, Point, check_limits
from ..._core.saddles import Pathway, find_path, path_settings
from ...potentials._interface import along_path
from ..optimizer.hessians import solver_for
from ..optimizer.relaxation import system_of, thread_limit
from ..optimizer.step_table import step_row
from ..optimizer.unwrap import make_surface
from .ends import check_ends, verified_minimum
from .journal import Journal
from .matching import RigidAlignment, check_numbering, nearest_images, obeying_constraints
from .result import SaddleResult, saddle_result
from .springs import recording, with_fitted_springs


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

    The path is the one that lies near the straight line, as with a nudged elastic band; a lower one may
    exist. Atoms are matched by their order, and each takes the shortest way through periodic boundaries. A
    translation or rotation of the whole is taken out where it costs no energy.

    Neither structure is changed: copies are relaxed to `fmax` and verified. A path that does not converge,
    or whose curvature could not be checked, gives a RuntimeWarning.

    Args:
        initial: A relaxed structure, whose calculator and constraints are used throughout.
        final: Another, with the same atoms in the same order and the same cell.
        fmax: The largest force, in eV/Å, on a saddle or a minimum.
        steps: The limit for each search and each descent.
        maxstep: The longest move of an atom in one step, in Å.
        hessian: The source of curvature, as for `MINIM`.
        logfile: A file, a name or "-" for standard output, for the steps of the searches.
        trajectory: A name for a file of the result's `images`, which ASE's viewer opens.
        restart: A file that keeps every force computed. The same call then repeats none of them, and so
            resumes a run that was killed.

    Returns:
        The barriers, with the saddles and minima on the way.

    Raises:
        ValueError: If the two ends

            - have different ion types in order, `pbc`, or cells (by over 1e-4 Å);
            - are not minima: one has a force above both 0.05 eV/Å and `fmax` that no jump at a cutoff
              explains, has a negative mode, or moves by 0.3 Å on relaxing;
            - are the same state: no atom differs by 0.02 Å, or like atoms have only changed places and would
              collide on the way;
            - are numbered differently: more than three atoms move far, and renumbered only one would;
            - differ in a bond that a `PairCalculator`'s `Molecules` fix;
            - or break a constraint, so that an atom would miss its final place by 0.05 Å.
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

        # The probes that verify the first end also fit a model of springs, if there is no Hessian.
        recorded, calls = recording(problem)
        first = verified_minimum(recorded, x, "initial", fmax, steps, settings)
        has_own_guess = not (hessian is None or isinstance(hessian, str))
        if problem.hessian is None and not has_own_guess:
            problem = with_fitted_springs(problem, atoms, first, calls)

        alignment = RigidAlignment(problem, first, fmax)
        positions = nearest_images(initial, final, alignment.translates)
        check_numbering(initial, positions)
        positions = alignment.align(positions.ravel(), x).reshape(-1, 3)
        positions = obeying_constraints(initial, positions)
        last = verified_minimum(problem, positions.ravel(), "final", fmax, steps, settings)

        # Opened now, so that a bad name is refused before the search, but not for ends that are refused.
        frames = None
        if trajectory is not None:
            frames = files.closelater(TrajectoryWriter(os.fspath(trajectory), "w"))
        with closing(Progress(log is not sys.stdout, "find_saddle")) as progress:

            def watch(point: Point, step: Step) -> None:
                progress(step)
                if log:
                    print(step_row(step), file=log, flush=True)

            path = find_path(problem, first, last, fmax, steps, settings, watch=watch, align=alignment.align)
        if log:
            print(path.message, file=log, flush=True)
        result = saddle_result(path, initial)
        if frames is not None:
            for image in result.images:
                with types_in_info(image):
                    frames.write(image)
    _warn_of_doubts(path)
    return result


def _warn_of_doubts(path: Pathway) -> None:
    unchecked = [saddle for saddle in path.saddles if saddle.negative_modes is None]
    if not path.converged:
        message = f"find_saddle did not converge. {path.message}"
    elif unchecked:
        message = f"find_saddle could not check the curvature. {unchecked[0].message}"
    else:
        return
    warnings.warn(message, RuntimeWarning, stacklevel=3)
