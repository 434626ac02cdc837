"""The hops of a defect, and the diffusion that follows from them."""

import math
import os
import warnings
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from ase import units
from numpy.typing import ArrayLike

from ..._base.codec import NOT_STORED, check_one_of, to_data
from ..._base.stored import Format, Stored
from ..._base.tables import Column, Table
from ..._defects.embeddings import EMBEDDINGS
from ..._defects.results.digits import AT_THIS_SIZE, counted, energy_text, error_text, with_error_text
from ..._defects.results.text import Listing, itemised, joined, paragraphs
from ..._records import upgrades
from ..._records.provenance import Provenance
from ...potentials._interface import Array
from .hop_result import Hop
from .network import Network

INDEX = "migration.json"
_SUMMARY_TEMPERATURE = 1000.0  # K
_UNFINISHED = "This migration has not run to its end; run it again to finish it."


@dataclass(frozen=True)
class DefectSite:
    """A distinct minimum of the defect that migrates.

    Attributes:
        name: Such as "O1" for a vacancy, or "i2 split" for an interstitial.
        energy: In eV above the lowest site.
        multiplicity: The number of such sites in a primitive cell, if each orientation counts as one.
        position: That of one of them, in fractions of the host's cell.
    """

    name: str
    energy: float
    multiplicity: int
    position: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class MigrationResult(Stored):
    """The distinct hops of a defect, and the diffusion that follows from them.

    Attributes:
        name: That of the defect.
        max_distance: The distance in Å out to which hops were sought.
        hops: One of each set of equivalent hops, those that failed included.
        sites: The distinct minima that they join.
        network: The sites and saddles on which the defect walks. Beside a fixed defect there is none,
            and so no diffusivity.
        missing: What the network lacks, such as a hop that failed.
        notes: Sentences on what a reader of the result should know.
        files: The reports that were written.
        inputs: What tells this migration's folder from another's.
    """

    _FORMAT = Format("minim-relax-migration", [upgrades.migration_1_to_2])
    _DERIVED = ("converged",)

    name: str
    _provenance: Provenance
    inputs: dict[str, Any] = field(default_factory=dict)
    max_distance: float = 0.0
    hops: tuple[Hop, ...] = ()
    sites: tuple[DefectSite, ...] = ()
    network: Network | None = None
    missing: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), metadata=NOT_STORED)

    def __post_init__(self) -> None:
        check_one_of("provenance.sizes.method", self._provenance.sizes["method"], list(EMBEDDINGS))

    @property
    def failures(self) -> tuple[Hop, ...]:
        """The hops that have no barrier. The `message` of each gives the cause."""
        return tuple(hop for hop in self.hops if not hop.has_barrier)

    @property
    def converged(self) -> bool:
        """Whether there are hops, and every one has converged."""
        return bool(self.hops) and all(hop.converged for hop in self.hops)

    def diffusivity(self, temperature: float) -> Array:
        """The defect's own diffusion tensor (3, 3) in cm²/s, at a temperature in K and in the host's frame.

        It is exact for one defect on this network, with the sites' populations and the drift between unlike
        sites. It is not a tracer coefficient, which also has the concentration and a correlation factor.
        """
        return self._checked_network().diffusivity(_kelvin(temperature))

    def activation_energy(self, temperature: float, direction: ArrayLike | None = None) -> float:
        """−d ln D/d(1/kT) in eV, for the mean diffusivity or that along a Cartesian `direction`."""
        return _activation_energy(self._checked_network(), _kelvin(temperature), direction)

    def populations(self, temperature: float) -> dict[str, float]:
        """The share of its time that the defect spends on each of the `sites`, at a temperature in K."""
        weights = self._checked_network().site_weights(_kelvin(temperature))
        return {site.name: float(w / weights.sum()) for site, w in zip(self.sites, weights, strict=True)}

    @property
    def percolation_barriers(self) -> tuple[float, ...]:
        """The lowest saddle energies that let the defect cross the crystal in one, two and three dimensions.

        They are in eV above the lowest site, and infinite where these hops are not enough.
        """
        return self._checked_network().percolation_barriers()

    def _checked_network(self) -> Network:
        if self.network is None:
            raise ValueError(
                "Beside a fixed defect the hops do not repeat through the crystal, so a long-range "
                "diffusivity has no meaning; use their barriers, or leave the fixed defect out."
                if self.hops
                else _UNFINISHED
            )
        if self.missing:
            warnings.warn(f"The diffusivity lacks {'; '.join(self.missing)}.", stacklevel=3)
        elif math.isinf(self.network.percolation_barriers()[2]):
            warnings.warn(
                f"Hops of up to {self.max_distance:.3g} Å do not cross the crystal in every direction.",
                stacklevel=3,
            )
        return self.network

    @property
    def provenance(self) -> dict[str, Any]:
        """The model, the host, the defect, the settings and the version, as for a `DefectResult`."""
        return dict(to_data(self._provenance))

    def summary(self) -> str:
        """The tables of hops and sites, the diffusion at 1000 K and the failures, for a terminal."""
        if not self.hops:
            return _UNFINISHED
        return joined(
            [_title(self)],
            [hop_table(self).text()],
            _paths_with_minima(self, itemised),
            [_site_table(self).text()] if len(self.sites) > 1 else [],
            *_closing_sections(self, itemised),
        )

    def __repr__(self) -> str:
        barriers = [hop for hop in self.hops if hop.has_barrier]
        parts = [counted(len(self.hops), "hop"), counted(len(self.failures), "failure")]
        if barriers:
            lowest = min(barriers, key=lambda hop: hop.barrier)
            parts.append(f"lowest barrier {with_error_text(lowest.barrier, lowest.error)}")
        return f"<MigrationResult {self.name} in {self._provenance.bulk.formula}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        if not self.hops:
            return Table([], [], _UNFINISHED).html()
        sections = [_paths_with_minima(self, paragraphs), *_closing_sections(self, paragraphs)]
        notes = [line for section in sections for line in section]
        hops = replace(hop_table(self), title=_title(self), notes=notes).html()
        return hops + _site_table(self).html() if len(self.sites) > 1 else hops

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote, or a migration's folder."""
        return super().load(Path(path) / INDEX if Path(path).is_dir() else path)


