"""Relaxing the cell."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixCartesian, FixCom, FixSymmetry
from ase.filters import FrechetCellFilter, StrainFilter, UnitCellFilter
from ase.units import GPa

from relax._adapters.optimizer import make_surface
from relax.potentials import PairCalculator, load
from relax.structures import crystal

from .systems import copper, magnesia, relaxed

SHEAR = np.array([[1.03, 0.02, 0.0], [0.01, 0.98, 0.03], [0.0, -0.02, 1.01]])


def sheared(atoms):
    atoms.set_cell(atoms.cell @ SHEAR, scale_atoms=True)
    return atoms


def primitive_magnesia():
    atoms = bulk("MgO", "rocksalt", a=4.2)
    atoms.calc = magnesia().calc
    return sheared(atoms)


class Subclass(UnitCellFilter):
    pass


@pytest.mark.parametrize("cell_filter", [FrechetCellFilter, UnitCellFilter])
def test_baddeleyite(cell_filter):
    """LAMMPS 22 Jul 2025 with the same model."""
    atoms = crystal("m-ZrO2")
    atoms.calc = PairCalculator(load("pedone2006"))
    optimizer = relaxed(cell_filter(atoms), 1e-7)
    assert atoms.cell.lengths() == pytest.approx([5.20729, 5.21395, 5.27963], abs=1e-4)
    assert atoms.get_potential_energy() / 4 == pytest.approx(-46.475897, abs=1e-5)
    assert optimizer.nsteps <= 7
    assert optimizer.verification == "exact"


@pytest.mark.parametrize("build", [primitive_magnesia, lambda: sheared(copper())])
@pytest.mark.parametrize("cell_filter", [FrechetCellFilter, UnitCellFilter, Subclass])
def test_pressure(build, cell_filter):
    atoms = build()
    relaxed(cell_filter(atoms, scalar_pressure=10 * GPa), 1e-5)
    assert atoms.get_stress() / GPa == pytest.approx([-10, -10, -10, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("cell_filter", [FrechetCellFilter, UnitCellFilter, StrainFilter])
@pytest.mark.parametrize(
    "mask", [[1, 1, 0, 0, 0, 1], [0, 0, 1, 0, 0, 0], [1, 1, 1, 1, 1, 0], [0, 0, 0, 0, 0, 1]]
)
def test_masks(cell_filter, mask):
    atoms = primitive_magnesia()
    start = atoms.cell.array.copy()
    relaxed(cell_filter(atoms, mask=mask), 1e-5)
    deformation = np.linalg.solve(start, atoms.cell.array) - np.eye(3)
    strain = deformation[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]
    assert strain[np.logical_not(mask)] == pytest.approx(0, abs=1e-12)
    assert np.abs(strain).max() > 1e-3


@pytest.mark.parametrize("cell_filter", [FrechetCellFilter, UnitCellFilter])
def test_hydrostatic_strain_and_constant_volume(cell_filter):
    atoms = primitive_magnesia()
    angles = atoms.cell.angles()
    relaxed(cell_filter(atoms, hydrostatic_strain=True))
    assert atoms.cell.angles() == pytest.approx(angles)
    assert atoms.get_stress()[:3].sum() == pytest.approx(0, abs=1e-6)
    volume = atoms.get_volume()
    relaxed(cell_filter(atoms, constant_volume=True), 1e-5)
    assert atoms.get_volume() == pytest.approx(volume, rel=1e-9 if cell_filter is FrechetCellFilter else 5e-3)
    assert atoms.cell.angles() == pytest.approx(60, abs=0.01)


def test_a_strain_filter_keeps_scaled_positions_and_its_own_strain():
    atoms = sheared(copper())
    scaled, strain_filter = atoms.get_scaled_positions(wrap=False), StrainFilter(atoms)
    relaxed(strain_filter)
    assert atoms.get_scaled_positions(wrap=False) == pytest.approx(scaled)
    cell = atoms.cell.array.copy()
    strain_filter.set_positions(strain_filter.get_positions())
    assert atoms.cell.array == pytest.approx(cell)


@pytest.mark.parametrize("constraint", [FixAtoms([0]), FixCom(), FixCartesian([0], (True, False, False))])
def test_constraints_under_a_filter(constraint):
    atoms = copper()
    atoms.set_constraint(constraint)
    relaxed(FrechetCellFilter(atoms), 1e-4)
    assert atoms.get_volume() ** (1 / 3) == pytest.approx(3.590, abs=1e-3)


@pytest.mark.parametrize("factor", [None, 1e3])
@pytest.mark.parametrize("symmetric", [False, True])
def test_bcc_copper_is_a_saddle_in_the_strain_however_the_filter_scales_it(symmetric, factor):
    atoms = bulk("Cu", "bcc", a=2.85)
    atoms.calc = EMT()
    if symmetric:
        atoms.set_constraint(FixSymmetry(atoms))
    relaxed(FrechetCellFilter(atoms, exp_cell_factor=factor), 1e-7)
    fcc = bulk("Cu", a=3.59)
    fcc.calc = EMT()
    assert (atoms.get_potential_energy() - fcc.get_potential_energy() > 0.01) == symmetric


@pytest.mark.parametrize("options", [{}, {"mask": [1, 1, 0, 0, 0, 1]}, {"hydrostatic_strain": True}])
def test_derivatives_and_force_norm_away_from_equilibrium(options):
    atoms = sheared(magnesia(rattle=0.05))
    optimizable = FrechetCellFilter(
        atoms, scalar_pressure=0.3, exp_cell_factor=0.5, **options
    ).__ase_optimizable__()
    surface = make_surface(optimizable)
    problem = surface.problem(None)
    rng = np.random.default_rng(0)
    v, w = (problem.basis @ rng.normal(size=(problem.basis.shape[1], 2))).T
    x, h = surface.adopt() + 0.1 * w, 1e-5
    (f1, g1), (f2, g2) = problem.evaluate(x + h * v), problem.evaluate(x - h * v)
    g = problem.evaluate(x)[1]
    assert problem.force_norm(x, g) == pytest.approx(optimizable.gradient_norm(optimizable.get_gradient()))
    assert (f1 - f2) / (2 * h) == pytest.approx(g @ v, rel=1e-5)
    assert problem.basis.T @ (g1 - g2) / (2 * h) == pytest.approx(
        problem.basis.T @ problem.hessian(x) @ v, abs=1e-3
    )


def test_a_fixed_symmetry_costs_a_crystal_no_freedom():
    atoms = crystal("m-ZrO2")
    atoms.calc = PairCalculator(load("pedone2006"))
    atoms.set_constraint(FixSymmetry(atoms))
    cell_filter = FrechetCellFilter(atoms)
    # Three sites in general positions, and a, b, c and β.
    assert make_surface(cell_filter.__ase_optimizable__()).problem(None).basis.shape == (45, 13)
    relaxed(cell_filter)
    assert atoms.get_potential_energy() / 4 == pytest.approx(-46.475897, abs=1e-5)


def test_a_calculator_that_remembers_its_cell_is_not_misled():
    class Remembering(Calculator):
        implemented_properties = ("energy", "free_energy", "forces", "stress")

        def calculate(self, atoms, properties, system_changes):
            super().calculate(atoms, properties, system_changes)
            if "cell" in system_changes:
                self.cell = atoms.get_cell()
            own = Atoms(atoms.numbers, atoms.positions, cell=self.cell, pbc=True, calculator=EMT())
            own.get_stress()
            self.results = own.calc.results

    atoms = copper()
    atoms.calc = Remembering()
    relaxed(FrechetCellFilter(atoms), 1e-3)
    atoms.rattle(0.01)
    assert atoms.get_potential_energy() == pytest.approx(EMT().get_potential_energy(atoms), abs=1e-12)


def test_a_full_matrix_of_differences_keeps_the_volume_too():
    atoms = sheared(bulk("Cu", a=3.7))
    atoms.calc = EMT()
    volume = atoms.get_volume()
    cell_filter = FrechetCellFilter(atoms, constant_volume=True)
    assert relaxed(cell_filter, 1e-3, hessian="finite-difference").verification == "exact"
    assert atoms.get_volume() == pytest.approx(volume, rel=1e-6)
