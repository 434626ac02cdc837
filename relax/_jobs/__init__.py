"""Independent jobs of any kind, run on local processes, an executor or Dask, and stored as they end."""

from .folder import Folder
from .lock import created, locked
from .reports import Reports
from .runner import Finished, Runner
from .workers import Workers

__all__ = ["Finished", "Folder", "Reports", "Runner", "Workers", "created", "locked"]
