"""Energies of reactions between defects, assembled from their results.

If every result has an `error`, the energy is a float with an `error` of its own.
"""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from numbers import Real

import numpy as np

from ..._base.codec import to_data
from ..._records.provenance import Provenance
from ...structures import Interstitial, Substitution, Vacancy
from .defect import DefectResult, configuration_of, embedding_of, is_in_doubt, provenance_of
from .formation import BULK_ENERGY_RECIPE, doubt_about_reservoir

_SAME_HOST = 1e-6  # The share by which two relaxations of one host differ in energy and volume, at most
_SPREAD_PER_NOISE = 30  # What each eV/Å of noise in a calculator's forces adds to that
_LEAST_SHARE = 1e-9  # A vacancy with less takes no part in a formula unit.


class _Estimate(float):
    """An energy in eV, with its estimated `error`."""

    error: float


def with_error(energy: float, error: float | None) -> float:
    """The energy, as a float that has the attribute `error` if one is known."""
    if error is None:
        return float(energy)
    estimate = _Estimate(energy)
    estimate.error = error
    return estimate


def error_of(energy: float | None) -> float | None:
    """The error of a reaction energy, if it has one."""
    return getattr(energy, "error", None)


def _combined(terms: Sequence[tuple[float, DefectResult]], constant: float = 0.0) -> float:
    """`constant` + Σ weight × defect energy. The errors are systematic, so their sizes add."""
    energy = sum(weight * result.defect_energy for weight, result in terms) + constant
    errors = [abs(weight) * result.error for weight, result in terms if result.error is not None]
    return with_error(energy, sum(errors) if len(errors) == len(terms) else None)


def _check(results: Sequence[DefectResult]) -> None:
    """Refuse unconverged results, and a mixture of models, of hosts, or of frozen and responding crystals."""
    for result in results:
        if not isinstance(result, DefectResult):
            raise TypeError(f"Expected a result of relax_defect, not {type(result).__name__}.")
        if not result.converged:
            raise ValueError(f"The {result.name} did not converge, so its energy cannot be used.")
        if is_in_doubt(result):
            warnings.warn(f"The {result.name} is not a verified minimum, and may be a saddle.", stacklevel=3)
    for result in results[1:]:
        _check_compatible(results[0], result)


def _check_compatible(first: DefectResult, second: DefectResult) -> None:
    both = f"The {first.name} and the {second.name}"
    one, other = provenance_of(first), provenance_of(second)
    models = one.calculation.model, other.calculation.model
    if not models[0].is_same_as(models[1]):
        raise ValueError(
            f"{both} come from different models ({models[0].name} and {models[1].name}, whose parameters "
            "differ); relax both with one."
        )
    conditions = one.calculation.conditions, other.calculation.conditions
    if conditions[0] != conditions[1]:
        raise ValueError(f"{both} have hosts {conditions[0]} and {conditions[1]}; relax both in one.")
    if not _have_one_host(one, other):
        hosts = " and ".join(f"{bulk.formula} {bulk.space_group}" for bulk in (one.bulk, other.bulk))
        raise ValueError(f"{both} are in different hosts ({hosts}); relax both in one.")
    if embedding_of(first).limit != embedding_of(second).limit:
        raise ValueError(f"{both} have different embeddings, of which one is frozen; relax both with one.")


def _have_one_host(one: Provenance, other: Provenance) -> bool:
    """Judged by what does not depend on the choice of the cell."""
    noise = _SPREAD_PER_NOISE * max(one.bulk.force_noise, other.bulk.force_noise)
    is_close = partial(math.isclose, rel_tol=_SAME_HOST + noise, abs_tol=noise)
    return (
        one.formula_unit == other.formula_unit
        and is_close(one.bulk.lattice_energy, other.bulk.lattice_energy)
        and is_close(one.bulk.volume_per_atom, other.bulk.volume_per_atom)
    )


def net_change(results: Sequence[DefectResult]) -> Counter[str]:
    """The ions that the defects add, less those that they remove."""
    balance = Counter(symbol for result in results for symbol in result.added)
    balance.subtract(symbol for result in results for symbol in result.removed)
    return balance


def lost_ions(result: DefectResult) -> list[str]:
    """The types of the ions that a defect takes away, in all. There are none if it also gains any."""
    change = net_change([result])
    return [] if +change else list((-change).elements())


def frenkel_energy(vacancy: DefectResult, interstitial: DefectResult) -> float:
    """The energy in eV to move an ion from its site to a distant interstitial one, for each pair.

    If both results have an `error`, the float has the attribute `error`, which is their sum. Results that did
    not converge, or that come from different models, hosts or conditions, are refused.
    """
    pair = [vacancy, interstitial]
    _check(pair)
    change = net_change([vacancy])
    is_one_ion = sum(map(abs, change.values())) == 1
    if not is_one_ion or any(net_change(pair).values()):
        raise ValueError(
            f"A Frenkel pair is a vacancy and an interstitial of one element and type, not the "
            f"{vacancy.name} and the {interstitial.name}."
        )
    return _combined([(1, vacancy), (1, interstitial)])


