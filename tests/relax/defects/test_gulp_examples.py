"""Angles, molecules and summed dispersion against the outputs of GULP 6.1's examples 8, 12 and 43.

GULP's Coulomb constant is larger than ours by 8e-6, which the tolerances on energies allow for.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase.spacegroup import crystal as from_space_group

from relax import prepare_host
from relax._cli.gulp_job import read_job
from relax._hosts.engines.harmonic import HarmonicCrystal
from relax.potentials import Angle, Dispersion, load
from relax.potentials._interface import CellSurface
from relax.structures import Vacancy, crystal

FILES = Path(__file__).parents[2] / "potentials" / "files"
QUARTZ = """species
Si core 4
O core 0.86902
O shel -2.86902
buck
Si core O shel 1280 0.32052 10.66158 0 12
O shel O shel 22764 0.149 27.88 0 12
spring
O 74.92
three
Si core O shel O shel 2.09724 109.47 2.2 2.2 3.8
"""
MAGNESIA = """c6
species
Mg core 2
O core 0.84819
O shel -2.84819
buck
Mg core O shel 1428.5 0.2945 0 0 8
O shel O shel 22764 0.149 27.88 0 8
spring
O 74.92
"""


def relaxed(tmp_path, name, text):
    (tmp_path / "model.lib").write_text(text)
    return prepare_host(crystal(name), load(tmp_path / "model.lib")).properties


def test_quartz(tmp_path):
    bulk = relaxed(tmp_path, "SiO2", QUARTZ)
    assert bulk.cell[[0, 2]] == pytest.approx([4.827074, 5.337189], rel=1e-4)
    assert 3 * bulk.lattice_energy == pytest.approx(-386.462854, rel=1.1e-5)
    constants = bulk.elastic[[0, 0, 0, 0, 2, 3], [0, 1, 2, 3, 2, 3]]
    assert constants == pytest.approx([95.148, 18.831, 20.010, -14.407, 116.913, 50.270], rel=1e-3)
    assert np.diag(bulk.static_dielectric)[1:] == pytest.approx([4.78525, 5.05751], rel=1e-3)
    assert np.diag(bulk.high_frequency_dielectric)[1:] == pytest.approx([2.12554, 2.14916], rel=1e-3)


def test_magnesia_with_summed_dispersion(tmp_path):
    bulk = relaxed(tmp_path, "MgO", MAGNESIA)
    assert bulk.cell[0] == pytest.approx(4.198151, rel=1e-5)
    assert 4 * bulk.lattice_energy == pytest.approx(-165.257110, rel=1e-5)


def test_barite():
    """GULP does not relax this example, so the shells are where its input puts them, under a stress."""
    job = read_job(FILES / "barite.gin")
    host, model = job.host, job.model
    assert job.defects == [Vacancy(4, molecule=True)]
    sites = [(0.59891583, 0.75, 0.10151961), (0.31956732, 0.75, 0.03985411)]
    sites.append((0.42515811, 0.97063065, 0.30869996))
    shells = from_space_group("O3", sites, spacegroup=62, cell=host.cell).positions
    nearest = np.linalg.norm(host.positions[8:, None] - shells, axis=2).argmin(axis=1)
    x = np.vstack([host.positions, shells[nearest]])

    def energy_without(kind):
        others = replace(model, terms=[term for term in model.terms if not isinstance(term, kind)])
        return CellSurface(others, host.symbols, host.cell.array).at(x).energy

    whole = CellSurface(model, host.symbols, host.cell.array).at(x)
    assert whole.energy == pytest.approx(-177.534267, rel=1e-5)
    assert whole.energy - energy_without(Angle) == pytest.approx(0.079694, abs=1e-6)
    assert whole.energy - energy_without(Dispersion) == pytest.approx(-2.131708, abs=1e-5)
    bulk = HarmonicCrystal(model, host, x, 0.0)
    assert np.diag(bulk.static_dielectric) == pytest.approx([3.88351, 17.89641, 3.91546], rel=1e-3)
    # GULP's constants hold the stress too, as they do for a strain exp(e) in place of our 1 + e.
    stress = np.diag(whole.virial()) / host.cell.volume * 160.21766
    constants = np.diag(bulk.elastic)[:4] + np.append(stress, (stress[1] + stress[2]) / 4)
    assert constants == pytest.approx([103.168, 101.115, 133.561, 12.369], rel=1e-3)
