"""The bonds and the molecules among a list of sites. Cores are bonded, and a shell goes with its core."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._model.bonded.molecules import Molecules, Relation
from ..._model.forms import Array
from ..._model.kinds import Kind
from ..._sums.arrays import Indices, Mask, sum_rows
from ..._sums.errors import BondError
from ..._sums.neighbourhood import Neighbourhood
from ..._sums.neighbours import find_pairs

_SHELL = 1.0  # Å, the farthest that a shell lies from its core.


def bond_lengths(molecules: Molecules, kinds: tuple[Kind, ...]) -> Array:
    """(kinds, kinds) the longest bond in Å between the ions of each two kinds, or 0 if they form none."""
    lengths = {frozenset((a, b)): length for a, b, length in molecules.bonds}
    return np.array([[lengths.get(frozenset((a.species, b.species)), 0.0) for b in kinds] for a in kinds])


def reach_of(span: float, kinds: tuple[Kind, ...]) -> float:
    """A term's reach in Å, if the cores of its ions lie within `span` of the central one."""
    return span + 2 * _SHELL if span and any(kind.shell for kind in kinds) else span


def cores_of(sites: Neighbourhood) -> Indices:
    """(m,) the site of each site's core. A shell whose core is beyond the list stands for itself."""
    is_core = ~np.array([kind.shell for kind in sites.kinds])[sites.kind]
    of_ion = np.full(sites.ion.max(initial=0) + 1, -1)
    of_ion[sites.ion[is_core]] = np.flatnonzero(is_core)
    return np.where(of_ion[sites.ion] < 0, np.arange(len(sites.x)), of_ion[sites.ion])


def name_of(sites: Neighbourhood, core: int) -> str:
    """An ion as "O 3", with the number of its atom."""
    species = sites.kinds[sites.kind[core]].species
    atom = sites.source[core]
    return f"{species} {atom}" if atom < sites.n_moving else f"a fixed {species}"


class BondGraph:
    """The bonds that the rules of `molecules` give among `sites`.

    Attributes:
        core: (m,) the site of each site's core.
        lengths: As `bond_lengths` gives them.
        matrix: Sparse (m, m), with a one for each two cores that are bonded.
    """

    def __init__(self, sites: Neighbourhood, molecules: Molecules) -> None:
        self._sites = sites
        self._size = molecules.size
        self.core = cores_of(sites)
        self.lengths = bond_lengths(molecules, sites.kinds)
        can_bond = self.lengths.any(axis=1) & ~np.array([kind.shell for kind in sites.kinds])
        cores = np.flatnonzero(can_bond[sites.kind])
        i, j = (cores[side] for side in find_pairs(sites.x[cores], self.lengths.max()))
        bonded = np.linalg.norm(sites.x[i] - sites.x[j], axis=1) <= self.lengths[sites.kind[i], sites.kind[j]]
        one_way = self._ones(i[bonded], j[bonded])
        self.matrix = one_way + one_way.T

    def _ones(self, rows: Indices, columns: Indices) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(self.core),) * 2)

    def _joins(self, matrix: sparse.csr_array, i: Indices, j: Indices) -> Mask:
        """(p,) whether a matrix over the cores has an entry for the ions of the sites i and j."""
        rows, columns = (index.astype(np.int64) for index in matrix.nonzero())
        count = len(self.core)
        return np.isin(count * self.core[i] + self.core[j], count * rows + columns)

    def are_bonded(self, i: Indices, j: Indices) -> Mask:
        return self._joins(self.matrix, i, j)

    @cached_property
    def molecule(self) -> Indices:
        """(m,) a number that the sites of one molecule share. Those of the centres are known to be whole."""
        from scipy.sparse.csgraph import connected_components  # Slow to import.

        sites = self._sites
        count, label = connected_components(self.matrix, directed=False)
        middles = sum_rows(label, sites.x, count) / np.bincount(label)[:, None]
        too_large = label[np.linalg.norm(sites.x - middles[label], axis=1) > self._size / 2]
        centres = self.core[: sites.n_centres]
        in_network = centres[np.isin(label[centres], too_large)]
        if len(in_network):
            raise self._network_error(in_network[0])
        return np.asarray(label[self.core])

    def _network_error(self, core: int) -> BondError:
        """The refusal of all that is joined to a `core`, which is too large for a molecule."""
        from scipy.sparse.csgraph import breadth_first_order

        sites = self._sites
        joined = breadth_first_order(self.matrix, core, return_predecessors=False)
        rows, columns = self.matrix[joined].nonzero()
        pairs = set(zip(sites.kind[joined[rows]].tolist(), sites.kind[columns].tolist(), strict=True))
        rules = sorted(f"{sites.kinds[a].species}-{sites.kinds[b].species}" for a, b in pairs if a <= b)
        names = list(dict.fromkeys(name_of(sites, each) for each in joined[:50]))  # Many are periodic images.
        return BondError(
            f"The atoms {', '.join(names[:6])} and their neighbours are joined by {', '.join(rules)} "
            f"bonds into a network that is endless or over {self._size:g} Å across, not into a molecule. "
            "Take a bond out of the model's Molecules (in a GULP file, with 'nobond'), or raise its size."
        )

    def related_pairs(self, whole_molecules: bool) -> tuple[Indices, Indices, Indices]:
        """Each centre i with each site j of another ion in its molecule, and their `Relation`, as (p,).

        Without `whole_molecules`, only the ions within two bonds are found, and the network may be endless.
        """
        sites = self._sites
        two_bonds = self.matrix @ self.matrix
        every_site = np.arange(len(self.core))
        if whole_molecules:
            in_molecule = self._ones(every_site, self.molecule)
            related = in_molecule[: sites.n_centres] @ in_molecule.T
        else:
            of_core = self._ones(every_site, self.core)
            related = of_core[: sites.n_centres] @ (self.matrix + two_bonds) @ of_core.T
        i, j = related.nonzero()
        apart = sites.ion[i] != sites.ion[j]
        i, j = i[apart], j[apart]
        relation = np.full(len(i), Relation.FARTHER_IN_MOLECULE.value)
        relation[self._joins(two_bonds, i, j)] = Relation.COMMON_NEIGHBOUR
        relation[self.are_bonded(i, j)] = Relation.BONDED
        return i, j, relation
