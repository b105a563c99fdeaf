"""Reading Program MARK's .inp files: recovery matrices, and live-dead encounter histories."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tagbayes.data.readers.histories import (
    LIVE_DEAD,
    NOT_LIVE_DEAD,
    are_tallies,
    follow,
    occasion_days,
    refuse_known_fates,
    undated,
    with_remarks,
)
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.text import read_noted_text
from tagbayes.data.tags import ONLY_PROGRAMME, TagData, tag_data
from tagbayes.errors import InputError

_MATRIX = re.compile(r"(?i)recovery\s+matrix(?:\s+group\s*=\s*(\d+))?")
_LABEL = re.compile(r"(?i)glabel\s*\(\s*(\d+)\s*\)\s*=\s*([^;\n]*?)\s*(?=;|\n|\*/|glabel|$)")
# A batch is its group, occasion of release, fish, line and remark; a return is its batch,
# occasion, fish and line.
type Batch = tuple[int, int, float, int, str]
type Return = tuple[int, int, float, int]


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
    text, notes = read_noted_text(path, options.encoding)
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
            _histories(statements, groups, declared=options.histories is not None),
        )
    out = pd.DataFrame(batches, columns=["group", "occasion", "count", "row", "remark"])
    back = pd.DataFrame(returns, columns=["release", "occasion", "count", "row"], dtype=float)
    first, last = occasion_days(occasions, options.first_period, options.year_starts or 1)
    names = {g: labels.get(g, f"group {g}") for g in out["group"]}
    names = names if len(names) > 1 or labels else dict.fromkeys(names, ONLY_PROGRAMME)
    caught = back["occasion"].to_numpy(int)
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
        notes=notes,
        warnings=() if options.first_period else (undated(path.name),),
        reading={"Layout": f"Program MARK's {layout}, over {occasions} occasions"},
    )
    tags = with_remarks(tags, out["remark"])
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


def _histories(
    statements: list[_Statement], groups: int, declared: bool
) -> tuple[list[Batch], list[Return], int]:
    histories = [statement.text.split()[0] for statement in statements]
    for statement, history in zip(statements, histories, strict=True):
        if not LIVE_DEAD.fullmatch(history):
            raise statement.fault(f"{history!r} {NOT_LIVE_DEAD}")
    numbers = [statement.numbers(skip=1) for statement in statements]
    for statement, history, row in zip(statements, histories, numbers, strict=True):
        if (len(history), len(row)) != (len(histories[0]), len(numbers[0])) or not row:
            raise statement.fault(
                f"each history should have {len(histories[0])} digits and "
                f"{len(numbers[0]) or 'some'} numbers, as the first does. Check the semicolons."
            )
    table = np.array(numbers)
    groups = groups or _count_groups(statements[0], table, histories)
    if not declared:
        refuse_known_fates(histories, np.abs(table[:, :groups]).sum(axis=1), statements[0].path)
    batches: list[Batch] = []
    returns: list[Return] = []
    for statement, history, row in zip(statements, histories, numbers, strict=True):
        for group, fish in ((g, n) for g, n in enumerate(row[:groups], start=1) if n):
            first, caught, remark = follow(history, fish)
            if caught >= 0:
                returns.append((len(batches), caught, abs(fish), statement.line))
            batches.append((group, first, abs(fish), statement.line, remark))
    return batches, returns, len(histories[0]) // 2


def _count_groups(first: _Statement, numbers: np.ndarray, histories: list[str]) -> int:
    """Tell the columns of groups from those of individual covariates that may follow."""
    fish = np.abs(numbers).cumsum(axis=1)
    if (single := (fish == 1).all(axis=0)).any():
        return int(np.argmax(single)) + 1
    whole = int((numbers % 1 == 0).all(axis=0).cumprod().sum())
    tallies = are_tallies(histories, numbers) & are_tallies(histories, fish - np.abs(numbers))
    # Only covariates, or groups set out in turn, give cause to write a history twice.
    once = len(set(histories)) == len(histories)
    for k in range(1, whole):
        column, without_fish = numbers[:, k], fish[:, k - 1] == 0
        # A covariate with no zeros would also give fish to the rows that have none so far.
        needed = without_fish.any() and (not column.all() or without_fish.mean() > 0.5)
        if column.any() and not needed and not (tallies[k] and (once or without_fish.any())):
            raise first.fault(
                f"the {whole} whole numbers after each history could be groups or covariates. Say "
                f"how many are groups, in a comment: /* groups={k} */ if covariates begin with "
                f"{column[0]:g}, or /* groups={whole} */ if all {whole} are numbers of fish."
            )
    return max(whole, 1)
