"""Noticing that a run is caught on a kink, and having the problem round it off."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..problem import Hold, Point, Problem

_PROGRESS = 0.5  # A step has got on if it leaves this share of the least force so far.
_STUCK_STEPS = 3  # A run is stuck after so many short steps in a row that have not got on.
_SHORT_STEP = 0.1  # Å. Longer steps are still exploring, and may well raise the forces.
_MOST_CHANGES = 150  # Kinks that are caught and lost more often than this have stalled the run.


class KinkWatch:
    """Follows a run's points, and keeps the hold on its kinks. See "Kinks" in docs/method/cutoffs.md.

    A minimum can lie in a trough, where a force jumps across zero. Steps then cross it back and forth, until
    it is held: rounded off, so that the forces can vanish. A run that seeks a saddle also holds `ridges`.
    """

    def __init__(self, problem: Problem, ridges: bool) -> None:
        self._problem = problem
        self._kinks = problem.kinks
        self._ridges = ridges
        self._hold: Hold | None = None
        self._last: Point | None = None
        self._least_force = math.inf
        self._slow_steps = 0
        self._changes = 0

    @property
    def count(self) -> int:
        """The number of kinks that are held."""
        return 0 if self._hold is None else self._hold.count

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Within this the problem's kinks are rounded off. Outside, all others see the true function."""
        if self._kinks is not None and self.count:
            self._kinks.apply(self._hold)
        try:
            yield
        finally:
            if self._kinks is not None and self.count:
                self._kinks.apply(None)

    def revise(self, point: Point, *, is_converged: bool = False, has_stalled: bool = False) -> bool:
        """Hold what has caught the run at this point and let go of the rest. Say if the function changed."""
        if self._kinks is None:
            return False
        self._count_slow_steps(point)
        # The slow steps before the run counts as stuck show which kinks it crosses.
        is_slow = self._slow_steps > 0 and not is_converged
        if not (self.count or has_stalled or is_slow):
            return False
        may_hold_more = not is_converged and self._changes < _MOST_CHANGES
        is_stuck = may_hold_more and (has_stalled or self._slow_steps >= _STUCK_STEPS)
        force = 0.0 if is_converged else point.fmax
        self._hold = self._kinks.revised(self._hold, point.x, force, is_stuck=is_stuck, ridges=self._ridges)
        if self._hold.has_changed:
            self._kinks.apply(self._hold if self.count else None)
            self._changes += 1
            self._last = None
            self._least_force = math.inf
            self._slow_steps = 0
        return self._hold.has_changed

    def _count_slow_steps(self, point: Point) -> None:
        last = self._last
        if last is point:
            return
        self._last = point
        is_long = last is None or self._problem.length(point.x - last.x) > _SHORT_STEP
        if is_long or point.fmax < _PROGRESS * self._least_force:
            self._least_force = point.fmax
            self._slow_steps = 0
        else:
            self._slow_steps += 1
