"""The random walk on networks that are written down by hand."""

import itertools

import numpy as np
import pytest
from ase.units import kB

from relax._landscape.migration.network import Network, crossing_thresholds

T = 800.0


def network(links, saddles, sites=(0.0,), lattice=None):
    """One node for each site, and one saddle for each link. Every frequency is 1 THz."""
    return Network(
        np.eye(3) if lattice is None else lattice,
        *(np.array(sites), np.zeros(len(sites)), np.array(saddles), np.zeros(len(saddles))),
        *(np.arange(len(sites)), np.array(links), np.arange(len(links)), np.ones(len(links))),
    )


def test_a_chain_of_unlike_sites_adds_its_resistances():
    chain = network([(0, 1, 0, 0, 0), (1, 0, 1, 0, 0)], [0.5, 0.6], sites=[0.0, 0.1], lattice=3 * np.eye(3))
    resistance = np.exp(0.5 / (kB * T)) + np.exp(0.6 / (kB * T))
    expected = 1e-4 * 3**2 / resistance / (1 + np.exp(-0.1 / (kB * T)))
    assert chain.diffusivity(T) == pytest.approx(np.diag([expected, 0, 0]), rel=1e-12, abs=0)
    assert chain.percolation_barriers() == (0.6, np.inf, np.inf)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_network_spreads_as_its_master_equation_does(seed):
    """The slowest mode of a wave k decays at the rate k·D·k."""
    rng = np.random.default_rng(seed)
    links = np.column_stack([rng.integers(6, size=(30, 2)), rng.integers(-1, 2, size=(30, 3))])
    sites, saddles, lattice = rng.uniform(0, 0.1, 6), rng.uniform(0.1, 0.3, 30), rng.normal(size=(3, 3))
    tensor = network(links, saddles, sites, lattice).diffusivity(T)
    for k in 1e-3 * rng.normal(size=(6, 3)):
        rates = np.zeros((6, 6), dtype=complex)
        for (i, j, *cell), saddle in zip(links, saddles, strict=True):
            for one, other, sign in (i, j, 1), (j, i, -1):
                rate = np.exp(-(saddle - sites[one]) / (kB * T))
                rates[one, one] += rate
                rates[other, one] -= rate * np.exp(1j * sign * k @ (cell @ lattice))
        assert 1e-4 * np.linalg.eigvals(rates).real.min() == pytest.approx(k @ tensor @ k, rel=1e-4, abs=0)


def test_a_slow_way_out_of_a_fast_ring_keeps_its_digits():
    ring = [(0, 1, 1, 0, 0), (1, 2, 0, 1, 0), (2, 0, -1, -1, 0)]
    tensor = network([*ring, (2, 0, 0, -1, 0)], [0.1, 0.11, 0.12, 2.0], sites=[0.0] * 3).diffusivity(300)
    assert tensor[0, 0] == pytest.approx(1e-4 * np.exp(-2 / (kB * 300)) / 3, rel=1e-9, abs=0)


def test_percolation_needs_independent_directions_on_one_set_of_nodes():
    links = [(0, 0, 1, 0, 0), (1, 1, 0, 1, 0), (0, 0, 2, 0, 0), (0, 1, 0, 0, 5), (1, 0, 0, 0, -4)]
    heights = np.arange(1.0, 6.0)
    for order in itertools.islice(itertools.permutations(range(5)), 0, None, 17):
        assert crossing_thresholds(np.array(links)[list(order)], heights[list(order)]) == (1, 4, 5)
    assert crossing_thresholds(np.array(links), heights, through=1) == (2, 4, 5)
