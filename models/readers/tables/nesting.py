"""TOML and JSON that would swell or recurse in the parser, refused before it sees them."""

import re

import numpy as np

from ...base import limits
from ...base.errors import BadInput
from .text import TextFile

# Each may run to the end of the text, so that one left open is not scanned again.
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.?[^"\\]*+)*+(?:"|\Z)', re.DOTALL)
_TOML_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\(?s:.)?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*+"
)
_LONG_KEY = re.compile(rf"(?:\.[^.=,\n]*+){{{limits.TOML_NESTING}}}")


def check_json(file: TextFile) -> None:
    bare = _JSON_STRING.sub("", file.text)
    what, remedy = f"{file.name} has {{}} lists and objects", "Simplify it."
    limits.enforce(bare.count("[") + bare.count("{"), limits.TABLE_CELLS, what, remedy)
    if _depth(bare) > limits.NESTING:
        raise BadInput(f"{file.name}: the JSON is nested more than {limits.NESTING} deep.")


def check_toml(file: TextFile) -> None:
    """The parser's memory grows with the square of the parts of a key or a section's name."""
    bare, most = (
        _TOML_TEXT.sub(lambda text: "\n" * text[0].count("\n"), file.text),
        limits.TOML_NESTING,
    )
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise BadInput(
            f"{file.name}, line {line}: a key has more than {most} dotted parts. If this is text, "
            "put it in quotes."
        )
    if _depth(bare) > most:
        raise BadInput(f"{file.name}: lists and tables are nested more than {most} deep.")
    count = bare.count("=") + len(re.findall(r"(?m)^[ \t]*+\[", bare))
    what, remedy = f"{file.name} has {{}} keys and sections", "Put tables in files of their own."
    limits.enforce(count, limits.TOML_KEYS, what, remedy)


def _depth(bare: str) -> int:
    """Of the brackets in a text without its strings."""
    marks = np.frombuffer(bare.encode(errors="replace"), dtype=np.uint8)
    opens, closes = ((marks == ord(a)) | (marks == ord(b)) for a, b in (("[", "{"), ("]", "}")))
    return int(np.cumsum(np.where(opens[opens | closes], 1, -1)).max(initial=0))
