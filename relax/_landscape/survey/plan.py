"""Which defects a survey relaxes, and what it calls them."""

import math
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
    interstitial_sites,
    molecule_numbers,
    place,
    voids,
)
from ..search import Start
from .signs import are_opposite
from .split import split_interstitials

MAX_JOBS = 100_000  # More than a day of one core, at a second for each.
MAX_CLUSTER_SIZE = 8  # Growing one member at a time is no way to the shapes of larger ones, such as loops.
PARENTS = 3  # Of each kind of cluster. The lowest alone often leads past the best of the next size.
# The pair distance of clusters, if none is given, in mean spacings between ions. It reaches the second
# neighbours of a fluorite's cation, where a large dopant holds its vacancy.
_CLUSTER_DISTANCE = 2.0
_MOST_OPERATIONS = 48  # Of any point group
_FARTHEST = 1e6  # Å. It keeps the cube of an absurd distance finite.


@dataclass(frozen=True)
class Candidate:
    """A defect to relax.

    Attributes:
        name: Its row's.
        members: The defect.
        parts: The names of the single defects that make up a complex.
        separation: That of a pair's two parts, in Å.
        ground_states: The names of the lowest forms of the parts, if those were searched for.
        is_tight: Whether it is an interstitial outside the voids, where the model may have no room for it.
        is_searched: Whether it is the lowest state that a search found, and none of the survey's own starts.
    """

    name: str
    members: tuple[Defect, ...]
    parts: tuple[str, ...] = ()
    separation: float | None = None
    ground_states: tuple[str, ...] = ()
    is_tight: bool = False
    is_searched: bool = False


@dataclass(frozen=True)
class Search:
    """What decides the search of one composition: the `given` jobs that it starts from, and its settings.

    One in which starts `crashed` is another search, so that a rerun does not find it and tries them again.
    """

    given: tuple["Job", ...]
    budget: int
    seed: int
    steps: int
    crashed: tuple[Start, ...] = ()


@dataclass(frozen=True)
class Job:
    """One relaxation: of the candidate as built (`distortion` 0), or after a seeded random displacement.

    A job with a `search` stands for all of that, and its result is the lowest state found.
    """

    candidate: Candidate
    distortion: int = 0
    rattle: float = 0.0
    seed: int = 0
    search: Search | None = None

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
        check_jobs(max(len(candidates), 1) * (1 + self.distortions))
        seeds = np.random.SeedSequence(self.seed).generate_state(self.distortions).tolist()
        jobs = []
        for candidate in candidates:
            jobs.append(Job(candidate))
            jobs += [Job(candidate, number, float(self.rattle), seed) for number, seed in enumerate(seeds, 1)]
        return jobs


@dataclass(frozen=True)
class Complexes:
    """Clusters of up to `size` defects, each within `distance` Å of another. Without that, 2 means none."""

    size: int
    distance: float | None

    def __post_init__(self) -> None:
        check_count("cluster_size", self.size, 1)
        if self.size > MAX_CLUSTER_SIZE:
            raise ValueError(
                f"cluster_size must be at most {MAX_CLUSTER_SIZE}, not {self.size}; build a larger cluster "
                "yourself, and relax it as one defect."
            )
        if self.distance is not None:
            check_length("pair_distance", self.distance)
            if self.size == 1:
                raise ValueError("A cluster_size of 1 allows no pairs; leave out the pair distance.")

    @property
    def sizes(self) -> range:
        """The numbers of members that are surveyed, beyond one."""
        are_wanted = self.distance is not None or self.size > 2
        return range(2, self.size + 1) if are_wanted else range(0)

    def distance_in(self, host: Host) -> float:
        """The distance in Å with its default, or 0 if there are no complexes."""
        return float(self.distance or _CLUSTER_DISTANCE * host.spacing) if self.sizes else 0.0


