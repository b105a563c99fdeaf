"""Tables of seeded tags, or of standard and high-reward tags, with the numbers reported."""

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import spell_rows
from tagbayes.data.records import Records, open_table, other_columns, unread, whole_numbers
from tagbayes.data.rewards import REWARD_HEADINGS, reward_amounts, reward_level
from tagbayes.data.tables.counts import (
    count_in_doubt,
    heading_words,
    possible_counts,
    says_percent,
    says_share,
)
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import SHEET, Table
from tagbayes.errors import InputError

_NUMBER = ("", "n_", "no_", "num_", "number_", "total_", "numero_", "nombre_", "nb_")
_THINGS = ("", "tags_", "fish_", "marcas_", "peces_", "marques_", "poissons_")
_OUT = (
    "seeded released planted tagged deployed sembradas sembrados liberadas liberados marcados "
    "semees posees relaches relachees marques"
)
_BACK = (
    "returned reported recovered returns recaptured recoveries recaptures recuperadas recuperados "
    "devueltas reportadas notificadas recapturados recapturas retournees declarees recuperees "
    "recapturees retours"
)


def _counting(words: str) -> str:
    return " ".join(map("".join, product(_NUMBER, _THINGS, words.split())))


_COLUMNS = {
    "count": f"{_counting(_OUT)} releases number n 放流数 放流尾数 標識数 装着数 混入数 投入数",
    "returned": f"{_counting(_BACK)} recuperada recuperee "
    "報告数 回収数 再捕数 再捕尾数 報告 回収 再捕",
    "high_reward": REWARD_HEADINGS,
}
_RETURNING = r"return|report|recover|recap|recup|devol|devuel|retour|declar|notific|報告|回収|再捕"
_YEAR = ("ano", "annee", "yr", "release year", "年", "年度")


def read_seeding(source: TableSource, **reading: Any) -> Records:
    """Read a tag-seeding or high-reward experiment.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A row for each tag, with ``returned`` as yes or no; or for each batch, with the number
        ``seeded`` and the number or percentage ``returned``. ``reward`` (high or standard, or the
        amount) marks a high-reward experiment. Any other column, such as ``port``, can be used in
        a formula.
    **reading
        ``columns``, ``sheet``, ``heading_row``, ``missing``, ``fill_down``, ``encoding`` and
        ``decimal``, as in `tagbayes.read_tags`.

    Returns
    -------
    Records
    """
    table, found = open_table(source, _COLUMNS, [], counts=["count", "returned"], **reading)
    given = {name.lower(): heading for name, heading in (reading.get("columns") or {}).items()}
    if "returned" not in found:
        shares = [c for c in unread(table, found) if says_percent(table, c) or says_share(c)]
        shares = [c for c in shares if re.search(_RETURNING, heading_words(c))]
        if len(shares) != 1:
            raise missing_column(table, "returned")
        found["returned"] = shares[0]
    read = _batches if "count" in found else _single_tags
    count, returned = read(table, found, "count" in given)
    if not count.sum():
        raise InputError(f"{table.name}: no tags are seeded. Check the numbers.")
    frame = pd.DataFrame({"count": count, "returned": returned})
    taken = [*found.values(), *_COLUMNS]
    if "high_reward" in found:
        frame = frame.assign(**_rewards(table, found["high_reward"]))
        _question_rewards(table, frame)
        # Each year has its own recapture rate, whatever the column is called.
        years = [c for c in unread(table, found) if heading_words(c) in _YEAR or c == SHEET]
        if years and table.find("year") is None:
            found["year"], frame["year"] = years[0], table.labels(years[0])
    frame = frame.assign(**other_columns(table, [*taken, *frame]))
    return Records.of(frame, table, found, others="Other columns").set_aside(count == 0, "")


def _batches(table: Table, found: dict[str, str], named: bool) -> tuple[Any, Any]:
    out, back = found["count"], found["returned"]
    count = whole_numbers(table, out)
    if says_percent(table, back) or says_share(back):
        return count, _from_shares(table, back, count)
    yes_or_no = table.where(back, lambda words: words.str.fullmatch(r"\D+")).all()
    returned = table.flags(back) if yes_or_no else whole_numbers(table, back)
    table.refuse(back, np.isnan(returned), "Write the number of tags that were returned.")
    table.refuse(back, returned > count, f"It exceeds '{out}'. Correct one of them.")
    serial = len(set(count)) == len(count) > 5 and returned.max() <= 1
    if (serial or (yes_or_no and count.max() > 1)) and not named:
        raise count_in_doubt(table, out, "tag numbers")
    table.note(f"'{out}' is read as the tags, and '{back}' as those returned.")
    return count, returned * count if yes_or_no else returned


