"""The public calls that take a host, a defect and a model."""

import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._base import Progress, one_thread
from .._hosts.engines import Charges, Model, choose_engine
from .._hosts.host import PreparedHost, host_for
from ..structures._interface import Defect, check_count, check_length, supercell_matrix
from .embeddings import Size, check_embedding, choose_cluster, embedding_for
from .minimiser import DEFAULT_FMAX, Log, Options
from .relaxation import place_in, relax
from .results.defect import DefectResult
from .results.series import SizeSeries


def relax_defect(
    host: Atoms | PreparedHost,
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
    pressure: float | None = None,
    fixed_cell: bool | None = None,
    charges: Charges = None,
    fmax: float = DEFAULT_FMAX,
    steps: int | None = None,
    rattle: float = 0.0,
    seed: int = 0,
    logfile: Log = None,
    trajectory: str | os.PathLike[str] | None = None,
) -> DefectResult:
    """Relax the host under the model, make the defect, and relax that to a verified minimum.

    With a force field and no size, the energy is within 0.02 eV of the dilute limit, and has an `error`.
    A run that does not converge warns, and returns what it reached with `converged` false.

    Args:
        host: The perfect crystal, in any cell, or the result of `prepare_host`.
        defect: A `Vacancy`, `Substitution` or `Interstitial`, or a list of them.
        model: A force field, an ASE calculator, or a function that returns one. A calculator needs a
            supercell, and by default gets a nearly cubic one of about 200 atoms, which grows if the
            calculator has fixed charges.
        neighbours: Free the nearest so many host ions, and any added ones.
        radius: Instead, free the ions within so many Å.
        supercell: Instead, use a periodic cell: one or three repeats of the host, or a 3×3 matrix.
        embedding: "mott-littleton" (the default) or "frozen": whether the rest of the crystal responds.
        outer_radius: The distance in Å to which the free ions feel that response ion by ion.
        per_defect: Give each member of a complex its own `neighbours`, as a binding energy needs.
        tolerance: Instead of a size, grow the region until the result's `error` is below so many eV. With
            `supercell`, grow supercells from that one on.
        pressure, fixed_cell: As in `relax_host`. By default zero pressure, or those of a prepared host.
        charges: As in `prepare_host`, for a calculator whose charges cannot be found out.
        fmax: The force tolerance in eV/Å. A calculator's default is 1e-4, or ten times its measured noise.
        steps: The step limit, 300 by default.
        rattle, seed: First displace the ions near the defect at random, with this deviation in Å.
        logfile: "-", a path or a stream for the step table.
        trajectory: A path for an ASE trajectory of the free ions.
    """
    options = Options(fmax, steps, rattle, seed, logfile, trajectory)
    size = Size(neighbours, radius, supercell, embedding, outer_radius, per_defect, tolerance)
    check_embedding(size, choose_engine(model))
    warn = partial(warnings.warn, stacklevel=4)  # Past `relax`, its decorator and this function.
    with Progress(title="Defect"):
        relaxed_host = host_for(host, model, pressure, fixed_cell, charges)
        return relax(relaxed_host, defect, embedding_for(relaxed_host, size), options, warn)


def defect_cluster(
    host: Atoms | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    neighbours: int | None = None,
    radius: float | None = None,
    embedding: str | None = None,
    outer_radius: float | None = None,
    pressure: float | None = None,
    fixed_cell: bool | None = None,
) -> Atoms:
    """Return the unrelaxed free ions of `relax_defect`, by default 70, for any ASE optimizer.

    Their calculator gives the defect energy, its forces and its Hessian. The ions stand in the host's
    frame, so do not translate, rotate or reorder them.
    """
    size = Size(neighbours, radius, embedding=embedding, outer_radius=outer_radius)
    cluster = choose_cluster(size, choose_engine(model))
    relaxed_host = host_for(host, model, pressure, fixed_cell)
    with one_thread():
        placement = place_in(relaxed_host, defect)
        embedded = cluster.fixed(relaxed_host, size).embed(placement)
    for note in relaxed_host.notes + placement.notes + embedded.notes:
        warnings.warn(note, stacklevel=2)
    embedded.atoms.calc = embedded.calculator()
    return embedded.atoms


def size_series(
    host: Atoms | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    neighbours: Sequence[int] | None = None,
    radius: Sequence[float] | None = None,
    supercell: Sequence[ArrayLike] | None = None,
    pressure: float | None = None,
    fixed_cell: bool | None = None,
    charges: Charges = None,
    **settings: Any,
) -> SizeSeries:
    """Relax a defect at each of a list of sizes. The other `settings` are those of `relax_defect`."""
    kinds: dict[str, Any] = {"neighbours": neighbours, "radius": radius, "supercell": supercell}
    given = [name for name, sizes in kinds.items() if sizes is not None]
    if len(given) != 1 or not np.iterable(kinds[given[0]]):
        raise ValueError("Give one list of sizes, such as neighbours=[70, 150, 300] or supercell=[3, 4, 5].")
    if settings.get("trajectory") is not None:
        raise ValueError("A series has no one trajectory; call relax_defect for the size that you want.")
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
    check_embedding(Size(**{name: sizes[0]}), choose_engine(model))
    host = PreparedHost(host_for(host, model, pressure, fixed_cell, charges))
    results = (relax_defect(host, defect, model, **{name: size}, **settings) for size in sizes)
    return SizeSeries(tuple(sorted(results, key=lambda result: len(result.atoms))))
