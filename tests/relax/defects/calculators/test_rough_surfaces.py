"""Curvatures by differences, where they depend on the step. The reference is EMT without the roughness."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.neighborlist import neighbor_list

from relax import migration, properties, relax_host
from relax.structures import Vacancy, crystal

from .imperfect import Wrapped


@pytest.fixture(scope="module")
def copper():
    return relax_host(crystal("Cu"), EMT())


def with_pair_term(slope, energy):
    """Adds a term in the distance r between nearest neighbours."""

    def change(atoms, results):
        i, r, vectors = neighbor_list("idD", atoms, 3.0)
        pulls = (slope(r) / r)[:, None] * vectors
        np.add.at(results["forces"], i, pulls)
        results["energy"] += energy(r).sum() / 2
        results["stress"] += (pulls.T @ vectors).flat[[0, 4, 8, 5, 2, 1]] / (2 * atoms.cell.volume)

    return change


def bump(bond, width, stiffness):
    """Adds a `stiffness` in eV/Å² to each bond within a `width` of the length `bond`, both in Å."""

    def gaussian(r):
        return np.exp(-(((r - bond) / width) ** 2) / 2)

    return with_pair_term(
        lambda r: stiffness * (r - bond) * gaussian(r), lambda r: -stiffness * width**2 * gaussian(r)
    )


def test_a_narrow_bump_is_stepped_over(copper):
    smooth, rough = (
        properties(copper, model) for model in (EMT(), Wrapped(bump(copper.get_distance(0, 1), 3e-4, 1.0)))
    )
    assert rough.elastic == pytest.approx(smooth.elastic, rel=0.02, abs=0.1)
    assert rough.frequencies == pytest.approx(smooth.frequencies, rel=0.005)
    assert not rough.notes


def test_what_changes_with_every_step_is_not_reported(copper):
    found = properties(copper, Wrapped(bump(copper.get_distance(0, 1), 0.008, 3.0)))
    assert np.isnan(found.elastic).all() and np.isnan(found.frequencies).all()
    assert "elastic constants are not known" in found.summary() and "frequencies are not" in found.summary()


@pytest.mark.filterwarnings("ignore:The attempt frequencies come from the nearest")
def test_an_attempt_frequency_is_that_of_the_smooth_surface_or_none(copper):
    def hop(model):
        with ThreadPoolExecutor(1) as thread:
            return migration(
                copper, Vacancy(0), model, supercell=2, vibrating=1, search=False, executor=thread
            ).hops[0]

    smooth = hop(EMT())
    saddle = smooth.path.atoms
    gate = saddle.get_distances(-1, range(len(saddle) - 1), mic=True).min()
    narrow = hop(Wrapped(bump(gate, 0.001, 3.0)))
    assert narrow.attempt_frequency == pytest.approx(smooth.attempt_frequency, rel=0.02)
    with pytest.warns(UserWarning, match="no attempt frequency.*steps of 0.002 to 0.04 Å"):
        wide = hop(Wrapped(bump(gate, 0.008, 3.0)))
    assert np.isnan(wide.attempt_frequency) and wide.barrier == pytest.approx(smooth.barrier, abs=0.002)
