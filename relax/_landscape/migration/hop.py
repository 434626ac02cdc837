"""The calculation of one hop: both ends and the path between them, in one region or supercell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from ase.geometry import find_mic

from ..._base import one_thread
from ..._core import Outcome, Settings, Solution, Step
from ..._core.outcome import Stop
from ..._core.problem import Point
from ..._core.saddles import Pathway, find_path
from ..._defects.embeddings import Displacements, EmbeddedDefect, Embedding
from ..._defects.growth import Trial, grow
from ..._defects.minimiser import GIVING_WAY, blame_region, minimise, snapshot
from ..._defects.relaxation import doubts
from ..._hosts.host import Host
from ..._hosts.vibrations import Vibrations
from ..._records.options import Options
from ...potentials._interface import Array
from ...structures._interface import Placement, distances, ions_near, typed_atoms
from .arrangement import SAME_PLACE, Arrangement, Points, arrangement
from .hop_result import Hop, HopPath
from .plan import Move
from .vineyard import path_entropies

_AT_ANY_SIZE = (Outcome.COLLAPSED, Outcome.STEP_LIMIT)  # Failures that a larger region would not mend.
_MOST_FRAMES = 40
_UNSETTLED_FREQUENCY = 2.0  # The ratio between two sizes. Ordinary hops differ by about a fifth.
_OFF_CENTRE = 0.2  # In mean spacings between ions.


def hop_placement(host: Host, move: Move, fixed: Placement | None) -> Placement:
    """The unrelaxed start of a hop, beside the `fixed` defects. Both of its ends are centres."""
    sites = [ions_near(host.atoms, position[None], SAME_PLACE) for position in move.sites.positions]
    removed = [(int(site.index[0]), tuple(site.cells[0].tolist())) for site in sites]
    # An ion that is on a site starts exactly there, where it has the bonds that the host gives it.
    starts = move.leaving.snapped(move.sites, move.before.slack)
    added = list(zip(starts.types.tolist(), starts.positions, strict=True))
    centres = np.array([move.start.position, move.end.position][: 1 + (move.distance > SAME_PLACE)])
    numbers = np.zeros(len(centres), dtype=np.int64)
    if fixed is not None:  # The moving ions come last.
        removed, added = [*fixed.removed, *removed], [*fixed.added, *added]
        centres, numbers = np.vstack([centres, fixed.centres]), np.append(numbers, fixed.added_numbers)
    return Placement("hop", tuple(removed), tuple(added), centres, numbers)


def failed_hop(move: Move, fixed: Placement | None, outcome: str, message: str) -> Hop:
    """A hop of which only the geometry is known."""
    ends = np.array([move.start.position, move.end.position])
    separations = () if fixed is None else tuple(distances(ends, fixed.centres).min(axis=1).tolist())
    vector = tuple((ends[1] - ends[0]).tolist())
    return Hop(*move.names, move.mechanism, vector, move.multiplicity, separations, outcome, message)


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """The `entropies` of a path's stationary points and `notes` on them, from a size with `n_ions` free."""

    entropies: Array
    notes: tuple[str, ...]
    n_ions: int


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A `hop` at one size, and its `spectrum` if a larger size may fall back on that."""

    hop: Hop
    spectrum: _Spectrum | None = None


@dataclass(frozen=True, eq=False)
class HopSolver:
    """Computes hops in a `host`, beside the `fixed` defects if there are any.

    An end fails if an ion moves by over `leeway` Å as it relaxes. `vibrating` is that of `migration`.
    """

    host: Host
    fixed: Placement | None
    embedding: Embedding
    options: Options
    leeway: float
    vibrating: int | None

    @one_thread()
    def __call__(self, move: Move) -> Hop:
        placement = hop_placement(self.host, move, self.fixed)
        if refusal := _changed_bond(self.host, move, placement):
            return failed_hop(move, self.fixed, "fixed bond", refusal)
        grown = grow(self.embedding, placement, lambda *trial: self._at_size(move, placement, *trial))
        hop = grown.result.hop
        sizes = hop.sizes.copy()
        if grown.record:
            sizes["growth"] = grown.record
        return replace(hop, error=grown.error, notes=hop.notes + grown.notes, sizes=sizes)

    def _at_size(
        self, move: Move, placement: Placement, embedding: Embedding, last: Trial[_Attempt] | None
    ) -> Trial[_Attempt]:
        embedded = embedding.embed(placement)
        options = self.options.tightened(embedded.system.fmax, embedding.size.tolerance)

        def failed(outcome: str, message: str, x: Array, history: Sequence[Step] = ()) -> Trial[_Attempt]:
            hop = replace(failed_hop(move, self.fixed, outcome, message), history=list(history))
            runs = [Displacements.of(embedded, placement, x)]
            return Trial(_Attempt(hop), [], runs, converged=False, may_need_room=outcome not in _AT_ANY_SIZE)

        ends = []
        for k, (state, moving) in enumerate([(move.before, move.leaving), (move.after, move.arriving)]):
            guess = last.runs[k].start_in(embedded) if last else _guess(embedded, placement, state, moving)
            if k == 0:
                embedded.system.bonds.start_path(guess)
            end, which = minimise(embedded, guess, options), f"The {('start', 'end')[k]}, {move.names[k]},"
            if not end.converged:
                return failed(str(end.outcome), f"{which} did not relax. {end.message}", end.x)
            moved = np.linalg.norm((end.x.reshape(-1, 3) - guess)[: len(embedded.atoms)], axis=1).max()
            if moved > self.leeway:
                message = f"{which} is not a minimum here: an ion moves on by {moved:.2f} Å."
                return failed("no minimum", message, end.x)
            ends.append(end)

        def watch(point: Point, step: Step) -> None:
            if embedded.outer_push(point.x) > GIVING_WAY:
                raise Stop(Outcome.COLLAPSED, "the region gave way")

        settings = Settings(solver=embedded.solver)
        earlier = last.runs[2].start_in(embedded).ravel() if last else None
        if move.over is not None:
            halfway = Points(move.leaving.types, (move.leaving.positions + move.arriving.positions) / 2)
            earlier = _guess(embedded, placement, move.over, halfway.snapped(move.over.ions, np.inf)).ravel()
        problem, limits = (
            embedded.system.problem,
            (options.force_tolerance(embedded.system.fmax), options.steps),
        )
        way = find_path(
            problem, ends[0].x, ends[1].x, *limits, settings, watch=watch, guess=earlier, steepest=True
        )
        saddle = blame_region(embedded, way.highest or way.search)
        if not saddle.converged:
            return failed(str(saddle.outcome), saddle.message, saddle.x, saddle.history)
        attempt = self._record(move, placement, embedded, way, ends, last.result.spectrum if last else None)
        runs = [Displacements.of(embedded, placement, point.x) for point in (*ends, saddle)]
        barriers = [attempt.hop.barrier, attempt.hop.reverse_barrier]
        return Trial(attempt, barriers, runs, attempt.hop.has_barrier, may_need_room=True)

    def _record(
        self,
        move: Move,
        placement: Placement,
        embedded: EmbeddedDefect,
        way: Pathway,
        ends: list[Solution],
        smaller: _Spectrum | None,
    ) -> _Attempt:
        """The hop along a way that has a saddle, with its barriers and frequencies if it joins the `ends`.

        `smaller` is that of the same hop at the size before.
        """
        hop = failed_hop(move, self.fixed, str(way.outcome), way.message)
        if way.joins_ends and any(point.verification == "none" for point in (*ends, *way.saddles)):
            hop = replace(
                hop, outcome="unverified", message="The forces vanish, but the curvature is unknown."
            )
        path, top, notes = _path(self.host, placement, embedded, way)
        saddle = way.saddles[top // 2]
        notes += tuple(doubt for point in (*ends, saddle) for doubt in doubts(embedded, point))[:1]
        notes += _off_centre(self.host, self.fixed, embedded, placement, ends)
        hop = replace(
            hop,
            path=path,
            history=saddle.history,
            negative_modes=saddle.negative_modes,
            notes=embedded.notes + notes,
            sizes={"free_ions": len(embedded.atoms), **embedded.sizes},
        )
        if not hop.has_barrier:
            return _Attempt(hop)

        spectrum = self._spectrum(move, embedded, way, ends, smaller)
        path = replace(path, entropies=spectrum.entropies)
        too_small = _too_small(move, path, top)
        height = float(path.energies[path.stationary[top]])
        at_start, at_top = (embedded.frame_energy(p.x, 0.0) for p in (ends[0], saddle))
        hop = replace(
            hop,
            path=path,
            routes=_routes(self.host, move, path, top),
            barrier=height,
            reverse_barrier=height - float(path.energies[-1]),
            uncorrected_barrier=self.embedding.uncorrected(way.barrier + at_top - at_start),
            attempt_frequency=float(np.exp(path.entropies[top])),
            reverse_attempt_frequency=float(np.exp(path.entropies[top] - path.entropies[-1])),
            notes=hop.notes + spectrum.notes + too_small + _by_cutoffs(self.host, move),
            sizes={**hop.sizes, "free_ions_of_frequencies": spectrum.n_ions},
        )
        is_sound = not too_small and np.isfinite(spectrum.entropies).all()
        return _Attempt(hop, spectrum if is_sound else None)

    def _spectrum(
        self,
        move: Move,
        embedded: EmbeddedDefect,
        way: Pathway,
        ends: list[Solution],
        smaller: _Spectrum | None,
    ) -> _Spectrum:
        """That of the stationary points of a way between two `ends`."""
        points = _stationary_points(way)
        on_cutoff = [False] * len(points)
        on_cutoff[0], on_cutoff[-1] = (end.pairs_on_cutoffs > 0 for end in ends)
        on_cutoff[1::2] = [saddle.pairs_on_cutoffs > 0 for saddle in way.saddles]
        vibrations = Vibrations.of_nearest(
            embedded.system, embedded.atoms, embedded.masses, embedded.distances, self.vibrating
        )
        noise = self.host.crystal.noise
        has_outgrown_them = self.vibrating is None and not vibrations.is_whole
        if has_outgrown_them and smaller and len(smaller.entropies) == len(points):
            # All atoms of a smaller size do better than a few of this one among others that are held still.
            return smaller
        if self.fixed is None and move.start.state == move.end.state:
            entropies, notes = path_entropies(vibrations, points[:-1], on_cutoff[:-1], noise)
            entropies = np.append(entropies, 0.0)
        else:
            entropies, notes = path_entropies(vibrations, points, on_cutoff, noise)
        spectrum = _Spectrum(entropies, notes, len(embedded.atoms))
        return replace(spectrum, notes=notes + _changes_with_size(smaller, spectrum))


def _changes_with_size(smaller: _Spectrum | None, larger: _Spectrum) -> tuple[str, ...]:
    """A note if two sizes give very different attempt frequencies."""
    if smaller is None or len(smaller.entropies) != len(larger.entropies):
        return ()
    factor = float(np.exp(np.abs(larger.entropies - smaller.entropies)[1::2].max()))
    note = (
        f"An attempt frequency changes {factor:.2g}-fold from {smaller.n_ions} to {larger.n_ions} free "
        "ions, so neither it nor the size of the diffusivity is known. The barriers are."
    )
    return (note,) if factor > _UNSETTLED_FREQUENCY else ()


def _changed_bond(host: Host, move: Move, placement: Placement) -> str | None:
    """A sentence if the two ends differ in a bond that the model fixes."""
    around = Points.near(host.atoms, placement.centres, move.distance + 2 * host.spacing)
    around = around.without(_vacated(host, placement))
    staying = placement.added[: len(placement.added) - len(move.leaving)]
    fixed = Points(np.array([name for name, _ in staying], str), np.reshape([x for _, x in staying], (-1, 3)))
    ends = [
        moving + state.occupants(around) + fixed
        for state, moving in ((move.before, move.leaving), (move.after, move.arriving))
    ]
    change = host.engine.bonds.changed(*(typed_atoms(e.types.tolist(), positions=e.positions) for e in ends))
    if change is None:
        return None
    verb, *atoms = change
    return (
        f"The hop would {verb} a bond between {' and '.join(ends[0].types[atoms])}, and the bonds of "
        f"{host.engine.name} are fixed. If there should be no such bond, take it out of the model's "
        "Molecules (in a GULP file, with 'nobond'); otherwise use pair potentials or an ASE calculator."
    )


def _vacated(host: Host, placement: Placement) -> Array:
    """(m, 3) the sites that a placement empties."""
    cell = host.atoms.cell.array
    return np.reshape(
        [host.atoms.positions[atom] + np.array(n) @ cell for atom, n in placement.removed], (-1, 3)
    )


def _guess(embedded: EmbeddedDefect, placement: Placement, state: Arrangement, moving: Points) -> Array:
    """(n, 3) with the ions where a known `state` has them, and the last ones where `moving` does."""
    atoms, centre, owner = embedded.atoms, placement.centres[0], embedded.system.owner
    sites = Points.of(atoms)
    if atoms.pbc.any():
        sites = Points(sites.types, centre + find_mic(atoms.positions - centre, atoms.cell)[0])
    moves = state.occupants(sites).positions - sites.positions
    first = len(atoms) - len(moving)
    moves[first:] = moving.positions - atoms.positions[first:]
    positions = embedded.system.start.copy()
    positions[: len(owner)] += moves[owner]
    return positions


def _stationary_points(way: Pathway) -> list[Array]:
    """The flat positions of the minima and the saddles, in the order in which they are passed."""
    pairs = zip(way.saddles, way.minima[1:], strict=True)
    return [way.minima[0].x, *(point.x for pair in pairs for point in pair)]


def _path(
    host: Host, placement: Placement, embedded: EmbeddedDefect, way: Pathway
) -> tuple[HopPath, int, tuple[str, ...]]:
    """The path without its entropies, which of its stationary points is the highest, and notes on them."""
    stationary = _stationary_points(way)
    at = [int(np.argmin([np.abs(point.x - x).max() for point in way.points])) for x in stationary]
    corrected = [embedded.corrected(x, way.points[k].f) for x, k in zip(stationary, at, strict=True)]
    # Corrections hold only where the forces vanish, and are interpolated between those points.
    shifts = np.interp(range(len(way.points)), at, [each.late_shift for each in corrected])
    energies = np.array([point.f for point in way.points]) + shifts
    top = 1 + 2 * int(np.argmax(energies[at[1::2]]))
    saddle, n_atoms = way.saddles[top // 2], len(embedded.atoms)

    positions = np.array([point.x.reshape(-1, 3)[:n_atoms] for point in way.points])
    if embedded.atoms.pbc.any():  # A supercell is free to drift as a whole.
        positions -= (positions - saddle.x.reshape(-1, 3)[:n_atoms]).mean(axis=1, keepdims=True)
    covered = np.cumsum(np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=(1, 2)))
    evenly = np.abs(covered[:, None] - np.linspace(0, covered[-1], _MOST_FRAMES)).argmin(axis=0)
    kept = np.union1d(at, evenly[(evenly > at[0]) & (evenly < at[-1])])
    path = HopPath(
        atoms=snapshot(embedded, saddle.x, saddle.energy, saddle.gradient),
        positions=np.where(np.isin(kept, at)[:, None, None], positions[kept], positions[kept].round(4)),
        energies=energies[kept] - energies[at[0]],
        stationary=tuple(np.searchsorted(kept, at).tolist()),
        entropies=np.full(len(at), np.nan),
        replaced=np.vstack(
            [embedded.atoms.positions[: n_atoms - len(placement.added)], _vacated(host, placement)]
        ),
    )
    return path, top, corrected[top].notes


def _too_small(move: Move, path: HopPath, top: int) -> tuple[str, ...]:
    """A note if a supercell is plainly too small for a hop."""
    if path.energies[path.stationary[top]] < path.energies[[0, -1]].max():
        return ("The corrections put a saddle below an end of its hop; use a larger supercell.",)
    if path.atoms.pbc.any() and 2 * move.distance > path.atoms.cell.minkowski_reduce()[0].lengths().min():
        return ("A hop spans over half of the supercell; use a larger one.",)
    return ()


def _off_centre(
    host: Host, fixed: Placement | None, embedded: EmbeddedDefect, placement: Placement, ends: list[Solution]
) -> tuple[str, ...]:
    """A note on each fixed ion that relaxes far from where it was put, as a small dopant does."""
    first, notes = len(embedded.atoms) - len(placement.added), []
    for atom, (name, _) in enumerate(fixed.added if fixed else (), first):
        moves = [end.x.reshape(-1, 3)[atom] - embedded.atoms.positions[atom] for end in ends]
        if np.linalg.norm(moves, axis=1).max() > _OFF_CENTRE * host.spacing:
            notes.append(
                f"The fixed {name} relaxes far from its place. If it can do so in several directions, each "
                "hop has taken one of them, and the others may have other barriers."
            )
    return tuple(notes)


def _by_cutoffs(host: Host, move: Move) -> tuple[str, ...]:
    """A note if a moving ion has angles that begin and end at cutoffs."""
    has_groups = any(map(host.engine.bonds.involve, move.leaving.types.tolist()))
    note = "The energy jumps where angles cross their cutoffs, so the barriers depend on those cutoffs."
    return (note,) if has_groups and host.engine.bonds.molecules(host.atoms) is None else ()


def arrangements(host: Host, move: Move, path: HopPath, which: slice) -> list[Arrangement]:
    """Those of some of a path's stationary points."""
    middle = (move.start.position + move.end.position) / 2
    return [arrangement(host, path.frame(k), path.replaced, middle) for k in path.stationary[which]]


def _routes(host: Host, move: Move, path: HopPath, top: int) -> int:
    """How many different paths the hop's own symmetries make of this one."""
    saddles = arrangements(host, move, path, slice(1, None, 2))
    images = [saddles[top // 2].moved(*symmetry) for symmetry in move.symmetries]
    return round(len(images) / sum(any(image.agrees(saddle) for saddle in saddles) for image in images))
