"""Relax a defect under constraints, or to a saddle, and then say what kind of point that is."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..._base import Note, NoteKind
from ..._base.crystals import CellOperations
from ..._core import Outcome, Solution
from ..._records.options import Options
from ...potentials._interface import Array
from ...structures._interface import Placement
from ..embeddings import EmbeddedDefect
from ..logs import Logs
from ..minimiser import climb, descend
from ..results.digits import counted
from ..symmetry import DefectGroup
from .constraints import AllowedMoves
from .curvature import with_free_modes

# The constraints bear no force if it is below either of these.
# eV/Å. Let go, an ion would gain under 0.1 meV. The embedding of a small region lacks symmetry by a tenth.
_NEGLIGIBLE_FORCE = 0.01
_NEGLIGIBLE_IN_TOLERANCES = 10  # For noisy forces, and for a loose `fmax`.

NO_SYMMETRY = NoteKind(
    "no symmetry to keep",
    "The start has no symmetry to keep. If it should have, give its places in the relaxed host to 0.005 Å.",
)
SYMMETRY_LOST = NoteKind(
    "size lacks symmetry",
    "This size has only {kept} of the start's {total} symmetry operations, and only those are kept; choose a "
    "supercell with the symmetry of the crystal.",
)
NOTHING_CLIMBS = NoteKind(
    "nothing climbs",
    "This is no saddle with one negative mode. The added ions are fixed or held by symmetry, so they cannot "
    "climb to one; free them, and start a little off any symmetric point.",
)


@dataclass(frozen=True, eq=False)
class RunEnd:
    """The end of a run at one size.

    Attributes:
        solution: If it converged, its verdict on the curvature is that of the structure without constraints.
        holding_force: The largest force in eV/Å that the constraints bear; zero if it is negligible.
        net_force: (3,) the sum in eV/Å of the forces on the fixed ions.
        notes: On any symmetry that could not be kept, or a climb that could not be made.
    """

    solution: Solution
    holding_force: float = 0.0
    net_force: Array = field(default_factory=lambda: np.zeros(3))
    notes: tuple[Note, ...] = ()

    @property
    def is_ordinary_saddle(self) -> bool:
        """Whether the free structure is at rest, and has one negative mode."""
        return self.solution.negative_modes == 1 and not self.holding_force


@dataclass(frozen=True, eq=False)
class Holding:
    """What keeps a defect from relaxing to a minimum.

    Attributes:
        group: The symmetry that it keeps, if any.
        fixed: (a, 3) the Cartesian coordinates of its a added ions that stay as they are.
        seeks_saddle: Whether it is to end on a saddle with one negative mode.
    """

    group: DefectGroup | None
    fixed: NDArray[np.bool_]
    seeks_saddle: bool

    @staticmethod
    def asked(placement: Placement, options: Options, group: DefectGroup | None) -> "Holding | None":
        """None for a defect that relaxes freely."""
        if options.saddle and not placement.added:
            raise ValueError(
                "A climb to a saddle starts from an added ion. Give the ion that hops as a vacancy and an "
                "interstitial near the top of its barrier, or let migration find the saddles."
            )
        fixed = np.zeros((len(placement.added), 3), dtype=bool)
        for ion, axes in placement.fixed.items():
            fixed[ion] = axes
        if group is None and not fixed.any() and not options.saddle:
            return None
        return Holding(group, fixed, options.saddle)

    def relax(
        self, defect: EmbeddedDefect, positions: Array, options: Options, relistings: int, logs: Logs
    ) -> RunEnd:
        """As `minimise`. The start is what the constraints allow of the `positions` (n, 3)."""
        start = defect.system.start
        operations = self.group.acting_on(defect) if self.group else CellOperations.identity(len(start))
        constraints = AllowedMoves.of(defect, operations, self.fixed)
        positions = start + constraints.allowed_part(positions - start)
        is_pinned = False
        with logs.writing() as write:
            if self.seeks_saddle:
                # The forces of an unrelaxed start would mislead a climb, so the added ions wait at first.
                waiting = AllowedMoves.of(defect, operations, np.ones_like(self.fixed))
                solution = descend(waiting.imposed_on(defect), positions, options, relistings, write)
                # If they may not move at all, a climb could only tear the crystal around them apart.
                is_pinned = constraints.basis.shape == waiting.basis.shape
                may_climb = solution.converged and not is_pinned
                if may_climb and not self._is_held_on_saddle(defect, solution, options):
                    solution = climb(constraints.imposed_on(defect), solution, options, write)
            else:
                solution = descend(constraints.imposed_on(defect), positions, options, relistings, write)
        end = self._examined(defect, solution, options)
        notes = self._lost_symmetry(len(operations.rotations))
        if is_pinned and solution.converged and not end.is_ordinary_saddle:
            notes += (NOTHING_CLIMBS(),)
        return replace(end, notes=notes)

    def _is_held_on_saddle(self, defect: EmbeddedDefect, solution: Solution, options: Options) -> bool:
        """Whether the saddle is reached already. Constraints may forbid its mode, and a climb would leave."""
        if self.group is None and not self.fixed.any():
            return False
        return self._examined(defect, solution, options).is_ordinary_saddle

    def _lost_symmetry(self, n_kept: int) -> tuple[Note, ...]:
        if self.group is None:
            return ()
        if len(self.group) == 1:
            return (NO_SYMMETRY(),)
        return (SYMMETRY_LOST(kept=n_kept, total=len(self.group)),) if n_kept < len(self.group) else ()

    def _examined(self, defect: EmbeddedDefect, solution: Solution, options: Options) -> RunEnd:
        """What the end of a run is once the constraints are lifted."""
        if not solution.converged:  # What the run knows of the curvature holds only within the constraints.
            return RunEnd(replace(solution, verification="none", negative_modes=None, threshold=None))
        fmax = options.force_tolerance(defect.system.fmax)
        solution, gradient = with_free_modes(defect, solution, fmax)
        borne = (solution.gradient - gradient).reshape(-1, 3)
        on_added = borne[len(defect.atoms) - len(self.fixed) : len(defect.atoms)]
        # On a cutoff the forces have two values, and that is not the constraints' doing.
        counted_forces = on_added if solution.pairs_on_cutoffs else borne
        force = float(np.linalg.norm(counted_forces, axis=1).max(initial=0.0))
        if force < max(_NEGLIGIBLE_FORCE, _NEGLIGIBLE_IN_TOLERANCES * fmax):
            return RunEnd(self._with_message(solution, 0.0))
        return RunEnd(self._with_message(solution, force), force, on_added.sum(axis=0))

    def _with_message(self, solution: Solution, force: float) -> Solution:
        held = ["the symmetry kept"] if self.group else []
        if self.fixed.any():
            held.append(f"{counted(int(self.fixed.any(axis=1).sum()), 'ion')} fixed")
        headline = f"Converged with {' and '.join(held)}" if held else "Converged"
        largest = f"the largest force is {solution.history[-1].fmax:.1e}"
        subject = "With every ion free, it" if held else "It"
        message = f"{headline}: {largest}. {subject} {_kind_of_point(solution, force)}."
        return solution.with_message(Outcome.CONVERGED, message)


def _kind_of_point(solution: Solution, force: float) -> str:
    """The rest of a sentence that says what the structure is."""
    if force:
        return f"is not at rest, since it takes {force:.3g} eV/Å to hold"
    if solution.negative_modes is None:
        return "may be a minimum or a saddle, since its curvature could not be measured"
    modes = counted(solution.negative_modes, "negative mode")
    if solution.verification == "none":
        return f"is a saddle with at least {modes}"
    how = "exactly" if solution.verification == "exact" else "iteratively"
    return (
        f"is a saddle with {modes} (counted {how})"
        if solution.negative_modes
        else f"is a minimum (verified {how})"
    )
