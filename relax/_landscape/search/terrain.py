"""What a search knows of the perfect crystal: where ions fit, and which of them it may move."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from ase import Atoms

from ..._base.crystals import (
    Symmetry,
    conventional_cell,
    distances,
    ion_types,
    ions_near,
    site_kinds,
    symmetry,
)
from ..._defects.points import SAME_PLACE, Points
from ..._hosts.host import Host
from ...potentials._interface import Array
from ...structures import Interstitial
from ...structures._interface import Defect, interstitial_sites, molecule_numbers

_LONGEST_CONTACT = 2.0  # In mean spacings between ions. Types that are further apart do not touch.


@dataclass(frozen=True, eq=False)
class Terrain:
    """A relaxed `host`, in which ions of the `anchored` types move only by a rattle.

    A start names a moved ion by its type and its place alone. That would take a molecule apart, and it would
    lose what tells the atoms of one type apart, such as the sign of a magnetic moment.
    """

    host: Host
    anchored: frozenset[str]

    @staticmethod
    def of(host: Host, defect: Sequence[Defect]) -> "Terrain":
        types = np.array(ion_types(host.atoms))
        kinds = site_kinds(host.atoms)
        anchored = set(types[molecule_numbers(host.atoms) >= 0].tolist())
        anchored |= {name for name in types.tolist() if len(set(kinds[types == name])) > 1}
        for member in defect:
            if isinstance(member, Interstitial):
                anchored |= {name for name, *_ in member.molecule}
        return Terrain(host, frozenset(anchored))

    @property
    def spacing(self) -> float:
        """The mean distance between ions in Å, which is the unit of the search's lengths."""
        return self.host.spacing

    @cached_property
    def group(self) -> Symmetry:
        return symmetry(self.host.atoms)

    def movable(self, ions: Points) -> Points:
        """Those that are not anchored."""
        return ions[~np.isin(ions.types, list(self.anchored))]

    def may_replace(self, ion_type: str, other: str) -> bool:
        """Whether one ion could take the site of another, which a cation and an anion cannot."""
        charge = self.host.engine.species.charge
        return charge([ion_type]) * charge([other]) >= 0

    def sites_near(self, centres: Array, reach: float) -> Points:
        """The host's sites within `reach` spacings of any of the `centres` (m, 3)."""
        return Points.near(self.host.atoms, centres, reach * self.spacing)

    @cached_property
    def distinct_sites(self) -> Points:
        """One of each set of equivalent sites."""
        return Points.of(self.host.atoms)[np.unique(self.group.orbit)]

    @cached_property
    def distinct_voids(self) -> Array:
        """(k, 3) in Å, one of each set of equivalent places for an interstitial."""
        atoms = self.host.atoms
        return np.asarray([void.position for void in interstitial_sites(atoms)] @ atoms.cell.array)

    def voids_near(self, centres: Array, reach: float) -> Array:
        """(k, 3) the places for an interstitial within `reach` spacings of any of the `centres` (m, 3)."""
        return ions_near(self._voids, centres, reach * self.spacing).positions

    @cached_property
    def _voids(self) -> Atoms:
        """A primitive cell with a point on every void."""
        found: list[Array] = []
        for image in self.group.images(self.distinct_voids).reshape(-1, 3):
            if not found or self.group.mismatch(np.array(found), image).min() > SAME_PLACE:
                found.append(image)
        return Atoms(positions=found, cell=self.group.lattice, pbc=True)

    @cached_property
    def directions(self) -> Array:
        """(26, 3) unit vectors along the edges and diagonals of the standard cell, the edges first."""
        indices = sorted(product((1, 0, -1), repeat=3), key=np.count_nonzero)[1:]
        vectors = np.array(indices) @ conventional_cell(self.host.atoms)
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    def contacts(self, ion_type: str, others: Points) -> Array:
        """(n,) in Å, how near ions of this type come to each of the `others` in the perfect crystal.

        For a foreign type it is the crystal's shortest bond.
        """
        known = self._contacts
        return np.array([known.get((ion_type, other), self.shortest_bond) for other in others.types.tolist()])

    @cached_property
    def shortest_bond(self) -> float:
        """In Å."""
        return min(self._contacts.values())

    @cached_property
    def _contacts(self) -> dict[tuple[str, str], float]:
        found: dict[tuple[str, str], float] = {}
        for name, site in each(self.distinct_sites):
            around = self.sites_near(site[None], _LONGEST_CONTACT).without(site[None])
            lengths = distances(site[None], around.positions)[0]
            for other, length in zip(around.types.tolist(), lengths.tolist(), strict=True):
                found[name, other] = min(length, found.get((name, other), length))
        return found


def each(points: Points) -> list[tuple[str, Array]]:
    """The type and the position (3,) of each point."""
    return list(zip(points.types.tolist(), points.positions, strict=True))


def point(ion_type: str, position: Array) -> Points:
    """One ion or site."""
    return Points(np.array([ion_type]), position[None])
