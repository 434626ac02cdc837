"""Atoms in a fixed cell."""

from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.filters import OptimizableFilter

from ..._core import Problem
from ..._core.problem import Array, Operator
from ..memory import require_dense
from .bonds import bond_model
from .constraints import Constraints
from .hessians import HessianOption, HessianProvider, find_provider, is_fixed_matrix, positive_guess
from .surface import OptimizableSurface, warn_unused_hessian

# The generators of rotations about x, y and z.
_GENERATORS = np.cross(np.eye(3)[:, None, :], np.eye(3)[None, :, :])
_VACUUM = 3.0  # Å. A wider gap between planes of atoms is spanned by no bond.


class PositionSurface(OptimizableSurface):
    """x is the positions (3N,). `visible` selects the atoms that a plain Filter shows."""

    coordinates = "positions"
    atoms: Atoms

    def __init__(self, optimizable: Any, atoms: Atoms, visible: Any = None) -> None:
        super().__init__(optimizable, atoms)
        self._hidden = np.full(len(atoms), visible is not None)
        if visible is not None:
            self._hidden[visible] = False
        self.constraints = Constraints(atoms, self._hidden)

    def _setup(self) -> tuple[object, ...]:
        if not isinstance(self.optimizable, OptimizableFilter):
            return super()._setup()
        return (*super()._setup(), np.asarray(self.optimizable.filterobj.index).tobytes())

    def read(self) -> Array:
        return np.asarray(self.atoms.get_positions().ravel())

    def _write(self, x: Array) -> None:
        self.atoms.positions[:] = x.reshape(-1, 3)

    def _gradient(self, x: Array) -> Array:
        g: Array = -np.asarray(self.atoms.get_forces(), dtype=float)
        g[self._hidden] = 0.0
        return g.ravel()

    def problem(self, hessian: HessianOption) -> Problem:
        atoms = self.atoms
        source = self._source
        constraints = self.constraints
        is_anchored = source is not None and source.anchored
        problem = Problem(
            self.evaluate,
            block=3,
            basis=constraints.basis(),
            null_space=self._at(constraints.normals) if constraints.has_normals else None,
            retract=self._retract if constraints.curved else None,
            symmetries=None if is_anchored else self._symmetries,
            model=self._at(lambda: bond_model(atoms)),
            hazard=self._hazard(),
            kinks=self._kinks(),
            safe_step=None if source is None else self._safe_step,
            require_dense=require_dense,
        )
        if not len(atoms):
            return problem
        if is_fixed_matrix(hessian):
            guess = positive_guess(hessian, 3 * len(atoms))
            return replace(problem, model=lambda x: guess)
        if hessian is None and source is not None:
            inverse = self._at(source.preconditioner)
            problem = replace(problem, preconditioner=inverse, preconditioner_adapts=not is_anchored)
        if constraints.unknown:
            # Differences of the constrained forces hold the constraint's own curvature, whatever it is.
            if callable(hessian):
                warn_unused_hessian()
            return problem
        provider = find_provider(atoms, hessian)
        return problem if provider is None else self._with_curvature(problem, provider)

    def _with_curvature(self, problem: Problem, provider: HessianProvider) -> Problem:
        """The problem with the provider's curvature, and any that the constraints add."""
        constraints = self.constraints

        def dense() -> Array:
            matrix = provider.dense()
            return np.asarray(matrix + constraints.curvature()) if constraints.add_curvature else matrix

        def operator() -> Operator:
            assert provider.operator is not None
            product = provider.operator()
            if not constraints.add_curvature:
                return product
            added = constraints.curvature()
            return lambda v: np.ravel(product(v)) + added @ v

        return replace(
            problem,
            hessian=self._at(dense),
            hessian_operator=None if provider.operator is None else self._at(operator),
        )

    def _retract(self, x: Array, s: Array) -> Array:
        """Ask for x + s, and see where the constraints put the atoms."""
        self.place(x)
        self._placed = None
        self.atoms.set_positions((x + s).reshape(-1, 3))
        return self.adopt()

    def _safe_step(self, x: Array, s: Array) -> float:
        assert self._source is not None
        self.place(x)
        return float(self._source.safe_step(s.reshape(-1, 3)))

    def _symmetries(self, x: Array, g: Array) -> tuple[Array, Array]:
        return rigid_motions(x.reshape(-1, 3), g.reshape(-1, 3), rotations=self._may_rotate())

    def _may_rotate(self) -> bool:
        """Whether there is vacuum in two directions. Trying to rotate a crystal would waste forces."""
        atoms = self.atoms
        if atoms.pbc.sum() < 2:
            return True
        scaled = np.sort(atoms.get_scaled_positions(), axis=0)
        next_image = scaled[:1] + 1
        widest_gaps = np.diff(scaled, axis=0, append=next_image).max(axis=0) * atoms.cell.lengths()
        has_vacuum = ~atoms.pbc | (widest_gaps > _VACUUM)
        return bool(has_vacuum.sum() >= 2)


def rigid_motions(r: Array, g: Array, *, rotations: bool) -> tuple[Array, Array]:
    """Translations and rotations C (3N, k) of positions r (N, 3), and HC if they are symmetries.

    A translation leaves the gradient g (N, 3) as it is, and a rotation turns it with the atoms.
    """
    modes = np.zeros((len(r), 3, 6 if rotations else 3))
    images = np.zeros_like(modes)
    modes[:, :, :3] = np.eye(3)
    if rotations:
        modes[:, :, 3:] = ((r - r.mean(axis=0)) @ _GENERATORS).transpose(1, 2, 0)
        images[:, :, 3:] = (g @ _GENERATORS).transpose(1, 2, 0)
    return modes.reshape(r.size, -1), images.reshape(r.size, -1)
