"""The hops of a defect, and the diffusion that follows from them."""

import math
import os
import warnings
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._base.codec import NOT_STORED, FieldError, check_one_of, to_data
from ..._base.stored import Format, Stored
from ..._base.tables import Column, Table
from ..._defects.embeddings import EMBEDDINGS
from ..._defects.results.digits import AT_THIS_SIZE, counted, energy_text, with_error_text
from ..._defects.results.text import Listing, itemised, joined, paragraphs
from ..._records import upgrades
from ..._records.provenance import Provenance
from ...potentials._interface import Array
from .hop_result import Hop
from .network import Network
from .summary import diffusion_lines, hop_table, largest_error, profile_text

INDEX = "migration.json"
_UNFINISHED = "This migration has not run to its end; run it again to finish it."


@dataclass(frozen=True)
class DefectSite:
    """A distinct minimum of a migrating defect.

    Attributes:
        name: The label of a vacancy's site, such as "O1", or "i1", "i2" and so on for an interstitial. It
            ends in "split" if two sites share one ion, or two ions one site.
        energy: In eV above the lowest site.
        multiplicity: The number of such sites in a primitive cell, if each orientation counts.
        position: In fractions of the host's cell.
    """

    name: str
    energy: float
    multiplicity: int
    position: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class MigrationResult(Stored):
    """The distinct hops of a defect, the sites that they join, and the diffusion that follows.

    Attributes:
        name: The defect's, such as "O1 vacancy".
        inputs: What tells this migration's folder from another's; empty without a folder.
        max_distance: The distance in Å out to which hops were sought.
        hops: One `Hop` for each set of equivalent ones, whether or not it converged.
        sites: The distinct minima that the defect reaches; none beside a fixed defect.
        network: The sites and saddles of one primitive cell; None beside a fixed defect, or with a `refusal`.
        missing: The hops and sites that the diffusivity lacks, since they failed.
        left_out: The names of the hops that were considered, and cannot matter.
        refusal: Why a defect on its own has no `network`, and so no diffusivity; otherwise empty.
        notes: What a reader of the result should know.
        files: The reports that were written to the folder.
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
    left_out: tuple[str, ...] = ()
    refusal: str = ""
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), metadata=NOT_STORED)

    def __post_init__(self) -> None:
        check_one_of("provenance.sizes.method", self._provenance.sizes["method"], list(EMBEDDINGS))
        if self.network is not None and len(self.sites) != len(self.network.site_energies):
            raise FieldError("must be those of the network", "sites")

    @property
    def failures(self) -> tuple[Hop, ...]:
        """The hops that have no barrier. The `message` of each gives the cause."""
        return tuple(hop for hop in self.hops if not hop.has_barrier)

    @property
    def converged(self) -> bool:
        """Whether the run has ended and every hop has converged."""
        return bool(self.hops) and all(hop.converged for hop in self.hops)

    def diffusivity(self, temperature: float) -> Array:
        """The defect's own diffusion tensor.

        It is exact for one defect on this network, with the sites' populations and the drift between unlike
        sites. It is not a tracer coefficient, which also has the concentration and a correlation factor.

        Args:
            temperature: In K.

        Returns:
            (3, 3) in cm²/s, in the host's Cartesian frame.
        """
        return self._checked_network().diffusivity(_checked_temperature(temperature))

    def activation_energy(self, temperature: float, direction: ArrayLike | None = None) -> float:
        """The slope of the Arrhenius plot, −d ln D/d(1/kT).

        Args:
            temperature: In K.
            direction: A Cartesian vector along which D is taken. By default, the mean over all directions.

        Returns:
            The energy in eV.
        """
        network = self._checked_network()
        return network.activation_energy(_checked_temperature(temperature), _checked_direction(direction))

    def populations(self, temperature: float) -> dict[str, float]:
        """The share of its time that the defect spends on each of the `sites`.

        Args:
            temperature: In K.

        Returns:
            The shares by the sites' names. They add up to 1.
        """
        weights = self._checked_network().site_weights(_checked_temperature(temperature))
        shares = weights / weights.sum()
        return {site.name: float(share) for site, share in zip(self.sites, shares, strict=True)}

    @property
    def percolation_barriers(self) -> tuple[float, ...]:
        """The lowest saddle energies that let the defect cross the crystal in one, two and three dimensions.

        They are in eV above the lowest site, and infinite where these hops are not enough.
        """
        return self._checked_network().percolation_barriers()

    def _checked_network(self) -> Network:
        """The network, with a warning to the caller of a public method if it is incomplete."""
        if self.network is None and not self.hops:
            raise ValueError(_UNFINISHED)
        if self.refusal:
            raise ValueError(self.refusal)
        if self.network is None:
            raise ValueError(
                "Beside a fixed defect the hops do not repeat through the crystal, so a long-range "
                "diffusivity has no meaning; use their barriers, or leave the fixed defect out."
            )
        if self.missing:
            warnings.warn(f"The diffusivity lacks {'; '.join(self.missing)}.", stacklevel=3)
        elif math.inf in self.network.percolation_barriers():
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
            [hop_table(self.hops).text()],
            _paths_with_minima(self, itemised),
            [_site_table(self).text()] if len(self.sites) > 1 else [],
            *_closing_sections(self, itemised),
        )

    def __repr__(self) -> str:
        with_barrier = [hop for hop in self.hops if hop.has_barrier]
        parts = [counted(len(self.hops), "hop"), counted(len(self.failures), "failure")]
        if with_barrier:
            lowest = min(with_barrier, key=lambda hop: hop.barrier)
            parts.append(f"lowest barrier {with_error_text(lowest.barrier, lowest.error)}")
        return f"<MigrationResult {self.name} in {self._provenance.bulk.formula}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        if not self.hops:
            return Table([], [], _UNFINISHED).html()
        sections = [_paths_with_minima(self, paragraphs), *_closing_sections(self, paragraphs)]
        notes = [line for section in sections for line in section]
        hops = replace(hop_table(self.hops), title=_title(self), notes=notes).html()
        return hops + _site_table(self).html() if len(self.sites) > 1 else hops

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a stored migration.

        Args:
            path: A file that `save` wrote, or a migration's folder.

        Returns:
            The result, with all its hops and their paths.
        """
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
    error = largest_error(result.hops)
    rows = []
    for site in result.sites:
        position = " ".join(f"{x:z7.4f}" for x in site.position)
        rows.append([site.name, energy_text(site.energy, error), site.multiplicity, position])
    return Table(columns, rows)


