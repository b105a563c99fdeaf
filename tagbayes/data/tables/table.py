"""A user's table, read column by column: the one place where cells become values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tagbayes.data.dates import NO_DAY, Days
from tagbayes.data.remarks import about_rows
from tagbayes.data.tables.date_spellings import (
    TIME_OF_DAY,
    BadDate,
    DateOrder,
    half_converted,
    read_dates,
)
from tagbayes.data.tables.date_words import season_year
from tagbayes.errors import InputError, listing

#: Words for a value that exists but is not known.
UNKNOWN = frozenset({"?", "??", "unk", "unknown", "undated", "no date", "不明"})
UNKNOWN |= {"desconocido", "desconocida", "inconnu", "inconnue"}
MISSING = UNKNOWN | {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "nil", "nd"}
MISSING |= {"missing", "-", "--", "---", "\u2013", "\u2014", ".", "\\n", "-999", "-9999"}
MISSING |= {"-999.0", "-9999.0"}
# A sound formula gives these for a fish that lacks its inputs, or for inputs that are mistyped.
_UNCOMPUTED = frozenset({"#value!", "#div/0!", "#num!", "#¡valor!", "#valeur!"})
# These come from a fault in the formula itself, which hides whatever the cell would have held.
_BROKEN = frozenset({"#ref!", "#name?", "#null!", "#spill!", "#¡ref!", "#¿nombre?", "#nom?"})
MISSING |= {"#n/a", *_UNCOMPUTED, *_BROKEN}
MISSING |= {"n/d", "n.d.", "s/d", "sin dato", "sin datos", "no data", "not recorded", "欠測"}
MISSING |= {"n/m", "not measured", "not aged", "#n/d", "\u30fc", "\uff0d"}
MISSING |= {"unaged", "unreadable", "illegible", "ilegible", "illisible"}
_NOT_RETURNED = {f"not {word}" for word in ("recaptured", "recovered", "returned", "caught")}
_NOT_RETURNED |= {"no recapture", "no return", "never", "at large", "at liberty", "still at large"}
_NOT_RETURNED |= {"no recapturado", "no recapturada", "sin recaptura", "no recuperado"}
_NOT_RETURNED |= {
    "non recapturé",
    "non recapturée",
    "pas de recapture",
    "未再捕",
    "再捕なし",
    "なし",
}
MISSING |= _NOT_RETURNED
#: Words for "none", where a date, a length or a tag number could be.
NOTHING = MISSING | {
    "0",
    "0.0",
    "-1",
    "no",
    "non",
    "n",
    "false",
    "0000-00-00",
    "00/00/0000",
    "00:00:00",
}
# What Excel, Access and SQL make of an empty date.
NOTHING |= {"1899-12-30", "1899-12-31", "1900-01-00", "1900-01-01", "00/01/1900", "1/0/1900"}
NOTHING |= {"01/01/1900", "1/1/1900", "30/12/1899", "12/30/1899"}
_NO_TAG = NOTHING
# These may be tag numbers or fleets, but are never dates.
_DATE_CODES = {"nr", "n/r", "-9", "-99", "-9.0", "-99.0", "-1.0", "999.0", "9999.0"}
_DATE_CODES |= {"9" * n for n in (3, 4, 5, 6, 8)} | {"9999-12-31", "9999-99-99", "9999-09-09"}
_DATE_CODES |= {"31/12/9999", "12/31/9999", "9999/12/31", "31.12.9999", "99/99/9999", "99/99/99"}
_DATE_CODES |= {"9999-01-01", "01/01/9999", "1/1/9999", "09/09/9999", "9/9/9999", "1904-01-01"}
NOTHING |= _DATE_CODES
#: The column that names each row's sheet, where several are read as one table.
SHEET = "sheet"
#: A date's form, as a heading may give it.
DATE_PATTERN = r"(?i)\(([dmy])[dmy]{1,3}([-/.][dmy]{2,4})+\)"
_YES_NO = dict.fromkeys(["1", "true", "t", "yes", "y", "x"], 1.0)
_YES_NO |= dict.fromkeys("sí si s oui verdadero vrai はい 有 あり ○ \u3007 ✓".split(), 1.0)
_YES_NO |= dict.fromkeys(["0", "false", "f", "no", "n"], 0.0)
_YES_NO |= dict.fromkeys([*"non falso faux いいえ 無 \u00d7".split(), *_NOT_RETURNED], 0.0)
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


def beside_file(setting: str, value: str) -> str:
    """Say how to give a setting for a table that is a model's argument, such as its covariates."""
    return f'give the table as {{ file = "...", {setting} = "{value}" }}.'


