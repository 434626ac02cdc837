"""A configuration as one phrase, with its point group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ..._base.crystals import Array, distances, point_group_symbol, symmetry
from ..configuration import Configuration
from .features import Feature, direction_of, features_of

# In Å, how closely an operation must bring the ions onto each other. The first allows for a region or a
# supercell that lacks the symmetry. The others are tried while the operations that pass are no group.
_SYMMETRY_TOLERANCES = (0.1, 0.05, 0.02)
_MOST_SEPARATIONS_LISTED = 3
_MOST_KINDS_LISTED = 8  # As many as a survey's largest cluster has members. More are a melt.


@dataclass(frozen=True, eq=False)
class Description:
    """What has formed.

    Attributes:
        words: Such as "Al split vacancy along [001]".
        point_group: Its Schoenflies symbol, such as "S6".
        features: The elementary defects that it consists of.
    """

    words: str
    point_group: str
    features: Sequence[Feature]

    def __str__(self) -> str:
        return f"{self.words} ({self.point_group})"


def describe(host: Atoms, configuration: Configuration) -> Description:
    """The description of a configuration in the relaxed `host`."""
    features = features_of(host, configuration)
    if features:
        words = _words(host, features)
    elif configuration.is_perfect:
        words = "perfect crystal"
    else:
        words = f"ions displaced by up to {configuration.site_misfits.max():.1f} Å"
    return Description(words, _point_group(host, configuration), features)


def separations(features: Sequence[Feature]) -> Array:
    """In Å and in rising order, the distances between every two of the features."""
    positions = np.reshape([feature.position for feature in features], (-1, 3))
    return np.sort(distances(positions, positions)[np.triu_indices(len(features), 1)])


def _words(host: Atoms, features: Sequence[Feature]) -> str:
    if len(features) == 1:
        return features[0].name + features[0].detail
    if len({feature.name for feature in features}) > _MOST_KINDS_LISTED:
        return f"disordered region of {len(features)} point defects"
    lengths = separations(features)
    if len(features) == 2:
        direction = direction_of(host, features[1].position - features[0].position)
        return f"{_pair_name(*features)}, {lengths[0]:.2f} Å apart along {direction}"
    if len(lengths) > _MOST_SEPARATIONS_LISTED:
        return f"{_counted_names(features)}, {lengths[0]:.2f} to {lengths[-1]:.2f} Å apart"
    return f"{_counted_names(features)}, {lengths[0]:.2f}, {lengths[1]:.2f} and {lengths[2]:.2f} Å apart"


def _pair_name(first: Feature, second: Feature) -> str:
    if first.kind == "vacancy" and first.name == second.name:
        return first.name.replace("vacancy", "divacancy")
    if first.kind == "vacancy" and second.kind == "interstitial" and first.species == second.species:
        return f"Frenkel pair of {_counted_names([first, second])}"
    return _counted_names([first, second])


def _counted_names(features: Sequence[Feature]) -> str:
    counts = Counter(feature.name for feature in features)
    return " + ".join(name if count == 1 else f"{count} × {name}" for name, count in counts.items())


def _point_group(host: Atoms, configuration: Configuration) -> str:
    """That of the host's operations which keep the defect's core."""
    group = symmetry(host)
    if configuration.is_perfect:
        return point_group_symbol(group.rotations, group.lattice) or "C1"
    for tolerance in _SYMMETRY_TOLERANCES:
        kept = [
            operation.number for operation in configuration.operations_onto(configuration, group, tolerance)
        ]
        if symbol := point_group_symbol(group.rotations[kept], group.lattice):
            return symbol
    return "C1"
