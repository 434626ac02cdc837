"""The public calls that take a host, a defect and a model."""

import os
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.constraints import FixCartesian
from numpy.typing import ArrayLike

from .._base import Progress, one_thread
from .._defects.embeddings import Size, choose_cluster
from .._defects.given_cell import distinct_supercells, in_host_cell
from .._defects.logs import Log, Logs
from .._defects.placement import place_in
from .._defects.relaxation import relax
from .._defects.results.defect import DefectResult
from .._defects.results.series import SizeSeries
from .._defects.setup import set_up
from .._hosts.engines import Charges, Model, choose_engine, portable
from .._hosts.host import PreparedHost, host_for
from .._jobs import Workers
from .._records.conditions import Conditions, asked_conditions, shows_conditions
from .._records.options import DEFAULT_FMAX, Options
from ..structures._interface import AnyStructure, Defect, check_count, check_length, supercell_matrix
from .search import SearchRequest, check_searchable, search_defect


@shows_conditions(of_prepared_host=True)
def relax_defect(
    host: AnyStructure | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    neighbours: int | None = None,
    radius: float | None = None,
    supercell: ArrayLike | None = None,
    embedding: str | None = None,
    outer_radius: float | None = None,
    per_defect: bool = False,
    tolerance: float | None = None,
    charges: Charges = None,
    fmax: float = DEFAULT_FMAX,
    steps: int | None = None,
    rattle: float = 0.0,
    seed: int = 0,
    keep_symmetry: bool = False,
    saddle: bool = False,
    logfile: Log = None,
    trajectory: str | os.PathLike[str] | None = None,
    search: bool = False,
    budget: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    **conditions: Any,
) -> DefectResult:
    """Relax the host under the model, make the defect, and relax that to a verified minimum.

    With a force field and no size, the energy is within 0.02 eV of the dilute limit, and has an `error`.
    A run that does not converge warns, and returns what it reached with `converged` false.

    Args:
        host: The perfect crystal in any cell, or the result of `prepare_host`. It may be ASE's `Atoms`, a
            pymatgen `Structure` or phonopy's atoms.
        defect: A `Vacancy`, `Substitution` or `Interstitial`, or a list of them.
        model: A force field, an ASE calculator, or a function that returns one. A calculator needs a
            supercell, and by default gets a nearly cubic one of about 200 atoms, which grows if the
            calculator has fixed charges.
        neighbours: Free exactly so many of the nearest host ions, and any added ones. A size that you give
            yields the energy at that size, with no error estimate.
        radius: Instead, free the ions within so many Å of any member of the defect.
        supercell: Instead, use a periodic cell: one or three repeats of the host, or a 3×3 matrix.
        embedding: With "mott-littleton", the default, the rest of the crystal responds. With "frozen" it
            stays put; the region then cannot grow, and has 70 ions by default.
        outer_radius: The distance in Å to which the free ions feel that response ion by ion. It is rarely
            needed. The region then has 70 ions by default too.
        per_defect: Give each member of a complex its own `neighbours`, as a binding energy needs.
        tolerance: Grow the region until the result's `error` is below so many eV. With `supercell`, grow
            supercells from that one on. No other size may be given with it.
        charges: As in `prepare_host`, for a calculator whose charges cannot be found out.
        fmax: The force tolerance in eV/Å, tightened if it is too loose for the `tolerance`. The default is
            1e-6, and for a calculator 1e-4 or ten times its measured noise.
        steps: The step limit at each size, 300 by default.
        rattle: First displace the ions within two spacings of the defect at random, with this standard
            deviation in Å.
        seed: That of the random displacements, and of a search.
        keep_symmetry: Relax only within the point group of the start. The result may be a saddle, and its
            `negative_modes` are those of the free structure. `neighbours` is filled up to whole shells.
        saddle: End on a saddle with one negative mode instead. Put an interstitial near the top of the
            barrier: the crystal relaxes around it, and then all climbs along the softest mode.
        logfile: "-", a path or a stream for the step table. A search writes a line for each start.
        trajectory: A path for an ASE trajectory of the free ions, at the last size. A search has none.
        search: Return the lowest state with the same change of composition, and not the one to which this
            start leads. The other minima that were met are its `alternatives`. Its `inputs()` are those of
            the start that reached it.
        budget: The force calls that a search may make, 20,000 by default. The given start is relaxed in any
            case. A search that runs out warns, and returns the lowest state so far.
        out: A folder for each relaxation of a search as it finishes. A rerun skips what is there.
        overwrite: Use the folder even if it holds a search with another host, model or size.
        workers, executor, scheduler: Where the starts of a search run, as in `survey`. By default they run
            in this process.
        **conditions: `pressure` in GPa or `fixed_cell`, as in `relax_host`. By default zero pressure, or the
            conditions of a prepared host.
    """
    options = Options.asked(fmax, steps, rattle, seed).holding(keep_symmetry, saddle)
    size = Size(neighbours, radius, supercell, embedding, outer_radius, bool(per_defect), tolerance)
    if search not in (True, False):
        raise TypeError(f"search must be True or False, not {search!r}.")
    request = SearchRequest(budget, out, overwrite, Workers(workers, executor, scheduler))
    if search:
        check_searchable(defect, options, trajectory)
        with Progress(title="Search: setting up"):
            sent_model = model if request.runs_here else portable(model)
            setup = set_up(host, sent_model, charges, conditions, size, options)
        return search_defect(setup, in_host_cell(setup.host, defect), request, logfile)
    request.check_unused()
    warn = partial(warnings.warn, stacklevel=4)  # Past `relax`, its decorator and this function.
    with Progress(title="Defect"):
        setup = set_up(host, model, charges, conditions, size, options)
        return relax(setup, in_host_cell(setup.host, defect), warn, Logs(logfile, trajectory))


