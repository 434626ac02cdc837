"""The order of a search: systematic starts first, and then random ones, from the lowest states so far."""

import numpy as np

from . import distortions, hops
from .arrangement import Arrangement
from .screening import N_RESERVED, ScreenedState, Screener

# These counts are for a single defect. A complex gets as many for each of its members.
_SPLITS = 16  # Enough for every like neighbour of a site without symmetry.
_STARTS_PER_HOP = 8
_STARTS_PER_DISTORTION = 3
_SHAKES = 4
_DETOURS = 1  # States above the lowest from which hops are tried, since the way down may lead through them.
_DETOUR_HEIGHT = 0.5  # eV above the lowest state
_LONE_FORMS = 16  # Of each kind. Only a crystal of low symmetry has more.
_RATTLE = 0.15  # Å, for anchored ions. It leaves a molecule whole.
_SEED_RANGE = 2**31


def explore(screening: Screener, seed: int) -> None:
    """Screen starts until the lowest state has withstood every move, or the budget is spent."""
    random = np.random.default_rng(seed)
    given = screening.given
    screening.try_moves({"given start": given})
    if screening.n_members == 1 and not given[0].kept:
        screening.try_moves(hops.lone_forms(Arrangement(screening.terrain), given[0].change), _LONE_FORMS)
    if not screening.states:  # The given start has healed or collapsed, but one nearby may not.
        for arrangement in given:
            _try_hops_of(screening, arrangement, random)

    done: set[tuple[ScreenedState, str]] = set()
    n_detours = 0
    while screening.states:
        lowest = screening.states[0]
        stages = [stage for stage in _STAGES if (lowest, stage) not in done]
        detours = [
            state
            for state in screening.states
            if (state, "hops") not in done and state.energy < lowest.energy + _DETOUR_HEIGHT
        ]
        if stages:
            state = lowest
            n_detours = 0
        elif detours and n_detours < _DETOURS * screening.n_members:
            state, stages = detours[0], ["hops"]
            n_detours += 1
        else:
            return
        if screening.budget.has_run_out:
            which = "the lowest state" if state is lowest else "the next lowest states"
            screening.budget.unreached.append(f"{', '.join(stages)} from {which}")
            return
        done.add((state, stages[0]))
        _STAGES[stages[0]](screening, state, random)


def _try_hops_of(screening: Screener, arrangement: Arrangement, random: np.random.Generator) -> None:
    bare = arrangement.settled()
    splits = {"split vacancy": hops.split_vacancies(bare)}
    screening.try_moves(splits, _SPLITS * screening.n_members)
    moves = {
        "vacancy jump": hops.vacancy_jumps(bare),
        "exchange": hops.exchanges(bare),
        "interstitial jump": hops.interstitial_jumps(bare, random),
        "turned dumbbell": hops.turned_dumbbells(bare, random),
    }
    screening.try_moves(moves, _STARTS_PER_HOP * screening.n_members)


def _try_hops(screening: Screener, state: ScreenedState, random: np.random.Generator) -> None:
    _try_hops_of(screening, state.arrangement, random)


def _try_distortions(screening: Screener, state: ScreenedState, random: np.random.Generator) -> None:
    relaxed = state.arrangement
    moves = {
        "neighbours drawn in or pushed out": distortions.breathing(relaxed),
        "neighbours paired": distortions.paired(relaxed),
        "one neighbour drawn in": distortions.one_drawn_in(relaxed),
        "off centre": distortions.off_centre(relaxed),
    }
    screening.try_moves(moves, _STARTS_PER_DISTORTION)


def _try_soft_modes(screening: Screener, state: ScreenedState, random: np.random.Generator) -> None:
    modes = distortions.SoftModes(state.arrangement, state.result.atoms)
    budget = screening.budget
    if modes.force_calls > budget.left(N_RESERVED + 1):
        budget.unreached.append("soft modes from the lowest state")
        return
    budget.spent += modes.force_calls
    try:
        followed = modes.followed()
    except (ValueError, RuntimeError) as error:  # As when a start crashes, the search goes on.
        budget.crashes.append(str(error))
        return
    screening.try_moves({"soft mode": followed})


def _try_random_starts(screening: Screener, state: ScreenedState, random: np.random.Generator) -> None:
    count = _SHAKES * screening.n_members**2
    screening.try_moves({"shake": distortions.shaken(state.arrangement, random, count)})
    if screening.terrain.anchored:
        screening.try_rattles(state.arrangement, _RATTLE, random.integers(_SEED_RANGE, size=count).tolist())


# What is tried from each state while it is the lowest, in this order.
_STAGES = {
    "hops": _try_hops,
    "distortions": _try_distortions,
    "soft modes": _try_soft_modes,
    "random starts": _try_random_starts,
}
