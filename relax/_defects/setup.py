"""From a user's arguments to a calculation that is ready to run. Every workflow starts here."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from .given_cell import size_in_given_cell, size_in_host_cell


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
            size=size_in_given_cell(self.host, self.embedding.size),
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
            enlargement=self.host.enlargement,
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
    relaxed = host_for(host, model, asked, charges)
    if relaxed.has_no_stable_phase and size.supercell is None and size.embedding is None:
        raise ValueError(f"{relaxed.instability} No defect has an energy in it; use another model or host.")
    size, notes = size_in_host_cell(relaxed, size)
    for note in notes:
        warnings.warn(note, stacklevel=3)  # Past the workflow
    embedding = embedding_for(relaxed, size)
    return Setup(replace(embedding, notes=embedding.notes + notes), options)
