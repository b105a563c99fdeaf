"""Tag numbers that come more than once, settled afresh after each selection."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import Entry, spell_rows
from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, has_fate
from tagbayes.data.faults import Fault, accepting
from tagbayes.data.other_columns import copied_columns

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

SECOND_RECAPTURE = "a second recapture of one fish; its first is used"
FURTHER_ROW = "a further row of a fish that was caught again; its first release is used"
RIVAL_NOT_SELECTED = "may be of another fish with this tag number, which is not selected"
_REPEATED = "the tag number repeats another row's, which is used"
_AFTER_DEATH = "a recapture that is entered twice, or is of a fish that was already kept"
_SHARED = "different releases share this tag number"
_MOVED = "the fish was tagged in another row, to which its return is credited"
# The share of its length that a fish can seem to lose by an error of measurement, and by none.
_SHRUNK, _FAR_SHRUNK = 0.1, 0.3
# Fewer fish than this, caught again after their tags were removed, may be slips.
_FEW = 3


@dataclass(frozen=True, eq=False)
class Repeats:
    """The rows that share tag numbers, and what was set aside because of them.

    Attributes
    ----------
    marks : pandas.DataFrame
        By row of the file: the ``fish``, a code common to rows with a number in common; a
        digest of its ``numbers``; and any ``colour`` of the tag.
    joined : bool
        Whether returns come from a table of their own, and so belong to no particular row.
    releases, returns : pandas.DataFrame
        What is set aside. The ``release`` of these returns is a row of the file.
    entries : tuple of Entry
        Its entries in the account.
    """

    marks: pd.DataFrame
    joined: bool
    releases: pd.DataFrame = field(default_factory=pd.DataFrame)
    returns: pd.DataFrame = field(default_factory=pd.DataFrame)
    entries: tuple[Entry, ...] = ()

    def restore(self, tags: "TagData") -> "TagData":
        """Put back what `settle` set aside."""
        releases = pd.concat([tags.releases, self.releases]).sort_values("row", ignore_index=True)
        returns = pd.concat([_by_row(tags), self.returns]).sort_values("row", ignore_index=True)
        releases, returns = releases[list(tags.releases)], returns[list(tags.returns)]
        returns["release"] = np.searchsorted(releases["row"], returns["release"])
        entries = tuple(entry for entry in tags.account.entries if entry not in self.entries)
        account = replace(tags.account, entries=entries)
        return replace(tags, releases=releases, returns=returns, account=account, repeats=None)

    def settle(self, tags: "TagData") -> "TagData":
        """Keep each fish's first release and first recapture, and set the rest aside.

        Where the data have fates, a fish keeps its recaptures until it is killed.
        """
        whole = tags = self.gather(tags, np.ones(len(tags.releases), dtype=bool))
        rows = self._rows(tags)
        later = rows.duplicated("fish")
        if self.joined:
            shared = rows["rivals"] & ~rows["copy"]
            reasons = {_REPEATED: later & ~shared, _SHARED: shared}
        elif "fate" in tags.returns:
            reasons = {FURTHER_ROW: later & ~rows["rivals"], _REPEATED: later & rows["rivals"]}
        else:
            first = rows.groupby("fish")[["first_day", "caught"]].transform("first")
            second = (rows["first_day"] == first["first_day"]) & (rows["caught"] > first["caught"])
            reasons = {SECOND_RECAPTURE: later & second, _REPEATED: later & ~second}
        for reason, marked in reasons.items():
            tags = tags.set_aside(tags.releases["row"].isin(rows["row"][marked]), reason)
        tags = _one_history_each(tags)
        if rows.empty:
            return tags
        releases = whole.releases[~whole.releases["row"].isin(tags.releases["row"])]
        keys = (pd.MultiIndex.from_frame(_by_row(t)[["release", "row"]]) for t in (whole, tags))
        returns = _by_row(whole)[~next(keys).isin(next(keys))]
        entries = tags.account.entries[len(whole.account.entries) :]
        kept = replace(self, releases=releases, returns=returns, entries=entries)
        return replace(tags, repeats=kept)

    def gather(self, tags: "TagData", wanted: NDArray[np.bool_]) -> "TagData":
        """Credit each return of a repeated number to its fish's first `wanted` release."""
        rows = self._rows(tags)
        rows["opens"] = rows["first_day"] == rows.groupby("fish")["first_day"].transform("first")
        rows = rows if self.joined else rows[~rows["rivals"]]
        targets = rows[wanted[rows.index]].drop_duplicates("fish").reset_index(names="target")
        back = tags.returns[["release", "first_day"]].rename(columns={"first_day": "day"})
        back = back.join(rows["fish"], on="release", how="inner").reset_index(names="position")
        back = back.merge(targets, on="fish")
        follows = back["opens"] | ~(back["day"] <= back["last_day"])
        first_only = back["lost"] & (back["day"].notna() | self.joined)
        fated = "fate" in tags.returns
        moved = back[follows & (first_only | fated) & (back["release"] != back["target"])]
        release = tags.returns["release"].to_numpy().copy()
        release[moved["position"]] = moved["target"]
        tags = replace(tags, returns=tags.returns.assign(release=release))
        if self.joined:
            others = rows[rows["rivals"] & ~wanted[rows.index]].groupby("fish")["first_day"].min()
            doubtful = back[follows & (back["day"] >= others.reindex(back["fish"]).to_numpy())]
            return tags.remark_returns(
                tags.returns.index.isin(doubtful["position"]), RIVAL_NOT_SELECTED
            )
        return tags.remark_returns(tags.returns.index.isin(moved["position"]), _MOVED)

    def _rows(self, tags: "TagData") -> pd.DataFrame:
        """Return the releases that share a number, with the first of each fish foremost."""
        rows = tags.releases[tags.releases["row"].isin(self.marks.index)].join(self.marks, on="row")
        rows = rows[rows.duplicated("fish", keep=False)]
        rows["copy"] = rows.drop(columns=["row", *copied_columns(tags.releases)]).duplicated()
        back = tags.returns[tags.returns["release"].isin(rows.index)].groupby("release")
        rows["caught"] = back["first_day"].min().reindex(rows.index)
        rows["lost"] = ~rows.index.isin(back.size().index)
        rows = rows.sort_values(["first_day", "lost", "caught", "length"])
        first = rows.groupby("fish").transform("first")
        again = rows.duplicated("fish") & ~rows["copy"]
        loss = (1 - rows["length"] / first["length"])[again].dropna()
        # Where many seem to shrink, numbers are being given out twice.
        reused = (loss > _SHRUNK).sum() >= max(len(loss) / 5, 3)
        unlike = (loss.reindex(rows.index) > _FAR_SHRUNK) | reused
        for label in ("parent_programme", "species", "colour"):
            unlike |= (rows[label] != first[label]) & (rows[label] != "") & (first[label] != "")
        if self.joined:
            unlike &= rows["first_day"] != first["caught"]  # released again when it was caught
            unlike |= rows["first_day"] == first["first_day"]
            # Nor is a fish tagged again within the week, in another region, without a recapture.
            soon = rows["first_day"] - first["first_day"] < pd.Timedelta(days=7)
            elsewhere = (rows["region"] != first["region"]) & (rows["first_day"] != first["caught"])
            unlike |= soon & elsewhere & (rows["region"] != "") & (first["region"] != "")
        return rows.assign(rivals=rows["fish"].isin(rows["fish"][again & unlike]))


