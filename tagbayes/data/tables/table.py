"""A user's table, read column by column: the one place where cells become values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tagbayes.data.dates import NO_DAY, Days
from tagbayes.data.tables.date_spellings import TIME_OF_DAY, BadDate, DateOrder, read_dates
from tagbayes.errors import InputError, listing

#: Words for a value that exists but is not known.
UNKNOWN = frozenset({"?", "??", "unk", "unknown", "undated"})
MISSING = UNKNOWN | {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "nil", "nd"}
MISSING |= {"missing", "-", "--", "---", "\u2013", "\u2014", ".", "\\n", "-999", "-9999"}
MISSING |= {"-999.0", "-9999.0"}
MISSING |= {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?"}
#: Words for "none", where a date, a length or a tag number could be.
NOTHING = MISSING | {"0", "0.0", "-1", "no", "n", "false", "0000-00-00", "00/00/0000", "00:00:00"}
# What Excel, Access and SQL make of an empty date.
NOTHING |= {"1899-12-30", "1899-12-31", "1900-01-00", "1900-01-01", "00/01/1900", "1/0/1900"}
NOTHING |= {"01/01/1900", "1/1/1900", "30/12/1899", "12/30/1899"}
#: A date's form, as a heading may give it.
DATE_PATTERN = r"(?i)\(([dmy])[dmy]{1,3}([-/.][dmy]{2,4})+\)"
_YES_NO = dict.fromkeys(["1", "true", "t", "yes", "y", "x"], 1.0)
_YES_NO |= dict.fromkeys(["0", "false", "f", "no", "n"], 0.0)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_THOUSANDS = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{3})+"


def heading_key(heading: object) -> str:
    """Reduce a heading to its lower-case letters and digits."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(heading)).casefold())


def plain_label(value: object) -> str:
    """Spell a label as text, so that 6, 6.0 and ' 6' are one region."""
    text = unicodedata.normalize("NFC", " ".join(str(value).split()))
    # An apostrophe keeps a spreadsheet from running the text after it.
    return re.sub(r"""^(-?\d+)\.0+$|^"(.*)"$|^'(?=[=+\-@])""", r"\1\2", text)


def label_key(value: object) -> str:
    """Reduce a label to what tells it from others, which letter case does not."""
    return unicodedata.normalize("NFKC", plain_label(value)).casefold()


def distinct_words(cells: pd.Series) -> tuple[NDArray[Any], pd.Series]:
    """Return each cell's code, and the distinct texts, trimmed. The last, code -1, is ''.

    Tag tables repeat few values many times, so each distinct one is read only once.
    """
    coded = isinstance(cells.dtype, pd.CategoricalDtype)
    codes, distinct = (cells.array.codes, cells.array.categories) if coded else pd.factorize(cells)
    text = pa.chunked_array(pa.array(pd.Index(distinct).astype("str"), pa.large_string()))
    text = pa.chunked_array([*text.chunks, [""]], pa.large_string())
    return codes, pd.Series(pd.array(compute.utf8_trim_whitespace(text), "str"))


