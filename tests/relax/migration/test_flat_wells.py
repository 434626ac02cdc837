"""Wells and saddles that are nearly flat, on model surfaces whose rates are known exactly."""

import json
import math

import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.calculator import Calculator

from relax import MigrationResult
from relax.structures import Interstitial

from .helpers import SAMPLE, harmonic, migrate

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Hops of up to|The host is unstable|The calculator gives no stress|A saddle is nearly flat)"
)

LENGTHS = np.array([3.0, 3.3, 3.6])  # Å. Only the hop along x is sought.
HOST = Atoms("Au", cell=LENGTHS, pbc=True)
SUPERCELL = 3
SPRING = 10.0  # eV/Å², which ties each atom of the host to the lattice.
STIFF = 2.0  # eV, the height of a barrier around an ordinary well.


class Guest(Calculator):
    """A helium atom that feels only where the lattice is, so that the host's vibrations cancel exactly.

    Its `potential` takes three squared sines, which are 0 in the middle of a cell and 1 on its faces.
    """

    implemented_properties = ("energy", "forces")

    def __init__(self, potential):
        super().__init__()
        self.potential = potential

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        is_host = atoms.symbols == "Au"
        moves = atoms.positions[is_host] - atoms.positions[is_host][0]
        moves -= LENGTHS * np.rint(moves / LENGTHS)
        lattice = atoms.positions[is_host][0] + moves.mean(axis=0)
        moves -= moves.mean(axis=0)
        energy = SPRING / 2 * (moves**2).sum()
        forces = np.zeros((len(atoms), 3))
        forces[is_host] = -SPRING * moves
        for guest in np.flatnonzero(~is_host):
            # An imaginary step along each axis gives the gradient.
            stepped = atoms.positions[guest] - lattice + 1e-20j * np.eye(3)
            values = self.potential(*np.cos(np.pi * stepped / LENGTHS).T ** 2)
            energy += values[0].real
            forces[guest] = -1e20 * values.imag
            forces[is_host] -= forces[guest] / is_host.sum()
        self.results = {"energy": energy, "forces": forces}


def guest_paths(potential):
    start = Interstitial("He", (0.5, 0.5, 0.5))
    return migrate(HOST, start, Guest(potential), supercell=SUPERCELL, fixed_cell=True, max_distance=3.1)


def exact(potential, temperature, crest=1.0):
    """D along x in cm²/s: the thermal flux through the plane of the `crest`, over the integral in a cell."""
    kT = units.kB * temperature
    squares = np.sin(np.pi * np.arange(80) / 80) ** 2
    in_cell = np.exp(-potential(*np.meshgrid(squares, squares, squares, sparse=True)) / kT).mean()
    on_plane = np.exp(-potential(crest, *np.meshgrid(squares, squares)) / kT).mean()
    mass = 1 / (1 / Atoms("He").get_masses().sum() + 1 / HOST.repeat(SUPERCELL).get_masses().sum())
    speed = np.sqrt(kT / (2 * np.pi * mass)) * units.s
    return 1e-16 * LENGTHS[0] * speed * on_plane / in_cell


def stiff(x, y, z):
    return STIFF * (x + y + z)


def shallow_well(x, y, z):
    return 0.002 * x + STIFF * (y + z)


def quartic_well(x, y, z):
    return 0.002 * x + 0.5 * x**2 + STIFF * (y + z)


def well_that_is_flat_across_the_path(x, y, z):
    return 1.5 * x + (0.002 * y + STIFF * y**2) * (1 - x) + STIFF * (x * y + z)


def flat_saddle(x, y, z):
    return 1.5 * x + STIFF * (y * (1 - x) + (0.002 * y + y**2) * x + z)


def test_a_stiff_hop_keeps_its_harmonic_rate():
    paths = guest_paths(stiff)
    assert paths.diffusivity(1000)[0, 0] == harmonic(paths).diffusivity(1000)[0, 0]
    assert paths.diffusivity(1000)[0, 0] == pytest.approx(exact(stiff, 1000), rel=0.02)
    assert "Nearly flat" not in paths.summary()


