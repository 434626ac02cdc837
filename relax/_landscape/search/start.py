"""One relaxation of a search, as a job for a worker."""

from dataclasses import dataclass, replace
from typing import Any

from ..._base.codec import to_data
from ..._defects.relaxation import relax
from ..._defects.setup import Setup
from ...structures._interface import Defect, defect_to_data


@dataclass(frozen=True)
class Start:
    """A defect to relax. An ion that starts off its site is a vacancy and an interstitial among its members.

    Attributes:
        move: What led to it, such as "split vacancy".
        members: The defect.
        rattle: As in `relax_defect`, with the `seed`.
        screening_cell: The repeats, row by row, of the supercell that screens it; None for the user's size.
    """

    move: str
    members: tuple[Defect, ...]
    rattle: float = 0.0
    seed: int = 0
    screening_cell: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        return f"{'screening' if self.screening_cell else 'relaxing'} {self.move}"

    def identity(self) -> list[Any]:
        """All that decides its result beyond a folder's inputs, in JSON's types."""
        return [defect_to_data(self.members), self.rattle, self.seed, to_data(self.screening_cell)]


def relax_start(setup: Setup, start: Start) -> dict[str, Any]:
    """A worker's task. It does not warn, since most starts are soon forgotten."""
    options = replace(setup.options, rattle=start.rattle, seed=start.seed)
    return relax(replace(setup, options=options), start.members).to_dict()
