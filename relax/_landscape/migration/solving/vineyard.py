"""The vibrational entropies along a hop, whose differences are the logarithms of Vineyard's frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...._base import Note, NoteKind
from ...._hosts.engines.calculator.noise import independent_of_step
from ...._hosts.vibrations import LocalCompliance, Vibrations
from ....potentials import ShellRunawayError
from ....potentials._interface import Array, Indices
from .flat_modes import flat_entropies

_NEARLY_FLAT = 0.25  # Of the start's lowest frequency. A saddle's mode that is softer is seldom harmonic.
_SAME_ENTROPY = 0.05  # Two steps agree on an attempt frequency if it differs by less than this share.

FREQUENCY_ON_CUTOFF = NoteKind(
    "no frequency on a cutoff",
    "A hop has no attempt frequency, as its saddle or an end lies on a cutoff at which a force jumps, where "
    "the energy is not harmonic. Move that cutoff, or taper it.",
)
FREQUENCY_TOO_SOFT = NoteKind(
    "no frequency with a soft mode",
    "A hop has no attempt frequency, as a mode is too soft or too few atoms vibrate.",
)
FREQUENCY_VARIES_WITH_STEP = NoteKind(
    "no frequency on a rough surface",
    "A hop has no attempt frequency, as differences of the forces give another with each of the {steps}. "
    "The calculator's surface is rough, or far from harmonic.",
)
FLAT_SADDLE = NoteKind(
    "nearly flat saddle",
    "A saddle is nearly flat in one direction ({frequency:.2g} THz), so its harmonic attempt frequency may "
    "be several times too high.",
)
NEAREST_ATOMS_ONLY = NoteKind(
    "frequencies of the nearest atoms",
    "The attempt frequencies come from the nearest atoms only; vibrating= sets how many.",
)


@dataclass(frozen=True, eq=False)
class _PathModes:
    """The stable modes of each point of a path. A point with the wrong number of unstable ones has NaN.

    Attributes:
        entropies: −Σ ln(ν/THz), less that of the first point.
        softest: The lowest frequency in THz.
        compliances: Those around the hop, of the points that have the right number of unstable modes.
    """

    entropies: Array
    softest: Array
    compliances: list[LocalCompliance]

    def agrees_with(self, other: "_PathModes") -> bool:
        """A flat mode's curvature may vary with the step, since its real profile takes its place."""
        changes = self.entropies - other.entropies
        if np.isnan(changes).any():
            return False
        if (np.abs(changes) < _SAME_ENTROPY).all():
            return True
        of_flat_modes = flat_entropies(self.compliances) - flat_entropies(other.compliances)
        return bool((np.abs(changes - (of_flat_modes - of_flat_modes[0])) < _SAME_ENTROPY).all())


def path_entropies(
    vibrations: Vibrations, points: Sequence[Array], on_cutoff: Sequence[bool], noise: float, near: Indices
) -> tuple[Array, list[LocalCompliance], tuple[Note, ...]]:
    """−Σ ln(ν/THz) over the stable modes of each point, less that of the first; compliances; and notes.

    A point with the wrong number of unstable modes gets NaN, and so do all but the first if they come from
    differences of forces and change with the step.

    Args:
        vibrations: The atoms that vibrate, and their energy.
        points: The flat positions of a minimum, a saddle, a minimum, and so on.
        on_cutoff: For each point, whether a jump in a force holds it in place.
        noise: That of the forces, in eV/Å.
        near: The atoms around the hop, whose compliances are wanted.
    """
    measure = partial(_measure, vibrations, points, near)
    if vibrations.needs_differences:
        modes, disagreeing_steps = independent_of_step(measure, _PathModes.agrees_with, noise)
    else:
        modes = measure(None)
        disagreeing_steps = None

    notes = []
    softest_at_a_saddle = float(modes.softest[1::2].min(initial=np.inf))
    if (np.isnan(modes.softest) & on_cutoff).any():
        notes.append(FREQUENCY_ON_CUTOFF())
    elif np.isnan(modes.entropies).any():
        notes.append(FREQUENCY_TOO_SOFT())
    elif disagreeing_steps:
        notes.append(FREQUENCY_VARIES_WITH_STEP(steps=disagreeing_steps))
    elif softest_at_a_saddle < _NEARLY_FLAT * modes.softest[0]:
        notes.append(FLAT_SADDLE(frequency=softest_at_a_saddle))
    if not vibrations.is_whole:
        notes.append(NEAREST_ATOMS_ONLY())

    if disagreeing_steps:
        modes.entropies[1:] = np.nan
    return modes.entropies, modes.compliances, tuple(notes)


def _measure(
    vibrations: Vibrations, points: Sequence[Array], near: Indices, step: float | None
) -> _PathModes:
    entropies = np.full(len(points), np.nan)
    softest = np.full(len(points), np.nan)
    compliances = []
    for place, x in enumerate(points):
        try:
            force_constants = vibrations.force_constants(x, step)
        except ShellRunawayError:
            continue
        squares = vibrations.squared_frequencies(force_constants)
        n_unstable = place % 2  # Every second point is a saddle.
        if np.count_nonzero(squares <= 0) == n_unstable:
            stable = squares[n_unstable:]
            entropies[place] = -np.log(stable).sum() / 2
            softest[place] = np.sqrt(stable[0])
            compliances.append(vibrations.compliance(force_constants, near))
    return _PathModes(entropies - entropies[0], softest, compliances)
