"""The one place where the bytes of a user's file become text."""

import codecs
import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from tagbayes.data.limits import LIMITS, check_size
from tagbayes.data.tables.glossary import JAPANESE_WORD
from tagbayes.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN_LINE = re.compile(rb"^.*[\x80-\xff].*$", re.MULTILINE)
_BLOCK = 1 << 24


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
    return as_utf8(read_bytes(path), path, encoding)[0].decode()


def as_utf8(raw: bytes, path: Path, encoding: str | None = None) -> tuple[bytes, list[str]]:
    """Return text as UTF-8 with plain line ends, and a note if its encoding had to be guessed."""
    notes = []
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
            if named:
                line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise InputError(
                    f"{path}, line {line}: this is not {named} text. Correct the setting encoding, "
                    "or save the file as UTF-8."
                ) from None
            text, guess = _guess(raw)
            notes.append(
                f"{path.name} is not UTF-8, and is read as {guess}. If its labels look wrong, "
                "name the right one with the setting encoding."
            )
        raw = text.lstrip("\ufeff").encode(errors="replace")
    if b"\0" in raw:
        if re.search(rb"[\x01-\x08]", raw[:4096]):
            raise InputError(f"{path} holds binary data of no known kind. Save it as CSV.")
        raw = raw.replace(b"\0", b"")  # padding from fixed-width exports
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, notes


def _guess(raw: bytes) -> tuple[str, str]:
    escaped = raw.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    head = escaped[: 1 << 20]
    if len(re.findall("[^\x00-\x7f\udc80-\udcff]", head)) >= max(len(stray.findall(head)), 1):
        mended = stray.sub(
            lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), escaped
        )
        return mended, "UTF-8 with stray cp1252 letters"
    # A few headings are too little for statistics, but their words tell.
    for japanese in ("cp932", "euc_jp"):
        if JAPANESE_WORD.search(raw[:4096].decode(japanese, "replace")):
            with suppress(UnicodeError):
                return raw.decode(japanese), japanese
    guess = "cp1252"
    # Western accents stand among plain letters; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{3}", raw):
        from charset_normalizer import from_bytes

        lines = dict.fromkeys(_FOREIGN_LINE.findall(raw[: 1 << 22]))
        words = dict.fromkeys(w for line in lines for w in re.split(rb"[,;\t]", line))
        sample = b" ".join(word for word in words if not word.isascii())
        common = ["cp1251", "cp932", "gb18030", "cp949", "big5"]
        best = from_bytes(sample * 3, cp_isolation=common).best()
        guess = best.encoding if best else guess
    try:
        return raw.decode(guess), guess
    except UnicodeError:  # every byte has a Latin-1 letter, so distinct labels stay distinct
        return raw.decode("latin-1"), "latin-1"
