"""Small systems away from equilibrium, and finite differences."""

from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.build import bulk

from relax.potentials import (
    BornMayerHuggins,
    Buckingham,
    ForceField,
    FourRangeBuckingham,
    InversePower,
    LennardJones,
    Morse,
    PairCalculator,
    Polynomial,
    Shell,
    Tabulated,
    UserFunction,
    load,
)
from relax.potentials._interface import Particles

RIGID = replace(load("mgo-rigid"), cutoff_mode="taper")
SHELL = ForceField(
    charges={"Mg": 2, "O": -2},
    pairs={
        ("Mg", "O"): Buckingham(1280, 0.3),
        ("O", "O"): Buckingham(1280, 0.3, 27.88),
        ("Mg core", "O core"): InversePower(2.0, 8),
    },
    shells={"O": Shell(-2.86902, 74.92, quartic=5000), "Mg": Shell(1.585, 361.6)},
    cutoff=8,
)
NEUTRAL = ForceField(
    pairs={
        ("Mg", "O"): Morse(0.5, 1.7, 2.1),
        ("O", "O"): LennardJones(0.05, 2.6),
        ("Mg", "Mg"): Morse(0.1, 1.3, 3.0, cutoff=4.5),
    },
    cutoff=6,
)
_R = np.linspace(0.8, 7, 300)
FORMS = {
    "buckingham": Buckingham(821.6, 0.3242, 12.0),
    "born-mayer-huggins": BornMayerHuggins(0.26, 0.317, 2.34, 1.05, 0.5),
    "lennard-jones": LennardJones(0.1, 2.0),
    "morse": Morse(0.2, 2.4, 2.4),
    "inverse-power": InversePower(80.0, 7.5),
    "four-range": FourRangeBuckingham(11272.6, 0.1363, 134.0, 1.2, 2.1, 2.6),
    "polynomial": Polynomial((3.0, -1.5, 0.2)),
    "tabulated": Tabulated(_R, 900 * np.exp(-_R / 0.32)),
    "user": UserFunction(lambda r: np.cos(r) * 0.1, lambda r: -np.sin(r) * 0.1, lambda r: -np.cos(r) * 0.1),
    "two-ranges": Morse(0.2, 2.4, 2.4, cutoff=4.0) + InversePower(5.0, 6, rmin=2.5),
}


def magnesia(model, *, pbc=True, repeat=(2, 1, 1), vacancy=False, seed=0, **options) -> Atoms:
    """A rattled and sheared piece of rock salt, in a cell far smaller than the cutoff."""
    rng = np.random.default_rng(seed)
    atoms = bulk("MgO", "rocksalt", 4.25, cubic=pbc is False).repeat(repeat)
    atoms.set_cell(atoms.cell @ (np.eye(3) + rng.normal(0, 0.02, (3, 3))), scale_atoms=True)
    atoms.positions += rng.normal(0, 0.05, atoms.positions.shape)
    atoms.pbc = pbc
    if vacancy:
        del atoms[1]
    atoms.calc = PairCalculator(model, **options)
    return atoms


def moved(atoms: Atoms, z) -> Atoms:
    """A copy with positions (I + e)(x + u), for z = (u, e). It shares the calculator."""
    result = atoms.copy()
    result.calc = atoms.calc
    deformation = np.eye(3) + z[-9:].reshape(3, 3)
    result.positions = (atoms.positions + z[:-9].reshape(-1, 3)) @ deformation.T
    result.cell = atoms.cell.array @ deformation.T
    return result


def gradient(atoms: Atoms, z):
    """dE/dz from the calculator's forces and stress."""
    strained = moved(atoms, z)
    deformation = np.eye(3) + z[-9:].reshape(3, 3)
    virial = strained.get_stress(voigt=False) * strained.get_volume()
    return np.append(-strained.get_forces() @ deformation, virial @ np.linalg.inv(deformation).T)


def difference(function, direction, h=1e-5):
    """The central difference of `function` at zero."""
    return (function(h * direction) - function(-h * direction)) / (2 * h)


def short_range(model, first, second):
    """r → the model's V, dV/dr and d²V/dr² between two particles named as in a pair, if it has any."""
    species = [name.split()[0] for name in (first, second)]
    particles = Particles(model, species)
    kinds = []
    for atom, name in enumerate((first, second)):
        of_atom = particles.kind[particles.owner == atom]
        kinds.append(particles.kinds[of_atom[0 if name.endswith(" core") else -1]])
    interaction = particles.terms.short_range(*kinds)
    return interaction.kernels[0].radial if interaction else None
