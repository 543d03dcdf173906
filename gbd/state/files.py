"""Writing a file so that a failure never leaves half of one."""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

_PAUSES = (0.02, 0.1, 0.4)  # seconds: on Windows a virus scanner or a reader holds a file briefly


def replace_file(path: str | os.PathLike[str], data: bytes, scratch: str | None = None) -> None:
    """Replace the file in one step, by way of a `scratch` file beside it that is written over."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        # A device or a pipe must be written to, not replaced; a folder raises its own error.
        Path(path).write_bytes(data)
        return
    draft = target.with_name(scratch or f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace_patiently(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace_patiently(draft: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)
