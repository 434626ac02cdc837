"""Turn the runs into a table for each case and a verdict on each target."""

from collections.abc import Iterator

from .._table import print_table, verdict
from .cases import CASES, OURS, Case
from .race import Run

Row = tuple[str, str, str, str]


def print_case(case: Case, runs: list[Run]) -> None:
    """Every contestant of one case. A stopped peer's time and ratio are lower bounds."""
    ours = next((run for run in runs if run.contestant in OURS and run.converged), None)
    lowest = min((run.energy for run in runs if run.energy is not None), default=None)
    rows = []
    for run in runs:
        bound = "> " if run.status == "stopped" else ""
        timed = run.seconds is not None
        rows.append(
            [
                f"{run.contestant} ({run.backend})" if run.contestant in OURS else run.contestant,
                f"{bound}{run.seconds:.3g}" if timed else None,
                f"{bound}{run.seconds / ours.seconds:.3g}" if timed and ours else None,
                run.evaluations,
                run.megabytes and round(run.megabytes),
                None if run.energy is None else f"{run.energy - lowest:.0e}",
                run.status + (f", verified ({run.verification})" if _verified(run) else ""),
            ]
        )
    header = ["Contestant", "Seconds", "Ratio", "Evaluations", "Peak MB", "eV above lowest", "Outcome"]
    print_table(f"{case.name}: {case.atoms:,} atoms to {case.fmax:g} eV/Å", header, rows)


def judge(runs: list[Run]) -> list[Row]:
    """(case, target, measured, verdict) for every target that these runs bear on."""
    rows: list[Row] = []
    for case in CASES:
        own = [run for run in runs if run.case == case.name]
        for run in own:
            if run.contestant in OURS:
                rows.extend(_targets(case, run, own))
    return [*rows, *_across_cases(runs), *_equal_energies(runs)]


def _verified(run: Run) -> bool:
    return run.converged and run.verification in ("exact", "iterative")


def _targets(case: Case, run: Run, runs: list[Run]) -> Iterator[Row]:
    name = case.name if run.backend in case.name else f"{case.name} ({run.backend})"
    if not (run.converged if run.contestant == "command" else _verified(run)):
        yield name, "a verified minimum", run.status, verdict(False)
    elif run.contestant == "command":
        seconds, megabytes = (5, 300) if case.embedding == "frozen" else (10, 300)
        yield _budget(name, run, seconds, megabytes)
    elif case.rivals:
        yield from _against_rivals(name, case, run, runs)
    elif case.atoms > 20_000:
        yield _budget(name, run, 120, 4000)


def _budget(name: str, run: Run, seconds: float, megabytes: float) -> Row:
    met = run.seconds < seconds and run.megabytes < megabytes
    measured = f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB"
    return name, f"under {seconds} s and {megabytes:,} MB", measured, verdict(met)


def _against_rivals(name: str, case: Case, run: Run, runs: list[Run]) -> Iterator[Row]:
    # A rival that was stopped early might have finished a moment later, so it counts at that time.
    rivals = [r for r in runs if r.contestant in case.rivals and r.status in ("converged", "stopped")]
    if not rivals:
        return
    best = min(rivals, key=lambda r: r.seconds)
    ratio = best.seconds / run.seconds
    against = f"{best.seconds:.3g} s for {best.contestant}"
    measured = f"{ratio:.3g}×: {run.seconds:.3g} s against {against}"
    if not best.converged:
        measured = f"over {ratio:.3g}×: {run.seconds:.3g} s against rivals stopped at {best.seconds:.3g} s"
    entered = {r.contestant for r in runs if not r.status.startswith("failed")}
    if absent := set(case.rivals) - entered:
        measured += f" (without {len(absent)} of the {len(case.rivals)} rivals)"
    if run.contestant == "relax_defect":
        family, factors = "LAMMPS minimiser", [1 if run.backend == "numpy" else case.factor]
    else:
        family, factors = "ASE optimizer", [6, case.factor] if case.name == "cluster-numpy" else [case.factor]
    for factor in factors:
        yield name, f"{factor}× the best {family}", measured, verdict(ratio >= factor)
    if untuned := [r for r in runs if r.contestant.endswith("-default") and r.converged]:
        best = min(untuned, key=lambda r: r.seconds)
        ratio = best.seconds / run.seconds
        measured = f"{ratio:.3g}×: {run.seconds:.3g} s against {best.seconds:.3g} s for {best.contestant}"
        yield name, "6× the best ASE optimizer with default settings", measured, verdict(ratio >= 6)


def _across_cases(runs: list[Run]) -> Iterator[Row]:
    ours = {(r.case, r.backend): r for r in reversed(runs) if r.converged and r.contestant in OURS}

    def pair(first, second):
        return [(ours[first], ours[second])] if first in ours and second in ours else []

    for slow, fast in pair(("cluster-numpy", "numpy"), ("cluster-numba", "numba")):
        ratio = slow.seconds / fast.seconds
        yield fast.case, "5× our NumPy path", f"{ratio:.3g}×", verdict(ratio >= 5)
    for auto, plain in pair(("command-frozen", "auto"), ("command-frozen", "numpy")):
        ratio = auto.seconds / plain.seconds
        yield auto.case, "no slower with numba installed (10% noise)", f"{ratio:.2f}×", verdict(ratio <= 1.1)
    for names in (("ionic-2159", "ionic-21599"), ("lj-5279", "lj-52799")):
        for small, large in pair(*((name, "numba") for name in names)):
            time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
            target, measured = "at most 15× the time and 12× the memory", f"{time:.3g}× and {memory:.3g}×"
            yield " to ".join(names), target, measured, verdict(time <= 15 and memory <= 12)


def _equal_energies(runs: list[Run]) -> Iterator[Row]:
    for fmax, tolerance in ((1e-3, 1e-4), (1e-6, 1e-6)):
        spreads = {}
        for case in CASES:
            energies = [
                r.energy for r in runs if r.case == case.name and r.converged and r.energy is not None
            ]
            if case.fmax == fmax and len(energies) > 1:
                spreads[case.name] = max(energies) - min(energies)
        if spreads:
            worst = max(spreads, key=spreads.get)
            target, measured = f"equal energies to {tolerance:g} eV", f"{spreads[worst]:.1e} eV in {worst}"
            yield f"all at {fmax:g} eV/Å", target, measured, verdict(spreads[worst] <= tolerance)
