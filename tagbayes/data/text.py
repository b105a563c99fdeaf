"""The one place where the bytes of a user's file become text."""

import codecs
from pathlib import Path

from tagbayes.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a text file with any line ends: UTF-8, unless it is marked or named otherwise."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}). Check the name and the folder."
        ) from None
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte {raw[error.start]:#04x} is not {error.encoding} text. "
            "Save the file as UTF-8 text (in a spreadsheet, 'CSV UTF-8')."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} holds binary data. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
