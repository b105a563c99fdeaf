"""Reading Program MARK's .inp files: recovery matrices, and live-dead encounter histories."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tagbayes.data.dates import LATEST_YEAR, month_number, month_span
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tables.text import read_text
from tagbayes.data.tags import ONLY_PROGRAMME, TagData, tag_data
from tagbayes.errors import InputError, located

_NOMINAL_YEAR = 2001
_MATRIX = re.compile(r"(?i)recovery\s+matrix(?:\s+group\s*=\s*(\d+))?")
_LABEL = re.compile(r"(?i)glabel\s*\(\s*(\d+)\s*\)\s*=\s*([^;\n]*?)\s*(?=;|\n|\*/|glabel|$)")
# A batch is its group, occasion of release, fish, line and remark; a return is its batch,
# occasion, fish and line.
type Batch = tuple[int, int, float, int, str]
type Return = tuple[int, int, float, int]
_NEVER_RELEASED = "lost at their first capture, so never released"
_REMOVED = "removed at a live recapture, which counts as a return in the interval before it"
_SEEN = "recaptured alive; only the first release and any recovery are used"


@dataclass(frozen=True)
class _Statement:
    """The words up to a semicolon."""

    path: Path
    line: int
    text: str

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def numbers(self, skip: int = 0) -> list[float]:
        words = self.text.split()[skip:]
        for word in words:
            if not re.fullmatch(r"[-+]?(\d{1,12}\.?\d*|\.\d+)([eE][-+]?\d\d?)?", word):
                raise self.fault(f"{word!r} is not a number. Correct it, or put it in /* */.")
        return list(map(float, words))


def read_mark_tags(path: Path, options: ReadOptions) -> TagData:
    """Read an .inp file. Its groups become programmes, released as each occasion begins."""
    text = read_text(path, options.encoding)
    labels = {int(group): name.strip("\"'") for group, name in _LABEL.findall(text)}
    statements = list(_statements(text, path))
    if not statements:
        raise InputError(f"{path} has no data. Give a recovery matrix or encounter histories.")
    if _MATRIX.fullmatch(statements[0].text):
        layout, (batches, returns, occasions) = "recovery matrices", _matrices(statements)
    else:
        stated = re.search(r"(?i)\bgroups\s*=\s*(\d+)", text)
        groups = int(stated[1]) if stated else max(labels, default=0)
        layout, (batches, returns, occasions) = (
            "live-dead histories",
            _histories(statements, groups),
        )
    out = pd.DataFrame(batches, columns=["group", "occasion", "count", "row", "remark"])
    back = pd.DataFrame(returns, columns=["release", "occasion", "count", "row"], dtype=float)
    with located("first_period"):
        begins, ends = read_date(options.first_period or _NOMINAL_YEAR, options.year_starts or 1)
        start, stop = month_number(np.array([begins, ends], "M8[D]"))
        if begins == ends or start + (stop - start + 1) * occasions > 12 * LATEST_YEAR:
            raise InputError('give a year, quarter or month, such as 2004, "2004-Q2" or "2004-05".')
    months = stop - start + 1
    first, last = month_span(start + months * np.arange(occasions), months)
    names = {g: labels.get(g, f"group {g}") for g in out["group"]}
    names = names if len(names) > 1 or labels else dict.fromkeys(names, ONLY_PROGRAMME)
    caught = back["occasion"].to_numpy(int)
    doubt = (
        f"{path.name} has no dates, so its occasions are taken to be years, numbered from "
        f"{_NOMINAL_YEAR}. Give the first year with first_period = 2004, or if they are quarters "
        'or months, with first_period = "2004-Q1" or first_period = "2004-01".'
    )
    tags = tag_data(
        {
            "programme": out["group"].map(names).to_numpy(),
            "first_day": first[out["occasion"].to_numpy(int)],
            "last_day": last[out["occasion"].to_numpy(int)],
            "length": np.nan,
            "count": out["count"].to_numpy(float),
            "group": out["group"].to_numpy(int),
            "row": out["row"].to_numpy(int),
            **{name: out["group"].map(of).astype("str") for name, of in _named(labels).items()},
        },
        {"first_day": first[caught], "last_day": last[caught], "count": back["count"].to_numpy()}
        | {name: back[name].to_numpy(int) for name in ("release", "row")},
        source=path.name,
        study_end=last[-1],
        release_at="start",
        warnings=() if options.first_period else (doubt,),
        reading={"Layout": f"Program MARK's {layout}, over {occasions} occasions"},
    )
    for reason in (_SEEN, _REMOVED):
        tags = tags.remark(out["remark"] == reason, reason)
    tags = tags.set_aside(out["remark"] == _NEVER_RELEASED, _NEVER_RELEASED)
    if layout.startswith("live") and len(statements[0].text.split()) - 1 > max(names, default=1):
        tags = replace(tags, notes=(*tags.notes, "The individual covariates are not used."))
    return tags


def _named(labels: dict[int, str]) -> dict[str, defaultdict[int, str]]:
    """Return the columns that the groups' labels give: the label itself, and any sex in it."""
    sexes = {group: re.search(r"(?i)(?<![a-z])(fe)?male", label) for group, label in labels.items()}
    columns = {"group_name": labels} if labels else {}
    if any(sexes.values()):
        columns["sex"] = {group: sex[0].lower() for group, sex in sexes.items() if sex}
    return {name: defaultdict(str, values) for name, values in columns.items()}


