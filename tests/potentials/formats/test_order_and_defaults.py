"""Which of two settings holds in GULP's and LAMMPS's files, and what a row may leave out."""

import math
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms

from relax._cli.gulp_job import read_job
from relax.potentials import ForceFieldWarning, PairCalculator, load
from relax.structures import read_structure
from relax.structures._interface import place

FILES = Path(__file__).parents[1] / "files"
GULP = FILES / "gulp"


def energy(atoms, model):
    atoms.calc = PairCalculator(model)
    return atoms.get_potential_energy()


def edited(source, folder, old, new):
    text = source.read_text()
    assert old in text
    (folder / source.name).write_text(text.replace(old, new))
    return folder / source.name


# From GULP's routines specword and setspec, which were read but not run.
@pytest.mark.parametrize(
    ("rows", "charge"),
    [
        ("Mg 2\nMg1 1.7", 2),
        ("Mg1 1.7\nMg 2", 1.7),
        ("Mg 2\nMg1 1.7\nMg 1.5", 1.5),
        ("Mg1 1.7\nMg 2\nMg1 1.5", 1.5),
    ],
)
def test_the_order_of_species_decides_and_the_unused_row_is_named(tmp_path, rows, charge):
    (tmp_path / "job.gin").write_text(f"cell 4 4 4 90 90 90\nfrac\nMg1 0 0 0\nspecies\n{rows}")
    with pytest.warns(ForceFieldWarning, match=rf"Mg1 gets the charge {charge}, .* line \d, which is unused"):
        assert load(tmp_path / "job.gin").charges == {"Mg": charge}


def test_a_job_with_general_and_specific_species():
    with pytest.warns(ForceFieldWarning, match="unused"):
        job = read_job(GULP / "species_order.gin")
    assert energy(job.host, job.model) == pytest.approx(-163.47, abs=0.005)


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize(
    ("old", "new", "offset"),
    [
        ("vacancy O", "vacancy O", (0.5, 0.5, 0.5)),
        ("vacancy O", "vacancy 2", (0.5, 0.5, 0.5)),
        ("vacancy O", "impurity Mg O", (0.5, 0.5, 0.5)),
        ("vacancy O", "vacancy 0.5 0 0", (0.5, 0, 0)),
        ("centre Mg\nsize 5\nvacancy Mg", "centre O\nvacancy cart 0 0 0", (0.5, 0.5, 0.5)),
        # The primitive cells of GULP's routine uncentre, for the other centrings.
        ("O  0.5 0 0\nspace 225", "O 0.3 0 0\nspace C 2 2 2", (-0.2, 0.5, 0)),
        ("O  0.5 0 0\nspace 225", "O 0 0.3 0\nspace A M M 2", (0, -0.2, 0.5)),
        ("O  0.5 0 0\nspace 225", "O -0.3 0 0\nspace I 2 2 2", (-0.3, 0, 0)),
        ("O  0.5 0 0\nspace 225", "O 0.3 0 -0.1\nspace I 2 2 2", (-0.2, 0.5, 0.4)),
        ("O  0.5 0 0\nspace 225", "O -0.5 0 0\nspace 1", (0.5, 0, 0)),
    ],
)
def test_a_labelled_site_is_wrapped_into_the_primitive_cell(tmp_path, old, new, offset):
    job = read_job(edited(GULP / "centred_label.gin", tmp_path, old, new))
    first, second = place(job.host, job.defects).centres
    np.testing.assert_allclose((second - first) / 4.2, offset, atol=1e-9)


BASKES = math.exp(-2.45 * (2.5 / 2.49 - 1)) / 12
ROOT = math.sqrt(729.7 / 2.5**6)


@pytest.mark.parametrize(
    ("name", "old", "new", "embedding"),
    [
        ("baskes.lib", "12.0", "12.0", 4.45 * 1.1 * BASKES * math.log(BASKES)),
        ("baskes.lib", "12.0", "12.0 1 0 0", 4.45 * 1.1 * BASKES * math.log(BASKES)),
        ("sqrt_default.lib", "square_root", "square_root", -ROOT),
        ("sqrt_default.lib", "square_root", "power 4", -math.sqrt(ROOT)),
        ("sqrt_default.lib", "square_root\nNi core", "square_root\nNi 0", 0),
        ("sqrt_default.lib", "square_root\nNi core", "square_root\nNi 2 1", -2 * ROOT),
        ("sqrt_default.lib", "power 6\nNi core 729.7", "exponential\nNi 4 1", -2 * math.exp(-1.25)),
    ],
)
def test_rows_of_embedded_atoms(tmp_path, name, old, new, embedding):
    model = load(edited(GULP / name, tmp_path, old, new))
    assert energy(Atoms("Ni2", [(0, 0, 0), (2.5, 0, 0)]), model) == pytest.approx(2 * embedding, abs=1e-10)


def test_the_functional_of_baskes_needs_three_numbers(tmp_path):
    with pytest.raises(ValueError, match="line 6: expected Ec A rho0"):
        load(edited(GULP / "baskes.lib", tmp_path, "4.45 1.1", "4.895"))


SHIFTED, UNSHIFTED = -2.290884, -2.493051  # From LAMMPS 22 Jul 2025, for every case below.


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("pair_style lj/cut", "pair_style lj/cut/opt", UNSHIFTED),
        ("pair_style lj/cut/opt", "pair_style lj/cut", UNSHIFTED),
        ("pair_style lj/cut/opt", "pair_style lj/cut/opt", SHIFTED),
        ("pair_style lj/cut", "pair_style none\npair_style lj/cut", UNSHIFTED),
        ("pair_style lj/cut", "suffix opt\npair_style lj/cut", SHIFTED),
        ("suffix opt\npair_style lj/cut", "pair_style lj/cut/opt", SHIFTED),
        ("suffix opt\npair_style lj/cut/opt", "pair_style lj/cut", SHIFTED),
        ("suffix opt\npair_style lj/cut", "suffix off\npair_style lj/cut", UNSHIFTED),
        ("pair_style lj/cut", "suffix opt\npair_style lj/cut 5\nsuffix off\npair_style lj/cut", SHIFTED),
        ("suffix opt\npair_style lj/cut", "suffix off\nsuffix on\npair_style lj/cut", SHIFTED),
    ],
)
@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
def test_a_pair_style_of_another_name_resets_pair_modify(tmp_path, first, second, expected):
    (tmp_path / "restyle.data").write_text((FILES / "restyle.data").read_text())
    old = "pair_style lj/cut 5\npair_modify shift yes\npair_style lj/cut/opt"
    model = load(edited(FILES / "restyle.lmp", tmp_path, old, f"{first} 5\npair_modify shift yes\n{second}"))
    assert energy(read_structure(FILES / "restyle.data"), model) == pytest.approx(expected, abs=1e-6)
