"""The one place where the bytes of a user's file become text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from tagbayes.data.limits import LIMITS, check_size
from tagbayes.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_USUAL = ["cp1252", "cp932", "cp1251"]
# Each of these passes for the other, so they are offered to the user and never assumed.
_ALIKE = ["euc_jp", "gb18030"]
# Three bytes outside ASCII, or a Japanese character that is not within a Latin word.
_OTHER_SCRIPT = re.compile(rb"(?i)[\x80-\xff]{3}|(?<![a-z])[\x81-\x9f][@-\xfc](?![a-z])")
_BLOCK, _SAMPLE = 1 << 24, 1 << 22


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
    named = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    for unmarked, high_bytes in (("utf-16-le", raw[1:200:2]), ("utf-16-be", raw[:200:2])):
        if named is None and high_bytes.count(0) > len(high_bytes) / 2:
            named = unmarked
    if named or not raw.isascii():
        try:
            text = raw.decode(named or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {named!r}. Use a name such as 'cp1252'.") from None
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            if named:
                raise _refusal(raw, path, start, f"this is not {named} text") from None
            guess, example = _code_page(raw, path, start)
            note = (
                f"{path.name} is not UTF-8, and is read as {guess}, which gives {example!r}. If "
                "that looks wrong, name the right one with the setting encoding."
            )
            return as_utf8(raw, path, guess)[0], [note]
        raw = text.lstrip("\ufeff").encode(errors="replace")
    if b"\0" in raw:
        if re.search(rb"[\x01-\x08]", raw[:4096]):
            raise InputError(f"{path} holds binary data of no known kind. Save it as CSV.")
        raw = raw.replace(b"\0", b"")  # padding from fixed-width exports
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, []


def _code_page(raw: bytes, path: Path, start: int) -> tuple[str, str]:
    """Return the encoding of text that stops being UTF-8 at `start`, and a cell as it then reads.

    Only the cells outside ASCII are weighed, since among many numbers every encoding looks right.
    """
    from charset_normalizer import from_bytes

    lines = raw[: raw.find(b"\n", start + _SAMPLE) + 1 or None].splitlines()
    foreign = b",".join(dict.fromkeys(line for line in lines if not line.isascii()))
    cells = [cell for cell in dict.fromkeys(re.split(rb"[,;\t]", foreign)) if not cell.isascii()]
    sample, example = b" ".join(cells[:1000]), max(cells[:20], key=len)
    if any(cell.decode(errors="ignore").encode() == cell for cell in cells):
        raise _refusal(raw, path, start, "this is not UTF-8, though other text in the file is")
    # The library alone takes many short Western words, such as °C and ação, for Japanese.
    if not _OTHER_SCRIPT.search(sample):
        found = ["cp1252"]
    else:
        found = [match.encoding for match in from_bytes(sample, cp_isolation=_USUAL + _ALIKE)]
    readings = {name: example.decode(name, "replace").strip()[:40] for name in found}
    if found and found[0] in _USUAL:
        return found[0], readings[found[0]]
    choices = "".join(f'; encoding = "{name}" gives {text!r}' for name, text in readings.items())
    raise _refusal(raw, path, start, f"this is not UTF-8, and its encoding is in doubt{choices}")


def _refusal(raw: bytes, path: Path, start: int, problem: str) -> InputError:
    line = raw.count(b"\n", 0, start) + 1
    return InputError(
        f"{path}, line {line}: {problem}. Save the file as UTF-8, or name its encoding with the "
        "setting encoding."
    )
