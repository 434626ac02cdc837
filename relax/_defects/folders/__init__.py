"""What the folders of a survey and of a migration share: their inputs, and the checks on stored results."""

from .folder import FIGURE_FORMATS, DefectFolder, Index, figure_writers, table_writer
from .inputs import shared_inputs, without_noise
from .revision_1 import Relaxed

__all__ = [
    "FIGURE_FORMATS",
    "DefectFolder",
    "Index",
    "Relaxed",
    "figure_writers",
    "shared_inputs",
    "table_writer",
    "without_noise",
]
