"""The coordinates along which a minimum or a saddle is nearly flat, and the energy along them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ...._base.crystals import SHELL_WIDTH
from ...._core import FreeCoordinates, Outcome, Problem, Settings, start
from ...._core.saddles import Pathway
from ...._defects.embeddings import EmbeddedDefect
from ...._hosts.engines import System
from ...._hosts.vibrations import LocalCompliance
from ....potentials._interface import Array, Indices
from ..wells import EnergyProfile, Surroundings, WayOut

_NEAR_ATOMS = 30  # Two or three shells. Among more, long sound waves would be the softest coordinates.

# Lindemann's rule: a crystal melts when its atoms stray by this many spacings, in the root mean square. The
# kT of melting that follows is the scale of all energies here, so that argon and tungsten are treated alike.
_LINDEMANN_RATIO = 0.12
# A coordinate is flat if it alone gives an atom so many times the mean square displacement of ordinary ones.
_FLAT = 2.0
# A shallow well is easily left sideways too, so there it is enough to exceed the 0.2 to 0.4 of stiff modes.
_FLAT_IN_SHALLOW_WELL = 0.5
# In kT of melting. Up to melting, a deeper sinusoidal well is within a fifth of its harmonic weight.
_SHALLOW = 0.3
_HIGHEST_ENERGY = 5.0  # In kT of melting. What lies above has no weight to speak of.
_MOST_FLAT = 3  # Coordinates across the path, which bounds the cost. A rattling ion has three.

_FIRST_MOVE = 0.02  # In spacings, of the atom that moves most. Over less, noise would hide a flat profile.
_GROWTH = 1.5  # Each point of a profile lies so many times as far out as the last.
_LONGEST_MOVE = 0.12  # In spacings, from one point to the next. A longer one could step over a small well.
_MOST_POINTS = 16  # On each side. They take an atom as far as the next site.
_BISECTIONS = 2  # They place a crest to a tenth of its distance, even if the energy drops sheer beyond it.
_SHORTER_FIRST_MOVES = (1.0, 1 / 4, 1 / 16)  # To be tried in turn, while the first move leaves the basin.
_FORCE_TOLERANCE = 2e-3  # Of the thermal force at melting. It leaves errors of some 1e-4 kT in an energy.
_MOST_STEPS = 100  # Of the relaxation at one point, which takes about ten.


@dataclass(frozen=True)
class _Scales:
    """The `spacing` of the host's atoms in Å, and the `compliance` of an ordinary coordinate in Å²/eV."""

    spacing: float
    compliance: float

    @property
    def melting(self) -> float:
        """kT in eV."""
        return (_LINDEMANN_RATIO * self.spacing) ** 2 / (3 * self.compliance)


@dataclass(frozen=True, eq=False)
class _Coordinate:
    """q = direction · (x − x₀), for the flat positions x of the N atoms.

    Attributes:
        direction: (3N,) a unit vector.
        stiffness: In eV/Å², with all else relaxed.
        response: (3N,) dx/dq in the harmonic approximation.
    """

    direction: Array
    stiffness: float
    response: Array

    @staticmethod
    def along(direction: Array, compliance: LocalCompliance) -> "_Coordinate":
        """The coordinate with a `direction` (3n,) among the atoms of a `compliance`."""
        unit = direction / np.linalg.norm(direction)
        stiffness = float(1 / (unit @ compliance.local @ unit))
        among_all = np.zeros(len(compliance.responses))
        among_all[compliance.variables] = unit
        return _Coordinate(among_all, stiffness, stiffness * compliance.responses @ unit)

    @property
    def largest_move(self) -> float:
        """That of any atom, for a unit change of q."""
        return float(np.linalg.norm(self.response.reshape(-1, 3), axis=1).max())

    def is_flat(self, ordinary_compliance: float, threshold: float = _FLAT) -> bool:
        return self.largest_move**2 / self.stiffness > threshold * 3 * ordinary_compliance


def _ordinary(compliance: LocalCompliance) -> float:
    """That of an ordinary coordinate: the upper quartile, which no flat or very stiff mode sways."""
    return float(np.quantile(np.linalg.eigvalsh(compliance.local), 0.75))


def _flat_coordinates(
    compliance: LocalCompliance, ordinary_compliance: float, threshold: float = _FLAT
) -> list[_Coordinate]:
    """Those among its principal axes, the softest first."""
    values, directions = np.linalg.eigh(compliance.local)
    soft = [_Coordinate.along(v, compliance) for v in directions[:, values > ordinary_compliance].T[::-1]]
    return [coordinate for coordinate in soft if coordinate.is_flat(ordinary_compliance, threshold)][
        :_MOST_FLAT
    ]


