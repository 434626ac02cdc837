"""Interstitials: their sites, both mechanisms, and hops that only string others together."""

import numpy as np
import pytest
from ase.units import kB

from relax.potentials import ForceField, LennardJones
from relax.structures import Interstitial

from .helpers import harmonic, migrate

T = 1000.0


def rate(frequency, barrier, temperature=T):
    return frequency * np.exp(-barrier / (kB * temperature))


def walk(hop, count):
    """In cm²/s, for `count` equal hops in a cubic crystal."""
    return 1e-4 * count * hop.distance**2 / 6 * rate(hop.attempt_frequency, hop.barrier)


@pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
def test_a_cation_in_magnesia_moves_by_knock_on():
    paths = migrate("MgO", Interstitial("Mg", (0.24, 0.26, 0.25)), "mgo-rigid", supercell=2)
    (collinear,) = paths.hops
    assert (collinear.mechanism, collinear.multiplicity, collinear.via) == ("knock-on", 4, ())
    assert (collinear.outcome, collinear.direction) == ("converged", (1, 1, 1))
    moves = np.linalg.norm(collinear.minima[1].positions - collinear.minima[0].positions, axis=1)
    assert np.count_nonzero(moves > 1) == 2
    assert paths.diffusivity(T) / walk(collinear, 4) == pytest.approx(np.eye(3), abs=1e-4)
    assert paths.left_out == ("i1 to i1, 2.105 Å",)  # The direct hop, which is 0.5 eV higher


@pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
def test_a_saddle_that_several_hops_cross_counts_once():
    with pytest.warns(UserWarning, match="The way down from a saddle forks"):
        paths = migrate(
            "MgO", Interstitial("Mg", (0.24, 0.26, 0.25)), "mgo-rigid", supercell=2, max_distance=2.2
        )
    direct, strung = paths.hops
    # From the higher saddle the way down runs onto the collinear one, and either side of that will do.
    assert (direct.outcome, paths.failures) == ("forked", ())
    assert (direct.mechanism, direct.multiplicity, direct.via) == ("direct", 6, ())
    # The other crosses the direct hop's saddle, and ends by a second hop.
    assert strung.barrier == pytest.approx(direct.barrier, abs=1e-6)
    assert strung.via == ("i1",)
    # The direct hop's saddle is a dumbbell, of which either ion may go on, so two hops share each.
    expected = walk(direct, 6 * direct.routes / 2)
    assert harmonic(paths).diffusivity(T) / expected == pytest.approx(np.eye(3), abs=1e-4)


def test_a_guest_alternates_between_octahedral_and_tetrahedral_sites():
    pairs = {("Ar", "Ar"): LennardJones(0.1, 3.4), ("Ar", "He"): LennardJones(0.01, 2.2)}
    model = ForceField(pairs=pairs, cutoff=6.0)
    short, long = (
        migrate("Ar", Interstitial("He", (0.5, 0.5, 0.5)), model, supercell=2, max_distance=distance)
        for distance in (None, 2.8)
    )
    (hop,) = short.hops
    assert [(site.name, site.multiplicity) for site in short.sites] == [("i1", 1), ("i2", 2)]
    out, back = (
        rate(hop.attempt_frequency, hop.barrier),
        rate(hop.reverse_attempt_frequency, hop.reverse_barrier),
    )
    # Wert and Zener's walk: eight ways out of an octahedral site, four out of each of two tetrahedral ones.
    expected = 1e-4 * hop.distance**2 / 6 * 16 * out / (1 + 2 * out / back)
    assert hop.multiplicity == 8
    assert harmonic(short).diffusivity(T) / expected == pytest.approx(np.eye(3), abs=1e-4)
    assert long.hops[1].via == ("i1",)
    assert harmonic(long).diffusivity(T) / expected == pytest.approx(np.eye(3), abs=1e-3)


def test_a_dumbbell_has_orientations_and_moves_by_handing_over():
    """Argon's own interstitial is a [100] dumbbell."""
    paths = migrate("Ar", Interstitial("Ar", (0.5, 0.5, 0.5)), "argon", supercell=3, max_distance=3.9)
    assert [(site.name, site.multiplicity) for site in paths.sites] == [("i1 split", 3)]
    rotation, *onward = paths.hops
    assert (rotation.mechanism, rotation.multiplicity) == ("rotation", 2)
    assert rotation.distance == pytest.approx(0, abs=1e-12)
    assert sum(hop.multiplicity for hop in onward) == 12 * 3
    easiest = min(onward, key=lambda hop: hop.barrier)
    assert (easiest.mechanism, easiest.multiplicity, easiest.via) == ("knock-on", 8, ())
    moves = np.linalg.norm(easiest.minima[1].positions - easiest.minima[0].positions, axis=1)
    assert np.count_nonzero(moves > 1) == 3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_minimum_at_the_edge_of_a_small_region_is_no_new_site():
    small = {"neighbours": 20, "embedding": "frozen", "max_distance": 2.2}
    paths = migrate("MgO", Interstitial("Mg", (0.25, 0.25, 0.25)), "mgo-rigid", **small)
    assert [site.name for site in paths.sites] == ["i1"]
    assert {name for hop in paths.hops for name in hop.via} == {"i1"}
