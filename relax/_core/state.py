"""What a run has learnt so far, from which another run continues with the same steps.

These records are the layout of a restart file, so a change to them needs a new version of that file. For
atoms, lengths are in Å and energies in eV. Vectors have the shape (n,) of the problem's x.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self, TypeAlias

from .problem import Array, Point

ExactArray: TypeAlias = Annotated[Array, "stored bit for bit"]
AnyFloat: TypeAlias = Annotated[float, "may be infinite or NaN"]


@dataclass(frozen=True, eq=False)
class SavedPoint:
    """A `Point`, under the names that a file gives to its parts."""

    x: ExactArray
    energy: float
    gradient: ExactArray
    fmax: float

    @classmethod
    def of(cls, point: Point) -> Self:
        return cls(point.x, point.f, point.g, point.fmax)

    def point(self) -> Point:
        return Point(self.x, self.energy, self.gradient, self.fmax)


@dataclass(frozen=True, eq=False)
class SecantPair:
    """A step and the change of the gradient over it: each (n,), or (n, j) for j that were taken together."""

    step: ExactArray
    gradient_change: ExactArray


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseState:
    """What a minimiser with a dense Hessian remembers. Hessians are not kept, but computed again.

    Attributes:
        factorised_at: Where the Hessian belongs whose factor is being reused, if one is.
        secant_pairs: The steps since then.
        previous_point: Where a Newton step to the present point began.
        scaling: The scale of each variable of a general function.
    """

    kind: Literal["dense"] = "dense"
    factorised_at: SavedPoint | None
    secant_pairs: list[SecantPair]
    previous_point: SavedPoint | None
    scaling: ExactArray | None


@dataclass(frozen=True, eq=False, kw_only=True)
class IterativeState:
    """What a minimiser without a dense Hessian remembers.

    Attributes:
        preconditioned_at: The x at which the preconditioner was built.
        secant_pairs: The steps that correct it, oldest first.
        was_concave: Whether the last step met less curvature than was expected, or none.
        previous_gradient_norm: That before the last step.
    """

    kind: Literal["iterative"] = "iterative"
    preconditioned_at: ExactArray | None
    secant_pairs: list[SecantPair]
    was_concave: bool
    previous_gradient_norm: AnyFloat


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseClimbState:
    """What a search for a saddle with a dense Hessian remembers: where to look for the lowest mode."""

    kind: Literal["dense"] = "dense"
    mode_guess: ExactArray | None


@dataclass(frozen=True, eq=False, kw_only=True)
class QuasiNewtonModel:
    """A Hessian that may be indefinite, as a correction to a preconditioner M.

    Attributes:
        preconditioned_at: The x at which M was built.
        force_basis: Columns P (n, k) that span every gradient met.
        move_basis: M⁻¹P (n, k).
        removed_modes: The directions that were not free at the last point, in columns.
        secant_pairs: The steps and probes that correct M, oldest first.
    """

    preconditioned_at: ExactArray | None
    force_basis: ExactArray
    move_basis: ExactArray
    removed_modes: ExactArray | None
    secant_pairs: list[SecantPair]


@dataclass(frozen=True, eq=False, kw_only=True)
class QuasiNewtonClimbState:
    """What a search for a saddle without a dense Hessian remembers.

    Attributes:
        model: Its Hessian.
        all_rigid_motions_free: Whether every translation and rotation that the problem offers costs nothing.
        free_rigid_motions: The mixtures (k, j) of those k that cost nothing; None until they are tested.
    """

    kind: Literal["quasi-newton"] = "quasi-newton"
    model: QuasiNewtonModel
    all_rigid_motions_free: bool
    free_rigid_motions: ExactArray | None


@dataclass(eq=False, kw_only=True)
class RunawayState:
    """What tells whether the energy falls without end. Distances are measured from the `origin`.

    Attributes:
        origin: The x at which the run began.
        next_test_distance: The distance beyond which the fall is next tested.
        tested_distance: The distance at the last test.
        tested_energy: The energy there.
        fall_per_distance: How steeply the energy had fallen on the way there.
    """

    origin: ExactArray
    next_test_distance: float
    tested_distance: float = 0.0
    tested_energy: float
    fall_per_distance: AnyFloat = math.inf


@dataclass(eq=False, kw_only=True)
class ProgressState:
    """What tells whether a run has stalled. Progress is a clear fall of the energy or of the gradient.

    Attributes:
        lowest_energy: The lowest energy at which there was progress.
        lowest_fmax: The lowest fmax of any point so far.
        last_progress_at: The x at which there last was progress.
        gradient_norm: That at this x.
        path_length: The summed lengths of the steps since.
        idle_steps: Their number.
        blocked_steps: The steps in a row that a collapse or a non-finite value has shortened.
    """

    lowest_energy: float
    lowest_fmax: float
    last_progress_at: ExactArray
    gradient_norm: float
    path_length: float = 0.0
    idle_steps: int = 0
    blocked_steps: int = 0


@dataclass(frozen=True, eq=False)
class MonitorState:
    progress: ProgressState
    runaway: RunawayState


@dataclass(eq=False, kw_only=True)
class LineSearchState:
    """How far the energy and the forces can be trusted.

    Attributes:
        energy_noise: The largest noise or jump that the energy has shown.
        force_error: The largest difference between a force and the slope of the energy that was tolerated.
        first_energy: That before the first step, or NaN until then. It sets a general function's scale.
        first_gradient_norm: The same for the gradient.
    """

    energy_noise: float = 0.0
    force_error: float = 0.0
    first_energy: AnyFloat = math.nan
    first_gradient_norm: AnyFloat = math.nan


SolverState: TypeAlias = DenseState | IterativeState
ClimbCurvatureState: TypeAlias = DenseClimbState | QuasiNewtonClimbState


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustState:
    """A run of the robust strategy.

    Attributes:
        energy: That at the present point. With `fmax`, it shows whether the function is still the same.
        fmax: The largest force there.
        trust_radius: The longest next step.
        verify_below_fmax: The force below which a verification that has failed is worth repeating.
        curvature: What the solver remembers, if anything.
    """

    kind: Literal["robust"] = "robust"
    energy: float
    fmax: float
    trust_radius: AnyFloat
    verify_below_fmax: AnyFloat
    monitor: MonitorState
    line_search: LineSearchState
    curvature: SolverState | None


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassicState:
    """A run of the classic strategy, whose choice of direction depends on the number of `iterations`."""

    kind: Literal["classic"] = "classic"
    energy: float
    fmax: float
    iterations: int
    monitor: MonitorState


@dataclass(frozen=True, eq=False, kw_only=True)
class ClimbState:
    """A search for a saddle.

    Attributes:
        energy: That at the present point. With `fmax`, it shows whether the function is still the same.
        fmax: The largest force there.
        trust_radius: The longest next step.
        last_step: The step that led here.
        last_uphill_direction: The unit vector along which that step climbed.
        was_mispredicted: Whether the model failed to predict it.
        long_steps: The number of long steps so far.
        lowest_fmax: The lowest fmax since the last of them.
        idle_steps: The steps in a row that have not lowered that.
    """

    kind: Literal["climb"] = "climb"
    energy: float
    fmax: float
    trust_radius: AnyFloat
    last_step: ExactArray | None
    last_uphill_direction: ExactArray | None
    was_mispredicted: bool
    long_steps: int
    lowest_fmax: AnyFloat
    idle_steps: int
    curvature: ClimbCurvatureState


RunState: TypeAlias = RobustState | ClassicState | ClimbState
