"""Relaxed crystals as lattices."""

from functools import cache

from relax._base.crystals import symmetry
from relax._hosts.host import host_for
from relax.potentials import load
from relax.structures import crystal


@cache
def lattice_and_symmetries(host, model):
    relaxed = host_for(crystal(host), load(model))
    group = symmetry(relaxed.atoms)
    return relaxed.infinite_crystal.lattice, list(zip(group.rotations, group.translations, strict=True))