def flat_entropies(compliances: Sequence[LocalCompliance]) -> Array:
    """For each point of a path, the part of its harmonic entropy that real profiles will replace."""
    ordinary = _ordinary(compliances[0])
    flat = (_flat_coordinates(compliance, ordinary) for compliance in compliances)
    return np.array([-np.log([one.stiffness for one in of_point]).sum() / 2 for of_point in flat])


def atoms_around_hop(embedded: EmbeddedDefect) -> Indices:
    """Those among which flat coordinates are sought, in whole shells of equal distance."""
    radius = np.sort(embedded.distances)[:_NEAR_ATOMS].max()
    return np.flatnonzero(embedded.distances <= radius + SHELL_WIDTH)


def path_surroundings(
    system: System, pathway: Pathway, compliances: Sequence[LocalCompliance], spacing: float
) -> tuple[Surroundings, ...]:
    """Those of the minima and saddles of a path, in order. An ordinary point costs no force call.

    Args:
        system: The energy.
        pathway: The path.
        compliances: Those of its minima and saddles. An end that is an image of the start has none.
        spacing: The mean distance between the host's atoms, in Å.
    """
    scales = _Scales(spacing, _ordinary(compliances[0]))
    found = []
    for place, compliance in enumerate(compliances):
        number, is_saddle = divmod(place, 2)
        if is_saddle:
            found.append(_around_saddle(_Probe(system, pathway.saddles[number].x, scales), compliance))
            continue
        minimum = pathway.minima[number]
        lower = min(pathway.saddles[max(number - 1, 0) : number + 1], key=lambda saddle: saddle.energy)
        probe = _Probe(system, minimum.x, scales)
        found.append(_around_minimum(probe, compliance, lower.x, float(lower.energy - minimum.f)))
    if len(found) % 2 == 0:
        found.append(found[0])
    return tuple(found)


def _around_saddle(probe: "_Probe", compliance: LocalCompliance) -> Surroundings:
    values, directions = np.linalg.eigh(compliance.local)
    if values[0] >= 0:  # The unstable mode is not among these atoms, so holding them would not hold it.
        return Surroundings()
    unstable = _Coordinate.along(directions[:, 0], compliance)
    return Surroundings(across=_profiles_across(probe, compliance, unstable, _FLAT))


def _around_minimum(
    probe: "_Probe", compliance: LocalCompliance, saddle: Array, barrier: float
) -> Surroundings:
    to_saddle = (saddle - probe.x)[compliance.variables]
    outwards = _Coordinate.along(to_saddle, compliance)
    profile = None
    is_shallow = barrier < _SHALLOW * probe.scales.melting
    if is_shallow or outwards.is_flat(probe.scales.compliance):
        # Three points then lie inside the well, and the fourth beyond its saddle.
        first_offset = float(np.linalg.norm(to_saddle)) / _GROWTH**2.5
        profile = probe.profile(outwards, held=[], longest_first_offset=first_offset)
    harmonic = EnergyProfile(outwards.stiffness, np.zeros(0), np.zeros(0))
    across = _profiles_across(probe, compliance, outwards, _FLAT_IN_SHALLOW_WELL if is_shallow else _FLAT)
    return Surroundings(WayOut(barrier, profile or harmonic), across)


def _profiles_across(
    probe: "_Probe", compliance: LocalCompliance, along: _Coordinate, threshold: float
) -> tuple[EnergyProfile, ...]:
    """Those of the flat coordinates that are left when the one `along` the path is held, the softest first.

    Each is measured with the earlier ones held and the later ones relaxed, so no state is counted twice.
    """
    across = compliance.holding(along.direction[compliance.variables])
    flat = _flat_coordinates(across, probe.scales.compliance, threshold)
    profiles = [probe.profile(coordinate, held=[along, *flat[:k]]) for k, coordinate in enumerate(flat)]
    return tuple(profile for profile in profiles if profile is not None)


@dataclass(frozen=True, eq=False)
class _Sample:
    """One point of a profile: |q| in Å, the energy in eV, its slope outwards, and the flat positions."""

    distance: float
    energy: float
    slope: float
    x: Array


