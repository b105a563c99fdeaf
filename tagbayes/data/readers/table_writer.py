"""Writing tag data as a table that reads back as the same data."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagbayes.data.dates import as_days, write_dates
from tagbayes.data.fates import RELEASED_TAGGED, UNKNOWN_FATE, has_fate
from tagbayes.data.other_columns import copied_columns
from tagbayes.data.rewards import says_reward
from tagbayes.data.tables.headings import count_known
from tagbayes.data.tables.table import heading_key
from tagbayes.errors import InputError

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

_LABELS = ["programme", "region", "event", "tag_type", "species", "tags"]
_OPTIONAL = {
    "tags": "recapture_tags",
    "years_at_liberty": "years_at_liberty",
    "expansion": "expansion",
}


def as_table(tags: "TagData") -> pd.DataFrame:
    """Return a table with a row for each batch of like fish."""
    released, back = tags.releases, tags.returns

    def dates(frame: pd.DataFrame) -> Any:
        days = (as_days(frame[column]) for column in ("first_day", "last_day"))
        return write_dates(next(days), next(days), tags.year_starts)

    fish = released[_LABELS].assign(release_date=dates(released), release_length=released["length"])
    fish = fish.join(_further_columns(tags))
    returned = fish.iloc[back["release"]].assign(
        recovered=1,
        recapture_date=dates(back),
        recapture_length=back["length"].to_numpy(),
        fleet=back["fleet"].to_numpy(),
        count=back["count"].to_numpy(),
        **{name: back[key].to_numpy() for key, name in _OPTIONAL.items() if key in back},
    )
    if "region" in back:
        returned["recapture_region"] = back["region"].to_numpy()
    if "fate" in back:
        returned["fate"] = back["fate"].replace(UNKNOWN_FATE, "unknown").to_numpy()
    left = released["count"] - tags.returned()
    at_large = fish.assign(recovered=0, recapture_date="", fleet="", count=left)
    frame = pd.concat([returned, at_large[left > 0]]).sort_index(kind="stable")
    if has_fate(back, RELEASED_TAGGED).any():
        frame = _by_batch(frame, np.maximum(released["count"], tags.returned()))
    blank = (frame.isna() | (frame == "")).all()
    frame = frame.drop(columns=[c for c in frame if blank[c] and c != "recapture_date"])
    marks: dict[str, Any] = {name: 1 for name in ("adjusted", "simulated") if getattr(tags, name)}
    marks |= {"release_at": "start"} if tags.release_at == "start" else {}
    marks |= {"year_starts": tags.year_starts} if tags.year_starts > 1 else {}
    frame = frame.assign(**marks, study_end=str(tags.study_end)).reset_index(drop=True)
    return frame.drop(columns=[] if tags.dated else ["release_date", "recapture_date", "study_end"])


def _further_columns(tags: "TagData") -> pd.DataFrame:
    """Return the rewards, the ages and the columns for formulas, each once."""
    releases = tags.releases
    own = [name for name in ("reward", "release_age") if name in releases]
    own += copied_columns(releases)
    columns = {heading_key(name): releases[name] for name in own}
    for name, column in tags.others.names.items() if tags.others else ():
        # A heading such as "area" would be read back as a standard column.
        if tags.others and not count_known("fish", [], [column]) and not says_reward(column):
            with suppress(InputError):  # a column that no formula could use either
                values = tags.others.values(column, releases["row"])
                columns.setdefault(
                    heading_key(name), pd.Series(values, releases.index, name=column)
                )
    further = [v for key, v in columns.items() if key not in map(heading_key, _LABELS)]
    return pd.concat([releases[[]], *further], axis=1)


def _by_batch(frame: pd.DataFrame, released: pd.Series) -> pd.DataFrame:
    """Give each batch's size once, beside its returns, since a fish may be among them twice."""
    frame = frame[(frame["recovered"] == 1) | ~frame.index.duplicated(keep=False)]
    return frame.assign(
        recapture_count=frame["count"] * frame["recovered"],
        count=np.where(frame.index.duplicated(), np.nan, released[frame.index]),
        group=frame.index + 1,
    ).drop(columns="recovered")