def _statements(text: str, path: Path) -> Iterator[_Statement]:
    text = re.sub(r"(?s)/\*.*?\*/", lambda comment: " " + "\n" * comment[0].count("\n"), text)
    line, (*closed, rest) = 1, text.split(";")
    for k, part in enumerate([*closed, rest]):
        start = line + part[: len(part) - len(part.lstrip())].count("\n")
        statement = _Statement(path, start, " ".join(part.replace("\x1a", "").split()))
        if statement.text and k == len(closed):
            raise statement.fault("the file ends without a semicolon. Check that it is whole.")
        if statement.text and not _LABEL.match(statement.text):
            yield statement
        line += part.count("\n")


def _matrices(statements: list[_Statement]) -> tuple[list[Batch], list[Return], int]:
    batches: list[Batch] = []
    returns: list[Return] = []
    heads = [k for k, statement in enumerate(statements) if _MATRIX.fullmatch(statement.text)]
    occasions = 0
    for k, (head, end) in enumerate(zip(heads, [*heads[1:], len(statements)], strict=True)):
        if end - head < 3:
            raise statements[head].fault("this matrix needs its recoveries, then its releases.")
        named = re.search(r"\d+", statements[head].text)
        *rows, foot = statements[head + 1 : end]
        released, occasions = foot.numbers(), occasions or len(rows[0].numbers())
        if len(released) < len(rows) or any(released[len(rows) :]) or min(released) < 0:
            raise foot.fault(
                f"the matrix has {len(rows)} rows of recoveries, and should end with the number "
                "released for each. Check the semicolons."
            )
        for occasion, (row, fish) in enumerate(zip(rows, released, strict=False)):
            counts = row.numbers()
            if len(counts) == occasions and max(counts[:occasion], default=0) <= 0:
                counts = counts[occasion:]
            if len(counts) != occasions - occasion or min(counts, default=-1) < 0:
                raise row.fault(
                    f"release {occasion + 1} should have {occasions - occasion} numbers of "
                    "recoveries, each 0 or more. Check this row and its semicolon."
                )
            if sum(counts) > fish:
                raise row.fault(
                    f"{sum(counts):g} are recovered of {fish:g} released. Check this row, and "
                    "that the matrix ends with the numbers released."
                )
            returns += [(len(batches), occasion + j, n, row.line) for j, n in enumerate(counts)]
            batches.append((int(named[0]) if named else k + 1, occasion, fish, row.line, ""))
    return batches, returns, occasions


def _histories(statements: list[_Statement], groups: int) -> tuple[list[Batch], list[Return], int]:
    histories = [statement.text.split()[0] for statement in statements]
    for statement, history in zip(statements, histories, strict=True):
        # Pairs of live and dead: none is dead before it is tagged, or is seen after it is dead.
        if not re.fullmatch("(00)*((10)(00|10)*((01|11)(00)*)?|11(00)*)", history):
            raise statement.fault(
                f"{history!r} is not a live-dead history, such as 100001. Give recovery matrices "
                "or such histories; live recaptures alone and known fates cannot tell M from F."
            )
    numbers = [statement.numbers(skip=1) for statement in statements]
    for statement, history, row in zip(statements, histories, numbers, strict=True):
        if (len(history), len(row)) != (len(histories[0]), len(numbers[0])) or not row:
            raise statement.fault(
                f"each history should have {len(histories[0])} digits and "
                f"{len(numbers[0]) or 'some'} numbers, as the first does. Check the semicolons."
            )
    groups = groups or _count_groups(statements[0], np.array(numbers), histories)
    batches: list[Batch] = []
    returns: list[Return] = []
    for statement, history, row in zip(statements, histories, numbers, strict=True):
        live, dead = history[::2], history[1::2].find("1")
        first, last = live.find("1"), live.rfind("1")
        for group, fish in ((g, n) for g, n in enumerate(row[:groups], start=1) if n):
            caught, remark = dead, _SEEN * (last > first)
            if fish < 0 and dead < 0:  # a loss on capture
                caught, remark = (last - 1, _REMOVED) if last > first else (-1, _NEVER_RELEASED)
            returns += [(len(batches), caught, abs(fish), statement.line)] * (caught >= 0)
            batches.append((group, first, abs(fish), statement.line, remark))
    return batches, returns, len(histories[0]) // 2


def _count_groups(first: _Statement, numbers: np.ndarray, histories: list[str]) -> int:
    """Tell the columns of groups from those of individual covariates that may follow."""
    fish = np.abs(numbers).cumsum(axis=1)
    if (single := (fish == 1).all(axis=0)).any():
        return int(np.argmax(single)) + 1
    whole = int((numbers % 1 == 0).all(axis=0).cumprod().sum())
    fewest = int(np.argmax((fish > 0).all(axis=0))) + 1
    # Only covariates, or groups set out in turn, give cause to write a history twice.
    if whole > fewest and len(set(histories)) < len(histories):
        raise first.fault(
            f"the {whole} numbers after each history could be groups or covariates. Say how many "
            f"are groups, in a comment such as /* groups={fewest} */."
        )
    return max(whole, 1)
