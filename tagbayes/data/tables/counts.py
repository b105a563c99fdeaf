"""Telling from its values whether a column really holds numbers of fish."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.tables.date_words import without_accents
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

SERIAL = "serial numbers"
PERCENTAGE = "percentages"
FREQUENCY = "a transmitter's frequency"
TAGS_ON_A_FISH = "the tags on one fish"

#: The headings of a column of numbers of fish, other than "count".
COUNT_HEADINGS = (
    "n number numbers frequency freq fish counts no num n_fish no_fish num_fish number_fish "
    "fish_count abundance individuals n_individuals number_individuals numero numero_peces n_peces "
    "no_peces numero_individuos numero_ejemplares individuos ejemplares cantidad frecuencia "
    "abundancia nombre nb nombre_poissons nb_poissons nombre_individus individus effectif "
    "effectifs frequence abondance 尾数 個体数 度数 頻度"
)
_PLACE = (
    r"\b(programm?e?|programa|project|proyecto|projet|study|survey|region|area|zone|zona|site|sitio"
    r"|station|estacion|place|lugar|lieu|location|locality|localidad|lake|lago|lac|river|rio|riviere"
    r"|stream|creek|reservoir|embalse|bay|bahia|baie|reef|basin|waterbody|stock|population|poblacion"
    r"|sector|secteur|port|puerto|vessel|buque|barco|navire|bateau|species|especie|espece|sheet"
    r"|section)\b"
    r"|海域|水域|地域|地点|場所|河川|漁場|調査|魚種|[湖川港船]"
)
_COUNTING = (
    r"^(n|no|nos|nr|nb|nbr|num|nro|numbers?|numeros?|nombre|total|fish|released|tagged)\b"
    r"|\b(counts?|cnt|tally|qty|quantity|abundance|individuals|indiv|cantidad|abundancia|individuos"
    r"|ejemplares|effectifs?|quantite|abondance|individus)\b"
    r"|\b(fish|peces|poissons|numbers)$|尾数|個体数|匹数|数量|放流数|本数"
)
# "Total length" and "fish ID" begin as counts do.
_NOT_COUNTING = (
    r"\b(length|len|size|fl|tl|sl|mm|cm|weight|wt|mass|g|kg|id|code|name|depth|days|talla|longitud"
    r"|peso|codigo|longueur|taille|poids)\b|長|重|番号"
)
_PERCENT = r"\b(pct|perc|pc|per ?cent(age)?|porcentaje|por ciento|pour ?cent(age)?)\b"
_SHARE = r"\b(prop|proportion|share|fraction|rate|ratio|proporcion|tasa|taux)\b|率|割合"
_SAMPLE = 10_000
# A count may be empty or mistyped in this share of the rows, and still be recognised.
_FEW_SLIPS = 0.05


def heading_words(heading: str) -> str:
    """Return a heading as lower-case words without accents, with a space between each two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(str(heading)))
    return re.sub(r"[\W_]+", " ", spaced.casefold()).strip()


def says_count(heading: str) -> bool:
    """Tell whether a heading may name a number of fish."""
    words = heading_words(heading)
    return bool(re.search(_COUNTING, words)) and not says_measure(heading)


def says_place(heading: str) -> bool:
    """Tell whether a heading names a place, a programme or a stock."""
    return bool(re.search(_PLACE, heading_words(heading)))


def says_measure(heading: str) -> bool:
    """Tell whether a heading names a size, a weight or a code."""
    return bool(re.search(_NOT_COUNTING, heading_words(heading)))


def says_percent(table: Table, column: str) -> bool:
    """Tell whether a column's heading, or its cells, are marked as per cent."""
    marked = re.search("[%\uff05]", column) or re.search(_PERCENT, heading_words(column))
    return bool(marked) or bool(table.words(column)[1].str.contains("[0-9] *[%\uff05]$").any())


def says_share(heading: str) -> bool:
    """Tell whether a heading names a proportion or a rate."""
    return bool(re.search(_SHARE, heading_words(heading)))


