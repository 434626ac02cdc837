"""What a calculator may offer MINIM beyond forces."""

from contextlib import AbstractContextManager
from typing import Any, Protocol, runtime_checkable

from ase import Atoms

from ..._core.problem import Array, Hold, Operator, Sparse


class CurvatureSource(Protocol):
    """What `calc.curvature_source(atoms)` returns. Each answer is for the atoms as they are when it is asked.

    Vectors (3N,) hold x, y and z of each atom in turn. Curvatures are in eV/Å².
    """

    @property
    def anchored(self) -> bool:
        """Whether something outside the atoms holds them, so that no rigid motion is free."""

    @property
    def dense_only(self) -> bool:
        """Whether `hessian` is all there is: `hessian_operator` and `strain_hessian` are then not used."""

    def hessian(self) -> Array:
        """d²E/dx² (3N, 3N). MINIM does not modify it."""

    def hessian_operator(self) -> Operator:
        """The map v → Hv, which stays valid after the atoms have moved on."""

    def strain_hessian(self) -> tuple[Array, Array, Array]:
        """The second derivatives (3N, 3N), (3N, 9) and (9, 9) in u and e, for positions (I + e)(x + u)."""

    def preconditioner(self) -> Operator | None:
        """A positive definite approximation of v → H⁻¹v, or None to leave that to MINIM's bond model."""

    def hazard(self) -> str | None:
        """A sentence on what has collapsed, if anything has."""

    def safe_step(self, step: Array) -> float:
        """The fraction, in (0, 1], of a step (N, 3) that carries no pair of atoms over its barrier."""

    def thread_limit(self) -> AbstractContextManager[None]:
        """A context within which BLAS has the number of threads that suits this calculator."""


@runtime_checkable
class KinkSource(Protocol):
    """A curvature source that also knows where its forces jump. The core's `Kinks` documents the methods."""

    def revised_hold(self, hold: Any, force: float, *, is_stuck: bool, ridges: bool) -> Hold:
        """`Kinks.revised`, for the atoms as they are."""

    def apply_hold(self, hold: Any) -> None:
        """`Kinks.apply`."""

    def held_springs(self) -> Sparse:
        """`Kinks.springs`, for the atoms as they are."""


def curvature_source(atoms: Atoms | None) -> CurvatureSource | None:
    """The source of the atoms' calculator, if it has one."""
    offer = getattr(getattr(atoms, "calc", None), "curvature_source", None)
    return None if offer is None else offer(atoms)
