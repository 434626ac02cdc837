"""The energy of the atoms that a defect takes from their reservoirs, or gives back."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real

from ase.formula import Formula

from ..._base.crystals import check_type
from ..._records.provenance import Provenance
from ...structures._interface import doubt_about_bulk

BULK_ENERGY_RECIPE = (
    "properties(relax_host(bulk, model), model).enthalpy, where bulk is the perfect crystal: the host "
    "itself, if it is one"
)


def _gained(added: Sequence[str], removed: Sequence[str]) -> dict[str, int]:
    balance = Counter(added)
    balance.subtract(removed)
    return {species: count for species, count in balance.items() if count}


def _only_species(provenance: Provenance) -> str | None:
    """The species of a host that has just one."""
    species = set(provenance.calculation.host.types)
    return species.pop() if len(species) == 1 else None


def doubt_about_reservoir(provenance: Provenance) -> str | None:
    """Why the host's mean energy may not be the energy of atoms in the bulk. None for a perfect crystal.

    The mean of a slab or a bicrystal includes a share of its surfaces or boundaries.
    """
    given = provenance.calculation.host.atoms()
    if provenance.enlargement is not None and doubt_about_bulk(given) is None:
        return None  # Soft modes keep a crystal perfect, however many sites they give it.
    return doubt_about_bulk(provenance.relaxed_host.atoms(), given)


def needs_potentials(added: Sequence[str], removed: Sequence[str], provenance: Provenance) -> bool:
    """Whether a defect exchanges any species whose chemical potential the user must give."""
    exchanged = _gained(added, removed).keys()
    if not exchanged:
        return False
    return exchanged != {_only_species(provenance)} or doubt_about_reservoir(provenance) is not None


def exchange_energy(
    added: Sequence[str],
    removed: Sequence[str],
    provenance: Provenance,
    given: Mapping[str, float] | None,
) -> float:
    """Σ nμ in eV, for the `given` chemical potentials. A perfect crystal of one species has its own."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"chemical_potentials must be a dictionary such as {{'O': -4.9}}, not {given!r}.")
    for species, value in (given or {}).items():
        check_type(species)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"The chemical potential of {species} must be a number in eV, not {value!r}.")
    potentials = dict(given or {})
    gained = _gained(added, removed)
    own = _only_species(provenance)
    explanation = ""
    if own is not None and own in gained and own not in potentials:
        if doubt := doubt_about_reservoir(provenance):
            explanation = f" The host's mean energy is not used, since {doubt}. Take {BULK_ENERGY_RECIPE}."
        else:
            potentials[own] = provenance.enthalpy / len(Formula(provenance.bulk.formula))
    if missing := [species for species in gained if species not in potentials]:
        example = ", ".join(f"{species!r}: ..." for species in missing)
        raise ValueError(
            f"The formation energy needs the chemical potential of {' and '.join(missing)}; give "
            f"chemical_potentials={{{example}}} in eV.{explanation}"
        )
    return float(sum(count * potentials[species] for species, count in gained.items()))