@dataclass(frozen=True, eq=False)
class _Probe:
    """Measures profiles through the stationary point of a `system` at the flat positions `x`."""

    system: System
    x: Array
    scales: _Scales

    def profile(
        self, coordinate: _Coordinate, held: Sequence[_Coordinate], longest_first_offset: float = np.inf
    ) -> EnergyProfile | None:
        """That along a `coordinate` while others are `held`; None if the atoms do not relax along it."""
        first = min(_FIRST_MOVE * self.scales.spacing / coordinate.largest_move, longest_first_offset)
        origin = _Sample(0.0, self.system.problem.evaluate(self.x)[0], 0.0, self.x)
        problem = self._holding([*held, coordinate])
        points = []
        for sign in -1, 1:
            outwards = sign * self._with_shells(coordinate.response)
            attempts = (
                self._side(problem, origin, outwards, share * first) for share in _SHORTER_FIRST_MOVES
            )
            side = next(filter(None, attempts), None)
            if side is None:
                return None
            points += [(sign * distance, max(energy - origin.energy, 0.0)) for distance, energy in side]
        offsets, energies = np.array(sorted(points)).T
        return EnergyProfile(coordinate.stiffness, offsets, energies)

    def _side(
        self, problem: Problem, origin: _Sample, outwards: Array, distance: float
    ) -> list[tuple[float, float]]:
        """Distances and energies from a first `distance` up to a crest or a wall; none if that is beyond."""
        inside = [origin]
        beyond = None
        bisections = 0
        tangent = outwards
        longest_step = _LONGEST_MOVE * self.scales.spacing / problem.largest(outwards)
        while len(inside) <= _MOST_POINTS and bisections <= _BISECTIONS:
            last = inside[-1]
            step = distance - last.distance
            sample = self._relaxed(problem, last.x + step * tangent, distance, outwards)
            if sample is None:  # The ions have been pushed into each other, so this is a wall.
                break
            mean_slope = (sample.energy - last.energy) / step
            may_hide_crest = mean_slope < min(last.slope, sample.slope) / 2 and sample.slope > 0
            if may_hide_crest and step > longest_step / 4:
                distance -= step / 2
                continue
            has_fallen = mean_slope < -self._force_tolerance
            if sample.slope <= 0 or has_fallen:
                beyond = sample
            else:
                inside.append(sample)
                tangent = (sample.x - last.x) / step
            if len(inside) == 1 or sample.energy - origin.energy > _HIGHEST_ENERGY * self.scales.melting:
                break
            if beyond is None:
                distance = min(_GROWTH * distance, distance + longest_step)
            else:
                distance = (inside[-1].distance + beyond.distance) / 2
                bisections += 1
        found = [(sample.distance, sample.energy) for sample in inside[1:]]
        return [*found, _crest(inside[-1], beyond)] if found and beyond else found

    def _relaxed(self, problem: Problem, guess: Array, distance: float, outwards: Array) -> _Sample | None:
        """None if the structure collapses. A run that stalls, as on a cutoff, is close enough."""
        settings = Settings(maxstep=self.system.maxstep, solver="iterative", check_curvature=False)
        minimiser = start(problem, guess, settings)
        for _ in minimiser.run(self._force_tolerance, _MOST_STEPS):
            pass
        if minimiser.outcome in (Outcome.COLLAPSED, Outcome.NON_FINITE):
            return None
        x = minimiser.current.x
        energy, gradient = self.system.problem.evaluate(x)
        return _Sample(distance, energy, float(gradient @ outwards), x)

    @property
    def _force_tolerance(self) -> float:
        thermal_force = np.sqrt(self.scales.melting / self.scales.compliance)
        return max(self.system.fmax, float(_FORCE_TOLERANCE * thermal_force))

    def _holding(self, coordinates: Sequence[_Coordinate]) -> Problem:
        """The problem in which some `coordinates` cannot change, and have no force."""
        problem = self.system.problem
        normals = np.zeros((len(self.x), len(coordinates)))
        for column, coordinate in enumerate(coordinates):
            normals[: len(coordinate.direction), column] = coordinate.direction
        if problem.null_space is not None:
            normals = np.hstack([problem.null_space(self.x), normals])
        constrained = replace(problem, null_space=lambda x: normals, kinks=None)
        free = FreeCoordinates.at(constrained, self.x)

        def evaluate(x: Array) -> tuple[float, Array]:
            energy, gradient = problem.evaluate(x)
            return energy, free.project(gradient)

        return replace(constrained, evaluate=evaluate)

    def _with_shells(self, moves: Array) -> Array:
        """The `moves` (3N,) of the atoms as those of all particles: each shell goes with its core."""
        owner = self.system.owner
        of_particles = np.zeros_like(self.system.start)
        of_particles[: len(owner)] = moves.reshape(-1, 3)[owner]
        return of_particles.ravel()


def _crest(inside: _Sample, beyond: _Sample) -> tuple[float, float]:
    """The distance and the energy of the highest point between two samples."""
    ends = inside, beyond
    cubic = CubicHermiteSpline(
        [end.distance for end in ends], [end.energy for end in ends], [end.slope for end in ends]
    )
    distances = np.linspace(inside.distance, beyond.distance, 200)[1:]
    highest = distances[cubic(distances).argmax()]
    return float(highest), float(cubic(highest))
