"""The links of a periodic graph, and how far they reach through the crystal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.codec import Shape, from_data, register
from ...potentials._interface import Array, Indices


@dataclass(frozen=True, eq=False)
class Links:
    """Links between the nodes of a primitive cell, which repeat in every cell.

    Attributes:
        first, second: (m,) the two nodes of each link.
        translations: (m, 3) from the cell of the first node to that of the second, in cell vectors.
    """

    first: Indices
    second: Indices
    translations: Indices

    @staticmethod
    def concatenated(parts: Sequence["Links"]) -> "Links":
        """The links of all the parts, in order."""
        none = np.zeros(0, dtype=np.int64)
        return Links(
            np.concatenate([none, *(part.first for part in parts)]),
            np.concatenate([none, *(part.second for part in parts)]),
            np.concatenate([none.reshape(0, 3), *(part.translations for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, rows: Indices | NDArray[np.bool_]) -> "Links":
        return Links(self.first[rows], self.second[rows], self.translations[rows])

    def as_table(self) -> Indices:
        """(m, 5), with the two nodes and the translation of a link in each row, as files have them."""
        return np.column_stack([self.first, self.second, self.translations])

    def distinct(self) -> tuple["Links", Indices]:
        """Each link once, and how often it occurs."""
        _, rows, counts = np.unique(self.as_table(), axis=0, return_index=True, return_counts=True)
        return self[rows], counts

    def renumbered(self, new_numbers: Indices) -> "Links":
        """The same links, when each node n is called new_numbers[n]."""
        return Links(new_numbers[self.first], new_numbers[self.second], self.translations)


def _read_links(data: object) -> Links:
    table_of_five: Any = Annotated[Indices, Shape(None, 5)]
    first, second, *translation = from_data(data, table_of_five).T
    return Links(first, second, np.column_stack(translation))


register(Links, write=lambda links: links.as_table().tolist(), read=_read_links)


def crossing_thresholds(links: Links, heights: Array, through: int | None = None) -> tuple[float, ...]:
    """The least heights at which some links go on for ever in one, two and three dimensions.

    The links are added from the lowest up. A cluster of joined nodes spans as many dimensions as it has
    independent loops that lead from a node to that node's image in another cell.

    Args:
        links: Those of a periodic graph.
        heights: (m,) the cost of each link, such as its length or the energy of its saddle.
        through: A node that has to be on the way.

    Returns:
        Three heights, which are infinite where none is enough.
    """
    n_nodes = 1 + int(max(links.first.max(initial=0), links.second.max(initial=0)))
    clusters = _Clusters(n_nodes)
    thresholds: list[float] = []
    for index in np.argsort(heights, kind="stable"):
        cluster = clusters.join(links.first[index], links.second[index], links.translations[index])
        if through is None or clusters.of_node[through] == cluster:
            while len(thresholds) < clusters.dimensions(cluster):
                thresholds.append(float(heights[index]))
        if len(thresholds) == 3:
            break
    while len(thresholds) < 3:
        thresholds.append(np.inf)
    return tuple(thresholds)


class _Clusters:
    """The sets of nodes that the links so far join. Each is known by the number of one of its nodes."""

    def __init__(self, n_nodes: int) -> None:
        self.of_node = np.arange(n_nodes)
        # The cell in which the links first reached each node, seen from its cluster's own node.
        self._cells = np.zeros((n_nodes, 3), dtype=np.int64)
        # For each cluster, independent translations that take it into itself.
        self._periods: list[list[Indices]] = [[] for _ in range(n_nodes)]

    def dimensions(self, cluster: int) -> int:
        """The number of directions in which a cluster is endless."""
        return len(self._periods[cluster])

    def join(self, first: int, second: int, translation: Indices) -> int:
        """Add a link, and return the cluster that it is in."""
        cluster = int(self.of_node[first])
        other = int(self.of_node[second])
        offset = self._cells[first] + translation - self._cells[second]
        if cluster == other:
            self._add_period(cluster, offset)
            return cluster
        is_in_other = self.of_node == other
        self._cells[is_in_other] += offset
        self.of_node[is_in_other] = cluster
        for period in self._periods[other]:
            self._add_period(cluster, period)
        return cluster

    def _add_period(self, cluster: int, period: Indices) -> None:
        periods = self._periods[cluster]
        if np.linalg.matrix_rank(np.array([*periods, period])) > len(periods):
            periods.append(period)
