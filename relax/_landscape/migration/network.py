"""A periodic network of sites and saddles, and the random walk on it. See docs/method/migration.md."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from ase import units

from ..._base.codec import Shape
from ...potentials._interface import Array, Indices

_CM2_PER_S = 1e-4  # In one Å² THz.


@dataclass(frozen=True, eq=False)
class Network:
    """The places of a defect in one primitive cell, its nodes, and the links between them.

    Energies are in eV above the lowest site. A site has the statistical weight exp(entropy − energy/kT),
    with the entropy in units of k. A saddle's weight, divided by a site's, is the rate in THz at which the
    defect leaves that site over that saddle.

    Attributes:
        lattice: (3, 3) the primitive cell in Å.
        site_energies, site_entropies, saddle_energies, saddle_entropies: For each distinct site or saddle.
        node_site: (n,) the site that each node is an image of.
        links: (m, 5) two nodes, and the lattice vector from the cell of the first to that of the second.
        link_saddle, link_count: (m,) the distinct saddle on each link, and how many of them it stands for.
    """

    lattice: Array
    site_energies: Array
    site_entropies: Array
    saddle_energies: Array
    saddle_entropies: Array
    node_site: Indices
    links: Annotated[Indices, Shape(None, 5)]
    link_saddle: Indices
    link_count: Array

    def site_weights(self, temperature: float) -> Array:
        """The statistical weight of each site, with all its images in the cell."""
        weights = np.exp(self.site_entropies - self.site_energies / (units.kB * temperature))
        return np.asarray(weights * np.bincount(self.node_site))

    def diffusivity(self, temperature: float) -> Array:
        """(3, 3) in cm²/s at a temperature in K."""
        weights = np.exp(self.saddle_entropies - self.saddle_energies / (units.kB * temperature))
        spread = _least_spread(len(self.node_site), self.links, weights[self.link_saddle] * self.link_count)
        tensor = self.lattice.T @ spread @ self.lattice / self.site_weights(temperature).sum()
        return np.asarray(_CM2_PER_S * (tensor + tensor.T) / 2)

    def percolation_barriers(self) -> tuple[float, ...]:
        """The lowest energy at which the links cross the crystal in one, two and three dimensions."""
        return crossing_thresholds(self.links, self.saddle_energies[self.link_saddle])


def _least_spread(n_nodes: int, links: Indices, weights: Array) -> Array:
    """The least Σ w (d + uⱼ − uᵢ)⊗(d + uⱼ − uᵢ) over shifts u of the nodes, for links i → j of vector d.

    The shifts take out the drift between unlike sites. The nodes are eliminated one by one, as in a network
    of resistors. That only adds positive terms, so a slow direction keeps its digits beside a fast one,
    which solving for u would lose.
    """
    spread = np.zeros((3, 3))
    weight, vector = np.zeros((n_nodes, n_nodes)), np.zeros((n_nodes, n_nodes, 3))

    def join(i: Indices, j: Indices, w: Array, d: Array) -> Array:
        """Merge links into those between the same nodes, and return their spread about the mean."""
        total = weight[i, j] + w
        share = np.divide(w, total, out=np.zeros_like(w), where=total > 0)
        gap = d - vector[i, j]
        merged: Array = np.einsum("l,la,lb->ab", weight[i, j] * share, gap, gap)
        vector[i, j] += share[:, None] * gap
        vector[j, i] = -vector[i, j]
        weight[i, j] = weight[j, i] = total
        return merged

    for link, w in zip(links, weights, strict=True):
        if link[0] == link[1]:
            spread += w * np.outer(link[2:], link[2:])
        else:
            spread += join(link[:1], link[1:2], np.array([w]), link[None, 2:].astype(float))
    for node in range(n_nodes - 1, 1, -1):
        neighbours = np.flatnonzero(weight[node, :node])
        i, j = (neighbours[k] for k in np.triu_indices(len(neighbours), 1))
        in_series = weight[i, node] * (weight[node, j] / weight[node, neighbours].sum())
        spread += join(i, j, in_series, vector[i, node] + vector[node, j])
    return spread


def crossing_thresholds(links: Indices, heights: Array, through: int | None = None) -> tuple[float, ...]:
    """The least `heights` (m,) at which the `links` (m, 5) go on for ever in 1, 2 and 3 dimensions.

    They are infinite where no height is enough. `through` is a node that has to be on the way.
    """
    n_nodes = int(links[:, :2].max(initial=0)) + 1
    # Joined nodes share a label, and each is in the cell that the links so far lead to.
    label, cell = np.arange(n_nodes), np.zeros((n_nodes, 3), dtype=int)
    loops = [np.zeros((0, 3), dtype=int)] * n_nodes  # By label, independent translations within the group.
    thresholds: list[float] = []
    for index in np.argsort(heights, kind="stable"):
        first, second = links[index, :2]
        gap = cell[first] + links[index, 2:] - cell[second]
        kept, other = label[first], label[second]
        if kept != other:
            cell[label == other] += gap
            label[label == other] = kept
        for loop in [gap] if kept == other else loops[other]:
            if np.linalg.matrix_rank(longer := np.vstack([loops[kept], loop])) == len(longer):
                loops[kept] = longer
        if through is None or label[through] == kept:
            thresholds += [float(heights[index])] * (len(loops[kept]) - len(thresholds))
        if len(thresholds) == 3:
            break
    return (*thresholds, *[np.inf] * (3 - len(thresholds)))