def spread(texts: Sequence[str], codes: NDArray[Any]) -> Any:
    """Return a string array of the text for each code, where -1 is the last."""
    codes = (
        np.where(codes < 0, len(texts) - 1, codes.astype(np.int32))
        if codes.min(initial=0) < 0
        else codes
    )
    return pd.array(pa.array(list(texts), pa.large_string()).take(codes), dtype="str")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as the user wrote them, indexed by the row number that messages quote.

    Attributes
    ----------
    decimal : {".", ",", ";", "tab", None}
        The decimal mark; or the separator, if that leaves it in doubt; or None.
    notes : list of str
        How anything doubtful was read. Reading a column can add to it.
    """

    cells: pd.DataFrame
    name: str
    decimal: str | None = None
    date_order: DateOrder | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> NDArray[np.int64]:
        """The row numbers."""
        return np.asarray(self.cells.index, dtype=np.int64)

    def find(self, heading: str) -> Any:
        """Return the column that a heading means, whatever its case and spacing, or None."""
        columns = list(self.cells.columns)
        matches = [c for c in columns if c == heading] or [
            c for c in columns if heading_key(c) == heading_key(heading) != ""
        ]
        if len(matches) > 1:
            raise InputError(
                f"{self.name} has {len(matches)} columns headed {heading!r}. Keep one of them."
            )
        return matches[0] if matches else None

    def headings(self) -> str:
        """List the headings for a message."""
        return listing(filter(None, self.cells.columns), 30)

    def note(self, text: str) -> None:
        """Record how something was read."""
        if text not in self.notes:
            self.notes.append(text)

    def words(self, column: Any) -> tuple[NDArray[np.intp], pd.Series]:
        """Return the `distinct_words` of a column."""
        return distinct_words(self.cells[column])

    def labels(self, column: Any, missing: frozenset[str] = MISSING) -> Any:
        """Read labels as a string array, with '' where one is missing.

        Labels that differ only in case or spacing take their commonest spelling.
        """
        codes, words = self.words(column)
        texts = [plain_label(word) for word in words.tolist()]
        keys = [label_key(text) for text in texts]
        chosen = dict(zip(keys, texts, strict=True))
        if len(set(texts)) > len(chosen):
            uses: Counter[str] = Counter()
            for text, count in zip(texts, np.bincount(codes[codes >= 0]), strict=False):
                uses[text] += int(count)
            rarest_first = sorted(sorted(set(texts), reverse=True), key=uses.__getitem__)
            chosen = {label_key(text): text for text in rarest_first}
            pairs = (f"{t!r} as {c!r}" for t in rarest_first if (c := chosen[label_key(t)]) != t)
            self.note(f"In column '{column}', letter case is ignored: {listing(pairs, 4)}.")
        return spread(["" if key in missing else chosen[key] for key in keys], codes)

    def identifiers(self, column: Any, positions: Any = slice(None)) -> pd.Series:
        """Read tag numbers, which are text: 007 is not 7. Missing ones are ''."""
        text = self._as_text(column)[positions].str.strip().str.upper()
        text = text.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        return text.mask(text.isin({word.upper() for word in NOTHING}), "")

    def possible_repeats(self, column: Any) -> NDArray[np.intp]:
        """Return the positions of all tag numbers that repeat, and perhaps of a few that do not.

        Sorting a digest of their ends is many times quicker than hashing millions of strings.
        """
        text = pa.chunked_array(pa.array(self._as_text(column).str.strip(), pa.large_string()))
        digests = []
        for chunk in text.chunks:
            ends = np.frombuffer(chunk.buffers()[1], np.int64)[chunk.offset :][: len(chunk) + 1]
            padded = np.append(np.frombuffer(chunk.buffers()[2], np.uint8), np.zeros(8, np.uint8))
            padded |= 0x20  # letter case
            eights = np.ndarray(len(padded) - 7, "<u8", padded, strides=1)
            spare = (8 * (8 - np.minimum(np.diff(ends), 8))).astype(np.uint64)
            head, tail = eights[ends[:-1]], eights[np.maximum(ends[1:] - 8, ends[:-1])]
            digests.append(
                (head << spare).byteswap() * np.uint64(0x9E3779B97F4A7C15) + (tail << spare)
            )
        digest = np.concatenate(digests)
        ordered = np.sort(digest)
        again = ordered[1:][ordered[1:] == ordered[:-1]]
        return np.flatnonzero(pd.Series(digest).isin(again) if len(again) else [])

    def numbers(self, column: Any, suffix: str = "") -> NDArray[np.float64]:
        """Read numbers, with NaN where one is missing. Each may end in the pattern `suffix`."""
        codes, written = self.words(column)
        text = written.str.normalize("NFKC").str.lower().str.strip('"')
        text = text.str.replace("\u2212", "-").mask(text.isin(MISSING), "")
        text = self._with_points(column, text.str.replace(rf"\s*(?:{suffix})$", "", regex=True))
        values = text.where(text.str.fullmatch(_NUMBER)).astype(float).to_numpy()
        if (bad := ~np.isfinite(values) & (text != "").to_numpy()).any():
            remedy = "is not a number. Correct it, or leave the cell empty."
            position = int(np.argmax(bad[codes]))
            raise self.fault(column, position, f"{written.iloc[codes[position]]!r} {remedy}")
        return np.asarray(values[codes])

    def flags(self, column: Any) -> NDArray[np.float64]:
        """Read a yes-or-no column as 1 and 0, with NaN where the answer is missing."""
        codes, words = self.words(column)
        keys = words.map(label_key)
        self.refuse(column, (~keys.isin([*_YES_NO, *MISSING])).to_numpy()[codes], "Write 1 or 0.")
        return np.asarray(keys.map(_YES_NO).to_numpy(dtype=float)[codes])

    def dates(
        self, columns: Sequence[Any], likely: str = ""
    ) -> tuple[list[tuple[Days, Days]], str]:
        """Read columns of dates together, as first and last days; NaT where one is missing.

        Also returns their order of day, month and year. Where that is in doubt, a heading's own
        pattern settles it, or else `likely`.
        """
        read = []
        for pattern in filter(None, (re.search(DATE_PATTERN, column) for column in columns)):
            likely = {"d": "dmy", "m": "mdy", "y": "ymd"}[pattern[1].lower()]
        for column in columns:
            codes, words = self.words(column)
            days = (
                words.str.normalize("NFKC").str.strip('"').str.replace(TIME_OF_DAY, "", regex=True)
            )
            again, distinct = pd.factorize(days.mask(days.str.lower().isin(NOTHING), ""))
            read.append((again.astype(np.int32)[codes], distinct.tolist()))
        try:
            texts = dict.fromkeys(text for _, distinct in read for text in distinct if text)
            spans, notes, order = read_dates(list(texts), self.date_order, likely)
        except BadDate as error:
            k = next(k for k, (_, distinct) in enumerate(read) if error.text in distinct)
            position = int(np.argmax((np.array(read[k][1]) == error.text)[read[k][0]]))
            raise self.fault(columns[k], position, str(error)) from None
        for note in notes:
            self.note(note)
        spans[""] = NO_DAY, NO_DAY
        # In seconds, as pandas holds them, to spare converting every row.
        days = [np.array([spans[text] for text in distinct], "M8[s]") for _, distinct in read]
        return [
            (d[:, 0].take(codes), d[:, 1].take(codes))
            for d, (codes, _) in zip(days, read, strict=True)
        ], order

    def where(self, column: Any, test: Callable[[pd.Series], Any]) -> NDArray[np.bool_]:
        """Mark the cells whose lower-case text passes a test."""
        codes, words = self.words(column)
        return np.asarray(
            np.asarray(
                test(words.str.lower().str.replace(TIME_OF_DAY, "", regex=True)), dtype=bool
            )[codes]
        )

    def refuse(self, column: Any, bad: NDArray[np.bool_], remedy: str) -> None:
        """Raise an error about the first of the cells marked `bad`, if there is one."""
        if bad.any():
            position = int(np.argmax(bad))
            value = self.cells[column].iloc[position]
            said = "an empty cell" if pd.isna(value) or value == "" else f"'{value}'"
            raise self.fault(column, position, f"{said} cannot be used. {remedy}")

    def fault(self, column: Any, position: int, problem: str) -> InputError:
        """Make the error for one cell."""
        return InputError(f"{self.name}, row {self.rows[position]}, column '{column}': {problem}")

    def describe(self) -> dict[str, Any]:
        """Return the table as plain data, for `restore`."""
        read = {column: self.words(column) for column in self.cells if column}
        text = {column: list(spread(words, codes)) for column, (codes, words) in read.items()}
        return {"cells": text, "name": self.name, "decimal": self.decimal}

    @classmethod
    def restore(cls, described: dict[str, Any]) -> "Table":
        """Make a table from what `describe` returned."""
        return cls(pd.DataFrame(described["cells"]), described["name"], described["decimal"])

    def _as_text(self, column: Any) -> pd.Series:
        cells = self.cells[column].reset_index(drop=True)
        if pd.api.types.is_float_dtype(cells) and (cells.dropna() % 1 == 0).all():
            cells = cells.astype("Int64")
        return cells.astype("str").fillna("")

    def _with_points(self, column: Any, text: pd.Series) -> pd.Series:
        """Rewrite numbers with a decimal point and no thousands marks."""
        spaced = text.str.fullmatch(_THOUSANDS % " '" + r"(?:[.,]\d+)?")
        text = text.mask(spaced, text.str.replace("[ ']", "", regex=True))
        decimal = self.decimal if self.decimal in (".", ",") else self._decimal_mark(column, text)
        other = "." if decimal == "," else ","
        grouped = text.str.fullmatch(_THOUSANDS % other + rf"(?:[{decimal}]\d+)?")
        return text.mask(grouped, text.str.replace(other, "")).str.replace(",", ".")

    def _decimal_mark(self, column: Any, text: pd.Series) -> str:
        doubtful = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
        for mark, other in (",.", ".,"):
            as_decimal = text.str.fullmatch(rf"[-+]?[\d{other}]*[{mark}]\d+(?:e[-+]?\d+)?")
            if (as_decimal & ~doubtful).any():
                return mark
        doubtful &= text.str.contains({";": "[.,]", "tab": ","}.get(self.decimal or "", "^$"))
        if doubtful.any():
            raise self.fault(
                column,
                int(np.argmax(doubtful.to_numpy()[self.words(column)[0]])),
                f"{text[doubtful].iloc[0]!r} could hold a decimal mark or a thousands mark. Say "
                'which, with decimal = "," or decimal = ".".',
            )
        return "."
