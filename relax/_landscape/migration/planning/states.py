"""The distinct states of a defect, and their images under the host's space group."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ...._base.crystals import ions_near
from ...._defects.configuration import SAME_CENTRE, Configuration
from ...._defects.points import SAME_PLACE, SymmetryOperation
from ...._hosts.host import Host
from ....potentials._interface import Array, Indices
from ....structures._interface import LABELS
from ..links import Links
from .subgroup import Subgroup

DISTANCE_DECIMALS = 4
"""Distances in Å are rounded to these before they are sorted, so that round-off does not order equal ones."""

# A vacancy is split if a second site has this share of the first's misfit. The ion between the two sites is
# then within an eighth of their distance from the middle.
_SPLIT_VACANCY = 0.6
# An interstitial is split if it leaves a site with a misfit of so many mean spacings between ions. The
# neighbours of one in a void are pushed aside by less.
_SPLIT_INTERSTITIAL = 0.35


@dataclass(frozen=True, eq=False)
class State:
    """One of a set of equivalent minima.

    A primitive cell holds several variants of it, on other sites or in other orientations.

    Attributes:
        name: Such as "O1", "Fe1 split" or "i2".
        configuration: The ions around it.
        position: (3,) in Å: the site of a simple vacancy, and otherwise the centre of the defect.
        variant: (m,) the variant that each operation of the group makes of it. It is itself variant 0.
        is_split: Whether two sites share one ion, or two ions one site.
    """

    name: str
    configuration: Configuration
    position: Array
    variant: Indices
    is_split: bool

    @property
    def n_variants(self) -> int:
        """The number of variants in a primitive cell."""
        return int(self.variant.max()) + 1

    @property
    def variant_operations(self) -> Indices:
        """For each variant, the first operation that makes it."""
        _, operations = np.unique(self.variant, return_index=True)
        return operations


@dataclass(frozen=True, eq=False)
class StateImage:
    """The state number `state` after an `operation` and a lattice translation, which put it at `position`."""

    state: int
    operation: int
    position: Array

    def distance_to(self, other: "StateImage") -> float:
        """In Å."""
        return float(np.linalg.norm(other.position - self.position))


class States:
    """The distinct states of a vacancy or an interstitial that have been met so far, numbered from 0.

    Two are the same if an operation of the `group` takes one into the other.
    """

    def __init__(self, host: Host, group: Subgroup, is_vacancy: bool) -> None:
        self.host = host
        self.group = group
        self.is_vacancy = is_vacancy
        self.found: list[State] = []

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, number: int) -> State:
        return self.found[number]

    def find(self, configuration: Configuration, tolerance: float = SAME_PLACE) -> StateImage | None:
        """Which image of which known state a configuration is, to `tolerance` Å; None if it is new."""
        for number, state in enumerate(self.found):
            for operation in state.configuration.operations_onto(configuration, self.group.kept, tolerance):
                return self.moved(self.original(number), operation)
        return None

    def identify(self, configuration: Configuration) -> StateImage:
        """As `find`, but a configuration that is new is added as the last state."""
        image = self.find(configuration)
        if image is not None:
            return image
        self._add(configuration)
        return self.original(len(self) - 1)

    def add_other_orientations(self) -> None:
        """Add the images of the states under those of the host's operations that the `group` lacks.

        A dumbbell along the long side of a supercell is another state than one along its short side. The
        slighter distortions that the cell's own shape causes do not turn with the defect, and do not count.
        """
        if self.group.is_whole:
            return
        whole = self.group.whole
        for state in list(self.found):
            for number, rotation in enumerate(whole.rotations):
                turned = state.configuration.moved(
                    SymmetryOperation(number, rotation, whole.translations[number])
                )
                is_known = any(
                    known.configuration.is_equivalent_to(turned, self.group.kept, turned.site_radius)
                    for known in self.found
                )
                if not is_known:
                    self._add(turned, state.name)

    def original(self, state: int) -> StateImage:
        """A state as it was found."""
        return StateImage(state, self.group.identity, self[state].position)

    def moved(self, image: StateImage, operation: SymmetryOperation) -> StateImage:
        """An image after one more operation."""
        combined = int(self.group.product[operation.number, image.operation])
        return StateImage(image.state, combined, operation.apply(image.position))

    def are_same(self, one: StateImage, other: StateImage) -> bool:
        """Whether two images are the same variant of one state, in the same place."""
        if one.state != other.state:
            return False
        variant = self[one.state].variant
        return (
            bool(variant[one.operation] == variant[other.operation]) and one.distance_to(other) < SAME_CENTRE
        )

    def operations_between(self, one: StateImage, other: StateImage) -> list[SymmetryOperation]:
        """The operations that take one image into the other."""
        if one.state != other.state:
            return []
        other_variant = self[other.state].variant[other.operation]
        numbers = np.flatnonzero(self._variants_of_images(one) == other_variant)
        return [self._operation(number, one.position, other.position) for number in numbers.tolist()]

    def configuration_of(self, image: StateImage) -> Configuration:
        """The ions around an image."""
        state = self[image.state]
        return state.configuration.moved(self._operation(image.operation, state.position, image.position))

    def images_near(self, centre: Array, radius: float) -> list[StateImage]:
        """The images of all states within `radius` Å of a point (3,), the nearest first."""
        images = []
        for number, state in enumerate(self.found):
            variants = Atoms(positions=self._variant_positions(state), cell=self.group.kept.lattice, pbc=True)
            nearby = ions_near(variants, centre[None], radius)
            operations = state.variant_operations[nearby.index].tolist()
            for operation, position in zip(operations, nearby.positions, strict=True):
                images.append(StateImage(number, operation, position))

        def distance(image: StateImage) -> float:
            return round(float(np.linalg.norm(image.position - centre)), DISTANCE_DECIMALS)

        return sorted(images, key=distance)

    @property
    def node_states(self) -> Indices:
        """The state of each node of the network. The nodes are the variants of each state in turn."""
        return np.repeat(np.arange(len(self)), [state.n_variants for state in self.found])

    def links(self, one: StateImage, other: StateImage) -> Links:
        """The link that each operation of the group makes of a pair of images. Some may be repeats."""
        first_nodes, first_cells = self._nodes_of_images(one)
        second_nodes, second_cells = self._nodes_of_images(other)
        return Links(first_nodes, second_nodes, second_cells - first_cells)

    def _nodes_of_images(self, image: StateImage) -> tuple[Indices, Indices]:
        """The node (m,) to which each operation takes an image, and that node's primitive cell (m, 3)."""
        group = self.group.kept
        variants = self._variants_of_images(image)
        n_earlier_nodes = sum(state.n_variants for state in self.found[: image.state])
        positions = group.images(image.position[None])[:, 0]
        translations = positions - self._variant_positions(self[image.state])[variants]
        cells = np.rint(translations @ np.linalg.inv(group.lattice)).astype(int)
        return n_earlier_nodes + variants, cells

    def _variants_of_images(self, image: StateImage) -> Indices:
        """(m,) the variant that each operation makes of an image."""
        return self[image.state].variant[self.group.product[:, image.operation]]

    def _variant_positions(self, state: State) -> Array:
        return np.asarray(self.group.kept.images(state.position[None])[state.variant_operations, 0])

    def _operation(self, number: int, source: Array, target: Array) -> SymmetryOperation:
        """An operation of the group, with the shift that takes the point `source` to `target`."""
        rotation = self.group.kept.rotations[number]
        return SymmetryOperation(number, rotation, target - rotation @ source)

    def _add(self, configuration: Configuration, given_name: str | None = None) -> None:
        # Operations that hold only just within the tolerance may lack their products, so those are added.
        own_operations = configuration.operations_onto(configuration, self.group.kept)
        point_group = self.group.generated_by(np.array([operation.number for operation in own_operations]))

        name, position, is_split = self._describe(configuration)
        name = given_name or name
        while any(name == state.name for state in self.found):
            name += "'"
        position = self._symmetrised(position, point_group)
        self.found.append(State(name, configuration, position, self.group.cosets(point_group), is_split))

    def _describe(self, configuration: Configuration) -> tuple[str, Array, bool]:
        """The name of a new state, the position (3,) that stands for it, and whether it is split."""
        misfits = configuration.site_misfits
        if self.is_vacancy and len(misfits) > 0:
            emptiest_site = configuration.vacated_sites.positions[0]
            atom = ions_near(self.host.atoms, emptiest_site[None], SAME_PLACE).index[0]
            name = str(self.host.atoms.arrays[LABELS][atom])
            is_split = bool((misfits[1:] > _SPLIT_VACANCY * misfits[0]).any())
            position = configuration.centre if is_split else emptiest_site
        else:
            name = f"i{len(self) + 1}"
            is_split = bool((misfits > _SPLIT_INTERSTITIAL * self.host.spacing).any())
            position = configuration.centre
        return f"{name} split" if is_split else name, position, is_split

    def _symmetrised(self, position: Array, point_group: Indices) -> Array:
        """The mean of a position's images under its point group, which lies exactly on its elements."""
        group = self.group.kept
        offsets = group.images(position[None])[point_group, 0] - position
        return np.asarray(position + (offsets - group.lattice_part(offsets)).mean(axis=0))
