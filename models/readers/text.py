"""A file's text, whatever its encoding and line ends."""

import codecs
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from .. import limits
from ..errors import BadInput, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"MATLAB 5.0 MAT": "a binary MAT-file. Save the case as a .m file with savecase",
}


@dataclass(frozen=True)
class TextFile:
    name: str
    text: str


def read_text(path: Path, name: str = "") -> TextFile:
    """Read a file that messages call `name`, or else by its path."""
    name = name or str(path)
    try:
        with open(path, "rb") as file:
            size = path.stat().st_size
            # A pipe has no size, so it is read up to the limit.
            data = b"" if size > limits.FILE_BYTES else file.read(size or limits.FILE_BYTES + 1)
    except FileNotFoundError:
        hint = suggestion(path.name, _names_in(path.parent))
        raise BadInput(f"{path}: there is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"{path}: cannot be read: {cause}.") from None
    limits.enforce(
        max(size, len(data)),
        limits.FILE_BYTES,
        f"{name}: the file has {{}} bytes",
        "Leave out the rows and columns that are not needed.",
    )
    return TextFile(name, decode(data, name))


def decode(data: bytes, name: str) -> str:
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise BadInput(f"{name}: this file is {what}.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(
            f"{name}, line {line}: the text is not UTF-8, UTF-16 or Windows-1252, or is damaged. "
            "Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise BadInput(f"{name}: this is not a text file. Save it as UTF-8 text.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _names_in(folder: Path) -> list[str]:
    try:
        return [entry.name for entry in folder.iterdir()]
    except OSError:
        return []
