"""The symmetry-distinct hops between a defect's states, and which ions move in each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._hosts.host import Host
from ...potentials._interface import Array
from ...structures._interface import SYMMETRY_TOLERANCE, distances
from .arrangement import SAME_PLACE, Arrangement, Points
from .network import crossing_thresholds
from .states import Image, States

# The default distance over the least that crosses the crystal, since the shortest hops need not be the
# easiest. A vacancy's stops just short of the second neighbours in bcc. An interstitial has far more hops.
_VACANCY_MARGIN, _INTERSTITIAL_MARGIN = 1.15, 1.05
_FIRST_SHELL = 1.2  # An interstitial knocks on the like ions within this multiple of the nearest's distance.
# In mean spacings between ions.
_BLOCKED = 0.3  # A straight path on which two ions come this close leads through one of them.
_ON_THE_SPOT = 0.15  # A shorter hop is a rotation.
_FARTHEST = 6.0
# Powers of the ions' moves whose sum is least if one ion goes the whole way, and if several share it, as
# those of a split interstitial do.
_ALONE, _SHARED = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Move:
    """A hop to compute, from the arrangement `before` to that `after`.

    The host's `sites` are taken by ions that move from the positions of `leaving` to those of `arriving`.
    `multiplicity` such hops lead from `start`. The `symmetries` (rotation, shift) leave this one as it is,
    or reverse it. The search for its saddle starts from the arrangement `over`, if there is one.
    """

    names: tuple[str, str]
    mechanism: str
    multiplicity: int
    start: Image
    end: Image
    before: Arrangement
    after: Arrangement
    sites: Points
    leaving: Points
    arriving: Points
    symmetries: list[tuple[Array, Array]]
    over: Arrangement | None = None

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.end.position - self.start.position))


def default_distance(states: States) -> float:
    """A distance in Å at which hops take the first state across the crystal in every direction."""
    radius = states.host.spacing
    while True:
        radius *= 1.5
        pairs = [
            (start, end)
            for start in map(states.original, range(len(states)))
            for end in states.near(start.position, radius)
        ]
        links = [np.unique(states.links(*pair), axis=0) for pair in pairs]
        lengths = [round(float(np.linalg.norm(end.position - start.position)), 4) for start, end in pairs]
        heights = np.repeat(lengths, [len(each) for each in links])
        if np.isfinite(least := crossing_thresholds(np.vstack(links), heights, through=0)[2]):
            return least * (_VACANCY_MARGIN if states.is_vacancy else _INTERSTITIAL_MARGIN)


def check_distance(host: Host, distance: float) -> None:
    if distance > _FARTHEST * host.spacing:
        raise ValueError(
            f"A defect covers {distance:g} Å in several hops, not in one; give a max_distance of at most "
            f"{np.floor(_FARTHEST * host.spacing):g} Å."
        )


def plan_moves(
    states: States, distance: float, any_knock_on: bool, fixed: Points
) -> tuple[list[Move], list[Move]]:
    """The distinct hops of up to `distance` Å over all states that the first can reach, and the blocked ones.

    With `any_knock_on`, the distance does not limit the hops that knock on an interstitial's neighbour.
    Beside `fixed` defects only the hops from the first state are listed.
    """
    moves: list[Move] = []
    blocked: list[Move] = []
    reached = [0]
    for position, state in enumerate(reached):  # The list grows as it is read.
        start, done = states.original(state), reached[:position]
        for move in _moves_from(states, start, done, distance, any_knock_on, fixed):
            is_blocked = _closest_approach(states, move) < _BLOCKED * states.host.spacing
            (blocked if is_blocked else moves).append(move)
            if not (is_blocked or len(fixed) or move.end.state in reached):
                reached.append(move.end.state)
    if not moves:
        raise ValueError(
            f"The defect has no hop of up to {distance:g} Å; give a larger max_distance, or leave it out."
        )
    return moves, blocked


def _moves_from(
    states: States, start: Image, done: list[int], distance: float, any_knock_on: bool, fixed: Points
) -> Iterator[Move]:
    """The distinct hops from one state, but for those to the states `done`, which have them already."""
    rotations, before = states.group.rotations, states.arrangement(start)
    reach = distance + SYMMETRY_TOLERANCE / 10
    search = max(reach, 2.5 * states.host.spacing) if any_knock_on and not states.is_vacancy else reach

    def spares_fixed(operation: int, shift: Array) -> bool:
        return not len(fixed) or fixed.moved(rotations[operation], shift).nearest(fixed)[0].max() < SAME_PLACE

    # A hop is known by its end and by the site that it knocks on, for which a direct one has its middle.
    def equal(one: tuple[Image, Array], other: tuple[Image, Array]) -> bool:
        return states.same(one[0], other[0]) and bool(np.linalg.norm(one[1] - other[1]) < SAME_PLACE)

    seen: list[tuple[Image, Array]] = []
    for end in states.near(start.position, search):
        if end.state in done or states.same(start, end):
            continue
        after = states.arrangement(end)
        within = bool(np.linalg.norm(end.position - start.position) <= reach)
        for mechanism, via, (sites, leaving, arriving) in _ways(states, start, end, before, after, within):
            if len(sites.without(fixed.positions)) < len(sites):
                continue
            if any(equal((end, via), earlier) for earlier in seen):
                continue
            # Each symmetry that takes either end to the start gives an equivalent hop from there.
            orbit: list[tuple[Image, Array]] = []
            symmetries = []
            for one, other in ((start, end), (end, start)):
                for operation, shift in states.between(one, start):
                    if not spares_fixed(operation, shift):
                        continue
                    image = states.moved(other, operation, shift), rotations[operation] @ via + shift
                    if equal(image, (end, via)):
                        symmetries.append((rotations[operation], shift))
                    if not any(equal(image, earlier) for earlier in orbit):
                        orbit.append(image)
            seen += orbit
            names = states[start.state].name, states[end.state].name
            yield Move(
                names, mechanism, len(orbit), start, end, before, after, sites, leaving, arriving, symmetries
            )


def _ways(
    states: States, start: Image, end: Image, before: Arrangement, after: Arrangement, within: bool
) -> Iterator[tuple[str, Array, tuple[Points, Points, Points]]]:
    """The mechanisms that join two states, each with the point that it goes by and the ions that move.

    The shortest way is left out unless the states are `within` the distance asked for.
    """
    ends = np.array([start.position, end.position])
    length = float(np.linalg.norm(ends[1] - ends[0]))
    is_split = states[start.state].is_split or states[end.state].is_split
    handing_over = is_split and not states.is_vacancy
    _, leaving, arriving = shortest = _pair_up(before, after, _SHARED if handing_over else _ALONE)
    steps = np.linalg.norm(arriving.positions - leaving.positions, axis=1)
    if within:
        direct = not handing_over or np.sort(steps)[:-1].max(initial=0.0) < steps.max() / 3
        on_the_spot = length < _ON_THE_SPOT * states.host.spacing
        yield "rotation" if on_the_spot else "direct" if direct else "knock-on", ends.mean(axis=0), shortest
    if states.is_vacancy or is_split:
        return
    like = Points.near(states.host.atoms, ends, 2 * states.host.spacing)
    like = like[like.types == leaving.types[steps.argmax()]]
    legs = distances(like.positions, ends)
    in_first_shells = (legs < _FIRST_SHELL * legs.min(axis=0, initial=np.inf)).all(axis=1)
    for site in np.flatnonzero(in_first_shells & (legs.max(axis=1) < length)):
        yield "knock-on", like.positions[site], _pair_up(before, after, _ALONE, like[site : site + 1])


def _pair_up(
    before: Arrangement, after: Arrangement, power: float, knocked: Points | None = None
) -> tuple[Points, Points, Points]:
    """The sites that are empty at either end, and where each ion off a site or on one of those is at both.

    The sum of their moves to the `power` is least. The ion on the site `knocked` leaves it to another.
    """
    sites = before.empty + after.empty.without(before.empty.positions)
    if knocked is not None:
        sites += knocked.without(sites.positions)
    leaving, arriving = (
        each.astray + each.occupants(sites.without(each.empty.positions)) for each in (before, after)
    )
    cost = distances(leaving.positions, arriving.positions) ** power
    forbidden = leaving.types[:, None] != arriving.types
    if knocked is not None:
        forbidden[knocked.nearest(leaving)[1], knocked.nearest(arriving)[1]] = True
    rows, columns = linear_sum_assignment(np.where(forbidden, 1e6, cost))
    return sites, leaving[rows], arriving[columns]


def _closest_approach(states: States, move: Move) -> float:
    """The least distance in Å of a moving ion from any other, if they all move in straight lines."""
    if not len(move.leaving):  # A distortion turns, and every ion stays on its site.
        return np.inf
    around = Points.near(states.host.atoms, move.leaving.positions, move.distance + states.host.spacing)
    others = around.without(move.sites.positions).positions
    closest = np.inf
    for moving in np.linspace(move.leaving.positions, move.arriving.positions, 21):
        apart = distances(moving, np.vstack([moving, others]))
        np.fill_diagonal(apart, np.inf)
        closest = min(closest, apart.min())
    return float(closest)