def _single_tags(table: Table, found: dict[str, str], named: bool) -> tuple[Any, Any]:
    back, others = found["returned"], possible_counts(table, unread(table, found))
    several = table.where(back, lambda words: words.str.fullmatch(r"([2-9]|[1-9]\d+)(\.0)?"))
    remedy = (
        f'For batches, name the number seeded: columns = {{ count = "{[*others, "..."][0]}" }}.'
    )
    table.refuse(back, several | (says_percent(table, back) or says_share(back)), remedy)
    if others and not named:
        raise count_in_doubt(table, others[0])
    returned = table.flags(back)
    table.refuse(back, np.isnan(returned), "Write 1 or 0, or remove a tag of unknown fate.")
    return np.ones(len(returned)), returned


def _from_shares(table: Table, column: str, count: Any) -> Any:
    """Turn the share of each batch that was returned into a number of tags."""
    values = table.numbers(column, suffix="%")
    table.refuse(column, ~((values >= 0) & (values <= 100)), "Give a percentage from 0 to 100.")
    digits = next((k for k in range(6) if np.allclose(values, values.round(k), atol=1e-9)), 6)

    def misses(whole: float) -> Any:
        """Mark the rows in which no number of tags gives the share, as it is rounded."""
        nearest = np.rint(count * values / whole) / np.maximum(count, 1) * whole
        return (np.abs(nearest - values) > 0.51 * 10.0**-digits) & (count > 0)

    # A spreadsheet holds 60% as 0.6, so a heading cannot settle which is meant.
    signed = table.where(column, lambda words: words.str.contains("%")).any()
    wholes = (
        [100.0] if signed or values.max() > 1 else [1.0, 100.0][: 1 + says_percent(table, column)]
    )
    wholes = [whole for whole in wholes if not misses(whole).any()] or wholes
    if len(wholes) > 1 and values.any():
        raise table.fault(
            column,
            int(np.argmax(values)),
            f"{values.max():g} could be {values.max():g}% or {100 * values.max():g}%. Give the "
            "numbers of tags, or head the column 'proportion returned' if it is the latter.",
        )
    kind = "percentages" if wholes[0] == 100 else "proportions"
    table.note(f"'{column}' is read as {kind}, and turned into numbers of tags.")
    if (off := misses(wholes[0])).any():
        table.warn(
            f"No whole number of tags gives the share in '{column}' "
            f"({spell_rows(table.rows[off], 5)}), so the nearest is used. Check those rows."
        )
    return np.rint(count * values / wholes[0])


def _rewards(table: Table, column: str) -> dict[str, Any]:
    """Read which tags have the high reward, and the amounts if there are more than two."""
    codes, words = table.words(column)
    high = words.map(reward_level).to_numpy(dtype=float)[codes]
    if not np.isnan(high).any():
        return {"high_reward": high}
    amount = reward_amounts(table, column)
    unreadable = np.isnan(amount if np.isnan(amount).mean() < 0.5 else high)
    table.refuse(column, unreadable, "Write high or standard in every row, or else the amount.")
    table.refuse(column, np.isnan(amount), "Write the amount in every row.")
    table.note(f"'{column}' holds amounts, from {amount.min():g} to {amount.max():g}.")
    several = {"reward_amount": amount} if len(set(amount)) > 2 else {}
    return {"high_reward": (amount == amount.max()) * 1.0, **several}


def _question_rewards(table: Table, frame: pd.DataFrame) -> None:
    totals = frame.groupby("high_reward")[["returned", "count"]].sum()
    rates = (totals["returned"] / totals["count"]).tolist()
    if len(rates) == 2 and rates[1] < 0.8 * rates[0]:
        table.warn(
            f"High-reward tags came back less often than the others ({rates[1]:.1%} against "
            f"{rates[0]:.1%}). Check that the two kinds are not swapped."
        )
