"""The ASE calculator of an embedded cluster."""

from dataclasses import replace
from typing import Any

from ase import Atoms

from .._model.ion_types import species_of
from .calculator import PairCalculator, ions_key
from .cell import ACCURACY
from .cluster import ClusterSurface
from .curvature import PairCurvature


class ClusterCalculator(PairCalculator):
    """The defect energy as a function of the free ions. Shells and the surroundings follow them."""

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012

    def __init__(self, cluster: ClusterSurface, offset: float) -> None:
        self._cluster = cluster
        self._offset = offset
        super().__init__(cluster.model)

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change `backend`."""
        if parameters.get("accuracy", ACCURACY) != ACCURACY:
            raise ValueError("A cluster's lattice sums have a fixed accuracy; only its backend can be set.")
        return super().set(**parameters)

    def calculate(self, *args: Any, **keywords: Any) -> None:
        super().calculate(*args, **keywords)
        self.results["energy"] = self.results["free_energy"] = self.results["energy"] + self._offset

    def curvature_source(self, atoms: Atoms) -> PairCurvature:
        return replace(super().curvature_source(atoms), anchored=True)

    def _surface_of(self, atoms: Atoms) -> ClusterSurface:
        ions = ions_key(atoms)
        own = self._cluster.symbols
        if ions != self._ions and (len(atoms) != len(own) or species_of(self.model, atoms) != own):
            raise ValueError("A cluster's calculator serves its own ions only; call defect_cluster again.")
        self._ions = ions
        self._cluster.backend = self.parameters["backend"]
        return self._cluster
