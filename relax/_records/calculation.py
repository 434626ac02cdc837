"""What was asked for. It is what a result records, and what a folder's results are kept under."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.formula import Formula

from .._base.codec import to_data
from ..structures._interface import supercell_matrix
from .conditions import Conditions
from .model import ModelRecord, short_digest
from .options import Options
from .size import Size
from .structure import StoredStructure

_DECIMALS = 8  # Of lengths and masses in a key: as many as a structure file keeps
_GEOMETRY = ("symbols", "positions", "cell", "pbc", "labels", "ion_types", "constraints")


@dataclass(frozen=True, eq=False)
class Calculation:
    """All that decides a defect's result, but the defect. The `host` is as it was given."""

    host: StoredStructure
    model: ModelRecord
    conditions: Conditions
    size: Size
    options: Options

    def arguments(self) -> dict[str, Any]:
        """The keywords of `relax_defect` that ask for it again."""
        settings = to_data(self.size) | to_data(self.options) | to_data(self.conditions)
        return {"host": self.host.atoms(), **self.model.details.arguments(self.host), **settings}

    def key(self) -> dict[str, Any]:
        """What all results in one folder share, by the names under which it refuses a change.

        Whatever has its default is left out, so that a new condition does not cost a folder its results.
        The rattle, its seed and `per_defect` belong to each job, and the step limit only decides whether a
        result is reached.
        """
        size = to_data(self.size)
        del size["per_defect"]
        if self.size.supercell is not None:
            size["supercell"] = supercell_matrix(self.size.supercell).tolist()
        key = {
            "host": _name_of(self.host),
            "set of masses": short_digest(_rounded(self.host.atoms().get_masses())),
            "model": self.model.fingerprint,
            **size,
            "fmax": self.model.details.default_fmax if self.options.fmax is None else self.options.fmax,
            "keep_symmetry": self.options.keep_symmetry or None,
            "saddle": self.options.saddle or None,
            **self.conditions.changed(),
            **self.model.details.beyond_fingerprint(self.host),
        }
        return {name: value for name, value in key.items() if value is not None}


def _name_of(host: StoredStructure) -> str:
    """The formula of a crystal, and a digest of its cell, its ions and their labels."""
    stored = to_data(host) | {"positions": _rounded(host.positions), "cell": _rounded(host.cell)}
    geometry = {name: stored[name] for name in _GEOMETRY if name in stored}
    return f"{Formula.from_list(list(host.symbols)):metal} {short_digest(json.dumps(geometry).encode())}"


def _rounded(values: Any) -> Any:
    """Adding zero turns −0 into 0."""
    return (np.round(values, _DECIMALS) + 0.0).tolist()
