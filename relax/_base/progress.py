"""One line on standard error that tells how a long calculation is getting on. tqdm draws it."""

import sys
from contextvars import ContextVar
from threading import Event, Lock, Thread
from typing import Any, Protocol, Self

_QUIET_SECONDS = 2.0  # A calculation that ends sooner shows nothing.
_CLOCK_SECONDS = 0.5  # Between updates of the clock while the work reports nothing.


class StepTaken(Protocol):
    """What a `Progress` shows of a step: its number, the energy in eV and the largest force in eV/Å."""

    @property
    def step(self) -> int: ...

    @property
    def energy(self) -> float: ...

    @property
    def fmax(self) -> float: ...


class Progress:
    """Shows a `title`, the last step and a clock, once the work has proved long and if someone is watching.

    In a `with` block the clock also runs between steps, and a `Progress` that is made inside takes the same
    line and adds to the title. One that is not `enabled` keeps the line blank, for those inside it too.
    Without a `with` block, call `close` at the end.
    """

    def __init__(self, enabled: bool = True, title: str = "MINIM") -> None:
        outer = _innermost.get()
        self._outer: Progress | None = outer
        self._title: str = f"{outer._title}: {title}" if outer else title
        self._line: _Line | None = None
        if enabled:
            self._line = outer._line if outer else self._new_line()
        elif outer and outer._line:
            outer._line.erase()  # A table of steps is about to take its place.

    def _new_line(self) -> "_Line | None":
        if not _is_watched():
            return None
        return _Line(bar_format="{desc}, {elapsed_s:.0f} s", delay=_QUIET_SECONDS, leave=False)

    def __call__(self, step: StepTaken) -> None:
        """Show a step of a minimiser or of a search for a saddle."""
        if self._line:
            self._line.show(
                f"{self._title}: step {step.step}, energy {step.energy:.6f}, fmax {step.fmax:.2e}"
            )

    def close(self) -> None:
        """Give the line back to the outer `Progress`, or end it."""
        if self._outer and self._outer._line:
            self._outer._line.show(self._outer._title)
        elif self._line:
            self._line.close()

    def __enter__(self) -> Self:
        self._token = _innermost.set(self)
        if self._line:
            self._line.show(self._title)
            if self._outer is None and _is_watched():
                self._line.start_clock()
        return self

    def __exit__(self, *exception: object) -> None:
        _innermost.reset(self._token)
        self.close()


class JobProgress(Progress):
    """A bar that counts jobs, each of which is one `unit`. It shows at once, and stays at the end.

    If `shown` is None, it is shown when someone is watching.
    """

    def __init__(self, title: str, unit: str, shown: bool | None) -> None:
        self._unit = unit
        super().__init__(_is_watched() if shown is None else shown, title)

    def _new_line(self) -> "_Line":
        # Without smoothing the rate is the whole run's, which the clock's updates do not disturb.
        return _Line(desc=self._title, unit=self._unit, smoothing=0)

    def expect(self, jobs: int) -> None:
        """Add to the number of jobs that there are."""
        if self._line:
            self._line.add_to_total(jobs)

    def advance(self, jobs: int = 1) -> None:
        """Add to the number of jobs that have ended."""
        if self._line:
            self._line.update(jobs)


_innermost: ContextVar[Progress | None] = ContextVar("progress", default=None)


def _is_watched() -> bool:
    """Whether standard error leads to a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Line:
    """A tqdm with these `options`, which the work and the clock's thread both draw."""

    def __init__(self, **options: Any) -> None:
        from tqdm import tqdm  # A run that nobody watches need not wait for this.

        self._bar = tqdm(total=0, miniters=0, dynamic_ncols=True, **options)
        self._lock = Lock()
        self._closed = Event()
        self._is_erased = False
        self._is_on_screen = False

    def show(self, text: str) -> None:
        with self._lock:
            self._bar.set_description_str(text, refresh=False)
            self._is_erased = False
        self.update()

    def add_to_total(self, count: int) -> None:
        with self._lock:
            self._bar.total += count
            self._bar.refresh()

    def update(self, count: int = 0) -> None:
        """Count, and draw the line again if tqdm finds that it is time."""
        with self._lock:
            if not self._is_erased and self._bar.update(count):
                self._is_on_screen = True
                self._bar.fp.write("\r")  # A warning then overwrites the line, and is not appended to it.

    def erase(self) -> None:
        """Keep the line blank until the next `show`."""
        with self._lock:
            self._is_erased = True
            if self._is_on_screen:
                self._bar.clear()
                self._is_on_screen = False

    def start_clock(self) -> None:
        def tick() -> None:
            while not self._closed.wait(_CLOCK_SECONDS):
                self.update()

        Thread(target=tick, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._bar.close()
