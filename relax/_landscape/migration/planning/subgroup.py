"""The part of the host's space group under which two hops have the same barrier."""

from dataclasses import replace

import numpy as np
from ase import Atoms

from ...._base.crystals import symmetry
from ....potentials._interface import Indices


class Subgroup:
    """Some `operations` (m,) of a host's space group, such as those that a supercell keeps.

    Operations that differ by a lattice translation count as one, so each has a rotation of its own. They are
    numbered from 0 here, as in `kept`.

    Attributes:
        whole, kept: The host's space group, and the subgroup.
        identity: The number of the operation that moves nothing.
        product: (m, m), in which product[a, b] is the operation b followed by a.
    """

    def __init__(self, host: Atoms, operations: Indices) -> None:
        self.whole = symmetry(host)
        rotations = self.whole.rotations[operations]
        self.kept = replace(self.whole, rotations=rotations, translations=self.whole.translations[operations])
        self.identity = int(np.abs(rotations - np.eye(3)).sum(axis=(1, 2)).argmin())
        products = rotations[:, None] @ rotations
        differences = np.abs(products[:, :, None] - rotations).sum(axis=(3, 4))
        self.product: Indices = differences.argmin(axis=2)

    @property
    def is_whole(self) -> bool:
        """Whether it has all of the host's operations."""
        return len(self.kept.rotations) == len(self.whole.rotations)

    def generated_by(self, operations: Indices) -> Indices:
        """The given operations, which include the identity, with all their products."""
        while True:
            with_products = np.unique(self.product[np.ix_(operations, operations)])
            if len(with_products) == len(operations):
                return operations
            operations = with_products

    def cosets(self, point_group: Indices) -> Indices:
        """(m,) for each operation, the number of its left coset of a `point_group`, which is itself number 0.

        The operations of one coset turn an object with that point group into the same image.
        """
        least_member = self.product[:, point_group].min(axis=1)
        least_member[point_group] = -1
        _, numbers = np.unique(least_member, return_inverse=True)
        return numbers
