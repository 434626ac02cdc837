"""A defect at several sizes, extrapolated to the dilute limit."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base import Column, Table
from ..._base.stored import Format, Stored
from ...potentials._interface import Array
from ..embeddings import ELASTIC_IMAGES
from .defect import (
    FALLEN,
    DefectResult,
    embedding_of,
    have_one_state,
    provenance_of,
    why_no_minimum,
    with_change_noted,
)
from .digits import with_error_text


@dataclass(frozen=True, eq=False, repr=False)
class SizeSeries(Stored):
    """One defect's `results` in order of size, and their limit.

    The error of a size falls as 1/N in the number N of free ions; for a charged defect in a frozen
    crystal, as N^(−1/3); without charges and corrected for its elastic images, as N^(−5/3).
    docs/method/sizes.md gives the fit. It takes only the sizes that end in the same state as the largest.

    Attributes:
        results: One for each size, the smallest first.
    """

    _FORMAT = Format("minim-relax-series")
    _DERIVED = ("energy", "error", "converged")

    results: tuple[DefectResult, ...]

    def __post_init__(self) -> None:
        if len({len(result.atoms) for result in self.results}) < 2:
            raise ValueError("A series needs at least two sizes with different numbers of ions.")

    @property
    def _power(self) -> Fraction:
        first = self.results[0]
        # Among ions, a neutral defect may have an electric dipole, whose images are left and fall as 1/N.
        dielectric = provenance_of(first).bulk.static_dielectric
        has_no_ions = dielectric is None or np.allclose(dielectric, np.eye(3))
        if has_no_ions and all(ELASTIC_IMAGES in result.corrections for result in self.results):
            return Fraction(5, 3)
        return embedding_of(first).size_power(first.charge)

    @property
    def abscissa(self) -> Array:
        """(n,) the power of each size in which the energy is linear."""
        return np.asarray(
            (1 / np.array([len(result.atoms) for result in self.results])) ** float(self._power)
        )

    @property
    def abscissa_label(self) -> str:
        """The abscissa in words."""
        return "1 / free ions" if self._power == 1 else f"1 / (free ions)^({self._power})"

    @property
    def energies(self) -> Array:
        """(n,) the defect energies in eV; NaN for a size that collapsed."""
        return np.array([np.nan if run.outcome in FALLEN else run.defect_energy for run in self.results])

    @property
    def converged(self) -> bool:
        """Whether every size converged. If not, `energy` and `error` are NaN."""
        return all(result.converged for result in self.results)

    @cached_property
    def same_state(self) -> NDArray[np.bool_]:
        """(n,) whether each size ended in the state of the largest. The others are left out of the fit."""
        return np.array([have_one_state(result, self.results[-1]) for result in self.results])

    @property
    def _has_limit(self) -> bool:
        fitted = self.abscissa[self.same_state]
        return self.converged and len(set(fitted.tolist())) > 1

    def _line(self, left_out: int | None = None) -> Array:
        """The intercept and slope. Large sizes weigh more, since what the line leaves out fades too."""
        used = [index for index in np.flatnonzero(self.same_state) if index != left_out]
        x, y = self.abscissa[used], self.energies[used]
        if not self._has_limit:
            return np.array([np.nan, 0.0])
        if not np.ptp(x):
            return np.array([y.mean(), 0.0])
        return np.asarray(np.polynomial.polynomial.polyfit(x, y, 1, w=1 / x))

    def fit(self, abscissa: ArrayLike) -> Array:
        """The fitted energy in eV at values of the abscissa."""
        return np.asarray(np.polynomial.polynomial.polyval(np.asarray(abscissa, float), self._line()))

    @property
    def energy(self) -> float:
        """The defect energy at infinite size, in eV; NaN if no smaller size ends as the largest does."""
        return float(self._line()[0])

    @property
    def error(self) -> float:
        """An estimate of the error of `energy`, in eV.

        It is the most that the limit moves when a size is left out, and at least half of the distance
        from the largest size to the limit.
        """
        moves = [abs(self._line(left_out)[0] - self.energy) for left_out in range(len(self.results))]
        return float(max(*moves, abs(self.energies[-1] - self.energy) / 2))

    def summary(self) -> str:
        """The series as text."""
        table = self._table()
        lines = [table.title, "  Free ions  Defect energy (eV)  Outcome"]
        lines += [f"  {n_ions:9}  {energy:>18}  {outcome}" for n_ions, energy, outcome in table.rows]
        return "\n".join([*lines, *table.notes])

    def __repr__(self) -> str:
        largest = self.results[-1]
        name = f"{largest.name}, now {largest.description}" if largest.changed_identity else largest.name
        sizes = f"{len(self.results)} sizes"
        if self.converged and not self.same_state.all():
            sizes += f", {np.count_nonzero(~self.same_state)} in another state"
        return f"<SizeSeries {name}, {sizes}: {self._limit_text()}>"

    def _repr_html_(self) -> str:
        return self._table().html()

    def _limit_text(self) -> str:
        if not self.converged:
            return "nothing, as a size did not converge"
        if not self._has_limit:
            return "nothing, as no smaller size ends in the state of the largest"
        return f"{with_error_text(self.energy, self.error, most=4)}, linear in {self.abscissa_label}"

    def _table(self) -> Table:
        columns = [Column("Free ions"), Column("Defect energy", "eV"), Column("Outcome", align="left")]
        rows = []
        for result, is_fitted in zip(self.results, self.same_state, strict=True):
            energy = "none" if result.outcome in FALLEN else f"{result.defect_energy:z.6f}"
            is_no_minimum = result.converged and not result.verified
            doubt = f", {why_no_minimum(result) or 'not verified'}" if is_no_minimum else ""
            if self.converged and not is_fitted:
                doubt += f", left out as another state: {result.description}"
            rows.append((len(result.atoms), energy, result.outcome + doubt))
        noted = map(with_change_noted, self.results)
        distinct_notes = dict.fromkeys(note for result in noted for note in result.notes)
        notes = [
            f"Extrapolated: {self._limit_text()}",
            f"The largest ended as: {self.results[-1].description}",
            *(f"Note: {note}" for note in distinct_notes),
        ]
        return Table(columns, rows, f"{self.results[0].name}: size series", notes)
