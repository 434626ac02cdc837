"""The lines and constant variables of a LAMMPS script. Formulas are parsed here, never run as code."""

import math
import operator
import re
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..._model.validation import shown
from ..text import FileError, Line, is_number, numbered_lines, plain_minus

_FORMULA = r"(?:[^()]|\((?:[^()]|\([^()]*+\))*+\))*+"  # Brackets nest up to three deep.
# Quoted text, a comment, or a bare word, in which a $(formula) may hold spaces.
_WORD = re.compile(r""""{3}[\s\S]*?"{3}|"[^"]*"|'[^']*'|#.*|""" + rf"(?:\$\({_FORMULA}\)|[^\s#])+")
# ${name}, $(formula) or $x.
_REFERENCE = re.compile(r"\$(?:\{([^{}]*)\}|" + rf"\(({_FORMULA})\)|(.?))")
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?|\w+|\S")
# From the loosest to the tightest. In LAMMPS all group from the left, and a sign binds tighter than "^".
_OPERATORS: tuple[dict[str, Callable[[float, float], float]], ...] = (
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
    {"^": math.pow},
)
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
    "log": math.log10,
    "abs": abs,
}
_MAX_LINE = 4000
_MAX_TOKENS = 2000


def script_lines(text: str, path: Path) -> list[Line]:
    """The commands, joined at "&" and inside triple quotes, with their words unquoted."""
    lines = []
    pending, start = "", 0
    for number, raw in numbered_lines(text, path):
        start = start if pending else number
        pending += raw.rstrip()
        if len(pending) > _MAX_LINE and not pending.lstrip().startswith("#"):
            raise Line(path, start, ()).error(
                f"the command is longer than the limit of {_MAX_LINE} characters."
            )
        if pending.endswith("&"):
            pending = pending[:-1]
        elif pending.count('"""') % 2 and not pending.lstrip().startswith("#"):
            pending += "\n"
        else:
            words = _WORD.findall(pending)
            comment = words.pop()[1:].strip() if words and words[-1].startswith("#") else ""
            if words:
                lines.append(Line(path, start, tuple(word.strip("\"'") for word in words), comment))
            pending = ""
    if pending.strip():
        raise Line(path, start, ()).error("the file ends inside a command; it may have been cut short.")
    return lines


class Variables:
    """A script's variables. One that is not a constant is an error only where the model needs it."""

    def __init__(self) -> None:
        self._definitions: dict[str, tuple[str, str]] = {}  # Each name's style and text.
        self._token_count = 0

    def define(self, line: Line) -> None:
        if len(line.words) < 3:
            raise line.error("'variable' needs a name, a style and a value.")
        _, name, style, *values = line.words
        if style == "delete":
            self._definitions.pop(name, None)
        elif style != "index" or name not in self._definitions:
            try:
                values = [self._substitute(line, value) for value in values]
            except FileError:
                style = "unknown"
            self._definitions[name] = style, " ".join(values if style == "equal" else values[:1])

    def make_unknown(self, names: list[str]) -> None:
        """For variables that a loop or a condition may change."""
        self._definitions |= dict.fromkeys(names, ("unknown", ""))

    def expand(self, line: Line) -> Line:
        """The line with each $x, ${name} and $(formula) replaced."""
        words = [part for word in line.words for part in self._substitute(line, word).split()]
        if not words:
            raise line.error("the command is empty.")
        return replace(line, words=tuple(words))

    def _substitute(self, line: Line, word: str) -> str:
        def value(match: re.Match[str]) -> str:
            name, formula, letter = match.groups()
            self._token_count = 0
            try:
                if formula is not None:
                    return self._formula(line, formula)
                return self._value(line, name or letter or "")
            except RecursionError:
                raise line.error("a formula is nested too deeply, or refers to itself.") from None

        result = _REFERENCE.sub(value, word)
        if len(result) > _MAX_LINE:
            raise line.error(f"a variable is longer than the limit of {_MAX_LINE} characters.")
        return result

    def _value(self, line: Line, name: str) -> str:
        if name not in self._definitions:
            raise line.error(
                f"the variable {shown(name)} is not defined; add 'variable {name[:30]} equal …'."
            )
        style, text = self._definitions[name]
        if style not in ("equal", "index", "string", "internal"):
            raise line.error(f"the variable {shown(name)} is not a constant; write its value.")
        return self._formula(line, text) if style == "equal" else text

    def _formula(self, line: Line, formula: str) -> str:
        tokens = deque(_TOKEN.findall(plain_minus(formula)))
        self._token_count += len(tokens)
        if self._token_count > _MAX_TOKENS:
            raise line.error("a formula is too long, or refers to itself.")
        try:
            value = self._operation(line, tokens, 0)
            if tokens or not math.isfinite(value):
                raise ValueError
        except FileError:
            raise
        except (ArithmeticError, IndexError, ValueError):
            comma = "; write a decimal point, not a comma" if re.search("[0-9],[0-9]", formula) else ""
            raise line.error(f"{shown(formula)} is not a constant or plain arithmetic{comma}.") from None
        return f"{value:.15g}"

    def _operation(self, line: Line, tokens: deque[str], level: int) -> float:
        """Evaluate the leading tokens, as far as the operators from `level` on join them."""
        if level == len(_OPERATORS):
            return self._operand(line, tokens)
        value = self._operation(line, tokens, level + 1)
        while tokens and tokens[0] in _OPERATORS[level]:
            function = _OPERATORS[level][tokens.popleft()]
            value = function(value, self._operation(line, tokens, level + 1))
        return value

    def _operand(self, line: Line, tokens: deque[str]) -> float:
        token = tokens.popleft()
        if token in ("+", "-"):
            return self._operand(line, tokens) * (-1 if token == "-" else 1)
        if token in _FUNCTIONS and tokens[0] == "(":
            return _FUNCTIONS[token](self._operand(line, tokens))
        if token == "(":
            value = self._operation(line, tokens, 0)
            if tokens.popleft() == ")":
                return value
        elif token == "PI":
            return math.pi
        elif token.startswith("v_"):
            return line.real(self._value(line, token[2:]))
        elif is_number(token):
            return line.real(token)
        raise ValueError
