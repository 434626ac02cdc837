"""The random walk on networks that are written down by hand."""

import itertools
import json

import numpy as np
import pytest
from ase.spacegroup import crystal as from_space_group
from ase.units import kB

from relax import MigrationResult
from relax.structures import Vacancy

from .helpers import SAMPLE, migrate

pytestmark = pytest.mark.filterwarnings("ignore:Hops of up to")

T = 800.0
STORED = json.loads(SAMPLE.read_text(encoding="utf-8"))


def network(links, saddles, sites=(0.0,), lattice=None):
    """A stored result with one node for each site, and one saddle for each link. Every frequency is 1 THz."""
    written = {
        "lattice": (np.eye(3) if lattice is None else lattice).tolist(),
        "site_energies": list(sites),
        "site_entropies": [0.0] * len(sites),
        "saddle_energies": list(saddles),
        "saddle_entropies": [0.0] * len(saddles),
        "node_site": list(range(len(sites))),
        "links": np.array(links).tolist(),
        "link_saddle": list(range(len(links))),
        "link_count": [1.0] * len(links),
    }
    return MigrationResult.from_dict(STORED | {"network": written, "sites": STORED["sites"] * len(sites)})


def test_a_chain_of_unlike_sites_adds_its_resistances():
    chain = network([(0, 1, 0, 0, 0), (1, 0, 1, 0, 0)], [0.5, 0.6], sites=[0.0, 0.1], lattice=3 * np.eye(3))
    resistance = np.exp(0.5 / (kB * T)) + np.exp(0.6 / (kB * T))
    expected = 1e-4 * 3**2 / resistance / (1 + np.exp(-0.1 / (kB * T)))
    assert chain.diffusivity(T) == pytest.approx(np.diag([expected, 0, 0]), rel=1e-12, abs=0)
    assert chain.percolation_barriers == (0.6, np.inf, np.inf)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_network_spreads_as_its_master_equation_does(seed):
    """The slowest mode of a wave k decays at the rate k·D·k."""
    rng = np.random.default_rng(seed)
    links = np.column_stack([rng.integers(6, size=(30, 2)), rng.integers(-1, 2, size=(30, 3))])
    sites, saddles, lattice = rng.uniform(0, 0.1, 6), rng.uniform(0.1, 0.3, 30), rng.normal(size=(3, 3))
    tensor = network(links, saddles.tolist(), sites.tolist(), lattice).diffusivity(T)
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
    for order in itertools.islice(itertools.permutations(range(5)), 0, None, 17):
        shuffled = network([links[k] for k in order], [k + 1.0 for k in order], sites=[0.0, 0.0])
        assert shuffled.percolation_barriers == (1, 4, 5)


def test_a_link_without_its_translation_is_refused():
    with pytest.raises(ValueError, match=r"'network.links' must have the shape \(n, 5\)"):
        network([(0, 0)], [0.5])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_default_distance_takes_the_defect_across_the_crystal_from_its_own_site():
    """In a pyrochlore the 48f oxygens join up among themselves, and the 8b ones lie farther from those."""
    basis = [(0.5, 0.5, 0.5), (0, 0, 0), (0.375, 0.375, 0.375), (0.327, 0.125, 0.125)]
    cell = {"cellpar": [10.18, 10.18, 10.18, 90, 90, 90], "primitive_cell": True}
    host = from_space_group(["Gd", "Ti", "O", "O"], basis, spacegroup=227, setting=2, **cell)
    unrelaxed = {"radius": 3, "embedding": "frozen", "steps": 0}
    on_48f, on_8b = (migrate(host, Vacancy(site), "pedone2006", **unrelaxed) for site in ("O1", "O2"))
    assert [(hop.start, hop.end) for hop in on_48f.hops] == [("O1", "O1")] * 2
    assert [(hop.start, hop.end) for hop in on_8b.hops] == [("O2", "O1")]
    for paths in on_48f, on_8b:
        assert paths.max_distance == pytest.approx(1.5 * paths.hops[0].distance, abs=1e-3)
    assert on_8b.max_distance > on_48f.max_distance + 0.4
    assert [site.name for site in on_8b.sites] == ["O2"]  # No hop has a rate, so no other site is reached.
    relaxed = migrate(host, Vacancy("O2"), "pedone2006", radius=3, embedding="frozen")
    assert np.isfinite(relaxed.percolation_barriers).all()
