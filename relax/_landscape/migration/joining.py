"""From the hops to the network, whose nodes are the minima that they pass and whose links are saddles."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...potentials._interface import Array
from .arrangement import SAME_PLACE, Arrangement
from .hop import arrangements
from .hop_result import Hop, HopPath
from .network import Network
from .plan import Move
from .result import DefectSite, MigrationResult
from .routes import without_repeats
from .states import Image, States

# Saddles with different ends are one only if their ions agree this well, in Å. The ways out of a shallow
# minimum are close together, but distinct.
_ONE_SADDLE = 0.03


@dataclass(frozen=True, eq=False)
class _Step:
    """Two `ends` and the `saddle` between them. `levels` (3, 2) are their energies and entropies."""

    ends: tuple[Image, Image]
    saddle: Arrangement
    levels: Array


def with_hops(
    result: MigrationResult, states: States, hops: Mapping[Move, Hop], is_alone: bool
) -> MigrationResult:
    """A result with its hops and their notes, and their network if the defect `is_alone` in the crystal."""
    hops = without_repeats(states.host, hops)
    notes = [*result.notes, *(note for hop in hops.values() for note in hop.notes)]
    if is_alone:
        planned = {state.name for state in states.found}
        sites, network = _join(states, hops)
        result = replace(result, sites=sites, network=network)
        hops = {move: _named_minima(states, move, hop) for move, hop in hops.items()}
        lowest = min(sites, key=lambda site: site.energy)
        if lowest.name not in planned:
            notes.append(
                f"The lowest site, {lowest.name}, was only met on the way, and may have other hops; start "
                "the defect from its position."
            )
    lacking = [f"hop {k} ({hop.name})" for k, hop in enumerate(hops.values(), 1) if not _has_rate(hop)]
    return replace(
        result,
        hops=tuple(hops.values()),
        missing=(*lacking, *result.missing),
        notes=tuple(dict.fromkeys(notes)),
    )


def _has_rate(hop: Hop) -> bool:
    return hop.has_barrier and hop.path is not None and bool(np.isfinite(hop.path.entropies).all())


def _join(states: States, hops: Mapping[Move, Hop]) -> tuple[tuple[DefectSite, ...], Network]:
    """The sites that the first state reaches by the hops that have a rate, and their network.

    A minimum on a hop's way is added to the `states` if it is new. A long hop may only string short ones
    together, so each saddle counts once however many hops pass it.
    """
    steps: list[_Step] = []
    paths = [(move, hop.path) for move, hop in hops.items() if hop.path and _has_rate(hop)]
    for move, path in sorted(paths, key=lambda pair: len(pair[1].stationary)):
        for step in _steps(states, move, path):
            # Two hops have different regions, so their saddles get twice the tolerance.
            is_known = any(_symmetries(states, step, other, 2 * SAME_PLACE) for other in steps)
            if not (is_known or states.same(*step.ends)):
                steps.append(step)

    pairs = np.array([[end.state for end in step.ends] for step in steps], dtype=int).reshape(-1, 2)
    joined = np.zeros((len(states), len(states)))
    joined[tuple(pairs.T)] = 1
    group = connected_components(joined, directed=False)[1]
    reached = group == group[0]
    steps, pairs = [step for step in steps if reached[step.ends[0].state]], pairs[reached[pairs[:, 0]]]

    # Each hop has its own region, so their differences agree only nearly. One fitted level for each site and
    # saddle restores detailed balance.
    levels = np.array([step.levels for step in steps]).reshape(-1, 3, 2)
    incidence = np.eye(len(states))[pairs[:, 1]] - np.eye(len(states))[pairs[:, 0]]
    site_levels = np.linalg.lstsq(incidence, levels[:, 1] - levels[:, 0], rcond=None)[0]
    site_levels -= site_levels[reached][site_levels[reached, 0].argmin()]
    saddle_levels = levels[:, 2] + (site_levels[pairs] - levels[:, :2]).mean(axis=1)

    # The operations of the space group make each image of a saddle as often as they leave it unchanged.
    rows, counts = [np.zeros((0, 6), dtype=int)], [np.zeros(0)]
    for number, step in enumerate(steps):
        links, count = np.unique(states.links(*step.ends), axis=0, return_counts=True)
        rows.append(np.insert(links, 5, number, axis=1))
        counts.append(count / len(_symmetries(states, step, step, SAME_PLACE)))
    node_state = np.repeat(range(len(states)), [state.n_variants for state in states.found])
    links = np.vstack(rows)
    links[:, :2] = (np.cumsum(reached[node_state]) - 1)[links[:, :2]]
    node_site = (np.cumsum(reached) - 1)[node_state[reached[node_state]]]

    cell = states.host.atoms.cell
    sites = tuple(
        DefectSite(
            state.name, float(energy), state.n_variants, tuple(cell.scaled_positions(state.position).tolist())
        )
        for state, energy, is_reached in zip(states.found, site_levels[:, 0], reached, strict=True)
        if is_reached
    )
    return sites, Network(
        lattice=states.group.lattice,
        site_energies=site_levels[reached, 0],
        site_entropies=site_levels[reached, 1],
        saddle_energies=saddle_levels[:, 0],
        saddle_entropies=saddle_levels[:, 1],
        node_site=node_site,
        links=links[:, :5],
        link_saddle=links[:, 5],
        link_count=np.concatenate(counts),
    )


def _named_minima(states: States, move: Move, hop: Hop) -> Hop:
    """The hop with the names of the minima on its way, or of the state that it leads to instead."""
    if hop.path is None:
        return hop
    if hop.has_barrier:
        on_the_way = map(states.identify, arrangements(states.host, move, hop.path, slice(2, -1, 2)))
        return replace(hop, via=tuple(states[image.state].name for image in on_the_way))
    first, *_, reached = map(states.identify, arrangements(states.host, move, hop.path, slice(0, None, 2)))
    if hop.outcome != "elsewhere" or not states.same(first, move.start) or states.same(reached, first):
        return hop
    place = f"{states[reached.state].name}, {np.linalg.norm(reached.position - move.start.position):.3f} Å"
    where = (
        "the end, but with other ions exchanged"
        if states.same(reached, move.end)
        else f"{place} from the start"
    )
    return replace(hop, message=f"The defect reaches {where}. {hop.message}")


def _steps(states: States, move: Move, path: HopPath) -> Iterator[_Step]:
    inner = arrangements(states.host, move, path, slice(1, -1))
    minima = [move.start, *map(states.identify, inner[1::2]), move.end]
    levels = np.column_stack([path.energies[list(path.stationary)], path.entropies])
    for k, saddle in enumerate(inner[::2]):
        yield _Step((minima[k], minima[k + 1]), saddle, levels[[2 * k, 2 * k + 2, 2 * k + 1]])


def _symmetries(states: States, one: _Step, other: _Step, tolerance: float) -> set[int]:
    """The operations that take one step's saddle into the other's, and its ends too within a `tolerance`.

    The way down may fork, so that one saddle serves several pairs of ends. Those share its rate.
    """
    found = {operation for operation, _ in states.matches(one.saddle, other.saddle, _ONE_SADDLE)}
    for first, second in (other.ends, other.ends[::-1]):
        for operation, shift in states.between(one.ends[0], first):
            rotation = states.group.rotations[operation]
            ends_fit = states.same(states.moved(one.ends[1], operation, shift), second)
            if ends_fit and one.saddle.moved(rotation, shift).agrees(other.saddle, tolerance):
                found.add(operation)
    return found
