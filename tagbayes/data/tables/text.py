"""The one place where the bytes of a user's file become text."""

import codecs
import gzip
import re
import zlib
from itertools import islice
from pathlib import Path

import chardet

from tagbayes.data.limits import LIMITS, check_size
from tagbayes.errors import InputError

_LATIN = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_OTHERS = ["cp932", "euc-jp", "gb18030", "cp1251"]
# Three bytes outside ASCII, or a Japanese character that is not within a Latin word. Without this
# test, headings such as Année and Région pass for Japanese.
_OTHER_SCRIPT = re.compile(rb"(?i)[\x80-\xff]{3}|(?<![a-z])[\x81-\x9f][@-\xfc](?![a-z])")
_BLOCK, _MOST_CELLS = 1 << 24, 1000


def read_bytes(path: Path) -> bytes:
    """Read a file, unpacking it if it is gzipped."""
    try:
        check_size(path, path.stat().st_size, "bytes")
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                return path.read_bytes()
            with gzip.open(file) as packed:
                blocks = []
                while block := packed.read(_BLOCK):
                    blocks.append(block)
                    if len(blocks) * _BLOCK > LIMITS["bytes"]:
                        check_size(f"{path}, unpacked so far", sum(map(len, blocks)), "bytes")
                return b"".join(blocks)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Copy it again from its source.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}). Check the name and the folder."
        ) from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a text file in any encoding, with any line ends."""
    return read_noted_text(path, encoding)[0]


def read_noted_text(path: Path, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """Read a text file that holds labels, with a note if its encoding had to be guessed."""
    raw, notes = as_utf8(read_bytes(path), path, encoding)
    return raw.decode(), tuple(notes)


def as_utf8(raw: bytes, path: Path, encoding: str | None = None) -> tuple[bytes, list[str]]:
    """Return text as UTF-8 with plain line ends, and a note if its encoding had to be guessed."""
    notes: list[str] = []
    if encoding or b"\0" in raw or not raw.isascii():
        raw, notes = _recoded(raw, path, encoding)
    if b"\0" in raw:
        if re.search(rb"[\x01-\x08]", raw[:4096]):
            raise InputError(f"{path} holds binary data of no known kind. Save it as CSV.")
        raw = raw.replace(b"\0", b"")  # padding from fixed-width exports
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, notes


def _recoded(raw: bytes, path: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    notes, cells = [], _foreign_cells(raw)
    # Among many numbers every encoding looks right, so it is judged by the other cells.
    sample = raw if b"\0" in raw else b" ".join(cells)
    choices = [*_LATIN, *_OTHERS] if _OTHER_SCRIPT.search(sample) else _LATIN
    named = encoding or chardet.detect(sample, include_encodings=choices)["encoding"] or "utf-8"
    try:
        named = codecs.lookup(named).name
        text = raw.decode(named)
    except LookupError:
        raise InputError(f"Unknown encoding {named!r}. Use a name such as 'cp1252'.") from None
    except UnicodeError as error:
        raise _refusal(raw, path, getattr(error, "start", 0), f"this is not {named} text") from None
    if not (encoding or named.startswith("utf")):
        if mixed := next((c for c in cells if c.decode(errors="ignore").encode() == c), None):
            problem = f"this is UTF-8, though other text in the file is {named}"
            raise _refusal(raw, path, raw.find(mixed), problem)
        example = max(cells[:20], key=len).decode(named, "replace").strip()[:40]
        notes.append(
            f"{path.name} is not UTF-8, and is read as {named}, which gives {example!r}. If that "
            "looks wrong, name the right one with the setting encoding."
        )
    return text.lstrip("\ufeff").encode(errors="replace"), notes


def _foreign_cells(raw: bytes) -> list[bytes]:
    """Return the first distinct cells that are not all ASCII."""
    lines = dict.fromkeys(line for line in raw.splitlines() if not line.isascii())
    cells = (cell for line in lines for cell in re.split(rb"[,;\t]", line) if not cell.isascii())
    return list(dict.fromkeys(islice(cells, _MOST_CELLS)))


def _refusal(raw: bytes, path: Path, start: int, problem: str) -> InputError:
    line = raw.count(b"\n", 0, start) + 1
    return InputError(
        f"{path}, line {line}: {problem}. Save the file as UTF-8, or name its encoding with the "
        "setting encoding."
    )