def provenance_of_migration(result: MigrationResult) -> Provenance:
    """The typed record behind the dictionary that users get."""
    return result._provenance


def _title(result: MigrationResult) -> str:
    provenance = result._provenance
    return (
        f"{result.name} in {provenance.host_and_model()}, {EMBEDDINGS[provenance.sizes['method']].title}: "
        f"hops to {result.max_distance:.3g} Å"
    )


def _site_table(result: MigrationResult) -> Table:
    columns = [Column("Site", align="left"), *map(Column, ("Energy (eV)", "Per cell", "Fractional position"))]
    error = _largest_error(result)
    rows = []
    for site in result.sites:
        position = " ".join(f"{x:z7.4f}" for x in site.position)
        rows.append([site.name, energy_text(site.energy, error), site.multiplicity, position])
    return Table(columns, rows)


def _paths_with_minima(result: MigrationResult, listing: Listing) -> list[str]:
    paths = [
        f"Hop {number}: {_stages(hop)}"
        for number, hop in enumerate(result.hops, 1)
        if hop.has_barrier and len(hop.saddles) > 1
    ]
    return listing("Paths with minima on the way, in eV above their starts:", paths)


def _closing_sections(result: MigrationResult, listing: Listing) -> list[list[str]]:
    """The diffusion and the doubts, with each heading and its items set by `listing`."""
    messages = {hop: f"Hop {number}: {hop.message}" for number, hop in enumerate(result.hops, 1)}
    return [
        diffusion_lines(result),
        [AT_THIS_SIZE] if any(hop.has_barrier and hop.error is None for hop in result.hops) else [],
        listing("Failed:", [messages[hop] for hop in result.failures]),
        listing("Forked:", [messages[hop] for hop in result.hops if hop.outcome == "forked"]),
        listing("Notes:", result.notes),
    ]


