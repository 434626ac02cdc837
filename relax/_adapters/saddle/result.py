"""What `find_saddle` returns."""

import math
from dataclasses import dataclass

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from ..._base import Column, Table
from ..._core import Step
from ..._core.problem import Array
from ..._core.saddles import Pathway


@dataclass(frozen=True, eq=False, repr=False)
class SaddleResult:
    """The path between two minima, as `find_saddle` returns it.

    Attributes:
        barrier: The height in eV of the highest saddle above the initial minimum. It is NaN unless the
            outcome is "converged" or "forked".
        reverse_barrier: The same above the final minimum.
        converged: Whether each saddle has small forces and one negative mode, and going downhill on both
            sides of them joins the two ends.
        outcome: "converged"; "forked" if a way down can also end in another minimum; "elsewhere" if the
            saddles found join other minima; or why the search failed, as for `MINIM`.
        message: The outcome in words. If the path leads elsewhere, it says how far from each end.
        negative_modes: Their number at the highest saddle, or None if it is unknown.
        verification: How they were counted: "exact", "iterative" or "none", as for `MINIM`.
        atoms: The highest saddle, with the calculator. If there is none, it is where the search stopped.
        mode: The unit vector (N, 3) along which the path crosses that saddle, or None.
        saddles: Each saddle in turn, with its energy and forces. Number i lies between `minima` i and i + 1.
        minima: The minima in turn, ends included. If the path leads elsewhere, these are the ones it joins.
        images: The points of the descents, from end to end, with their energies and forces.
        history: The steps of the search that found `atoms`.
    """

    barrier: float
    reverse_barrier: float
    converged: bool
    outcome: str
    message: str
    negative_modes: int | None
    verification: str
    atoms: Atoms
    mode: Array | None
    saddles: list[Atoms]
    minima: list[Atoms]
    images: list[Atoms]
    history: list[Step]

    def __repr__(self) -> str:
        found = "no barrier" if math.isnan(self.barrier) else f"barrier {self.barrier:.4f} eV"
        return f"<SaddleResult {self.atoms.get_chemical_formula()}: {found}, {self._verdict()}>"

    def _repr_html_(self) -> str:
        rows = [("Outcome", self._verdict()), ("Saddles", str(len(self.saddles)))]
        if not math.isnan(self.barrier):
            rows.append(("Barrier", f"{self.barrier:.4f} eV"))
            rows.append(("Reverse barrier", f"{self.reverse_barrier:.4f} eV"))
        columns = [Column(align="left"), Column(align="left")]
        return Table(columns, rows, self.atoms.get_chemical_formula(), [self.message]).html()

    def _verdict(self) -> str:
        if not self.converged:
            return f"NOT CONVERGED ({self.outcome})"
        return "converged, but NOT VERIFIED" if self.negative_modes is None else "converged"


def saddle_result(path: Pathway, initial: Atoms) -> SaddleResult:
    """A path of positions (3N,), as copies of the `initial` atoms."""

    def snapshot(x: Array, energy: float, gradient: Array) -> Atoms:
        image: Atoms = initial.copy()
        image.positions = x.reshape(-1, 3)
        forces = -gradient.reshape(-1, 3)
        image.calc = SinglePointCalculator(image, energy=energy, free_energy=energy, forces=forces)
        return image

    top = path.highest or path.search
    atoms = snapshot(top.x, top.energy, top.gradient)
    atoms.calc = initial.calc
    return SaddleResult(
        barrier=path.barrier,
        reverse_barrier=path.reverse_barrier,
        converged=path.converged,
        outcome=path.outcome,
        message=path.message,
        negative_modes=top.negative_modes,
        verification=top.verification,
        atoms=atoms,
        mode=None if top.mode is None else top.mode.reshape(-1, 3),
        saddles=[snapshot(saddle.x, saddle.energy, saddle.gradient) for saddle in path.saddles],
        minima=[snapshot(point.x, point.f, point.g) for point in path.minima],
        images=[snapshot(point.x, point.f, point.g) for point in path.points],
        history=top.history,
    )
