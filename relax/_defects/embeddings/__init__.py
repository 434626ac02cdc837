"""The surroundings in which a defect relaxes: a periodic cell, or a frozen or responding infinite crystal."""

from dataclasses import replace

import numpy as np

from ..._hosts.engines import Engine
from ..._hosts.host import Host
from ...structures._interface import ion_types, supercell_matrix
from .frozen import Frozen
from .mott_littleton import MottLittleton
from .protocol import Corrected, EmbeddedDefect, Embedding, Size
from .shape import default_supercell
from .supercell import Supercell

__all__ = [
    "DEFAULT_TOLERANCE",
    "EMBEDDINGS",
    "Corrected",
    "EmbeddedDefect",
    "Embedding",
    "Size",
    "check_embedding",
    "choose_embedding",
    "size_for",
]

DEFAULT_TOLERANCE = 0.02  # eV. It is less than kT at room temperature.
_ATOMS, _FIRST_ATOMS = 200, 50  # In a default supercell, and in the first of those that grow to a tolerance.
_DEFAULT, _SUPERCELL = MottLittleton(), Supercell()
EMBEDDINGS: dict[str, Embedding] = {each.name: each for each in (_DEFAULT, Frozen(), _SUPERCELL)}


def choose_embedding(size: Size) -> Embedding:
    """The embedding that the user's arguments ask for."""
    clusters = [name for name, embedding in EMBEDDINGS.items() if not embedding.periodic]
    if size.embedding is not None and size.embedding not in clusters:
        choices = " or ".join(map(repr, clusters))
        raise ValueError(f"There is no embedding {size.embedding!r}; choose {choices}.")
    cluster = EMBEDDINGS[size.embedding or _DEFAULT.name]
    if size.tolerance is not None and not cluster.screens:
        raise ValueError(
            f"The {cluster.title} leaves out the crystal's response, so no size that fits would meet a "
            "tolerance; leave out one of the two."
        )
    if size.supercell is None:
        return cluster
    if cluster is not _DEFAULT or size.outer_radius is not None:
        raise ValueError("A supercell has no embedding and no outer_radius; leave them out.")
    return _SUPERCELL


def check_embedding(size: Size, engine: Engine) -> None:
    """Refuse a wrong choice, or one that the engine does not allow, before any force is computed."""
    choose_embedding(size)
    if size.supercell is not None:
        supercell_matrix(size.supercell)
    of_clusters = size.neighbours, size.radius, size.embedding, size.outer_radius
    if engine.no_clusters and any(value is not None for value in of_clusters):
        raise ValueError(engine.no_clusters)


def size_for(host: Host, size: Size) -> Size:
    """The size that was asked for, or else the default: a tolerance, or a supercell for a calculator."""
    check_embedding(size, host.engine)
    if size.supercell is not None:
        return size
    if not host.engine.no_clusters:
        is_open = all(
            each is None for each in (size.neighbours, size.radius, size.outer_radius, size.tolerance)
        )
        can_grow = choose_embedding(size).screens
        return replace(size, tolerance=DEFAULT_TOLERANCE) if is_open and can_grow else size
    repeats = default_supercell(host.atoms, _ATOMS if size.tolerance is None else _FIRST_ATOMS)
    if size.tolerance is None and any(host.engine.charge([name]) for name in set(ion_types(host.atoms))):
        # Fixed charges are a classical model, which is cheap, and whose charged cells converge slowly.
        size = replace(size, tolerance=DEFAULT_TOLERANCE)
    n_sites = round(np.linalg.det(supercell_matrix(repeats))) * len(host.atoms)
    which = "cell" if size.tolerance is None else "first cell"
    note = f"No size was given, so the {which} is supercell={repeats}, with {n_sites} sites."
    return replace(size, supercell=repeats, notes=(note,))
