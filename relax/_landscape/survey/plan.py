"""Which defects a survey relaxes, and what it calls them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, compress

import numpy as np
from ase import Atoms

from ..._base.crystals import check_type, ion_types
from ..._hosts.host import Host
from ...structures import Interstitial, Substitution, Vacancy, sites
from ...structures._interface import (
    LABELS,
    Defect,
    check_count,
    check_length,
    distinct_pairs,
    molecule_numbers,
    place,
    voids,
)
from .split import split_interstitials

MAX_JOBS = 100_000  # More than a day of one core, at a second for each.
_MOST_OPERATIONS = 48  # Of any point group
_FARTHEST = 1e6  # Å. It keeps the cube of an absurd distance finite.


@dataclass(frozen=True)
class Candidate:
    """A defect to relax. A pair also has the names of its two `parts` and their `separation` (Å)."""

    name: str
    members: tuple[Defect, ...]
    parts: tuple[str, ...] = ()
    separation: float | None = None


@dataclass(frozen=True)
class Job:
    """One relaxation: of the candidate as built (`distortion` 0), or after a seeded random displacement."""

    candidate: Candidate
    distortion: int = 0
    rattle: float = 0.0
    seed: int = 0

    @property
    def name(self) -> str:
        return self.candidate.name + (f", distortion {self.distortion}" if self.distortion else "")


@dataclass(frozen=True)
class Starts:
    """Each candidate starts as built, and from so many `distortions` with a deviation of `rattle` Å."""

    distortions: int
    rattle: float
    seed: int

    def __post_init__(self) -> None:
        check_count("distortions", self.distortions, 0)
        check_count("seed", self.seed, 0)
        if check_length("rattle", self.rattle) > 1:
            raise ValueError(f"rattle must be at most 1 Å, not {self.rattle}.")

    def jobs(self, candidates: Sequence[Candidate]) -> list[Job]:
        """A job for each start of each candidate. More distortions extend the same sequence of seeds."""
        _check_jobs(max(len(candidates), 1) * (1 + self.distortions))
        seeds = np.random.SeedSequence(self.seed).generate_state(self.distortions).tolist()
        jobs = []
        for candidate in candidates:
            jobs.append(Job(candidate))
            jobs += [Job(candidate, number, float(self.rattle), seed) for number, seed in enumerate(seeds, 1)]
        return jobs


@dataclass(frozen=True)
class Wanted:
    """The ion types that a survey tries, under the engine's names."""

    interstitials: list[str]
    split_interstitials: list[str]
    substituents: list[str]

    @staticmethod
    def asked(
        host: Host,
        interstitials: bool | Iterable[str],
        split_interstitials: bool | None,
        antisites: bool | None,
        dopants: Iterable[str],
    ) -> "Wanted":
        """From the arguments of `survey`. Types that the engine does not cover are refused."""
        species = host.engine.species
        types = ion_types(host.atoms)
        own = list(dict.fromkeys(types))
        if isinstance(interstitials, bool):
            is_lone = molecule_numbers(host.atoms) < 0
            interstitials = list(compress(types, is_lone)) if interstitials else []
        in_voids = _distinct_types(interstitials, host)
        substituents = _distinct_types(dopants, host)
        species.check([*types, *in_voids, *substituents])

        if _is_wanted("antisites", antisites, species.likely_defects):
            substituents = list(dict.fromkeys(own + substituents))
        split = []
        if _is_wanted("split_interstitials", split_interstitials, species.likely_defects):
            is_asked_alone = split_interstitials and not in_voids
            split = own if is_asked_alone else [name for name in own if name in in_voids]
        return Wanted(in_voids, split, substituents)


def _distinct_types(names: Iterable[str], host: Host) -> list[str]:
    """One element or ion type or several, under the engine's names and without repeats."""
    listed = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(host.engine.species.named(check_type(name)) for name in listed))


