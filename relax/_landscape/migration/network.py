"""A periodic network of sites and saddles, and the random walk on it. See docs/method/migration.md."""

from collections.abc import Sized
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Annotated

import numpy as np
from ase import units
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ..._base.codec import STORED_IF_SET, FieldError, Shape
from ...potentials._interface import Array, Indices
from .links import Links, crossing_thresholds
from .wells import Surroundings, overflows, share_kept_on_merging

_CM2_PER_S = 1e-4  # In one Å² THz.
_RELATIVE_STEP = 1e-4  # In 1/kT, for a central difference. Its error goes as the square of this.


@dataclass(frozen=True, eq=False)
class Network:
    """The places of a defect in one primitive cell, its nodes, and the links between them.

    A site has the statistical weight exp(entropy − energy/kT). A saddle's weight, divided by a site's, is the
    rate in THz at which the defect leaves that site over that saddle. The entropies are harmonic, and the
    surroundings correct them at each temperature.

    Attributes:
        lattice: (3, 3) the primitive cell in Å.
        site_energies: For each distinct site, in eV above the lowest.
        site_entropies: For each distinct site, in units of k.
        saddle_energies: For each distinct saddle, in eV above the lowest site.
        saddle_entropies: For each distinct saddle, in units of k.
        node_site: (n,) the site that each node is an image of.
        links: The m pairs of nodes that a saddle joins.
        link_saddle: (m,) the distinct saddle on each link.
        link_count: (m,) how many images of that saddle the link stands for. Links that share one get a part.
        site_surroundings, saddle_surroundings: The real energy profiles of each distinct site and saddle;
            None if all count as harmonic.
    """

    lattice: Annotated[Array, Shape(3, 3)]
    site_energies: Annotated[Array, Shape(None)]
    site_entropies: Annotated[Array, Shape(None)]
    saddle_energies: Annotated[Array, Shape(None)]
    saddle_entropies: Annotated[Array, Shape(None)]
    node_site: Annotated[Indices, Shape(None)]
    links: Links
    link_saddle: Annotated[Indices, Shape(None)]
    link_count: Annotated[Array, Shape(None)]
    site_surroundings: tuple[Surroundings, ...] | None = field(default=None, metadata=STORED_IF_SET)
    saddle_surroundings: tuple[Surroundings, ...] | None = field(default=None, metadata=STORED_IF_SET)

    def __post_init__(self) -> None:
        # NumPy would broadcast a short array and wrap a negative index, and give a plausible diffusivity.
        n_sites = len(self.site_energies)
        n_saddles = len(self.saddle_energies)
        _check_one_each("site_entropies", self.site_entropies, n_sites, "site")
        _check_one_each("saddle_entropies", self.saddle_entropies, n_saddles, "saddle")
        _check_one_each("link_saddle", self.link_saddle, len(self.links), "link")
        _check_one_each("link_count", self.link_count, len(self.links), "link")
        if self.site_surroundings is not None:
            _check_one_each("site_surroundings", self.site_surroundings, n_sites, "site")
        if self.saddle_surroundings is not None:
            _check_one_each("saddle_surroundings", self.saddle_surroundings, n_saddles, "saddle")
        if set(self.node_site.tolist()) != set(range(n_sites)):
            raise FieldError("must have the number of each site, and no other", "node_site")
        if not np.isin([self.links.first, self.links.second], range(len(self.node_site))).all():
            raise FieldError("must join the network's nodes", "links")
        if not np.isin(self.link_saddle, range(n_saddles)).all():
            raise FieldError("must have the numbers of saddles", "link_saddle")

    def __repr__(self) -> str:
        return f"Network(sites={len(self.site_energies)}, saddles={len(self.saddle_energies)})"

    def site_weights(self, temperature: float) -> Array:
        """The statistical weight of each site, with all its images in the cell, at a temperature in K."""
        kT = units.kB * temperature
        weights = _weights(self.site_energies, self.site_entropies, self.site_surroundings, kT)
        return np.asarray(weights * self.shares_kept_on_merging(temperature) * np.bincount(self.node_site))

    def shares_kept_on_merging(self, temperature: float) -> Array:
        """For each site, the share of its weight that is left once the wells that kT joins are merged."""
        shares = np.ones(len(self.site_energies))
        if self.site_surroundings is None:
            return shares
        kT = units.kB * temperature
        ends = self.node_site[np.column_stack([self.links.first, self.links.second])]
        for overflow in overflows(self.site_energies, ends, self.saddle_energies[self.link_saddle]):
            shares[overflow.well] = share_kept_on_merging(
                overflow, self.site_entropies, self.site_surroundings, kT
            )
        return shares

    def saddle_weights(self, temperature: float) -> Array:
        """The statistical weight of one image of each saddle, at a temperature in K."""
        kT = units.kB * temperature
        return _weights(self.saddle_energies, self.saddle_entropies, self.saddle_surroundings, kT)

    def harmonic(self) -> "Network":
        """The same network with harmonic weights throughout."""
        return replace(self, site_surroundings=None, saddle_surroundings=None)

    def diffusivity(self, temperature: float) -> Array:
        """(3, 3) in cm²/s at a temperature in K."""
        link_weights = self.saddle_weights(temperature)[self.link_saddle] * self.link_count
        spread = _least_spread(len(self.node_site), self.links, link_weights)
        tensor = self.lattice.T @ spread @ self.lattice / self.site_weights(temperature).sum()
        return np.asarray(_CM2_PER_S * (tensor + tensor.T) / 2)

    def activation_energy(self, temperature: float, direction: Array | None = None) -> float:
        """−d ln D/d(1/kT) in eV at a temperature in K, for the mean of D or along a `direction` (3,)."""

        def diffusivity_at(scaled_inverse_temperature: float) -> float:
            tensor = self.diffusivity(temperature / scaled_inverse_temperature)
            return float(np.trace(tensor) if direction is None else direction @ tensor @ direction)

        colder = diffusivity_at(1 + _RELATIVE_STEP)
        warmer = diffusivity_at(1 - _RELATIVE_STEP)
        if colder <= 0:
            where = "" if direction is None else " in that direction"
            raise ValueError(f"The defect does not diffuse{where} at {temperature:g} K.")
        return float(np.log(warmer / colder) * units.kB * temperature / (2 * _RELATIVE_STEP))

    def percolation_barriers(self) -> tuple[float, ...]:
        """The lowest energies in eV at which the links cross the crystal in one, two and three dimensions."""
        return crossing_thresholds(self.links, self.saddle_energies[self.link_saddle])

    def sites_reached_from(self, site: int) -> NDArray[np.bool_]:
        """For each site, whether links lead to it from the given one."""
        n_sites = len(self.site_energies)
        are_linked = np.zeros((n_sites, n_sites), dtype=bool)
        are_linked[self.node_site[self.links.first], self.node_site[self.links.second]] = True
        _, component = connected_components(are_linked, directed=False)
        return np.asarray(component == component[site])

    def restricted_to(self, keeps_site: NDArray[np.bool_]) -> "Network":
        """The network of some of the sites, with the saddles between them."""
        keeps_node = keeps_site[self.node_site]
        keeps_link = keeps_node[self.links.first] & keeps_node[self.links.second]
        keeps_saddle = np.isin(np.arange(len(self.saddle_energies)), self.link_saddle[keeps_link])
        return Network(
            lattice=self.lattice,
            site_energies=self.site_energies[keeps_site],
            site_entropies=self.site_entropies[keeps_site],
            saddle_energies=self.saddle_energies[keeps_saddle],
            saddle_entropies=self.saddle_entropies[keeps_saddle],
            node_site=_new_numbers(keeps_site)[self.node_site[keeps_node]],
            links=self.links[keeps_link].renumbered(_new_numbers(keeps_node)),
            link_saddle=_new_numbers(keeps_saddle)[self.link_saddle[keeps_link]],
            link_count=self.link_count[keeps_link],
            site_surroundings=_those_kept(self.site_surroundings, keeps_site),
            saddle_surroundings=_those_kept(self.saddle_surroundings, keeps_saddle),
        )

    def relative_to_lowest_site(self) -> "Network":
        """The same network, with the energy and the entropy of its lowest site as zero."""
        lowest = self.site_energies.argmin()
        return replace(
            self,
            site_energies=self.site_energies - self.site_energies[lowest],
            site_entropies=self.site_entropies - self.site_entropies[lowest],
            saddle_energies=self.saddle_energies - self.site_energies[lowest],
            saddle_entropies=self.saddle_entropies - self.site_entropies[lowest],
        )


