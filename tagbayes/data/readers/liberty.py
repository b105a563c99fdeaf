"""Tables of growth or tag shedding that give times at liberty in place of dates."""

from typing import Any

import numpy as np

from tagbayes.data.periods import DAYS_A_YEAR
from tagbayes.data.readers.columns import Columns
from tagbayes.data.tables.headings import missing_column

#: Each column of time at liberty, and how many of its unit make a year.
AT_LIBERTY = {"years_at_liberty": 1.0, "months_at_liberty": 12.0, "days_at_liberty": DAYS_A_YEAR}
#: Columns of a grouped table of double-tagged fish, and the tags left on the fish that they count.
TAGS_LEFT = {"one_tag": 1, "two_tags": 2, "zero_tags": 0}
#: Stands for the release date of such fish, which nothing uses.
NOMINAL_DAY = np.datetime64("2000-01-01", "s")


def liberty_returns(fish: Columns, returns: dict[str, Any]) -> dict[str, Any]:
    """Add times at liberty to the returns of each row, dividing grouped rows by tags left."""
    table, name = fish.table, next(name for name in AT_LIBERTY if name in fish)
    years = table.numbers(fish.found[name]) / AT_LIBERTY[name]
    remedy = "Give a time at liberty from 0 to 100 years, in the unit of the heading."
    table.refuse(fish.found[name], (years < 0) | (years > 100), remedy)
    day = np.where(np.isnan(years), np.datetime64("NaT", "s"), NOMINAL_DAY)
    returns = returns | {"first_day": day, "last_day": day, "years_at_liberty": years}
    if not any(name in fish for name in TAGS_LEFT):
        back = np.flatnonzero(fish.recovered(~np.isnan(years)))
        return {key: values[back] for key, values in returns.items()}
    counts = []
    # Fish that have lost both tags are seen only where they have some other mark.
    left = {name: tags for name, tags in TAGS_LEFT.items() if tags or name in fish}
    for name in left:
        if name not in fish:
            raise missing_column(table, name)
        numbers = table.numbers(fish.found[name])
        # An empty cell among numbers is no fish, but a column with no numbers was not filled in.
        unfilled = np.full(fish.size, left[name] > 0 and np.isnan(numbers).all())
        table.refuse(fish.found[name], unfilled, "The whole column is empty; write 0 for no fish.")
        counts.append(np.nan_to_num(numbers))
        table.refuse(fish.found[name], counts[-1] < 0, "Give a number of fish, 0 or more.")
    rows = np.tile(np.arange(fish.size), len(left))
    return {key: values[rows] for key, values in returns.items()} | {
        "count": np.concatenate(counts),
        "tags": np.repeat([*left.values()], fish.size).astype(float),
    }