def _is_wanted(name: str, choice: bool | None, likely: frozenset[str]) -> bool:
    if choice not in (True, False, None):
        raise TypeError(f"{name} must be True or False, not {choice!r}.")
    return name in likely if choice is None else choice


def single_defects(host: Atoms, vacancies: bool, wanted: Wanted) -> list[Candidate]:
    """A vacancy on each site, each interstitial in each void, and each substituent on each site.

    Each split interstitial shares each site with its atom, in each distinct direction.
    A molecule is not taken apart: it has one vacancy, and its atoms' sites get nothing else.
    """
    numbers = molecule_numbers(host)
    distinct = [site for site in sites(host) if numbers[site.index] < 0]
    found = []
    if vacancies:
        found += [Candidate(f"{site.label} vacancy", (Vacancy(site.index),)) for site in distinct]
        found += _molecule_vacancies(host)
    holes = voids(host) if wanted.interstitials else []
    found += [
        Candidate(f"{symbol} interstitial {number}", (Interstitial(symbol, void.position),))
        for symbol in wanted.interstitials
        for number, void in enumerate(holes, 1)
    ]
    found += [
        Candidate(f"{symbol} split interstitial {direction} on {site.label}", members)
        for symbol in wanted.split_interstitials
        for site in distinct
        for direction, members in split_interstitials(host, site.index, symbol).items()
    ]
    found += [
        Candidate(f"{symbol} on {site.label}", (Substitution(site.index, symbol),))
        for symbol in wanted.substituents
        for site in distinct
        if symbol != site.ion_type
    ]
    if not found:
        raise ValueError("There is nothing to survey; ask for vacancies, interstitials or dopants.")
    return found


def _molecule_vacancies(host: Atoms) -> list[Candidate]:
    """One for each set of equivalent molecules, named by the first of its sites."""
    numbers = molecule_numbers(host)
    found = []
    seen: set[str] = set()
    for site in sites(host):
        if numbers[site.index] >= 0 and site.label not in seen:
            vacancy = Vacancy(site.index, molecule=True)
            found.append(Candidate(place(host, vacancy).name, (vacancy,)))
            seen.update(host.arrays[LABELS][numbers == numbers[site.index]])
    return found


def named(singles: Sequence[Candidate], names: Iterable[str]) -> list[Candidate]:
    """The single defects with these names. A split interstitial has a direction, and cannot be paired."""
    known = {candidate.name: candidate for candidate in singles if len(candidate.members) == 1}
    try:
        return [known[name] for name in ([names] if isinstance(names, str) else names)]
    except KeyError as error:
        raise ValueError(
            f"The survey has no defect {error} to pair; choose from {', '.join(known)}."
        ) from None


def pair_defects(host: Atoms, singles: Sequence[Candidate], distance: float) -> list[Candidate]:
    """The distinct pairs of the single defects out to `distance` (Å)."""
    found = []
    for one, other in combinations_with_replacement(singles, 2):
        seen: Counter[str] = Counter()
        for pair in distinct_pairs(host, one.members[0], other.members[0], distance):
            name = f"{one.name} + {other.name} at {pair.separation:.2f} Å"
            seen[name] += 1
            name += f" ({seen[name]})" if seen[name] > 1 else ""
            found.append(Candidate(name, pair.members, (one.name, other.name), pair.separation))
        _check_jobs(len(found))
    return found


def check_reach(host: Atoms, distance: float, kinds: int) -> None:
    """Refuse at once a pair distance (Å) that no survey could finish, even at the highest symmetry."""
    ions = 4 / 3 * np.pi * min(distance, _FARTHEST) ** 3 * len(host) / host.cell.volume
    _check_jobs(kinds * ions / _MOST_OPERATIONS)


def _check_jobs(count: float) -> None:
    if count > MAX_JOBS:
        raise ValueError(
            f"The survey needs more than {MAX_JOBS:,} relaxations; ask for a shorter pair distance, fewer "
            "paired defects or fewer distortions."
        )
