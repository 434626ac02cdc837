"""Hops in a supercell that lacks some of its host's symmetry."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import make_supercell
from ase.constraints import FixAtoms
from ase.geometry import find_mic

from relax import MINIM, find_saddle, migration, relax_host
from relax.potentials import PairCalculator, load
from relax.structures import Interstitial, Vacancy, crystal


def hops_of(host, ion, model, **size):
    with ThreadPoolExecutor(1) as executor:
        return migration(host, Vacancy(ion), load(model), search=False, executor=executor, **size)


def barrier_along(vector, perfect, model):
    """That of a vacancy on the first site, without any use of symmetry."""
    initial, final = perfect[1:], perfect[1:]
    offsets = initial.cell.scaled_positions(initial.positions - perfect.positions[0] - vector)
    final.positions[np.linalg.norm(offsets - offsets.round(), axis=1).argmin()] -= vector
    for end in initial, final:
        end.calc = PairCalculator(model)
        MINIM(end, logfile=None).run(fmax=1e-5)
    return find_saddle(initial, final, fmax=1e-5).barrier


def test_each_unequal_hop_has_its_own_barrier_and_counts_in_the_diffusivity():
    paths = hops_of(crystal("MgO"), "Mg", "pedone2006", supercell=(2, 2, 3))
    across, along = sorted(paths.hops, key=lambda hop: hop.multiplicity)
    assert (across.multiplicity, along.multiplicity) == (4, 8)
    assert across.vector[2] == pytest.approx(0) and across.barrier > along.barrier + 0.05
    perfect = relax_host(crystal("MgO"), load("pedone2006")) * (2, 2, 3)
    for hop in paths.hops:
        expected = barrier_along(np.array(hop.vector), perfect, load("pedone2006"))
        assert hop.uncorrected_barrier == pytest.approx(expected, abs=1e-5)
    # D = ½ Σ rate·d⊗d over the 12 neighbours, and 1 Å² THz is 1e-4 cm²/s.
    flat, rising = (
        h.routes * h.attempt_frequency * np.exp(-h.barrier / units.kB / 1000) for h in (across, along)
    )
    expected = 1e-4 * across.distance**2 * np.diag([flat + rising, flat + rising, 2 * rising])
    assert paths.diffusivity(1000) == pytest.approx(expected, rel=1e-6, abs=1e-20)


def test_a_cell_of_another_shape_that_keeps_the_symmetry_has_one_hop():
    paths = hops_of(crystal("MgO"), "Mg", "pedone2006", supercell=[[0, 2, 2], [2, 0, 2], [2, 2, 0]])
    assert [hop.multiplicity for hop in paths.hops] == [12]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_dilute_limit_has_the_symmetry_of_the_host():
    paths = hops_of(crystal("Ar"), "Ar", "argon", supercell=(2, 2, 3), tolerance=0.05, vibrating=12)
    assert [hop.multiplicity for hop in paths.hops] == [12]


def test_equivalent_sites_part_too():
    places = [(0, 0, 0), (0.5, 0.5, 0.5), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]
    perovskite = Atoms("SrTiO3", scaled_positions=places, cell=[3.9] * 3, pbc=True)
    paths = hops_of(perovskite, "O", "pedone2006", supercell=(2, 2, 3))
    assert [(site.name, site.multiplicity) for site in paths.sites] == [("O1", 2), ("O1'", 1)]
    assert [(hop.end, hop.multiplicity, hop.converged) for hop in paths.hops] in (
        [("O1", 4, True), ("O1'", 4, True)],
        [("O1'", 4, True), ("O1", 4, True)],
    )
    assert abs(paths.sites[0].energy - paths.sites[1].energy) > 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_distortion_that_the_cell_causes_makes_no_new_site():
    paths = hops_of(crystal("CaF2"), "F", "caf2-rigid", supercell=(2, 2, 3), max_distance=3)
    assert paths.converged and len(paths.sites) == 1
    assert sorted(hop.multiplicity for hop in paths.hops) == [2, 4]


def relaxed(atoms, model, **options):
    atoms.calc = PairCalculator(model)
    assert MINIM(atoms, logfile=None, **options).run(fmax=1e-5)
    return atoms


def test_the_two_routes_of_a_bent_path_part():
    """Beside a Cl vacancy, Na passes above or below the plane z = 0, which is no mirror of this cell."""
    model, matrix = load("nacl-fumi-tosi"), [[3, 0, 0], [0, 2, 0], [1, 0, 2]]
    host = relax_host(crystal("NaCl"), model)
    half = host.cell[0, 0] / 2
    with ThreadPoolExecutor(1) as executor:
        pair = [Vacancy(0), Vacancy(5)]  # At the origin, and at (half, 0, 0).
        paths = migration(host, pair, model, supercell=matrix, max_distance=4.2, executor=executor)
    twins = [hop for hop in paths.hops if np.allclose(hop.vector, (-half, half, 0), atol=1e-3)]
    assert [(hop.converged, hop.routes) for hop in twins] == [(True, 1), (True, 1)]

    def at(atoms, place):
        return find_mic(atoms.positions - place, atoms.cell)[1].argmin()

    start = make_supercell(host, matrix)
    del start[[at(start, (0, 0, 0)), at(start, (half, 0, 0))]]
    mover, barriers = at(start, (-half, half, 0)), []
    bottom = relaxed(start.copy(), model).get_potential_energy()
    for height in 0.7, -0.7:
        guess = start.copy()
        guess.positions[mover] = (-half / 2, half / 2, height)
        guess.set_constraint(FixAtoms([mover, at(start, (2 * half, 2 * half, 2 * half))]))
        guess = relaxed(guess, model)
        guess.set_constraint()
        barriers.append(relaxed(guess, model, order=1).get_potential_energy() - bottom)
    assert abs(barriers[0] - barriers[1]) > 1e-3
    assert sorted(hop.uncorrected_barrier for hop in twins) == pytest.approx(sorted(barriers), abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_orientations_of_a_dumbbell_part():
    model, cells = load("argon"), (3, 3, 4)
    host = relax_host(crystal("Ar"), model)
    with ThreadPoolExecutor(1) as executor:
        defect = Interstitial("Ar", (0.5, 0.5, 0.5))
        paths = migration(
            host, defect, model, supercell=cells, max_distance=1, search=False, executor=executor
        )
    assert [hop.mechanism for hop in paths.hops] == ["rotation", "rotation"]

    def dumbbell(axis):
        atoms = host * cells + Atoms("Ar")
        atoms.positions[[0, -1]] = 1.6 * np.outer((1, -1), np.eye(3)[axis])
        return relaxed(atoms, model)

    # From the long side of the cell to a short one, and from one short side to the other.
    barriers = [find_saddle(dumbbell(first), dumbbell(0), fmax=1e-5).barrier for first in (2, 1)]
    assert abs(barriers[0] - barriers[1]) > 1e-3
    assert [hop.uncorrected_barrier for hop in paths.hops] == pytest.approx(barriers, abs=1e-4)
