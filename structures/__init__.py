"""Host crystals, their sites, and point defects in them."""

from .._base.crystals import set_ion_types
from ._defects import Interstitial, Substitution, Vacancy
from ._foreign import ion_types
from ._formats.reading import read_structure
from ._hosts import crystal
from ._sites import Site, sites

__all__ = [
    "Interstitial",
    "Site",
    "Substitution",
    "Vacancy",
    "crystal",
    "ion_types",
    "read_structure",
    "set_ion_types",
    "sites",
]