def _weights(
    energies: Array, entropies: Array, surroundings: tuple[Surroundings, ...] | None, kT: float
) -> Array:
    if surroundings is not None:
        entropies = entropies + [around.entropy_change(kT) for around in surroundings]
    return np.asarray(np.exp(entropies - energies / kT))


def _those_kept(
    surroundings: tuple[Surroundings, ...] | None, is_kept: NDArray[np.bool_]
) -> tuple[Surroundings, ...] | None:
    return None if surroundings is None else tuple(compress(surroundings, is_kept))


def _check_one_each(name: str, values: Sized, count: int, item: str) -> None:
    if len(values) != count:
        raise FieldError(f"must have one for each {item}", name)


def _new_numbers(is_kept: NDArray[np.bool_]) -> Indices:
    """The number that each item has once those that are not kept are gone."""
    return np.cumsum(is_kept) - 1


def _least_spread(n_nodes: int, links: Links, weights: Array) -> Array:
    """(3, 3) the least Σ w (d + uⱼ − uᵢ)⊗(d + uⱼ − uᵢ) over shifts u of the nodes.

    The sum is over the links i → j, with the `weights` w (m,) and the translations d. The shifts take out the
    drift between unlike sites. The nodes are eliminated one by one, as in a network of resistors. That only
    adds positive terms, so a slow direction keeps its digits beside a fast one. Solving for u would
    lose them.
    """
    circuit = _Circuit(n_nodes)
    for i, j, translation, weight in zip(links.first, links.second, links.translations, weights, strict=True):
        if i == j:  # No shift changes a link from a node to its own image.
            circuit.spread += weight * np.outer(translation, translation)
        else:
            circuit.add_in_parallel(np.array([i]), np.array([j]), np.array([weight]), translation[None])
    # Between the last two nodes one link is left, whose vector a shift takes out altogether.
    for node in reversed(range(2, n_nodes)):
        circuit.eliminate(node)
    return circuit.spread


