"""From a user's arguments to a calculation that is ready to run. Every workflow starts here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.crystals import symmetry
from .._hosts.engines import Charges, Model, choose_engine
from .._hosts.host import Host, PreparedHost, host_for
from .._records.calculation import Calculation
from .._records.conditions import asked_conditions
from .._records.options import Options
from .._records.provenance import BulkRecord, Provenance, SizesUsed
from .._records.size import Size
from .._records.structure import StoredStructure
from .._version import __version__
from ..structures._interface import AnyStructure, Defect, members
from .embeddings import Embedding, check_embedding, embedding_for


@dataclass(frozen=True)
class Setup:
    """A `Calculation` with its host relaxed and its size settled. Workers get it with each defect."""

    embedding: Embedding
    options: Options

    @property
    def host(self) -> Host:
        return self.embedding.host

    def calculation(self, added: Sequence[str] = ()) -> Calculation:
        """The record of it. A calculator's tells how it treats the host, and the `added` species too."""
        return Calculation(
            host=StoredStructure.of(self.host.given),
            model=self.host.engine.describe(added),
            conditions=self.host.conditions,
            size=self.embedding.size,
            options=self.options,
        )

    def provenance(
        self, defect: Defect | Sequence[Defect], added: Sequence[str], sizes: SizesUsed
    ) -> Provenance:
        """The record of a run with a defect that brings the `added` species."""
        crystal = self.host.crystal.primitive
        bulk = BulkRecord(
            formula=str(crystal.formula),
            space_group=symmetry(crystal.atoms).symbol,
            lattice_energy=crystal.lattice_energy,
            enthalpy=crystal.enthalpy,
            volume_per_atom=self.host.spacing**3,
            static_dielectric=crystal.static_dielectric,
            force_noise=crystal.noise,
        )
        return Provenance(
            package_version=__version__,
            calculation=self.calculation(added),
            defect=tuple(members(defect)),
            relaxed_host=StoredStructure.of(self.host.atoms),
            bulk=bulk,
            sizes=sizes,
        )


def set_up(
    host: AnyStructure | PreparedHost,
    model: Model,
    charges: Charges,
    conditions: Mapping[str, Any],
    size: Size,
    options: Options,
) -> Setup:
    """Refuse what cannot work before any force is computed, and then relax the host."""
    asked = asked_conditions(conditions)
    check_embedding(size, choose_engine(model))
    return Setup(embedding_for(host_for(host, model, asked, charges), size), options)
