"""Point-defect relaxation with MINIM, a Newton minimiser that ends on a verified minimum."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._checkout import find_folders_beside as _find_folders_beside
from ._version import __version__

_find_folders_beside()

# Names load on first use, so that the command line answers --help without importing SciPy or ASE.
_NAMES_BY_MODULE = {
    "._adapters.functions.fitting": ["curve_fit"],
    "._adapters.functions.minimize": ["minimize"],
    "._adapters.optimizer": ["MINIM"],
    "._adapters.saddle": ["SaddleResult", "find_saddle"],
    "._core": ["Step"],
    "._hosts.bulk": ["Properties"],
    "._hosts.host": ["PreparedHost", "prepare_host", "properties", "relax_host"],
    "._defects.results.defect": ["DefectResult"],
    "._landscape.migration.hop_result": ["Hop"],
    "._landscape.migration.result": ["DefectSite", "MigrationResult"],
    "._defects.results.reactions": ["binding_energy", "frenkel_energy", "schottky_energy"],
    "._defects.results.series": ["SizeSeries"],
    "._landscape.survey.result": ["SurveyEntry", "SurveyFailure", "SurveyResult"],
    "._landscape.defect": ["defect_cluster", "relax_defect", "size_series"],
    "._landscape.migration.workflow": ["migration"],
    "._landscape.survey.workflow": ["survey"],
}

__all__ = [
    "MINIM",
    "DefectResult",
    "DefectSite",
    "Hop",
    "MigrationResult",
    "PreparedHost",
    "Properties",
    "SaddleResult",
    "SizeSeries",
    "Step",
    "SurveyEntry",
    "SurveyFailure",
    "SurveyResult",
    "__version__",
    "binding_energy",
    "curve_fit",
    "defect_cluster",
    "find_saddle",
    "frenkel_energy",
    "migration",
    "minimize",
    "prepare_host",
    "properties",
    "relax_defect",
    "relax_host",
    "schottky_energy",
    "size_series",
    "survey",
]

if TYPE_CHECKING:
    from ._adapters.functions.fitting import curve_fit
    from ._adapters.functions.minimize import minimize
    from ._adapters.optimizer import MINIM
    from ._adapters.saddle import SaddleResult, find_saddle
    from ._core import Step
    from ._defects.results.defect import DefectResult
    from ._defects.results.reactions import binding_energy, frenkel_energy, schottky_energy
    from ._defects.results.series import SizeSeries
    from ._hosts.bulk import Properties
    from ._hosts.host import PreparedHost, prepare_host, properties, relax_host
    from ._landscape.defect import defect_cluster, relax_defect, size_series
    from ._landscape.migration.hop_result import Hop
    from ._landscape.migration.result import DefectSite, MigrationResult
    from ._landscape.migration.workflow import migration
    from ._landscape.survey.result import SurveyEntry, SurveyFailure, SurveyResult
    from ._landscape.survey.workflow import survey
else:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(_import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
