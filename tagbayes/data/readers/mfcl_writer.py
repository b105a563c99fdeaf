"""Writing MULTIFAN-CL .tag files."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagbayes.data.dates import as_days, month_number
from tagbayes.data.expansion import expanded
from tagbayes.data.fates import counted_as_killed, without_live_tags
from tagbayes.data.limits import check_size
from tagbayes.data.periods import Step
from tagbayes.errors import InputError, listing

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

_GROUP = ["group", "programme", "region", "month"]


def format_tag_file(tags: "TagData", length_bin: float | None) -> tuple[str, list[str]]:
    """Return the text of a .tag file, and warnings about whatever the format cannot hold."""
    warnings = counted_as_killed(tags)
    if again := tags.n_returned - (tags := without_live_tags(tags)).n_returned:
        warnings.append(f"{again:,.0f} recaptures of fish let go with their tags are left out.")
    if (unmeasured := tags.releases["length"].isna()).all():
        raise InputError(f"{tags.source} has no release lengths, which a .tag file needs. Use CSV.")
    if unmeasured.any():
        lost = tags.releases["count"][unmeasured].sum()
        warnings.append(f"{lost:,.0f} fish without a release length are left out.")
        tags = tags.keep(~unmeasured.to_numpy())
    if not tags.adjusted:
        warnings.append(
            "These releases are not reduced for initial shedding and tagging mortality, as "
            "MULTIFAN-CL expects them to be."
        )
    if (tags.releases["tags"] > 1).any() or tags.releases["tag_type"].nunique() > 1:
        warnings.append("A .tag file cannot tell double tags or tag types apart.")
    if "reward" in tags.releases:
        warnings.append("A .tag file cannot tell rewards apart.")
    if "years_followed" in tags.releases:
        warnings.append("A .tag file cannot say that a release was followed for a limited time.")
    step = _step(tags)
    start, n_bins, width = _bins(tags, length_bin)
    if tags.length_bins and length_bin in (None, tags.length_bins[2]):
        middles = (tags.releases["length"] - start) / width % 1
        if width != tags.length_bins[2] or not np.allclose(middles, 0.5):
            warnings.append(
                f"A .tag file has whole lengths, so bins are now of {width:g} cm from {start:g}."
            )
    regions, region_key = _numbered(tags.releases["region"], "regions")
    releases = tags.releases.assign(
        region=regions,
        month=_label_month(tags.releases, step),
        bin=np.floor((tags.releases["length"] - start) / width + 1e-9).astype(int),
    )
    releases["index"] = releases.groupby(_GROUP).ngroup()
    of = releases.iloc[tags.returns["release"]].set_axis(tags.returns.index)
    # A recapture's length is the first whole number in its bin.
    length = np.ceil(start + of["bin"] * width - 1e-9)
    returns = tags.returns.assign(index=of["index"], length=length, count=expanded(tags.returns))
    if "expansion" in returns:
        warnings.append(
            f"The {tags.n_returned:,.0f} tags that were found are written as the "
            f"{returns['count'].sum():,.0f} returns that they stand for. A .tag file cannot say "
            "so, and intervals from it will be too narrow."
        )

    usable = step.resolves(as_days(returns["first_day"]), as_days(returns["last_day"]))
    usable &= (returns["fleet"] != "").to_numpy() | (returns["fleet"] == "").all()
    if not usable.all():
        total = returns.groupby("index")["count"].sum()
        share = returns["count"].where(usable, 0).groupby(returns["index"]).sum() / total
        releases["count"] *= releases["index"].map(share).fillna(1)
        warnings.append(
            f"{returns['count'][~usable].sum():,.0f} returns without a date or a fleet are left "
            "out, and each group's releases are reduced by its share of them."
        )
    returns = returns[usable]
    fisheries, fishery_key = _numbered(returns["fleet"], "fisheries")
    returns = returns.assign(fleet=fisheries, month=_label_month(returns, step))
    homes = _homes(returns, dict(zip(tags.releases["region"], releases["region"], strict=True)))
    if homes is None:
        warnings.append(
            "A .tag file tells the region of a return only by its fleet and by number, so these "
            "regions of recapture are left out. Give each region its own fleets, or use CSV."
        )
    rows = returns.groupby(["index", "length", "fleet", "month"], as_index=False)["count"].sum()
    if (rows["count"] % 1 != 0).any():
        # Rounding the running total keeps each group's returns, and their spread over time.
        total = rows.sort_values("month", kind="stable").groupby("index")["count"].cumsum()
        rows["count"] = np.floor(total + 0.5 + 1e-9) - np.floor(total - rows["count"] + 0.5 + 1e-9)
        rows = rows[rows["count"] > 0]
        warnings.append(
            f"A .tag file has whole returns, so {returns['count'].sum():,.1f} are rounded to "
            f"{rows['count'].sum():,.0f}, keeping each group's total to the nearest fish."
        )

    groups = releases.groupby("index")
    by_group = dict(list(rows.groupby("index")))
    marks = {"adjusted": tags.adjusted, "simulated": tags.simulated, "step": step.name}
    lines = [f"# tagbayes {key} = {value}".lower() for key, value in marks.items()]
    lines += [f"# tagbayes study_end = {tags.study_end}", *region_key, *fishery_key]
    lines += [f"# tagbayes fleet_regions = {homes}"] * bool(homes)
    lines += ["# release groups, first length, length bins, bin width"]
    lines += [_spell(len(groups), start, n_bins, width), "# rows of recaptures in each group"]
    lines += [_spell(*(len(by_group.get(k, ())) for k in range(len(groups))))]
    for k, group in groups:
        programme, region, month = group[_GROUP[1:]].iloc[0]
        lines += [f"# {k + 1} - RELEASE REGION YEAR MONTH Tag_program {programme}"]
        lines += [_spell(region, month // 12, month % 12 + 1)]
        lines += [_spell(*np.bincount(group["bin"], group["count"], n_bins))]
        for row in by_group.get(k, rows[:0]).itertuples():
            lines.append(
                _spell(row.length, row.fleet, row.month // 12, row.month % 12 + 1, row[-1])
            )
    return "\n".join(lines) + "\n", warnings


def _spell(*numbers: Any) -> str:
    return " ".join(f"{number:.15g}" for number in numbers)


def _step(tags: "TagData") -> Step:
    first, last = as_days(tags.releases["first_day"]), as_days(tags.releases["last_day"])
    if not Step("quarter").resolves(first, last).all():
        raise InputError(
            f"{tags.source} has releases dated only to the year, which a .tag file cannot hold. "
            "Use CSV."
        )
    monthly = (first != last).all() and Step("month").resolves(first, last).all()
    return Step("month" if monthly else "quarter")


def _label_month(frame: pd.DataFrame, step: Step) -> Any:
    """Return the month that stands for each date: its own, or the middle one of its quarter."""
    return month_number(as_days(frame["first_day"])) // step.months * step.months + step.months // 2


def _bins(tags: "TagData", length_bin: float | None) -> tuple[float, int, float]:
    start, count, width = tags.length_bins or (0.0, 0, 1.0)
    lengths = tags.releases["length"]
    if length_bin is not None and not length_bin >= 1:
        raise InputError(
            f"length_bin = {length_bin}: a .tag file has whole lengths. Give 1 cm or more."
        )
    if length_bin not in (None, width) or width < 1 or not tags.length_bins:
        width = length_bin or 1.0
        start, count = np.floor(lengths.min() / width) * width, 0
    elif not count:
        start = lengths.min() - width / 2
    if start % 1:  # go down by whole bins to a whole length, if there is one
        edges = np.round(start - width * np.arange(min(start // width, 20) + 1), 6)
        start, count = next((edge for edge in edges if edge % 1 == 0), np.floor(start)), 0
    count = count or int((lengths.max() - start) / width + 1e-9) + 1
    check_size(f"length_bin = {width:g}", count, "length bins")
    return start, count, width


def _homes(returns: pd.DataFrame, numbers: dict[str, int]) -> str | None:
    """Spell each fleet's region, as in "1:3,2:3"; None if they are not so simple."""
    if "region" not in returns:
        return ""
    pairs = returns.loc[returns["region"] != "", ["fleet", "region"]].drop_duplicates()
    renumbered = any(name != str(number) for name, number in numbers.items())
    regions = (
        pairs["region"].map(numbers) if renumbered else pd.to_numeric(pairs["region"], "coerce")
    )
    if pairs["fleet"].duplicated().any() or regions.isna().any():
        return None
    return ",".join(f"{f}:{r:g}" for f, r in sorted(zip(pairs["fleet"], regions, strict=True)))


def _numbered(labels: pd.Series, what: str) -> tuple[Any, list[str]]:
    """Return labels as whole numbers from 1, with a comment if they had to be renumbered."""
    if labels.str.fullmatch(r"[1-9]\d{0,8}").all():
        return labels.astype(int), []
    codes, names = pd.factorize(labels, sort=True)
    key = listing((f"{k} {name}" for k, name in enumerate(names, start=1)), len(names))
    return codes + 1, [f"# {what}: {key}"] if any(names) else []
