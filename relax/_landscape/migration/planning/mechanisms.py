"""The ways in which ions can move so that a defect gets from one state to another."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment

from ...._base.crystals import distances, shortest_images
from ...._defects.configuration import Configuration
from ...._defects.points import Points
from ...._hosts.host import Host
from ....potentials._interface import Array
from .states import DISTANCE_DECIMALS, StateImage, States

# In mean spacings between ions:
_LONGEST_ROTATION = 0.15  # A defect whose centre moves less than this turns on the spot.
_NEIGHBOUR_SEARCH = 2.0  # The like ions that an interstitial may knock on are sought this far from its sites.
_CLOSEST_PASSAGE = 0.3  # A straight path on which two ions come closer leads through one of them.

_FIRST_SHELL = 1.2  # An interstitial knocks on the like ions within this multiple of the nearest's distance.
_LEAST_SHARED_MOVE = 1 / 3  # A hop is a knock-on if a second ion moves by this share of the longest move.
_PATH_SAMPLES = 21  # Along a hop of two spacings, an ion then moves by a third of the closest passage.

# The places that are tried for the middle of a bent path: on rings around the straight line, in spacings.
_DETOUR_RADII = (0.3, 0.45, 0.6, 0.75)
_DETOUR_ANGLES = 24

# Ions are paired with their destinations so that the sum of their moves to some power is least. A power below
# 1 favours one ion that goes the whole way, and a power above 1 several that share it.
_ONE_ION_MOVES = 0.5
_IONS_SHARE_THE_MOVE = 2.0
_FORBIDDEN = 1e6  # The cost of a pairing that is not to be made. It exceeds any sum of the others.


@dataclass(frozen=True, eq=False)
class MovingIons:
    """The ions that take part in a hop.

    Attributes:
        sites: The host's sites that those ions hold at one end of the hop at most, or hand to each other.
        before, after: Each ion at the start and at the end.
    """

    sites: Points
    before: Points
    after: Points

    def __len__(self) -> int:
        return len(self.before)

    @property
    def distances(self) -> Array:
        """(n,) how far each goes, in Å."""
        return np.asarray(np.linalg.norm(self.after.positions - self.before.positions, axis=1))

    @property
    def halfway(self) -> Points:
        """Each ion in the middle of its straight path."""
        return Points(self.before.types, (self.before.positions + self.after.positions) / 2)


@dataclass(frozen=True, eq=False)
class Mechanism:
    """One way between two states.

    Attributes:
        name: "direct", "knock-on" or "rotation".
        waypoint: (3,) in Å, which tells it from other ways between the same states: the site whose ion is
            knocked on, or else the middle of the hop.
        moving: The ions that move.
    """

    name: str
    waypoint: Array
    moving: MovingIons


def shortest_mechanism(states: States, start: StateImage, end: StateImage) -> Mechanism:
    """The way in which the ions move least. A split interstitial hands over to the next ion."""
    hands_over = not states.is_vacancy and _either_is_split(states, start, end)
    power = _IONS_SHARE_THE_MOVE if hands_over else _ONE_ION_MOVES
    moving = _pair_up(states.configuration_of(start), states.configuration_of(end), power)
    name = _name_of(states, start, end, is_knock_on=hands_over and _is_shared(moving))
    return Mechanism(name, (start.position + end.position) / 2, moving)


def mechanism_along(
    states: States, start: StateImage, end: StateImage, first: Atoms, last: Atoms
) -> Mechanism:
    """The way of a path that was found, whose `first` and `last` frames are images of two states."""
    before = states.configuration_of(start)
    after = states.configuration_of(end)
    types = Points.of(first).types
    positions = first.positions
    if first.pbc.any():
        positions = start.position + shortest_images(positions - start.position, first.cell.array)
    origins = Points(types, positions)
    destinations = Points(types, positions + last.positions - first.positions)

    is_moving = np.linalg.norm(last.positions - first.positions, axis=1) > 2 * before.site_radius
    for ions, configuration in (origins, before), (destinations, after):
        _, misplaced = configuration.misplaced_ions.nearest(ions)
        is_moving[misplaced] = True
    origins = origins[is_moving].snapped(before.ions, before.site_radius)
    destinations = destinations[is_moving].snapped(after.ions, after.site_radius)

    sites = before.vacated_sites + after.vacated_sites.without(before.vacated_sites.positions)
    for ions, configuration in (origins, before), (destinations, after):
        on_sites = ions.without(configuration.misplaced_ions.positions)
        if len(on_sites) > 0:
            nearby = Points.near(states.host.atoms, on_sites.positions, states.host.spacing)
            sites += on_sites.snapped(nearby, states.host.spacing).without(sites.positions)
    # The frames tell which ions take part and where each goes. The states give their places.
    mobile_before = _mobile_ions(before, sites)
    mobile_after = _mobile_ions(after, sites)
    _, from_rows = linear_sum_assignment(distances(origins.positions, mobile_before.positions))
    _, to_rows = linear_sum_assignment(distances(destinations.positions, mobile_after.positions))
    if len(from_rows) == len(to_rows) == len(mobile_before) == len(mobile_after):
        moving = MovingIons(sites, mobile_before[from_rows], mobile_after[to_rows])
    else:
        moving = _pair_up(before, after, _IONS_SHARE_THE_MOVE)

    name = _name_of(states, start, end, is_knock_on=_is_shared(moving))
    is_one_move = len(moving) == 0 or name != "knock-on"
    waypoint = (start.position + end.position) / 2 if is_one_move else moving.halfway.positions.mean(axis=0)
    return Mechanism(name, waypoint, moving)


def _name_of(states: States, start: StateImage, end: StateImage, is_knock_on: bool) -> str:
    if start.distance_to(end) < _LONGEST_ROTATION * states.host.spacing:
        return "rotation"
    return "knock-on" if is_knock_on else "direct"


def knock_on_mechanisms(states: States, start: StateImage, end: StateImage) -> list[Mechanism]:
    """The ways in which an interstitial in a void takes the site of a like ion, which goes on to the end.

    That ion is a nearest neighbour of both ends, and closer to each than they are to each other.
    """
    if states.is_vacancy or _either_is_split(states, start, end):
        return []
    before = states.configuration_of(start)
    after = states.configuration_of(end)
    direct = _pair_up(before, after, _ONE_ION_MOVES)
    interstitial_type = direct.before.types[direct.distances.argmax()]

    ends = np.array([start.position, end.position])
    sites = Points.near(states.host.atoms, ends, _NEIGHBOUR_SEARCH * states.host.spacing)
    like_sites = sites[sites.types == interstitial_type]
    to_ends = distances(like_sites.positions, ends)
    is_nearest_to_both = (to_ends < _FIRST_SHELL * to_ends.min(axis=0, initial=np.inf)).all(axis=1)
    lies_between = to_ends.max(axis=1) < start.distance_to(end)

    mechanisms = []
    for index in np.flatnonzero(is_nearest_to_both & lies_between):
        moving = _pair_up(before, after, _ONE_ION_MOVES, knocked_site=like_sites[index : index + 1])
        mechanisms.append(Mechanism("knock-on", like_sites.positions[index], moving))
    return mechanisms


def is_blocked(host: Host, moving: MovingIons, hop_distance: float) -> bool:
    """Whether a moving ion would run through another ion, if all of them went in straight lines."""
    if len(moving) == 0:  # A distortion turns, and every ion stays on its site.
        return False
    around = Points.near(host.atoms, moving.before.positions, hop_distance + host.spacing)
    staying = around.without(moving.sites.positions).positions
    for positions in np.linspace(moving.before.positions, moving.after.positions, _PATH_SAMPLES):
        separations = distances(positions, np.vstack([positions, staying]))
        np.fill_diagonal(separations, np.inf)
        if separations.min() < _CLOSEST_PASSAGE * host.spacing:
            return True
    return False


def detour(host: Host, moving: MovingIons, hop_distance: float) -> Points | None:
    """The ions halfway along the roomiest bent path, if a single ion hops past an unlike one in its way.

    A like ion in the way would itself move on, which is another hop.
    """
    if _is_shared(moving):
        return None
    mover = int(moving.distances.argmax())
    origin = moving.before.positions[mover]
    destination = moving.after.positions[mover]
    around = Points.near(host.atoms, origin[None], hop_distance + 2 * host.spacing)
    staying = around.without(moving.sites.positions)

    def room(through: Array, ions: Points) -> float:
        legs = [np.linspace(end, through, _PATH_SAMPLES) for end in (origin, destination)]
        return float(ions.distances_to(np.vstack(legs)).min(initial=np.inf))

    middle = (origin + destination) / 2
    closest = _CLOSEST_PASSAGE * host.spacing
    if room(middle, staying[staying.types == moving.before.types[mover]]) < closest:
        return None
    across = null_space((destination - origin)[None]).T
    angles = np.linspace(0, 2 * np.pi, _DETOUR_ANGLES, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ across
    places = [middle + radius * host.spacing * side for radius in _DETOUR_RADII for side in directions]
    roomiest = max(places, key=lambda place: round(room(place, staying), DISTANCE_DECIMALS))
    if room(roomiest, staying) < closest:
        return None
    positions = moving.halfway.positions
    positions[mover] = roomiest
    return Points(moving.before.types, positions)


def _either_is_split(states: States, start: StateImage, end: StateImage) -> bool:
    return states[start.state].is_split or states[end.state].is_split


def _is_shared(moving: MovingIons) -> bool:
    """Whether more than one ion goes a good part of the way."""
    goes_far = moving.distances >= _LEAST_SHARED_MOVE * moving.distances.max(initial=0.0)
    return bool(goes_far.sum() > 1)


def _pair_up(
    before: Configuration, after: Configuration, power: float, knocked_site: Points | None = None
) -> MovingIons:
    """Which ion goes where, so that the sum of their moves to the `power` is least.

    The ion on the `knocked_site` has to leave it to another.
    """
    sites = before.vacated_sites + after.vacated_sites.without(before.vacated_sites.positions)
    if knocked_site is not None:
        sites += knocked_site.without(sites.positions)
    origins = _mobile_ions(before, sites)
    destinations = _mobile_ions(after, sites)

    cost = distances(origins.positions, destinations.positions) ** power
    cost[origins.types[:, None] != destinations.types] = _FORBIDDEN
    if knocked_site is not None:
        _, occupant_before = knocked_site.nearest(origins)
        _, occupant_after = knocked_site.nearest(destinations)
        cost[occupant_before, occupant_after] = _FORBIDDEN
    from_rows, to_rows = linear_sum_assignment(cost)
    return MovingIons(sites, origins[from_rows], destinations[to_rows])


def _mobile_ions(configuration: Configuration, sites: Points) -> Points:
    """The misplaced ions, and those that are on any of the `sites`."""
    occupied_sites = sites.without(configuration.vacated_sites.positions)
    return configuration.misplaced_ions + configuration.occupants(occupied_sites)
