"""A movement model's regions and routes, checked against its tags."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from tagbayes.data.account import spell_rows
from tagbayes.data.limits import check_size
from tagbayes.data.tables.table import MISSING, label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.models.movement.settings import MovementSettings

_NO_REGION = MISSING | {"nr", "n/r"}
_REMEDY = "or sort positions into regions with region_boxes"


def settle_regions(tags: TagData, s: MovementSettings) -> tuple[TagData, MovementSettings]:
    """Return the tags with one spelling of each region, and the settings with all of them."""
    if "region" not in tags.returns and tags.n_returned:
        raise InputError(
            f"{tags.returns_source} does not say in which region tags were recaptured. Name the "
            'column with columns = { recapture_region = "..." }, list the fleets of each region '
            f"with fleet_regions, put an assessment's .frq file beside its .tag file, {_REMEDY}."
        )
    tags = replace(tags, returns=tags.returns.assign(region=tags.returns.get("region", "")))
    blank = tags.releases["region"] == ""
    if blank.all():
        raise InputError(
            f"{tags.source} does not say in which region fish were released. Name the column with "
            f'columns = {{ region = "..." }}, {_REMEDY}.'
        )
    tags = tags.set_aside(blank, "they have no region of release")
    named = [*tags.releases["region"].unique(), *(s.unfished or ())]
    named += [name for name in tags.returns["region"].unique() if label_key(name) not in _NO_REGION]
    spelt = {label_key(name): name for name in reversed(s.regions or named)}
    regions = s.regions or sorted(spelt.values(), key=lambda n: n.zfill(9) if n.isdigit() else n)
    check_size(tags.source, len(regions), "regions")
    if len(spelt) < len(regions):
        raise InputError(f"regions = {listing(regions)} names a region twice. Give each once.")

    def respelt(names: Sequence[str], where: str) -> list[str]:
        for name in (name for name in names if label_key(name) not in spelt):
            with located(where):
                raise InputError(
                    f"{unknown('region', name, regions)} To add it, list it in regions."
                )
        return [spelt[label_key(name)] for name in names]

    def placed(frame: pd.DataFrame, source: str) -> pd.DataFrame:
        labels = dict.fromkeys(frame["region"].unique(), "")
        for name in (n for n in labels if label_key(n) in spelt or label_key(n) not in _NO_REGION):
            rows = spell_rows(np.unique(frame["row"][frame["region"] == name]), 3)
            [labels[name]] = respelt([name], f"{source}, {rows}")
        return frame.assign(region=frame["region"].map(labels).astype("str"))

    fish = placed(tags.releases, tags.source)
    # Fish that start in different regions are different events.
    spread = fish.groupby(["programme", "event"])["region"].transform("nunique") > 1
    spread &= fish["event"] != ""
    fish["event"] = fish["event"].mask(spread, fish["event"] + " region " + fish["region"])
    tags = replace(tags, releases=fish, returns=placed(tags.returns, tags.returns_source))
    pairs = tuple(tuple(respelt(pair, "neighbours")) for pair in s.neighbours or ()) or None
    unfished = s.unfished and tuple(respelt(s.unfished, "unfished"))
    s = s.model_copy(update={"regions": tuple(regions), "neighbours": pairs, "unfished": unfished})
    _check_returns(tags, s)
    return tags, s


def links_of(s: MovementSettings) -> list[tuple[int, int]]:
    """Return the numbers of the regions from which and to which each route leads."""
    regions = s.regions or ()
    pairs = [tuple(map(regions.index, pair)) for pair in s.neighbours or combinations(regions, 2)]
    if same := [regions[a] for a, b in pairs if a == b]:
        raise InputError(f"neighbours pairs {same[0]!r} with itself. Remove that pair.")
    return sorted({way for a, b in pairs for way in ((a, b), (b, a))})


def _check_returns(tags: TagData, s: MovementSettings) -> None:
    """Refuse returns from where the settings say that no tag could be caught."""
    regions, joined = pd.Index(s.regions), np.eye(len(s.regions or ()))
    for link in links_of(s):
        joined[link] = 1
    if len(regions) > 1 and len(alone := regions[joined.sum(axis=1) == 1]):
        raise InputError(f"neighbours gives {listing(alone)} no neighbour. Add a pair for each.")
    part = pd.Series(connected_components(joined)[1], regions)
    back = tags.returns[(tags.returns["region"] != "") & (tags.returns["count"] > 0)]
    origin = tags.releases["region"].to_numpy()[back["release"]]
    problems = {
        "which unfished says has no fishing. Correct one or the other": (
            back["region"].isin(s.unfished or ()).to_numpy()
        ),
        "which no chain of neighbours joins to their region of release. Add a pair": (
            part[origin].to_numpy() != part[back["region"]].to_numpy()
        ),
    }
    for problem, bad in problems.items():
        if bad.any():
            raise InputError(
                f"{tags.returns_source}, {spell_rows(np.unique(back['row'][bad]), 4)}: tags were "
                f"recaptured in {listing(back['region'][bad].unique())}, {problem}."
            )


def warn_of_regions(
    s: MovementSettings, released: np.ndarray, returned: np.ndarray
) -> Iterator[str]:
    """Say what rests on priors, given the fish `released` and `returned` in each region."""
    regions = np.array(s.regions)
    unfished = np.isin(regions, s.unfished or ())
    if len(unseen := regions[unfished]):
        yield (
            f"Nobody fishes in {listing(unseen)}, so a fish that moves there and stays looks just "
            "like one that died. The rates to and from there, and how much of the loss is M, "
            "rest on the priors for movement_rate. Give firmer ones, or treat M as uncertain."
        )
    if returned.any() and len(silent := regions[~unfished & (returned == 0)]):
        yield (
            f"No tag was returned from {listing(silent)} after mixing. The data cannot say whether "
            "few fish go there or few are caught there, so movement there, and with it M, rests "
            "on the priors for F and movement_rate. If nobody fishes there, say so with unfished."
        )
    if len(bare := regions[~unfished & (released == 0)]):
        yield (
            f"No fish was released in {listing(bare)}, which has "
            f"{returned[released == 0].sum():,.0f} returns after mixing. They show mostly the "
            "product of the rate of moving in and of F there, so the split between them, the rates "
            "out, and in part M, rest on the priors. If the name is a misspelling, correct it; if "
            "it is a code for an unknown place, list it under missing."
        )
