"""A very stiff spring, such as the 999999 of GULP's users, makes a rigid ion."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relax import MINIM, migration, relax_defect, relax_host
from relax.potentials import Buckingham, ForceField, PairCalculator, Shell, load
from relax.structures import Vacancy, crystal

SIZES = {
    "cell": {"supercell": 2},
    "cell by products": {"supercell": (3, 3, 3), "vibrating": 12},
    "frozen": {"neighbours": 18, "embedding": "frozen"},
    "Mott-Littleton": {"neighbours": 6},
}


def magnesia(spring):
    """With a shell on that spring for Mg, or without one for None."""
    pairs = {("Mg", "O"): Buckingham(1428.5, 0.2945), ("O", "O"): Buckingham(22764, 0.149, 27.88)}
    shells = {"O": Shell(-2.86902, 74.92)} | ({"Mg": Shell(1.0, spring)} if spring else {})
    return ForceField({"Mg": 2, "O": -2}, pairs, shells, cutoff=8)


@cache
def hop(spring, size):
    with ThreadPoolExecutor(1) as executor:
        return migration(
            crystal("MgO"), Vacancy("Mg"), magnesia(spring), search=False, executor=executor, **SIZES[size]
        ).hops[0]


@pytest.mark.filterwarnings("ignore:The attempt frequencies")
@pytest.mark.parametrize(
    ("spring", "size"),
    [
        (1e5, "cell"),
        (999999, "cell"),
        (1e9, "cell"),
        (1e9, "cell by products"),
        (1e9, "frozen"),
        (1e7, "Mott-Littleton"),
    ],
)
def test_the_hop_is_that_of_the_rigid_ion(spring, size):
    stiff, rigid = hop(spring, size), hop(None, size)
    assert stiff.converged and stiff.negative_modes == 1
    assert stiff.barrier == pytest.approx(rigid.barrier, abs=1e-3)
    assert stiff.attempt_frequency == pytest.approx(rigid.attempt_frequency, rel=2e-3)


@pytest.mark.parametrize("spring", [999999, 1e9])
def test_a_minimum_is_verified_as_sharply_as_without_the_spring(spring):
    stiff, rigid = (
        relax_defect(crystal("MgO"), Vacancy("O"), magnesia(k), supercell=2) for k in (spring, None)
    )
    assert stiff.converged and (stiff.verification, stiff.negative_modes) == ("exact", 0)
    assert float(stiff.message.partition("below -")[2].split()[0]) < 1e-4
    assert stiff.defect_energy == pytest.approx(rigid.defect_energy, abs=1e-4)


def test_a_crystal_of_rigid_ions_responds_as_one_without_shells():
    stiff = replace(magnesia(None), shells={"O": Shell(-2.86902, 1e9), "Mg": Shell(1.0, 1e9)})
    models = stiff, replace(stiff, shells={})
    with_shells, without = (relax_defect(crystal("MgO"), Vacancy("Mg"), m, neighbours=18) for m in models)
    assert with_shells.defect_energy == pytest.approx(without.defect_energy, abs=1e-4)


def test_a_shell_of_a_large_charge_is_as_rigid():
    model = load("ceo2-shell")  # The shell of Ce has a charge of 13.85.
    stiff = {name: replace(shell, spring=1e12) for name, shell in model.shells.items()}
    with_shells, without = (
        relax_defect(crystal("CeO2"), Vacancy("Ce"), replace(model, shells=shells), supercell=2)
        for shells in (stiff, {})
    )
    assert with_shells.defect_energy == pytest.approx(without.defect_energy, abs=3e-4)


def test_a_calculator_gives_the_forces_and_products_of_the_rigid_ion():
    atoms = relax_host(crystal("MgO"), magnesia(None))
    atoms.rattle(0.05, seed=1)
    stiff, rigid = PairCalculator(magnesia(1e9)), PairCalculator(magnesia(None))
    move = np.random.default_rng(0).normal(size=3 * len(atoms))
    assert stiff.get_forces(atoms) == pytest.approx(rigid.get_forces(atoms), abs=1e-4)
    product = stiff.curvature_source(atoms).hessian_operator()(move)
    assert product == pytest.approx(rigid.get_hessian(atoms) @ move, abs=1e-3)
    atoms.calc = stiff
    assert MINIM(atoms, logfile=None).run(fmax=1e-8)
