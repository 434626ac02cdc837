"""The search against random starts that get 20 times its force calls, in one supercell for each host.

python -m benchmarks.search FOLDER [--hosts NAME ...] [--factor N] [--table]

Each case is kept in the folder as it goes. A rerun carries on, also with a larger factor. After a change to
the search, add --again, which searches anew and keeps the random starts.
"""

import argparse
import json
import math
import time
import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from ase import Atoms

from relax import prepare_host, relax_defect, relax_host
from relax.structures import Interstitial, Vacancy

from ._search_cases import HOSTS, SearchedHost
from ._table import print_table, verdict

FOUND_WITHIN = 0.02  # eV
TARGET = 0.95  # The share of the cases in which the search is to find the lowest state known
RATTLES = (0.05, 0.45)  # Å, the range of a random start's standard deviation
REACH = 1.8  # In mean spacings between ions: how far from the defect a random start may put an ion.
LEAST_ROOM = 0.6  # In the same unit, between that ion and the host's.
FMAX = 0.005  # eV/Å for the random starts, as in the search's own screening
STEPS = 150


@dataclass
class Record:
    """What is known of one defect. `random` has the energy, if any, and the force calls of each start."""

    given: float | None = None
    searched: float | None = None
    description: str = ""
    force_calls: int = 0
    seconds: float = 0.0
    random: list[tuple[float | None, int]] = field(default_factory=list)

    @property
    def random_calls(self) -> int:
        return sum(calls for _, calls in self.random)

    @property
    def random_lowest(self) -> float:
        return min((energy for energy, _ in self.random if energy is not None), default=math.inf)

    @property
    def is_found(self) -> bool:
        return self.searched is not None and self.searched < self.random_lowest + FOUND_WITHIN


def random_start(host: Atoms, members: list, centre: np.ndarray, random: np.random.Generator) -> list:
    """The defect with its interstitials anywhere near its `centre`, and at times one ion of the host too."""
    spacing = np.cbrt(host.cell.volume / len(host))
    cells = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    sites = (cells @ host.cell.array)[:, None] + host.positions

    def anywhere() -> np.ndarray:
        while True:
            offset = random.uniform(-REACH, REACH, 3) * spacing
            has_room = np.linalg.norm(sites - centre - offset, axis=2).min() > LEAST_ROOM * spacing
            if has_room and np.linalg.norm(offset) < REACH * spacing:
                return host.cell.scaled_positions(centre + offset)

    start = [Interstitial(m.symbol, anywhere()) if isinstance(m, Interstitial) else m for m in members]
    if random.random() < 0.5 and not isinstance(members[0], Interstitial):
        lengths = np.linalg.norm(sites - centre, axis=2)
        cell, atom = random.choice(
            np.argwhere((lengths > LEAST_ROOM * spacing) & (lengths < REACH * spacing))
        )
        start += [Vacancy(int(atom), tuple(cells[cell])), Interstitial(host.symbols[atom], anywhere())]
    return start


def run_case(case: SearchedHost, name: str, path: Path, factor: float, again: bool) -> None:
    record = load(path)
    needs_search = again or not record.force_calls
    if not needs_search and record.random_calls >= factor * record.force_calls:
        return
    model, members = case.model(), case.defects[name]
    host = prepare_host(case.atoms(), model)
    given = relax_defect(host, members, model, supercell=case.supercell)
    if needs_search:
        start = time.process_time()
        found = relax_defect(host, members, model, supercell=case.supercell, search=True)
        record.given = given.defect_energy if given.converged else None
        record.searched = found.defect_energy if found.converged else None
        record.description, record.force_calls = found.description, found.force_calls
        record.seconds = time.process_time() - start
        save(record, path)

    relaxed_host = relax_host(case.atoms(), model)
    while record.random_calls < factor * record.force_calls:
        seed = len(record.random)
        random = np.random.default_rng(seed)
        start = random_start(relaxed_host, members, given.centres.mean(axis=0), random)
        options = {"rattle": random.uniform(*RATTLES), "seed": seed, "fmax": FMAX, "steps": STEPS}
        try:
            result = relax_defect(host, start, model, supercell=case.supercell, **options)
        except ValueError:  # Two of its ions coincide.
            record.random.append((None, 1))
            continue
        record.random.append((result.defect_energy if result.converged else None, result.force_calls))
        save(record, path)


def save(record: Record, path: Path) -> None:
    """In one step, so that an interrupted run leaves the last record whole."""
    unfinished = path.with_suffix(".new")
    unfinished.write_text(json.dumps(asdict(record)))
    unfinished.replace(path)


def load(path: Path) -> Record:
    return Record(**json.loads(path.read_text())) if path.exists() else Record()


def path_of(folder: Path, case: SearchedHost, name: str) -> Path:
    return folder / f"{case.name} {name}.json".replace(" ", "-")


def report(folder: Path, held_out: bool) -> None:
    cases = [(case, name) for case in HOSTS if case.held_out == held_out for name in case.defects]
    records = {(case.name, name): load(path_of(folder, case, name)) for case, name in cases}
    records = {key: record for key, record in records.items() if record.random}
    rows = []
    for (host, name), record in records.items():
        searched = math.nan if record.searched is None else record.searched
        gain = None if record.given is None else f"{searched - record.given:z.3f}"
        lead = f"{record.random_lowest - searched:+z.3f}"
        factor = f"{record.random_calls / record.force_calls:.0f}"
        rows.append([host, name, gain, record.force_calls, lead, factor, "yes" if record.is_found else "NO"])
    header = ["Host", "Defect", "Search − start, eV", "Calls", "Random − search, eV", "× calls", "Found"]
    print_table("Hosts kept out of tuning" if held_out else "Hosts used in tuning", header, rows)
    n_found = sum(record.is_found for record in records.values())
    ending = verdict(n_found >= TARGET * len(cases)) if len(records) == len(cases) else "incomplete"
    print(f"\nFound in {n_found} of the {len(records)} that were run, of {len(cases)}: {ending}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--hosts", nargs="+", choices=[case.name for case in HOSTS], help="default: all")
    parser.add_argument("--factor", type=float, default=20, help="the random starts' share of force calls")
    parser.add_argument("--again", action="store_true", help="repeat the searches")
    parser.add_argument("--table", action="store_true", help="only print what the folder holds")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for case in [] if arguments.table else HOSTS:
        if arguments.hosts is None or case.name in arguments.hosts:
            for name in case.defects:
                run_case(case, name, path_of(arguments.folder, case, name), arguments.factor, arguments.again)
    for held_out in (False, True):
        report(arguments.folder, held_out)


if __name__ == "__main__":
    main()