def _one_history_each(tags: "TagData") -> "TagData":
    """Set aside a fish's recaptures after its first, or if there are fates, after its death."""
    if "fate" not in tags.returns:
        again = tags.returns.sort_values(["first_day", "fleet"]).duplicated("release").sort_index()
        return tags.set_aside_returns(again, SECOND_RECAPTURE)
    back = tags.returns.assign(killed=has_fate(tags.returns, KEPT))
    back = back[tags.releases["count"].to_numpy()[back["release"]] <= 1]
    back = back.sort_values(["first_day", "killed", "fleet"])
    twice = (back["first_day"] == back["last_day"]) | back["first_day"].isna()
    twice &= back.duplicated(["release", "first_day", "fate"])
    dead = back.groupby("release")["killed"].cumsum() > back["killed"]
    history = back[~twice & ~dead]
    earlier = history[history.duplicated("release", keep="last")]
    fate = tags.returns["fate"].mask(tags.returns.index.isin(earlier.index), RELEASED_TAGGED)
    if len(changed := earlier[earlier["fate"] != RELEASED_TAGGED]):
        said = (
            f"The fish in {spell_rows(np.unique(changed['row']), 3)} were caught again, so they "
            "are taken to have been let go with their tags on."
        )
        if (changed["fate"] == RELEASED).sum() < _FEW:
            tags = replace(tags, notes=(*tags.notes, said))
        else:
            doubt = Fault(
                "tags removed",
                f"{said} Other released fish are taken to have had their tags removed, and M is "
                "biased if they had not.",
                f'Say fates = {{ released = "{RELEASED_TAGGED}" }}, or add a column tag_removed. '
                f"If the others did lose their tags, say {accepting('tags removed')}.",
                tags.releases["row"].to_numpy()[changed["release"]],
            )
            tags = replace(tags, faults=(*tags.faults, doubt))
    tags = replace(tags, returns=tags.returns.assign(fate=fate))
    return tags.set_aside_returns(tags.returns.index.isin(back.index[twice | dead]), _AFTER_DEATH)


def _by_row(tags: "TagData") -> pd.DataFrame:
    return tags.returns.assign(release=tags.releases["row"].to_numpy()[tags.returns["release"]])
