"""Split a GULP file and its libraries into keywords and options."""

import os
import re
from collections import deque
from dataclasses import replace
from pathlib import Path

from ..._model.validation import shown
from ..assembly import USE_A_CALCULATOR
from ..text import MAX_INCLUDES, FileError, Includes, Line, is_number, numbered_lines
from . import vocabulary as known
from .syntax import FRAMES, LENGTH_UNITS, OptionBlock, Words, parse_label, starts_with_number

_OUT_OF_PLACE_IN_SECTION = known.MANY_ROWS + Words("SYMBol LIBrary")


class Scan:
    """A file's `keywords`, the `blocks` that describe its model, structure or defect, and `notes`.

    As in GULP, each library is read once, after the whole of the file that names it.
    """

    def __init__(self, text: str, path: Path, libraries: bool = True) -> None:
        self.keywords: dict[str, Line] = {}
        self.blocks: list[OptionBlock] = []
        self.notes: list[str] = []
        self._includes = Includes()
        self._skipped: dict[str, None] = {}
        self._library_lines: list[Line] = []
        self._in_library = False
        self._scope = "both"
        self._read(text, path, 0)
        if libraries:
            self._read_libraries(path)
        self._note_skipped(path)

    def _read_libraries(self, job: Path) -> None:
        self._in_library = True
        seen = set()
        for line in self._library_lines:  # A library may add to this list.
            for path in _find_files(line, (".lib", "")):
                if path.resolve() == job.resolve():
                    raise line.error("the file includes itself.")
                if path.resolve() not in seen:
                    seen.add(path.resolve())
                    self._scope = "both"
                    self._read(self._includes.read(path, line, 1), path, 1)

    def _note_skipped(self, path: Path) -> None:
        approximations = known.APPROXIMATION_KEYWORDS + known.APPROXIMATION_OPTIONS
        if names := [name for name in self._skipped if name not in approximations]:
            self.notes.append(f"{path}: skipped {', '.join(names)}, which leave the energy unchanged.")
        if names := [name for name in self._skipped if name in approximations]:
            self.notes.append(
                f"{path}: skipped {', '.join(names)}, which set approximations or offsets of GULP's own, "
                "so its energy may differ from ours."
            )

    def _read(self, text: str, path: Path, depth: int) -> None:
        lines = _Lines(text, path)
        while (line := lines.peek()) and _holds_keywords(line):
            self._read_keywords(lines.take())
        while lines.peek():
            line = lines.take()
            option = known.OPTIONS.match(line.words[0])
            head = replace(line, words=line.words[1:])
            if option is None:
                raise unknown_word(line)
            if option in ("start", "stop"):
                return
            self._read_option(option, head, lines, depth)

    def _read_option(self, option: str, head: Line, lines: "_Lines", depth: int) -> None:
        if option in known.MANY_ROWS or option in known.UNSUPPORTED_TERMS:
            self.blocks.append(
                OptionBlock(option, head, lines.take_rows(labels=True), self._in_library, self._scope)
            )
        elif option in known.NUMBER_ROWS:
            self.blocks.append(OptionBlock(option, head, lines.take_rows(labels=False), self._in_library))
        elif option in known.ONE_ROW:
            self.blocks.append(OptionBlock(option, _with_data(option, head, lines), [], self._in_library))
        elif option in known.SCOPES:
            self._scope = option.removesuffix("atomic")
        elif option == "title":
            self._skip_title(head, lines)
        elif option in known.SECTIONS:
            self._skip_section(option, head, lines)
        elif option == "keyword":
            self._read_keywords(head)
        elif option == "library":
            self._library_lines.append(_with_data(option, head, lines))
            if len(self._library_lines) > MAX_INCLUDES:
                raise head.error(f"'library' is given more than the limit of {MAX_INCLUDES} times.")
        elif option == "include":
            line = _with_data(option, head, lines)
            for path in _find_files(line, ("", ".lib")):
                self._read(self._includes.read(path, line, depth + 1), path, depth + 1)
        elif option in known.SKIPPED_OPTIONS:
            self._skipped[option] = None
            lines.take_rows(labels=option in ("project_dos", "shellmass"))

    def _read_keywords(self, line: Line) -> None:
        for word in line.words:
            keyword = known.KEYWORDS.match(word)
            if keyword is None:
                raise unknown_word(replace(line, words=(word,)))
            self.keywords.setdefault(keyword, line)
            if keyword in known.FIXED_HOST_KEYWORDS:
                message = f"'{keyword}' is not followed: the host relaxes, in a cell that only 'conv' holds."
                self.notes.append(line.say(message))
            elif keyword in known.SKIPPED_KEYWORDS:
                self._skipped[keyword] = None

    def _skip_title(self, head: Line, lines: "_Lines") -> None:
        """A title has a count of lines, or runs up to `end`, or else stands on the option's own line."""
        if re.fullmatch("[0-9]{1,3}", " ".join(head.words)):
            lines.take_text(int(head.words[0]))
            return
        body = lines.take_text_before("end")
        if body is None and not head.words:
            raise head.error("'title' is never closed by 'end'.")
        for words in body or ():
            if len(words) == 1 and known.MANY_ROWS.match(words[0]):
                message = f"{shown(words[0])} is part of the title, as in GULP; check for a missing 'end'."
                self.notes.append(head.say(message))

    def _skip_section(self, option: str, head: Line, lines: "_Lines") -> None:
        self._skipped[option] = None
        body = lines.take_text_before("eron" if option == "ignore" else "end")
        if body is None:
            raise head.error(f"'{option}' is never closed by '{'erongi' if option == 'ignore' else 'end'}'.")
        if option in ("ignore", "marvin"):  # These may hold anything.
            return
        for words in body:
            if words and (inner := _OUT_OF_PLACE_IN_SECTION.match(words[0])):
                raise head.error(f"'{inner}' is not supported inside '{option}'; check for a missing 'end'.")


