"""What has formed around a defect, in the words of the field, and whether it is still what was asked for.

docs/method/descriptions.md gives the rules.
"""

from .changes import CHANGED_IDENTITY, change_of_identity, has_large_moves
from .features import features_of
from .occupancy import Occupancy
from .wording import Description, describe

__all__ = [
    "CHANGED_IDENTITY",
    "Description",
    "Occupancy",
    "change_of_identity",
    "describe",
    "features_of",
    "has_large_moves",
]
