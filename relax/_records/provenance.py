"""How a result came about: what was asked for, the relaxed host, and the sizes that were used."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any, NotRequired, TypeAlias, TypedDict, TypeVar

import numpy as np
from ase.formula import Formula

from .._base.codec import STORED_IF_SET, FieldError, expect, from_data, register, to_data
from ..structures._interface import Defect, defect_from_data, defect_to_data
from .calculation import Calculation
from .conditions import Conditions
from .enlargement import Enlargement
from .model import ModelDetails, ModelRecord
from .options import Options
from .size import Size
from .structure import StoredStructure, Tensor

Members: TypeAlias = tuple[Defect, ...]
Part = TypeVar("Part", Size, Options, Conditions)


class SizeTried(TypedDict):
    """One size on the way to a tolerance: its energies in eV if it converged, and their estimated error."""

    free_ions: int
    energies: list[float] | None
    error: float | None


class SizesUsed(TypedDict):
    """The region or the supercell of a run. Users read it as a dictionary. Lengths are in Å."""

    method: NotRequired[str]  # The name of the embedding
    free_ions: NotRequired[int]
    radius: NotRequired[float]
    outer_radius: NotRequired[float]
    buffer_ions: NotRequired[int]
    supercell: NotRequired[list[list[int]]]
    perfect_energy: NotRequired[float]  # Of that supercell without the defect, in eV
    without_cutoff_steps: NotRequired[bool]
    free_ions_of_frequencies: NotRequired[int]
    growth: NotRequired[list[SizeTried]]


@dataclass(frozen=True, eq=False)
class BulkRecord:
    """The relaxed host. Energies are in eV for each formula unit, and the noise is in eV/Å."""

    formula: str
    space_group: str
    lattice_energy: float
    enthalpy: float
    volume_per_atom: float
    static_dielectric: Tensor | None
    force_noise: float


@dataclass(frozen=True)
class HopSettings:
    """The arguments of these names, which only a migration has."""

    vibrating: int | None
    max_distance: float | None
    to: tuple[float, ...] | None
    search: bool


@dataclass(frozen=True, eq=False)
class Provenance:
    """All that went into a result.

    The `calculation` is in terms of the given cell. The `defect` and the `sizes` are in those of the
    `relaxed_host`, whose cell is an `enlargement` of that if it has followed a soft mode.
    """

    package_version: str
    calculation: Calculation
    defect: Members
    relaxed_host: StoredStructure
    bulk: BulkRecord
    sizes: SizesUsed
    hop_settings: HopSettings | None = None
    enlargement: Enlargement | None = None

    def __post_init__(self) -> None:
        if "method" not in self.sizes:
            raise FieldError("is missing", "sizes.method")
        larger = self.enlargement
        if larger and larger.n_cells * larger.n_given != len(self.relaxed_host.symbols):
            raise FieldError("does not give the atoms of the relaxed host", "enlargement")

    @property
    def given_defect(self) -> list[Defect]:
        """The defect in terms of the given cell, as a public call takes it."""
        if self.enlargement is None:
            return list(self.defect)
        return [self.enlargement.given_member(member) for member in self.defect]

    @property
    def enthalpy(self) -> float:
        """The host's, in eV per formula unit. After a supercell, it is sampled as that cell was."""
        if "perfect_energy" not in self.sizes:
            return self.bulk.enthalpy
        n_cells = round(abs(np.linalg.det(self.sizes["supercell"])))
        sampled = self.sizes["perfect_energy"] / (n_cells * self._formula_units)
        return float(self.bulk.enthalpy + sampled - self.bulk.lattice_energy)

    @property
    def formula_unit(self) -> dict[str, int]:
        """The number of ions of each type in a formula unit of the host."""
        counts = Counter(self.relaxed_host.types)
        return {name: count // self._formula_units for name, count in counts.items()}

    @property
    def _formula_units(self) -> int:
        """In the host's cell."""
        return len(self.relaxed_host.symbols) // len(Formula(self.bulk.formula))

    def host_and_model(self) -> str:
        """Such as "MgO (Fm-3m) at 2 GPa, model mgo-shell"."""
        conditions = self.calculation.conditions
        state = f" {conditions}" if conditions.changed() else ""
        return f"{self.bulk.formula} ({self.bulk.space_group}){state}, model {self.calculation.model.name}"


@dataclass(frozen=True)
class _Layout:
    """A provenance as files and users have it: flat, with the keywords of the call as its `settings`."""

    package_version: str
    model: ModelDetails
    model_name: str
    model_fingerprint: str
    host: StoredStructure
    relaxed_host: StoredStructure
    bulk: BulkRecord
    defect: Members
    settings: dict[str, Any]
    sizes: SizesUsed
    enlargement: Enlargement | None = field(default=None, metadata=STORED_IF_SET)


def _write(provenance: Provenance) -> Any:
    calculation = provenance.calculation
    settings = to_data(calculation.size) | to_data(calculation.options) | to_data(calculation.conditions)
    layout = _Layout(
        package_version=provenance.package_version,
        model=calculation.model.details,
        model_name=calculation.model.name,
        model_fingerprint=calculation.model.fingerprint,
        host=calculation.host,
        relaxed_host=provenance.relaxed_host,
        bulk=provenance.bulk,
        defect=provenance.defect,
        settings=settings | (to_data(provenance.hop_settings) or {}),
        sizes=provenance.sizes,
        enlargement=provenance.enlargement,
    )
    return to_data(layout)


def _read(data: object) -> Provenance:
    layout = from_data(data, _Layout)
    settings = to_data(Conditions()) | layout.settings
    try:
        size = _take(settings, Size)
        options = _take(settings, Options)
        conditions = _take(settings, Conditions)
        hop_settings = from_data(settings, HopSettings) if settings else None
    except FieldError as error:
        raise error.within("settings") from None
    model = ModelRecord(layout.model_name, layout.model_fingerprint, layout.model)
    return Provenance(
        package_version=layout.package_version,
        calculation=Calculation(layout.host, model, conditions, size, options),
        defect=layout.defect,
        relaxed_host=layout.relaxed_host,
        bulk=layout.bulk,
        sizes=layout.sizes,
        hop_settings=hop_settings,
        enlargement=layout.enlargement,
    )


def _take(settings: dict[str, Any], kind: type[Part]) -> Part:
    """Remove the fields of one record from the settings, and return that record."""
    names = [item.name for item in fields(kind) if item.name in settings]
    return from_data({name: settings.pop(name) for name in names}, kind)


register(Members, defect_to_data, lambda data: tuple(defect_from_data(expect(data, list, "a list"))))
register(Provenance, _write, _read)
