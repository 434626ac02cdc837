"""The pair energies that depend on how two ions are bonded.

What acts between molecules is in the common pair list, which knows no bonds. For the pairs inside a
molecule this term then takes away what must not act there, and adds what acts only there.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._model import ForceField
from ..._model.basic_terms import ShortRange
from ..._model.bonded.molecules import (
    SCOPES,
    Dispersion,
    MolecularPair,
    Molecules,
    Relation,
    acts_between_molecules,
)
from ..._model.forms import Array, Derivatives, InversePower
from ..._model.kinds import Kind, kinds_in
from ..._model.radial import Radial
from ..._model.term_parameters import ion_types_of
from ..._sums.arrays import Mask
from ..._sums.contributions import SiteSum
from ..._sums.errors import BondError
from ..._sums.neighbourhood import Neighbourhood
from ..._sums.neighbours import find_pairs
from ..coulomb import COULOMB
from ..term import Term
from .bonds import BondGraph, bond_lengths, name_of, reach_of
from .listed import Geometry, Groups, Jet, listed_sum

_BROKEN = 1.25  # Times the longest bond. A lone ion this near a partner has lost its bond to it.


class _Correction(NamedTuple):
    """`sign` times a `function` of r, for two `kinds` in some `relations`, whose cores start in a `span`."""

    kinds: tuple[Kind, ...]
    relations: frozenset[Relation]
    sign: int
    function: Callable[[Array], Derivatives]
    span: tuple[float, float] = (0.0, math.inf)


class MoleculeTerm(Term):
    bonded = True

    def _all_corrections(self, molecules: Molecules) -> Iterator[_Correction]:
        model = self.model
        everywhere = SCOPES["all"]
        for a, b in combinations_with_replacement(self.kinds, 2):
            if strength := COULOMB * a.charge * b.charge:
                excluded = everywhere - SCOPES[molecules.coulomb]
                yield _Correction((a, b), excluded, -1, InversePower(strength, 1))
        for dispersion in model.terms_of(Dispersion):
            excluded = everywhere - SCOPES[dispersion.scope]
            yield _Correction(kinds_in(model, dispersion), excluded, -1, partial(_dispersion, dispersion))
        for pair in model.terms_of(MolecularPair):
            kinds = kinds_in(model, pair)
            scope = SCOPES[pair.scope]
            if acts_between_molecules(pair):
                radial = Radial(pair.potential.terms, model.cutoff, model.cutoff_mode)
                yield _Correction(kinds, everywhere - scope, -1, radial)
            else:
                for form in pair.potential.terms:
                    yield _Correction(kinds, scope, +1, form, span=(form.rmin, form.cutoff or math.inf))

    @cached_property
    def _corrections(self) -> list[_Correction]:
        """Those that can act among the kinds that are present."""
        found = (each for row in self.model.terms_of(Molecules) for each in self._all_corrections(row))
        return [each for each in found if each.relations and set(each.kinds) <= set(self.kinds)]

    @property
    def _needs_whole_molecules(self) -> bool:
        return any(Relation.FARTHER_IN_MOLECULE in each.relations for each in self._corrections)

    @property
    def reach(self) -> float:
        if not self._corrections:
            return 0.0
        molecules = self.model.terms_of(Molecules)[0]
        bond = float(bond_lengths(molecules, self.kinds).max())
        if not bond:
            return 0.0
        # One bond more than a molecule's size shows that it ends there.
        span = molecules.size + bond if self._needs_whole_molecules else 2 * bond
        return reach_of(span, self.kinds)

    def bind(self, sites: Neighbourhood) -> Callable[[Array], SiteSum]:
        bonds = BondGraph(sites, self.model.terms_of(Molecules)[0])
        i, j, relation = bonds.related_pairs(self._needs_whole_molecules)
        self._refuse_broken_molecules(sites, bonds)
        start = np.linalg.norm(sites.x[bonds.core[i]] - sites.x[bonds.core[j]], axis=1)
        lists = []
        for kinds, relations, sign, function, (low, high) in self._corrections:
            a, b = map(self.kinds.index, kinds)
            chosen = (sites.kind[i] == a) & (sites.kind[j] == b) & np.isin(relation, list(relations))
            members = np.column_stack([i, j])[chosen & (low <= start) & (start < high)]
            # Two sites of one kind are each the centre of their pair.
            weights = np.full(len(members), sign / 2 if a == b else float(sign))
            lists.append(Groups(members, weights, partial(_energy, function)))
        return listed_sum(sites, lists)

    def _needs_bond(self) -> Mask:
        """(kinds, kinds) whether two ions have a potential for their bond, and none when apart."""
        apart = [
            ion_types_of(term) for term in self.model.terms_of(ShortRange) if acts_between_molecules(term)
        ]
        only_bonded = [pair for pair in species_with_bond_potential(self.model) if pair not in apart]
        return np.array([[{a.species, b.species} in only_bonded for b in self.kinds] for a in self.kinds])

    def _refuse_broken_molecules(self, sites: Neighbourhood, bonds: BondGraph) -> None:
        """A lone ion just out of range of its partner would feel the bare Coulomb force, and no bond."""
        limits = bonds.lengths * self._needs_bond()
        is_core = bonds.core == np.arange(len(sites.x))
        cores = np.flatnonzero(is_core & (limits.max(axis=1)[sites.kind] > 0))
        n_centres = int(np.searchsorted(cores, sites.n_centres))
        i, j = (cores[side] for side in find_pairs(sites.x[cores], _BROKEN * limits.max(), n_centres))
        length = np.linalg.norm(sites.x[i] - sites.x[j], axis=1)
        limit = limits[sites.kind[i], sites.kind[j]]
        is_lone = np.diff(bonds.matrix.indptr) == 0
        is_lone[sites.n_centres :] = False  # Their partners may lie beyond the list.
        is_broken = (is_lone[i] | is_lone[j]) & (length < _BROKEN * limit)
        if is_broken.any():
            pair = is_broken.argmax()
            raise BondError(
                f"The atoms {name_of(sites, i[pair])} and {name_of(sites, j[pair])} are {length[pair]:.3f} Å "
                f"apart, too far for a bond ({limit[pair]:.3f} Å), and the model has no term for them but "
                "that of a bond. Move them together, or allow a longer bond in the model's Molecules."
            )


def species_with_bond_potential(model: ForceField) -> list[set[str]]:
    """The pairs of species that have a `MolecularPair` which acts along their bond."""
    pairs = model.terms_of(MolecularPair)
    return [ion_types_of(pair) for pair in pairs if Relation.BONDED in SCOPES[pair.scope]]


def _dispersion(row: Dispersion, r: Array) -> Derivatives:
    v, slope, curvature = InversePower(-row.C, 6)(r)
    acts = r >= row.rmin
    return v * acts, slope * acts, curvature * acts


def _energy(function: Callable[[Array], Derivatives], geometry: Geometry) -> Jet:
    r = geometry.square(0, 1) ** 0.5
    return r.through(function(r.value))
