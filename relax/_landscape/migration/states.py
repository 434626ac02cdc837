"""The distinct states of a defect, and their images under the host's space group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ..._hosts.host import Host
from ...potentials._interface import Array, Indices
from ...structures._interface import LABELS, ions_near, symmetry
from .arrangement import SAME_PLACE, Arrangement

_SAME_CENTRE = 0.5  # Å. Arrangements whose centres are farther apart need no closer look.
_SPLIT = 0.6  # A vacancy is split if a second site is empty by this share of the first.
_DUMBBELL = 0.35  # An interstitial is split if it empties a site by so many mean spacings between ions.


@dataclass(frozen=True, eq=False)
class State:
    """One of a set of equivalent minima, with the `position` (3,) in Å that stands for it.

    A primitive cell holds several variants of it, on other sites or in other orientations. `variant` (m,)
    numbers the one that each operation of the space group makes of it, from 0 for itself.
    """

    name: str
    arrangement: Arrangement
    position: Array
    variant: Indices
    is_split: bool

    @property
    def n_variants(self) -> int:
        return int(self.variant.max()) + 1


@dataclass(frozen=True, eq=False)
class Image:
    """The state number `state` after an `operation` and a lattice translation, which put it at `position`."""

    state: int
    operation: int
    position: Array


class States:
    """The distinct states of a vacancy or an interstitial that have been met so far.

    Two are the same if the `group` takes one into the other. It has these `operations` of the host's.
    """

    def __init__(self, host: Host, is_vacancy: bool, operations: Indices | slice = slice(None)) -> None:
        self.host, self.is_vacancy = host, is_vacancy
        whole = symmetry(host.atoms)
        self.group = replace(
            whole, rotations=whole.rotations[operations], translations=whole.translations[operations]
        )
        self.found: list[State] = []
        rotations = self.group.rotations
        self.identity = int(np.abs(rotations - np.eye(3)).sum(axis=(1, 2)).argmin())
        # product[a, b] is the operation b followed by a. Each operation has a rotation of its own.
        products = rotations[:, None] @ rotations
        self.product: Indices = np.abs(products[:, :, None] - rotations).sum(axis=(3, 4)).argmin(axis=2)

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, number: int) -> State:
        return self.found[number]

    def original(self, state: int) -> Image:
        return Image(state, self.identity, self[state].position)

    def add_other_orientations(self) -> None:
        """Add the images of the states under the host's symmetries that the `group` lacks.

        A dumbbell along the long side of a supercell is another state than one along its short side. The
        slighter distortions that the cell's own shape causes do not turn with the defect, and do not count.
        """
        whole = symmetry(self.host.atoms)
        if len(whole.rotations) == len(self.group.rotations):
            return
        for state in list(self.found):
            for rotation, shift in zip(whole.rotations, whole.translations, strict=True):
                image = state.arrangement.moved(rotation, shift)
                if not any(list(self.matches(known.arrangement, image, image.slack)) for known in self.found):
                    self.found.append(self._new_state(image, state.name))

    def identify(self, arrangement: Arrangement) -> Image:
        """Which image of which state an arrangement is. One that is new becomes the last state."""
        for number, state in enumerate(self.found):
            for operation, shift in self.matches(state.arrangement, arrangement):
                return self.moved(self.original(number), operation, shift)
        self.found.append(self._new_state(arrangement))
        return self.original(len(self) - 1)

    def matches(
        self, one: Arrangement, other: Arrangement, tolerance: float = SAME_PLACE
    ) -> Iterator[tuple[int, Array]]:
        """The symmetries x → rotations[operation] @ x + shift that take one arrangement into the other."""
        group = self.group
        centres = group.images(one.centre[None])[:, 0]
        for operation in np.flatnonzero(group.mismatch(centres, other.centre) < _SAME_CENTRE).tolist():
            shift = group.translations[operation] + group.lattice_part(other.centre - centres[operation])
            if one.moved(group.rotations[operation], shift).agrees(other, tolerance):
                yield operation, shift

    def moved(self, image: Image, operation: int, shift: Array) -> Image:
        """An image after one more symmetry."""
        position = self.group.rotations[operation] @ image.position + shift
        return Image(image.state, int(self.product[operation, image.operation]), position)

    def same(self, one: Image, other: Image) -> bool:
        variant = self[one.state].variant
        return bool(
            one.state == other.state
            and variant[one.operation] == variant[other.operation]
            and np.linalg.norm(one.position - other.position) < _SAME_CENTRE
        )

    def between(self, one: Image, other: Image) -> list[tuple[int, Array]]:
        """The symmetries, as in `matches`, that take one image into the other."""
        if one.state != other.state:
            return []
        variant = self[one.state].variant
        operations = np.flatnonzero(variant[self.product[:, one.operation]] == variant[other.operation])
        return [(k, other.position - self.group.rotations[k] @ one.position) for k in operations.tolist()]

    def arrangement(self, image: Image) -> Arrangement:
        state, rotation = self[image.state], self.group.rotations[image.operation]
        return state.arrangement.moved(rotation, image.position - rotation @ state.position)

    def near(self, centre: Array, radius: float) -> list[Image]:
        """The images of all states within `radius` Å of a point, the nearest first."""
        images: list[Image] = []
        for number, state in enumerate(self.found):
            operations = np.unique(state.variant, return_index=True)[1]
            variants = Atoms(positions=self._variant_positions(state), cell=self.group.lattice, pbc=True)
            found = ions_near(variants, centre[None], radius)
            images += map(Image, [number] * len(found), operations[found.index].tolist(), found.positions)
        return sorted(images, key=lambda image: round(float(np.linalg.norm(image.position - centre)), 4))

    def links(self, one: Image, other: Image) -> Indices:
        """A pair under each operation, (m, 5): two nodes, and the lattice vector between their cells.

        The nodes are the variants of the first state, then those of the second, and so on.
        """
        nodes, cells = [], []
        for image in (one, other):
            state = self[image.state]
            variants = state.variant[self.product[:, image.operation]]
            nodes.append(sum(earlier.n_variants for earlier in self.found[: image.state]) + variants)
            offsets = self.group.images(image.position[None])[:, 0] - self._variant_positions(state)[variants]
            cells.append(np.rint(offsets @ np.linalg.inv(self.group.lattice)).astype(int))
        return np.column_stack([*nodes, cells[1] - cells[0]])

    def _variant_positions(self, state: State) -> Array:
        operations = np.unique(state.variant, return_index=True)[1]
        return np.asarray(self.group.images(state.position[None])[operations, 0])

    def _new_state(self, arrangement: Arrangement, given_name: str | None = None) -> State:
        # Symmetries that hold only just within the tolerance may lack their products, so those are added.
        own = np.array([operation for operation, _ in self.matches(arrangement, arrangement)])
        while len(closed := np.unique(self.product[np.ix_(own, own)])) > len(own):
            own = closed
        first_alike = self.product[:, own].min(axis=1)
        variant = np.unique(np.where(first_alike == own.min(), -1, first_alike), return_inverse=True)[1]

        holes, position = arrangement.holes, arrangement.centre
        if self.is_vacancy and len(holes):
            site, is_split = arrangement.empty.positions[:1], bool((holes[1:] > _SPLIT * holes[0]).any())
            name = str(self.host.atoms.arrays[LABELS][ions_near(self.host.atoms, site, SAME_PLACE).index[0]])
            position = position if is_split else site[0]
        else:
            name, is_split = f"i{len(self) + 1}", bool((holes > _DUMBBELL * self.host.spacing).any())
        name = given_name or name + " split" * is_split
        while any(name == state.name for state in self.found):
            name += "'"
        # The mean over its own symmetries puts the position exactly on their elements.
        offsets = self.group.images(position[None])[own, 0] - position
        position = position + (offsets - self.group.lattice_part(offsets)).mean(axis=0)
        return State(name, arrangement, position, variant, is_split)
