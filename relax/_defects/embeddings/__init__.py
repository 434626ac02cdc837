"""The surroundings in which a defect relaxes: a periodic cell, or a frozen or responding infinite crystal.

This is the only code that chooses among them.
"""

from ..._hosts.engines import Engine
from ..._hosts.host import Host
from ..._records.size import Size
from .boundary import boundary_of
from .cluster import DEFAULT_NEIGHBOURS, Cluster
from .defect_cell import ELASTIC_IMAGES
from .displacements import FAR_MOVE, Displacements
from .elastic import elastic_images, relaxation_volume
from .embedded import EmbeddedDefect
from .estimate import SIZES_COMPARED
from .frozen import Frozen
from .images import image_energy
from .mott_littleton import MottLittleton
from .protocol import DEFAULT_TOLERANCE, GROWTH, Embedding
from .shape import default_supercell
from .supercell import Supercell

__all__ = [
    "DEFAULT_NEIGHBOURS",
    "DEFAULT_TOLERANCE",
    "ELASTIC_IMAGES",
    "EMBEDDINGS",
    "FAR_MOVE",
    "GROWTH",
    "SIZES_COMPARED",
    "Displacements",
    "EmbeddedDefect",
    "Embedding",
    "Size",
    "boundary_of",
    "check_embedding",
    "choose_cluster",
    "default_supercell",
    "elastic_images",
    "embedding_for",
    "image_energy",
    "relaxation_volume",
]

_CLUSTERS: dict[str, type[Cluster]] = {MottLittleton.name: MottLittleton, Frozen.name: Frozen}
EMBEDDINGS: dict[str, type[Embedding]] = {**_CLUSTERS, Supercell.name: Supercell}

_NO_CLUSTERS = (
    "A cluster embedding splits the energy between free ions and an infinite crystal, which only a "
    "ForceField allows. An ASE calculator needs a periodic cell: give supercell=, or no size."
)


def embedding_for(host: Host, size: Size) -> Embedding:
    """The embedding that a user's arguments ask for, with its defaults for all that they leave open."""
    return _choose(size, host.engine).settled(host, size)


def check_embedding(size: Size, engine: Engine) -> None:
    """Refuse a wrong choice, or one that the engine does not allow, before any force is computed."""
    _choose(size, engine)


def choose_cluster(size: Size, engine: Engine) -> type[Cluster]:
    """The kind of cluster that a user's arguments ask for. A wrong choice is refused."""
    name = MottLittleton.name if size.embedding is None else size.embedding
    if name not in list(_CLUSTERS):
        choices = " or ".join(map(repr, _CLUSTERS))
        raise ValueError(f"There is no embedding {name!r}; choose {choices}.")
    _CLUSTERS[name].check(size)
    if engine.harmonic is None:
        raise ValueError(_NO_CLUSTERS)
    return _CLUSTERS[name]


def _choose(size: Size, engine: Engine) -> type[Embedding]:
    # The default may be named beside a supercell, as a program that passes on all its arguments does.
    names_other_cluster = size.embedding in list(_CLUSTERS) and size.embedding != MottLittleton.name
    if size.supercell is not None and (names_other_cluster or size.outer_radius is not None):
        raise ValueError("A supercell has no embedding and no outer_radius; leave them out.")
    of_clusters = (size.neighbours, size.radius, size.embedding, size.outer_radius)
    if any(value is not None for value in of_clusters):
        cluster = choose_cluster(size, engine)
        if size.supercell is None:
            return cluster
    if size.supercell is None and engine.harmonic is not None:
        return MottLittleton
    Supercell.check(size)
    return Supercell
