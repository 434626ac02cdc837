"""Keep the names that a user cannot import out of the reference.

A type such as `Vectors` or a default such as `ACCURACY` means nothing to a reader who has not seen the
source. The type is left out, since the docstring gives shapes and units, and the default shows its value.
"""

from typing import Any

from griffe import Alias, Expr, ExprName, Extension, Function, Module, Object

PUBLIC_SUBMODULES = ["potentials", "structures", "report"]


class HidePrivateNames(Extension):
    def on_package(self, *, pkg: Module, **_: Any) -> None:
        modules = [pkg, *(pkg[name] for name in PUBLIC_SUBMODULES)]
        self._public = {str(name): module[str(name)] for module in modules for name in module.exports}
        for member in self._public.values():
            self._clean(member)

    def _clean(self, member: Object | Alias) -> None:
        target = member.final_target if member.is_alias else member
        if target.is_class:
            for inner in target.all_members.values():
                self._clean(inner)
        elif target.is_attribute:
            target.annotation = self._shown_type(target.annotation)
        elif target.is_function:
            target.returns = self._shown_type(target.returns)
            for parameter in target.parameters:
                parameter.annotation = self._shown_type(parameter.annotation)
                parameter.default = _shown_default(parameter.default, target)

    def _shown_type(self, annotation: Expr | str | None) -> Expr | str | None:
        if isinstance(annotation, Expr):
            for part in annotation.iterate(flat=True):
                if _is_ours(part) and part.name not in self._public:
                    return None
        return annotation


def _shown_default(default: Expr | str | None, function: Function) -> Expr | str | None:
    """A constant's value if that is a literal, and else "...", which leaves it to the docstring."""
    if not _is_ours(default):
        return default
    value = function.modules_collection[default.canonical_path].value
    return value if isinstance(value, str) else "..."


def _is_ours(part: object) -> bool:
    return isinstance(part, ExprName) and part.canonical_path.startswith("relax.")
