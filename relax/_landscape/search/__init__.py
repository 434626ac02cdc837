"""The search for the lowest state with one change of composition. docs/method/search.md has the method."""

from .budget import OUT_OF_BUDGET, check_budget
from .contenders import SCREENED_ONLY
from .request import SearchRequest, check_searchable, search_defect
from .start import Start
from .workflow import lowest_state

__all__ = [
    "OUT_OF_BUDGET",
    "SCREENED_ONLY",
    "SearchRequest",
    "Start",
    "check_budget",
    "check_searchable",
    "lowest_state",
    "search_defect",
]