def schottky_energy(vacancies: Sequence[DefectResult], *, lattice_energy: float | None = None) -> float:
    """The energy in eV to move one formula unit from distant sites to the surface.

    `vacancies` holds one result for each ion type, or one for each ion of the formula unit. A molecule
    counts as one ion. `lattice_energy` is that of a formula unit in the bulk, in eV, or its enthalpy under
    pressure. It is needed if the host is not a perfect crystal, such as a slab or a bicrystal.

    Its `error`, and the results that it refuses, are as for `frenkel_energy`.
    """
    if isinstance(vacancies, DefectResult) or not len(vacancies):
        raise ValueError("A Schottky energy needs a list with a vacancy of each element of the host.")
    _check(vacancies)
    host = provenance_of(vacancies[0])
    needed = host.formula_unit
    members = [member for result in vacancies for member in provenance_of(result).defect]
    if any(not isinstance(member, Substitution) and member.molecule for member in members):
        terms = list(zip(_shares(vacancies, needed), vacancies, strict=True))
        return _combined(terms, _formula_unit_energy(vacancies[0], lattice_energy))
    given = Counter(symbol for result in vacancies for symbol in lost_ions(result))
    single = all(len(lost_ions(result)) == 1 for result in vacancies)
    if not single or given.keys() != needed.keys() or any(given[s] not in (1, needed[s]) for s in needed):
        raise ValueError(
            f"A Schottky energy of {host.bulk.formula} needs one vacancy each of {' and '.join(needed)}, not "
            f"{', '.join(result.name for result in vacancies)}."
        )
    terms = [(needed[name] / given[name], result) for result in vacancies for name in lost_ions(result)]
    return _combined(terms, _formula_unit_energy(vacancies[0], lattice_energy))


def _formula_unit_energy(result: DefectResult, given: float | None) -> float:
    """The enthalpy in eV of a formula unit in the bulk: the `given` one, or that of a perfect host."""
    if given is not None:
        if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
            raise ValueError(f"The lattice_energy must be a number in eV, not {given!r}.")
        return float(given)
    host = provenance_of(result)
    if doubt := doubt_about_reservoir(host):
        raise ValueError(
            f"The Schottky energy needs the energy of {host.bulk.formula} in the bulk, "
            f"and the host's mean is not used, since {doubt}. Give lattice_energy= in eV, from "
            f"{BULK_ENERGY_RECIPE}."
        )
    return host.enthalpy


def _shares(vacancies: Sequence[DefectResult], needed: dict[str, int]) -> list[float]:
    """How many of each vacancy remove the `needed` ions. Those that remove the same ions share equally."""
    counts = np.array([[lost_ions(result).count(name) for result in vacancies] for name in needed])
    shares = np.linalg.lstsq(counts, list(needed.values()), rcond=None)[0]
    single = all(map(_is_one_vacancy, vacancies))
    is_unique = np.linalg.matrix_rank(counts) == np.unique(counts, axis=1).shape[1]
    adds_up = np.allclose(counts @ shares, list(needed.values())) and shares.min() > _LEAST_SHARE
    if not (single and is_unique and adds_up):
        raise ValueError(
            "A Schottky energy needs one vacancy of each lone ion and each molecule of the host, not "
            f"{', '.join(result.name for result in vacancies)}."
        )
    return [float(share) for share in shares]


def _is_one_vacancy(result: DefectResult) -> bool:
    """Whether a defect lacks one ion or one molecule, whichever others it takes out and puts back."""
    members = provenance_of(result).defect
    n_vacancies = sum(isinstance(member, Vacancy) for member in members)
    n_interstitials = sum(isinstance(member, Interstitial) for member in members)
    return n_vacancies - n_interstitials == 1 and bool(lost_ions(result))


def is_misnamed(together: DefectResult) -> bool:
    """Whether a complex has become another. A search asks for the lowest, whichever arrangement that is."""
    if not together.changed_identity:
        return False
    return not together.alternatives or configuration_of(together).is_perfect


def binding_energy(together: DefectResult, parts: Sequence[DefectResult]) -> float:
    """The energy in eV of a complex less that of its `parts` far apart: negative if it is bound.

    If all were relaxed to a `tolerance`, the float has the attribute `error`: the sum of their errors.
    Fixed sizes must be the same for all: one `radius`, one `supercell`, or one `neighbours` with
    `per_defect=True`. It refuses what `frenkel_energy` does, parts that do not add up to the complex, and
    a complex that has `changed_identity`, unless a search found no lower one.
    """
    if isinstance(parts, DefectResult) or not len(parts):
        raise ValueError("A binding energy needs a list of the complex's parts.")
    _check([together, *parts])
    if net_change([together]) != net_change(parts):
        raise ValueError(
            f"The parts ({', '.join(part.name for part in parts)}) do not add up to the {together.name}; "
            "list a part as often as it occurs."
        )
    energy = _combined([(1, together), *((-1, part) for part in parts)])
    if is_misnamed(together):
        raise ValueError(
            f"The {together.name} has no binding energy, since it did not stay as it was put. It has become: "
            f"{together.description}, at {energy:+.3f} eV from the separate parts. Build that complex, or "
            "relax with search=True for the lowest arrangement."
        )
    if error_of(energy) is not None:  # Each is near the dilute limit, so nothing needs to cancel.
        return energy
    if not _size_errors_cancel(together, parts):
        warnings.warn(
            "The complex and its parts do not have the same size around each defect, so their errors do not "
            "cancel; give each a tolerance, or use one radius, one supercell, or one number of neighbours "
            "with per_defect=True.",
            stacklevel=2,
        )
    return energy


def _size_errors_cancel(together: DefectResult, parts: Sequence[DefectResult]) -> bool:
    """Whether each defect has the same surroundings in the complex as it has alone."""
    records = [provenance_of(result) for result in (together, *parts)]
    if any("growth" in record.sizes for record in records):
        return False
    sizes = [record.calculation.size for record in records]
    if len({repr((size.neighbours, size.radius, to_data(size.supercell))) for size in sizes}) > 1:
        return False
    has_own_regions = bool(sizes[0].radius or sizes[0].per_defect)
    return embedding_of(together).shares_errors(has_own_regions)