@shows_conditions(of_prepared_host=True)
def defect_cluster(
    host: AnyStructure | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    neighbours: int | None = None,
    radius: float | None = None,
    embedding: str | None = None,
    outer_radius: float | None = None,
    **conditions: Any,
) -> Atoms:
    """Return the unrelaxed free ions of `relax_defect`, by default 70, for any ASE optimizer.

    Their calculator gives the defect energy, its forces and its Hessian. The ions stand in the host's
    frame, so do not translate, rotate or reorder them. The arguments are those of `relax_defect`.
    """
    size = Size(neighbours, radius, embedding=embedding, outer_radius=outer_radius)
    cluster = choose_cluster(size, choose_engine(model))
    relaxed_host = host_for(host, model, asked_conditions(conditions))
    with one_thread():
        placement = place_in(relaxed_host, in_host_cell(relaxed_host, defect))
        embedded = cluster.fixed(relaxed_host, size).embed(placement)
    for note in relaxed_host.notes + placement.notes + embedded.notes:
        warnings.warn(note, stacklevel=2)
    embedded.atoms.calc = embedded.calculator()
    n_host_ions = len(embedded.atoms) - len(placement.added)
    embedded.atoms.constraints = [
        FixCartesian(n_host_ions + ion, axes) for ion, axes in placement.fixed.items()
    ]
    return embedded.atoms


@shows_conditions(of_prepared_host=True)
def size_series(
    host: AnyStructure | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    neighbours: Sequence[int] | None = None,
    radius: Sequence[float] | None = None,
    supercell: Sequence[ArrayLike] | None = None,
    charges: Charges = None,
    **settings: Any,
) -> SizeSeries:
    """Relax a defect at each of a list of sizes, and extrapolate its energy to the dilute limit.

    Give a list for one of `neighbours`, `radius` and `supercell`. The other arguments are those of
    `relax_defect`, but for `tolerance`, `trajectory` and `search`.
    """
    kinds: dict[str, Any] = {"neighbours": neighbours, "radius": radius, "supercell": supercell}
    given = [name for name, sizes in kinds.items() if sizes is not None]
    if len(given) != 1 or not np.iterable(kinds[given[0]]):
        raise ValueError("Give one list of sizes, such as neighbours=[70, 150, 300] or supercell=[3, 4, 5].")
    if settings.get("trajectory") is not None:
        raise ValueError("A series has no one trajectory; call relax_defect for the size that you want.")
    if settings.get("search"):
        raise ValueError(
            'A series follows one start; search first, and give it the defect result.inputs()["defect"].'
        )
    if settings.get("tolerance") is not None:
        raise ValueError("A series has the sizes that you list; for a tolerance, call relax_defect.")
    name = given[0]
    sizes = list(kinds[name])
    # Every size is checked before the first one runs.
    if name == "supercell":
        measures = [round(abs(np.linalg.det(supercell_matrix(size)))) for size in sizes]
    else:
        measures = [(check_count if name == "neighbours" else check_length)(name, size) for size in sizes]
    if len(set(measures)) < 2:
        raise ValueError(f"A series needs at least two different sizes, not {name}={sizes}.")
    conditions = {item.name: settings.pop(item.name, None) for item in fields(Conditions)}
    first_size = Size(**{name: sizes[0]}, embedding=settings.get("embedding"))
    first = set_up(host, model, charges, conditions, first_size, Options())
    if name == "supercell":
        sizes = distinct_supercells(first.host, sizes)
    host = PreparedHost(first.host)
    results = (relax_defect(host, defect, model, **{name: size}, **settings) for size in sizes)
    return SizeSeries(tuple(sorted(results, key=lambda result: len(result.atoms))))
