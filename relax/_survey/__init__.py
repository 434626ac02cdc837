"""Every distinct defect of a host, relaxed in parallel and ranked."""

from .result import SurveyResult
from .workflow import survey

__all__ = ["SurveyResult", "survey"]
