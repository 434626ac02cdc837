"""Text in whichever encoding an editor or a spreadsheet saved it.

These files are mostly ASCII, which statistical detectors misjudge: charset-normalizer takes a short UTF-8
file with a typeset minus sign for Windows-1252.
"""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, a wide encoding shows in which of every four bytes are mostly zero.
_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
_SAMPLE = 4000  # Bytes. A title in another script may fill the first few hundred.


def decode_text(data: bytes) -> str:
    """The text of a file whose keywords and numbers are ASCII."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    places = [data[start:_SAMPLE:4] for start in range(4)]
    zeros = tuple(2 * place.count(0) > len(place) for place in places)
    if zeros in _BY_ZEROS:
        return data.decode(_BY_ZEROS[zeros], errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keywords and numbers are ASCII in every code page, so a wrong guess garbles only comments and names.
        return "".join(_decode_line(line) for line in data.splitlines(keepends=True))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