class _Circuit:
    """At most one link between each two nodes, with its `weight` (n, n) and its `vector` (n, n, 3).

    `spread` (3, 3) is the part of the sum in `_least_spread` that no shift of the nodes can change.
    """

    def __init__(self, n_nodes: int) -> None:
        self.weight = np.zeros((n_nodes, n_nodes))
        self.vector = np.zeros((n_nodes, n_nodes, 3))
        self.spread = np.zeros((3, 3))

    def add_in_parallel(self, i: Indices, j: Indices, weights: Array, vectors: Array) -> None:
        """Merge links i → j, each of another pair of nodes, with the links that those pairs have already.

        Two links act as one with the sum of their weights and the weighted mean of their vectors. Their
        variance about that mean goes into the spread.
        """
        total = self.weight[i, j] + weights
        share = np.divide(weights, total, out=np.zeros_like(weights), where=total > 0)
        difference = vectors - self.vector[i, j]
        self.spread += np.einsum("l,la,lb->ab", self.weight[i, j] * share, difference, difference)
        self.vector[i, j] += share[:, None] * difference
        self.vector[j, i] = -self.vector[i, j]
        self.weight[i, j] = total
        self.weight[j, i] = total

    def eliminate(self, node: int) -> None:
        """Replace the last node that is left by links between its neighbours: the star-mesh transform."""
        neighbours = np.flatnonzero(self.weight[node, :node])
        rows, columns = np.triu_indices(len(neighbours), 1)
        i = neighbours[rows]
        j = neighbours[columns]
        in_series = self.weight[i, node] * (self.weight[node, j] / self.weight[node, neighbours].sum())
        self.add_in_parallel(i, j, in_series, self.vector[i, node] + self.vector[node, j])