def hop_table(result: MigrationResult) -> Table:
    """One row per hop. Columns that say nothing are left out."""

    def number(value: float | None, digits: int = 3) -> str:
        return "" if value is None or math.isnan(value) else f"{value:z.{digits}f}"

    hops, is_plain = result.hops, all(hop.mechanism == "direct" for hop in result.hops)
    columns = {
        Column("Hop"): [str(number) for number in range(1, len(hops) + 1)],
        Column("From", align="left"): [hop.start for hop in hops],
        Column("To", align="left"): [hop.end for hop in hops],
        Column("Mechanism", align="left"): ["" if is_plain else hop.mechanism for hop in hops],
        Column("Distance", "Å"): [number(hop.distance) for hop in hops],
        Column("From fixed", "Å"): [" to ".join(number(x, 2) for x in hop.separations) for hop in hops],
        Column("Multiplicity"): [
            f"{hop.multiplicity}" + f" × {hop.routes}" * (hop.routes > 1) for hop in hops
        ],
        Column("Barrier", "eV"): [energy_text(hop.barrier, hop.error) or "failed" for hop in hops],
        Column("Reverse", "eV"): [energy_text(hop.reverse_barrier, hop.error) for hop in hops],
        Column("Error", "eV"): [error_text(hop.error) for hop in hops],
        Column("Uncorrected", "eV"): [number(hop.uncorrected_barrier) for hop in hops],
        Column("Frequency", "THz"): [_frequency_text(hop.attempt_frequency) for hop in hops],
        Column("Way down"): ["forks" * (hop.outcome == "forked") for hop in hops],
    }
    return Table(list(columns), list(zip(*columns.values(), strict=True))).without_empty_columns()


def diffusion_lines(result: MigrationResult) -> list[str]:
    """The diffusivity, its activation energy and the percolation barriers as text."""
    network, temperature = result.network, _SUMMARY_TEMPERATURE
    if network is None:
        return ["Beside a fixed defect there is no long-range diffusivity."]
    barriers = network.percolation_barriers()
    lacking = "; ".join(result.missing)
    if math.isinf(barriers[0]):
        if lacking:
            return [f"There is no diffusivity, for lack of a rate for {lacking}."]
        return ["These hops do not cross the crystal, so they give no diffusivity."]
    values = np.linalg.eigvalsh(network.diffusivity(temperature))[::-1][: np.isfinite(barriers).sum()]
    error = _largest_error(result)
    activation = with_error_text(_activation_energy(network, temperature), error)
    thresholds = ", ".join(
        energy_text(barrier, error) if barrier < math.inf else "none" for barrier in barriers
    )
    return [
        f"Principal diffusivities of the defect at {temperature:g} K: {_listed(values, '.2e')} cm²/s "
        "(not tracer coefficients)",
        f"Effective activation energy there: {activation}",
        f"Percolation barriers in 1, 2 and 3 dimensions: {thresholds} eV",
        *([f"These lack {lacking}."] if lacking else []),
    ]


def _frequency_text(frequency: float) -> str:
    """Two decimals, or two significant digits where those would show too little."""
    return "" if math.isnan(frequency) else format(frequency, ".2f" if frequency >= 0.1 else ".2g")


def _largest_error(result: MigrationResult) -> float | None:
    """That of any hop in eV, which stands for the errors of the energies in the network."""
    return max((hop.error for hop in result.hops if hop.error is not None), default=None)


def _stages(hop: Hop) -> str:
    """The saddles of a hop and the minima between them."""
    assert hop.path is not None
    energies = hop.path.energies[list(hop.path.stationary[1:-1])]
    names = ["saddle"] * len(energies)
    names[1::2] = hop.via or ["minimum"] * (len(energies) // 2)
    return ", ".join(
        f"{name} {energy_text(energy, hop.error)}" for name, energy in zip(names, energies, strict=True)
    )


def _listed(values: ArrayLike, style: str) -> str:
    return ", ".join(format(value, style) for value in np.ravel(values))


def _kelvin(temperature: object) -> float:
    if isinstance(temperature, bool) or not isinstance(temperature, Real):
        raise TypeError(f"temperature must be one number in K, not {temperature!r}.")
    if not 0 < float(temperature) < math.inf:
        raise ValueError(f"temperature must be positive and finite, in K, not {temperature}.")
    return float(temperature)


def _activation_energy(network: Network, temperature: float, direction: ArrayLike | None = None) -> float:
    """By a central difference in 1/kT."""
    axes = np.eye(3) if direction is None else np.array([direction], dtype=float)
    if axes.shape[1:] != (3,) or not 0 < np.abs(axes).max() < np.inf:
        raise ValueError(f"direction must be a Cartesian vector such as (0, 0, 1), not {direction!r}.")
    step = 1e-4
    colder, warmer = (
        np.trace(axes @ network.diffusivity(temperature / (1 + s)) @ axes.T) for s in (step, -step)
    )
    if colder <= 0:
        where = "" if direction is None else " in that direction"
        raise ValueError(f"The defect does not diffuse{where} at {temperature:g} K.")
    return float(np.log(warmer / colder) * units.kB * temperature / (2 * step))
