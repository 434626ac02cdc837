"""Host crystals, their sites, and point defects in them."""

from ._defects import Interstitial, Substitution, Vacancy
from ._hosts import crystal
from ._reading import read_structure
from ._sites import sites

__all__ = ["Interstitial", "Substitution", "Vacancy", "crystal", "read_structure", "sites"]