def not_a_count(table: Table, column: str) -> str:
    """Say what else a column seems to hold, or '' if it may well be numbers of fish.

    The answer is `SERIAL`, `PERCENTAGE`, `FREQUENCY` or `TAGS_ON_A_FISH`.
    """
    if says_percent(table, column) or says_share(column):
        return PERCENTAGE
    words = heading_words(column)
    if re.search(r"\b[km]?hz\b|\b[km] hz\b", words):
        return FREQUENCY
    values = legible_numbers(table, column)[:_SAMPLE]
    within = _is_serial_in_groups(table, column, values)
    values = values[~np.isnan(values)]
    if not len(values):
        return ""
    if within or _is_serial(values) or table.words(column)[1].str.fullmatch(r"0\d{3,}").any():
        return SERIAL
    # A study's transmitters share one band, where counts of fish run down to a few.
    banded = values.min() >= 27 and (
        values.max() < 1.3 * values.min() or len(set(values)) < min(4, len(values) / 3)
    )
    if re.match("fre[qc]|周波数", words) and banded:
        return FREQUENCY
    of_tags = re.search(r"\b(tags|marcas|marques)\b|標識数", words)
    return TAGS_ON_A_FISH if of_tags and len(values) > 3 and set(values) == {1, 2} else ""


def check_count(table: Table, column: str, setting: str = "columns") -> None:
    """Refuse a column that was taken for the count from its heading, if its values disagree."""
    if other := not_a_count(table, column):
        raise count_in_doubt(table, column, other, setting)


def count_in_doubt(
    table: Table, column: str, other: str = "", setting: str = "columns"
) -> InputError:
    """Make the error for a column that may or may not be the count, with the setting for each."""
    return InputError(
        f"{table.name}, column '{column}' may be a number of fish in each row"
        f"{f', or {other}' * bool(other)}. If it is the count, say "
        f'{setting} = {{ count = "{column}" }}; if each row is one fish, say '
        f'{setting} = {{ count = "" }}.'
    )


def possible_counts(table: Table, columns: Iterable[str], any_heading: bool = False) -> list[str]:
    """Return those of some unread columns that may say how many fish each row stands for.

    They have a whole number in nearly every row, and unless `any_heading`, a heading that counts.
    """
    found = []
    for column in columns:
        if not (any_heading or says_count(column)):
            continue
        values = legible_numbers(table, column)
        given = values[~np.isnan(values)]
        if len(values) - len(given) > max(1, _FEW_SLIPS * len(values)) or not (given > 1).any():
            continue
        if ((given >= 0) & (given == np.rint(given))).all() and not not_a_count(table, column):
            found.append(column)
    return found


def legible_numbers(table: Table, column: str) -> NDArray[np.float64]:
    """Read a column that is only being judged, with NaN for a slip as for a missing value."""
    try:
        return table.numbers(column)
    except InputError:
        codes, words = table.words(column)
        return np.asarray(words.where(words.str.fullmatch("[0-9]+")).to_numpy(float)[codes])


def _is_serial(values: NDArray[np.float64]) -> bool:
    """Tell whether numbers rise by one, perhaps afresh in each sample, or would if sorted."""
    if len(values) < 4 or (values % 1).any():
        return False
    steps, distinct = np.diff(values), np.unique(values)
    if len(values) < 10:
        return bool((steps == 1).all())
    dense = len(distinct) >= max(0.95 * len(values), 30) and np.median(np.diff(distinct)) <= 2
    # Tag numbers, unlike counts, leave no wide gaps at the top.
    return bool(np.mean(steps == 1) > 0.7 or (dense and np.ptp(distinct) < 3 * len(values)))


def _is_serial_in_groups(table: Table, column: str, values: NDArray[np.float64]) -> bool:
    """Tell whether numbers run from 1 in each haul or sample, whatever the order of the rows."""
    distinct = np.unique(values)
    if len(values) < 20 or not 5 <= distinct[-1] <= 1.1 * len(distinct) or (values % 1).any():
        return False
    for other in (c for c in table.cells if c and c != column):
        groups = pd.Series(values).groupby(pd.factorize(table.cells[other][: len(values)])[0])
        if groups.ngroups <= len(values) / 4:
            once, span = groups.nunique().sum(), groups.max().sum()
            if once > 0.97 * len(values) and once > 0.7 * span:
                return True
    return False