def pruned(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop the categories that no cell has, or they would be read as values."""
    cells = cells.copy(deep=False)
    for k in np.flatnonzero([dtype == "category" for dtype in cells.dtypes]):
        cells.isetitem(k, cells.iloc[:, k].cat.remove_unused_categories())
    return cells


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as the user wrote them, indexed by the row number that messages quote.

    Attributes
    ----------
    decimal : {".", ",", ";", "tab", None}
        The decimal mark; or the separator, if that leaves it in doubt; or None.
    notes, warnings : list of str
        How anything doubtful was read. Reading a column can add to them.
    aliases : mapping
        The column for each heading that was joined to another, or rewritten.
    heading_row : int
        The headings' row number, or 0 in a data frame.
    from_1904 : bool
        Whether Excel's serial dates count from 1904.
    year_starts : int
        The month in which a date that is only a year begins.
    sheets, unread_sheets : tuple of str
        The sheets that were read, and any others with data.
    sheet_rows : int
        If sheets are stacked, row r of the kth is numbered k x `sheet_rows` + r.
    settable : bool
        Whether the user can give settings for reading it, which messages may then name.
    """

    cells: pd.DataFrame
    name: str
    decimal: str | None = None
    date_order: DateOrder | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    aliases: Mapping[str, str] = field(default_factory=dict)
    heading_row: int = 0
    from_1904: bool = False
    sheets: tuple[str, ...] = ()
    unread_sheets: tuple[str, ...] = ()
    sheet_rows: int = 0
    settable: bool = True
    year_starts: int = 1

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
        matches = matches or [
            new for old, new in self.aliases.items() if heading_key(old) == heading_key(heading)
        ]
        return matches[0] if len(matches) == 1 else None

    def headings(self) -> str:
        """List the headings for a message."""
        listed = listing(filter(None, self.cells.columns), 30)
        plain = not self.heading_row or (self.heading_row == 1 and all(self.cells.columns))
        where = [f"from row {self.heading_row}, unless heading_row names another"] * (not plain)
        where += [f"the other sheets are {listing(self.unread_sheets)}"] * bool(self.unread_sheets)
        return f"{listed} ({'; '.join(where)})" if where and self.settable else listed

    def note(self, text: str) -> None:
        """Record how something was read."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record a reading that the user should check."""
        if text not in self.warnings:
            self.warnings.append(text)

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
        return text.mask(text.isin({word.upper() for word in _NO_TAG}), "")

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
        self.refuse_failed_formulas(column, codes, written)
        text = written.str.normalize("NFKC").str.lower().str.strip('"')
        text = text.str.replace("\u2212", "-").mask(text.isin(MISSING | {"nr", "n/r"}), "")
        text = self._with_points(column, text.str.replace(rf"\s*(?:{suffix})$", "", regex=True))
        values = text.where(text.str.fullmatch(_NUMBER)).astype(float).to_numpy()
        if (bad := ~np.isfinite(values) & (text != "").to_numpy()).any():
            remedy = "Correct it, or leave the cell empty."
            self.refuse(column, bad[codes], remedy, "is not a number")
        return np.asarray(values[codes])

    def years(self, column: Any) -> NDArray[np.float64]:
        """Read years, with NaN where one is missing. A fishing season is its first year."""
        codes, words = self.words(column)
        self.refuse_failed_formulas(column, codes, words, marks_returns=True)
        text = words.str.normalize("NFKC").str.replace("年度?$", "", regex=True)
        seasons = {word: str(year) for word in text if (year := season_year(word))}
        if seasons and self.year_starts == 1:
            word, first = next(iter(seasons.items()))
            self.note(f"Fishing seasons are read as their first years: {word} is {first}.")
        text = text.replace(seasons).mask(text.str.lower().isin(_DATE_CODES), "")
        cells = pd.DataFrame({column: spread(text.tolist(), codes)}, self.cells.index)
        return replace(self, cells=cells).numbers(column)

    def if_a_code(self, word: str) -> str:
        """Return a sentence that says how to declare a code for missing values."""
        if not self.settable or len(word) > 30 or '"' in word:
            return ""
        return f' If it stands for a missing value, say missing = ["{word}"].'

    def flags(self, column: Any) -> NDArray[np.float64]:
        """Read a yes-or-no column as 1 and 0, with NaN where the answer is missing."""
        codes, words = self.words(column)
        self.refuse_failed_formulas(column, codes, words, marks_returns=True)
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
            self.refuse_failed_formulas(column, codes, words, marks_returns=True)
            days = (
                words.str.normalize("NFKC").str.strip('"').str.replace(TIME_OF_DAY, "", regex=True)
            )
            self._question_codes(column, codes, days.str.lower())
            again, distinct = pd.factorize(days.mask(days.str.lower().isin(NOTHING), ""))
            read.append((again.astype(np.int32)[codes], distinct.tolist()))
        try:
            texts = dict.fromkeys(text for _, distinct in read for text in distinct if text)
            spans, notes, order = read_dates(
                list(texts), self.date_order, likely, self.from_1904, self.year_starts
            )
        except BadDate as error:
            k = next(k for k, (_, distinct) in enumerate(read) if error.text in distinct)
            position = int(np.argmax((np.array(read[k][1]) == error.text)[read[k][0]]))
            coded = self.if_a_code(error.text) * ("date_order" not in str(error))
            raise self.fault(columns[k], position, f"{error}{coded}") from None
        for note in notes:
            self.note(note)
        if example := half_converted(list(texts)):
            self.warn(
                f"Every date like {example[0]} has a day up to 12, and every one like {example[1]} "
                "a later day, so a spreadsheet has probably swapped day and month in the former. "
                "Import the original file again with its dates as text."
            )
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

    def refuse(self, column: Any, bad: NDArray[np.bool_], remedy: str, problem: str = "") -> None:
        """Raise an error about the first of the cells marked `bad`, if there is one.

        A `problem`, such as "is not a number", says that the cell's text cannot be read at all.
        It may then be a code, and the message tells how to declare one.
        """
        if not bad.any():
            return
        position = int(np.argmax(bad))
        value = self.cells[column].iloc[position]
        if problem:
            word = str(value).strip()
            raise self.fault(
                column, position, f"{word!r} {problem}. {remedy}{self.if_a_code(word)}"
            )
        empty = pd.isna(value) or value == ""
        if empty and position and self.settable and np.mean(bad) > 0.3:
            remedy += f' If it means the value above, say fill_down = ["{column}"].'
        if isinstance(value, float) and not empty:
            value = plain_label(value)
        said = "an empty cell" if empty else f"'{value}'"
        raise self.fault(column, position, f"{said} cannot be used. {remedy}")

    def refuse_failed_formulas(
        self, column: Any, codes: NDArray[Any], words: pd.Series, marks_returns: bool = False
    ) -> None:
        """Refuse a spreadsheet's errors, among a column's `words`, that may hide a value.

        In a column that `marks_returns`, a hidden value would make a returned fish look lost. If
        other cells show how such a fish is written, then no error is taken to mean the same.
        """
        keys = words.str.lower()
        failed = keys.isin(_BROKEN).to_numpy()
        uncomputed = keys.isin(_UNCOMPUTED).to_numpy()
        none = keys.isin(NOTHING - _UNCOMPUTED).to_numpy()
        if marks_returns and uncomputed.any() and none[codes].any():
            failed = failed | uncomputed
        if failed.any():
            remedy = "Mend it, or type the value."
            self.refuse(column, failed[codes], remedy, "is left by a formula that failed")

    def fault(self, column: Any, position: int, problem: str) -> InputError:
        """Make the error for one cell."""
        name, row = self.name, self.rows[position]
        if self.sheet_rows:
            sheet, row = divmod(row, self.sheet_rows)
            name = f"{name.rpartition(' [')[0]} [{self.sheets[sheet - 1]}]"
        return InputError(f"{name}, row {row}, column '{column}': {problem}")

    def _question_codes(self, column: Any, codes: NDArray[Any], days: pd.Series) -> None:
        """Say how codes among some dates are read, and warn if they may not mean "none"."""
        if not (coded := days.isin(_DATE_CODES).to_numpy()).any():
            return
        said = f"In '{column}', {listing(map(repr, days[coded]), 3)} is read as no date"
        if (days == "").to_numpy()[codes].any():
            after = "). If those fish were returned on an unknown date, write 'unknown' instead."
            rows = self.rows[coded[codes]]
            self.warn(about_rows(f"{said}, as an empty cell is (", self.name, rows, after))
        else:
            self.note(f"{said}.")

    def _as_text(self, column: Any) -> pd.Series:
        cells = self.cells[column].reset_index(drop=True)
        if pd.api.types.is_float_dtype(cells) and (cells.dropna() % 1 == 0).all():
            cells = cells.astype("Int64")
        return cells.astype("str").fillna("")

    def _with_points(self, column: Any, text: pd.Series) -> pd.Series:
        """Rewrite numbers with a decimal point and no thousands marks."""
        text = text.str.replace("\u2019", "'")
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
        for mark, other in (",.", ".,"):
            if text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}}").any():
                return mark
        # Beside 950, with no decimals, 1.200 is unlikely to be 1.2.
        padded = (doubtful & text.str.contains(r"\.\d\d0$")).any()
        usual = r"\." if padded and text.str.fullmatch(r"\d{3}").any() else "^$"
        doubtful &= text.str.contains({";": "[.,]", "tab": ","}.get(self.decimal or "", usual))
        if doubtful.any():
            remedy = 'Say which, with decimal = "," or decimal = ".".'
            if not self.settable:
                remedy = "Write the numbers without thousands marks, or "
                remedy += beside_file("decimal", ",")
            raise self.fault(
                column,
                int(np.argmax(doubtful.to_numpy()[self.words(column)[0]])),
                f"{text[doubtful].iloc[0]!r} could hold a decimal mark or a thousands mark. "
                + remedy,
            )
        return "."