@dataclass(frozen=True)
class Plan:
    """All that a survey is to relax, as far as that is known before any result.

    Attributes:
        singles: The single defects.
        paired: Those that make up the complexes, if the user named them.
        sizes: The numbers of members of the complexes.
        distance: In Å. Each member of a complex is so close to another.
        starts: Those of each defect.
        budget: The force calls for the search of each composition, or None for no search.
    """

    singles: Sequence[Candidate]
    paired: Sequence[Candidate] | None
    sizes: range
    distance: float
    starts: Starts
    budget: int | None

    def check_count(self, host: Host) -> None:
        """Refuse at once a plan that no survey could finish."""
        members = self.paired or self.singles
        simple = [single for single in members if len(single.members) == 1]
        n_compositions = len({host.exchanged(place(host.atoms, single.members)) for single in simple})
        n_places = 4 / 3 * np.pi * (min(self.distance, _FARTHEST) / host.spacing) ** 3
        # Pairs are counted at the highest symmetry. A pair itself has little of that left.
        count = len(self.singles) + len(members) * n_places / _MOST_OPERATIONS
        for size in self.sizes[1:]:
            choices_of_parts = math.comb(n_compositions + size - 1, size)
            count += choices_of_parts * PARENTS * n_places
        check_jobs(count * (1 + self.starts.distortions))


@dataclass(frozen=True)
class Wanted:
    """The ion types that a survey tries, under the engine's names.

    Cations go on the sites of anions, and the reverse, only with `opposite_sites`.
    """

    interstitials: list[str]
    split_interstitials: list[str]
    substituents: list[str]
    opposite_sites: bool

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
        return Wanted(in_voids, split, substituents, opposite_sites=bool(antisites))


def _distinct_types(names: Iterable[str], host: Host) -> list[str]:
    """One element or ion type or several, under the engine's names and without repeats."""
    listed = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(host.engine.species.named(check_type(name)) for name in listed))


def _is_wanted(name: str, choice: bool | None, likely: frozenset[str]) -> bool:
    if choice not in (True, False, None):
        raise TypeError(f"{name} must be True or False, not {choice!r}.")
    return name in likely if choice is None else choice


def single_defects(host: Atoms, vacancies: bool, wanted: Wanted) -> list[Candidate]:
    """A vacancy on each site, each interstitial on each of its sites, and each substituent on each site.

    Each split interstitial shares each site with its atom, in each distinct direction.
    A molecule is not taken apart: it has one vacancy, and its atoms' sites get nothing else.
    """
    numbers = molecule_numbers(host)
    distinct = [site for site in sites(host) if numbers[site.index] < 0]
    found = []
    if vacancies:
        found += [Candidate(f"{site.label} vacancy", (Vacancy(site.index),)) for site in distinct]
        found += _molecule_vacancies(host)
    holes = interstitial_sites(host) if wanted.interstitials else []
    n_voids = len(voids(host)) if holes else 0
    for symbol in wanted.interstitials:
        for number, hole in enumerate(holes, 1):
            members = (Interstitial(symbol, hole.position),)
            found.append(Candidate(f"{symbol} interstitial {number}", members, is_tight=number > n_voids))
    found += [
        Candidate(f"{symbol} split interstitial {direction} on {site.label}", dumbbell)
        for symbol in wanted.split_interstitials
        for site in distinct
        for direction, dumbbell in split_interstitials(host, site.index, symbol).items()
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


def is_on_opposite_site(host: Host, single: Candidate) -> bool:
    """Whether a single defect puts a cation on the site of an anion, or the reverse."""
    match single.members:
        case (Substitution(site=int(site), symbol=symbol),):
            return are_opposite(host, symbol, ion_types(host.atoms)[site])
    return False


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
        check_jobs(len(found))
    return found


def check_jobs(count: float) -> None:
    """Refuse a survey of so many relaxations, if they are too many."""
    if count > MAX_JOBS:
        raise ValueError(
            f"The survey needs more than {MAX_JOBS:,} relaxations; ask for a shorter pair distance, fewer "
            "paired defects, a smaller cluster size or fewer distortions."
        )