class _Lines:
    """A file's lines without comments, joined at "&" except where free text is taken."""

    def __init__(self, text: str, path: Path) -> None:
        self._path = path
        self._raw = deque((number, raw.partition("#")[0]) for number, raw in numbered_lines(text, path))
        self._next: Line | None = None
        self._never_found: set[str] = set()  # Closing words that the rest of the file is known to lack.

    def peek(self) -> Line | None:
        """The next line that has any words, or None at the end of the file."""
        words: list[str] = []
        start = 0
        while self._next is None and self._raw:
            number, raw = self._raw.popleft()
            content, continued, rest = raw.partition("&")
            start = start if words else number
            words += content.split()
            if rest.strip() and not (words and known.OPTIONS.match(words[0]) in ("title", "name")):
                raise Line(self._path, number, ()).error("only a comment may follow '&'.")
            if content.strip() and (rest.strip() or not continued):
                self._next = Line(self._path, start, tuple(words))
        if words and self._next is None:
            raise Line(self._path, start, ()).error("the file ends after '&'; it may have been cut short.")
        return self._next

    def take(self) -> Line:
        line = self.peek()
        self._next = None
        assert line is not None
        return line

    def take_rows(self, labels: bool) -> list[Line]:
        """The lines that start with a number or, if asked, with a label."""
        rows = []
        while (line := self.peek()) and (starts_with_number(line) or (labels and parse_label(line.words[0]))):
            rows.append(self.take())
        return rows

    def take_text(self, count: int) -> list[list[str]]:
        """The words of the next lines of free text."""
        return [self._raw.popleft()[1].split() for _ in range(min(count, len(self._raw)))]

    def take_text_before(self, closing: str) -> list[list[str]] | None:
        """Take the text up to a line that starts with `closing`; if there is none, take nothing."""
        if closing in self._never_found:
            return None
        for count, (_, raw) in enumerate(self._raw):
            if raw.lstrip().lower().startswith(closing):
                return self.take_text(count + 1)[:-1]
        self._never_found.add(closing)
        return None


def _holds_keywords(line: Line) -> bool:
    """Whether a line at the top of a file holds keywords. Some start like options: cellonly, cartesian."""
    option = known.OPTIONS.match(line.words[0])
    if option is None:
        return True
    # The words after these two may look like keywords: "include potentials", "poly kcal".
    plainly_an_option = len(line.words) == 1 or option in ("include", "polynomial")
    if plainly_an_option and option.startswith(line.words[0].lower()):
        return False
    return all(map(known.KEYWORDS.match, line.words))


def _with_data(option: str, head: Line, lines: _Lines) -> Line:
    """The data of an option that has one row of it, on its own line or the next."""
    takes_a_name = option in ("name", "library", "include")
    only_units = all(LENGTH_UNITS.match(word) or FRAMES.match(word) for word in head.words)
    lacks_cutoff = option == "cutp" and not any(map(is_number, head.words))
    if head.words and (takes_a_name or not (only_units or lacks_cutoff)):
        return head
    if not lines.peek():
        raise head.error(f"'{option}' needs data on its line or the next.")
    row = lines.take()
    return replace(row, words=head.words + row.words)


def unknown_word(line: Line) -> FileError:
    """The refusal of a line's first word."""
    word = line.words[0]
    if len(line.words) > 1 and (parse_label(word) or starts_with_number(line)):
        return line.error(f"the data that start with {shown(word)} belong to no option.")
    for model, words in known.OTHER_MODELS.items():
        if words.match(word):
            return line.error(
                f"GULP's {shown(word)} asks for {model}, which is not supported; {USE_A_CALCULATOR}."
            )
    return line.error(
        f"GULP's {shown(word)} is unknown or not supported, and leaving it out could change the energy; "
        "correct or remove it."
    )


def _find_files(line: Line, suffixes: tuple[str, str]) -> list[Path]:
    """The files that a line names: one whose name may hold spaces, or else one for each word.

    Each is sought beside the input and then in $GULP_LIB, with the suffixes in turn.
    """
    names = [word.strip("\"'") for word in line.words if not word.lower().startswith("nodu")]
    folders = [line.path.parent]
    if "GULP_LIB" in os.environ:
        folders.append(Path(os.environ["GULP_LIB"]))

    def find(name: str) -> Path | None:
        paths = (folder / (name + suffix) for folder in folders for suffix in suffixes)
        return next(filter(os.path.isfile, paths), None)

    for choice in ([" ".join(names)], names):
        found = [path for path in map(find, choice) if path]
        if found and len(found) == len(choice):
            return found
    raise line.error(
        f"cannot find {shown(' '.join(names))}; put it beside this file or in $GULP_LIB, or name a model."
    )