def _paths_with_minima(result: MigrationResult, listing: Listing) -> list[str]:
    paths = [
        f"Hop {number}: {profile_text(hop)}"
        for number, hop in enumerate(result.hops, 1)
        if hop.has_barrier and len(hop.saddles) > 1
    ]
    return listing("Paths with minima on the way, in eV above their starts:", paths)


def _closing_sections(result: MigrationResult, listing: Listing) -> list[list[str]]:
    """The diffusion and the doubts, with each heading and its items set by `listing`."""
    messages = {hop: f"Hop {number}: {hop.message}" for number, hop in enumerate(result.hops, 1)}
    return [
        diffusion_lines(result.network, result.hops, result.missing, result.refusal),
        [f"Left out as too high to matter: {counted(len(result.left_out), 'hop')}"]
        if result.left_out
        else [],
        [AT_THIS_SIZE] if any(hop.has_barrier and hop.error is None for hop in result.hops) else [],
        listing("Failed:", [messages[hop] for hop in result.failures]),
        listing("Forked:", [messages[hop] for hop in result.hops if hop.outcome == "forked"]),
        listing("Notes:", result.notes),
    ]


def _checked_temperature(temperature: object) -> float:
    if isinstance(temperature, bool) or not isinstance(temperature, Real):
        raise TypeError(f"temperature must be one number in K, not {temperature!r}.")
    if not 0 < float(temperature) < math.inf:
        raise ValueError(f"temperature must be positive and finite, in K, not {temperature}.")
    return float(temperature)


def _checked_direction(direction: ArrayLike | None) -> Array | None:
    if direction is None:
        return None
    vector = np.array(direction, dtype=float)
    if vector.shape != (3,) or not vector.any() or not np.isfinite(vector).all():
        raise ValueError(f"direction must be a Cartesian vector such as (0, 0, 1), not {direction!r}.")
    return vector
