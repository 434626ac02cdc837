from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from relax import MigrationResult, migration
from relax.potentials import load
from relax.structures import crystal

SAMPLE = Path(__file__).parent / "samples" / "migration-1.json"


class Counting(ThreadPoolExecutor):
    """One thread, which starts sooner than a process. It counts its jobs, and interrupts after `limit`."""

    def __init__(self, limit=None):
        super().__init__(1)
        self.jobs, self.limit = 0, limit

    def submit(self, *arguments):
        if self.jobs == self.limit:
            raise KeyboardInterrupt
        self.jobs += 1
        return super().submit(*arguments)


def harmonic(paths):
    """The result as it was stored before there were energy profiles, so that closed forms hold for it."""
    stored = paths.to_dict()
    del stored["network"]["site_surroundings"], stored["network"]["saddle_surroundings"]
    return MigrationResult.from_dict(stored)


def migrate(host, defect, model, **settings):
    host = crystal(host) if isinstance(host, str) else host
    model = load(model) if isinstance(model, str) else model
    with settings.pop("executor", Counting()) as executor:
        return migration(host, defect, model, executor=executor, **{"search": False} | settings)