@pytest.mark.parametrize(
    "potential", [shallow_well, quartic_well, well_that_is_flat_across_the_path, flat_saddle]
)
def test_a_flat_mode_counts_by_its_real_profile(potential):
    paths = MigrationResult.from_dict(guest_paths(potential).to_dict())
    for temperature in 30, 300, 1000:
        assert paths.diffusivity(temperature)[0, 0] == pytest.approx(
            exact(potential, temperature), rel=0.05, abs=0
        )
    slope = units.kB * np.log(exact(potential, 1010) / exact(potential, 990)) / (1 / 990 - 1 / 1010)
    assert paths.activation_energy(1000) == pytest.approx(slope, abs=0.005)
    assert abs(np.log(harmonic(paths).diffusivity(1000)[0, 0] / exact(potential, 1000))) > np.log(3)
    assert "Nearly flat" in paths.summary()


def test_a_saddle_that_splits_in_two_keeps_its_weight():
    """Each of the two has the states on its own side of the ridge between them."""

    def split_saddle(x, y, z):
        return 1.5 * x + STIFF * (y * (1 - x) + (y**2 - 0.02 * y) * x + z)

    paths = guest_paths(split_saddle)
    assert paths.hops[0].routes == 2
    assert paths.diffusivity(1000)[0, 0] == pytest.approx(exact(split_saddle, 1000), rel=0.05)


def test_a_dimple_in_a_low_barrier_has_the_weight_of_its_width():
    def dimpled(x, y, z):
        return 0.15 * (2 * x - 1.1 * x**2) + STIFF * (y + z)

    paths = guest_paths(dimpled)
    crest = 1 / 1.1
    squares = np.sin(np.pi * np.arange(4000) / 4000) ** 2
    weights = np.exp(-dimpled(squares, 0, 0) / (units.kB * 1000))
    assert paths.populations(1000)["i2"] == pytest.approx(
        weights[squares > crest].sum() / weights.sum(), rel=0.05
    )
    # The defect turns back from the dimple half of the time.
    assert paths.diffusivity(1000)[0, 0] == pytest.approx(exact(dimpled, 1000, crest) / 2, rel=0.05)


def chain(depth, entropy, **changes):
    """A stored chain of a stiff well and a parabolic one, which is 0.3 eV up and is cut off at `depth`."""
    width = math.sqrt(2 * depth)
    parabola = {"stiffness": 1.0, "offsets": [-width, width], "energies": [depth, depth]} | changes
    unmeasured = {"stiffness": 1.0, "offsets": [], "energies": []}
    network = {
        "lattice": np.eye(3).tolist(),
        "site_energies": [0.0, 0.3],
        "site_entropies": [0.0, entropy],
        "saddle_energies": [0.3 + depth],
        "saddle_entropies": [0.0],
        "node_site": [0, 1],
        "links": [[0, 1, 0, 0, 0], [1, 0, 1, 0, 0]],
        "link_saddle": [0, 0],
        "link_count": [1.0, 1.0],
        "site_surroundings": [
            {"way_out": {"barrier": 0.3 + depth, "profile": unmeasured}, "across": []},
            {"way_out": {"barrier": depth, "profile": parabola}, "across": []},
        ],
    }
    stored = json.loads(SAMPLE.read_text(encoding="utf-8"))
    (site,) = stored["sites"]
    return MigrationResult.from_dict(stored | {"network": network, "sites": [site, site | {"name": "high"}]})


@pytest.mark.parametrize("temperature", [100, 1000])
@pytest.mark.parametrize("entropy", [-2.0, 6.0])
def test_a_shallow_well_keeps_its_own_entropy_only_for_the_states_that_it_binds(entropy, temperature):
    depth = 0.01
    kT = units.kB * temperature
    between_crests = math.erf(np.sqrt(depth / kT))
    bound = 1 - np.exp(-depth / kT)
    weight = np.exp(-0.3 / kT) * (
        bound * np.exp(entropy) + (between_crests - bound) * np.exp(min(entropy, 0))
    )
    share = chain(depth, entropy).populations(temperature)["high"]
    assert share == pytest.approx(weight / (1 + weight), rel=2e-3, abs=0)


@pytest.mark.parametrize(
    "damage",
    [
        {"stiffness": 0.0},
        {"offsets": [0.1, 0.2]},
        {"offsets": [-0.1, None]},
        {"energies": [0.01]},
        {"energies": [0.01, -1]},
    ],
)
def test_a_damaged_profile_is_refused(damage):
    with pytest.raises(ValueError, match=rf"site_surroundings\[1\].way_out.profile.{next(iter(damage))}"):
        chain(0.01, 0.0, **damage)
