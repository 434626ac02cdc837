"""What the sums of both backends share: the pairs of a neighbourhood, and the energy of given densities."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from ..._compiled.backend import pair_finder
from ..._model.forms import Array
from ..._model.kinds import Kind
from ..._sums.arrays import Indices
from ..._sums.errors import COINCIDENT, CollapseError
from ..._sums.interactions import Rule
from ..._sums.neighbourhood import Neighbourhood
from ..._sums.pairs import Chunk, Group, PairList
from .functions import Function

_WITHIN = 1 - 1e-12  # Of a table's end, so as to stay on its last piece.


class PairFunctions(NamedTuple):
    """The densities that the first and the second of two particles get from the other, and their r·φ(r)."""

    at_first: Function | None
    at_second: Function | None
    r_times_energy: Function | None

    @property
    def cutoff(self) -> float:
        return max(function.cutoff for function in self if function)


class EmbeddingSum(NamedTuple):
    """ΣF in eV, with each site's F′ and F″ (m,).

    Beyond a table F continues as a straight line, and `out_of_range` names the atom.
    """

    energy: float
    slopes: Array
    curvatures: Array
    out_of_range: str | None


class DensityList:
    """The m `sites`, with the functions `between` two kinds and each kind's `embedding` energy.

    Attributes:
        pairs: Those that hold a centre and a site that moves.
        background: (m,) the densities that fixed sites give each other, which never change.
        share: (m,) the part of a pair's energy φ that counts: ½ for each centre in it.
    """

    def __init__(
        self,
        sites: Neighbourhood,
        between: Mapping[tuple[Kind, Kind], PairFunctions],
        embedding: Mapping[Kind, Function],
        model_name: str,
    ) -> None:
        self.sites = sites
        self._between = between
        self._model_name = model_name
        self.share: Array = np.where(np.arange(len(sites.x)) < sites.n_centres, 0.5, 0.0)
        self._hosts = [
            (function, np.flatnonzero(sites.kind[: sites.n_centres] == sites.kinds.index(kind)))
            for kind, function in embedding.items()
        ]
        reach = max(functions.cutoff for functions in between.values()) + sites.skin
        i, j = pair_finder(sites.backend, reach)(sites.x, reach, sites.n_centres)
        if any(kind.shell for kind in sites.kinds):
            apart = sites.ion[i] != sites.ion[j]
            i, j = i[apart], j[apart]
        self.pairs = self._listed(i, j, n_moving=sites.n_moving, source=sites.source)
        self.background = np.zeros(len(sites.x))
        fixed = sites.source >= sites.n_moving
        if fixed.any():
            both_fixed = fixed[i] & fixed[j]
            self._add_background(self._listed(i[both_fixed], j[both_fixed]))

    def _listed(
        self, i: Indices, j: Indices, n_moving: int | None = None, source: Indices | None = None
    ) -> PairList:
        # The list only asks whether two kinds interact, and the sums look the functions up again.
        rule = cast(Rule, lambda first, second: self._between.get((first, second)))
        return PairList(rule, self.sites.kinds, self.sites.kind, i, j, n_moving=n_moving, source=source)

    def functions(self, group: Group) -> PairFunctions:
        """Those of a group of the `pairs`."""
        return self._between[group.first, group.second]

    def _add_background(self, pairs: PairList) -> None:
        components = np.ascontiguousarray(self.sites.x.T)
        for chunk in pairs.chunks:
            r = np.linalg.norm(chunk.differences(components), axis=0)
            functions = self.functions(chunk.group)
            at_first, at_second = (f(r)[0] if f else np.zeros_like(r) for f in functions[:2])
            add_at_ends(chunk, at_first, at_second, self.background)

    def embed(self, densities: Array, x: Array) -> EmbeddingSum:
        """The centres' energy in the `densities` (m,) of the sites at `x` (m, 3)."""
        energies, slopes, curvatures = np.zeros((3, len(densities)))
        out_of_range = None
        for function, hosts in self._hosts:
            rho = densities[hosts]
            low, high = function.tabulated_range()
            covered = rho.clip(low, high * _WITHIN)
            with np.errstate(all="ignore"):
                derivatives = np.array(function(covered))
            energy, slope, curvature = derivatives  # Views.
            excess = rho - covered
            if excess.any():
                energy += slope * excess
                curvature[excess != 0] = 0.0
                site = hosts[np.abs(excess).argmax()]
                problem = f"outside its table of {max(low, 0):.6g} to {high:.6g}"
                out_of_range = self._on_density(site, densities[site], problem, x)
            # An atom without neighbours has F(0), though forms such as √ρ and ρ·ln ρ have no slope there.
            derivatives[~np.isfinite(derivatives) & (rho == 0)] = 0.0
            is_defined = np.isfinite(derivatives).all(axis=0)
            if not is_defined.all():
                site = hosts[is_defined.argmin()]
                raise CollapseError(
                    self._on_density(site, densities[site], "which has no embedding energy", x)
                )
            energies[hosts], slopes[hosts], curvatures[hosts] = derivatives
        return EmbeddingSum(float(energies.sum()), slopes, curvatures, out_of_range)

    def refuse_coincident(self, least_square: float, x: Array) -> None:
        """Raise a CollapseError if the least squared distance of a pair, in Å², is all but zero."""
        if least_square < COINCIDENT**2:
            i = self.pairs.first_sites()
            j = self.pairs.j
            pair = np.linalg.norm(x[i] - x[j], axis=1).argmin()
            names = f"{self._name(i[pair])} and {self._name(j[pair])}"
            raise CollapseError(f"The atoms {names} are at the same place; move or remove one of them.")

    def _on_density(self, site: int, density: float, problem: str, x: Array) -> str:
        distances = np.where(
            self.sites.ion == self.sites.ion[site], np.inf, np.linalg.norm(x - x[site], axis=1)
        )
        return (
            f"The density at {self._name(site)} is {density:.6g}, {problem} in the model {self._model_name}; "
            f"its nearest neighbour, {self._name(int(distances.argmin()))}, is {distances.min():.3f} Å away."
        )

    def _name(self, site: int) -> str:
        """Such as "Fe 17". A shell has the number of its core."""
        sites = self.sites
        species = sites.kinds[sites.kind[site]].species
        atom = sites.source[sites.ion == sites.ion[site]].min()
        return f"{species} {atom}" if atom < sites.n_moving else f"a fixed {species}"


def add_at_ends(chunk: Chunk, at_first: Array, at_second: Array, totals: Array) -> None:
    """Add two (pairs,) arrays to the `totals` (m,) of the pairs' first sites and second sites."""
    totals[chunk.i] += np.add.reduceat(at_first, chunk.starts)
    np.add.at(totals, chunk.j.astype(np.intp), at_second)
