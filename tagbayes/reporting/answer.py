"""A fit's answer, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tagbayes.data.dates import as_days
from tagbayes.data.periods import Step
from tagbayes.data.tags import TagData
from tagbayes.document import figure
from tagbayes.results.results import Results
from tagbayes.results.summary import label_rows
from tagbayes.studies.changes import ways_of
from tagbayes.studies.judgement import judge
from tagbayes.studies.targets import target_names

_MOST = 5
# A year is quoted if this share of it was seen, and it had this many returns.
_LEAST_SEEN, _LEAST_RETURNS = 0.9, 30
_ANNUAL = {
    "annual_survival": "Annual survival",
    "exploitation_rate": "The exploitation rate",
    "reporting": "Reporting",
}


def answer_of(fit: Results, verdict: bool = True) -> str:
    """Say what a fit found and what that rests on, with any `verdict` on whether M differs."""
    mark = "These data are SIMULATED. " * fit.data.simulated
    if not fit.converged:
        return (
            f"{mark}This fit did not converge, so its estimates must not be used. See the warnings."
        )
    sentences = [*_sentences(fit), "The ranges in brackets are 95% intervals."]
    if verdict and fit.method != "mle":
        sentences += [found.answer for how in ways_of(fit) if (found := judge(fit, how))]
    tags = fit.part_with_M()
    rewards = tags.description["model"].get("rewards")
    name = "high_reward_reporting" if rewards else "reporting"
    given = [row for row in tags.description["priors"] if row["name"] == name]
    is_shared = any("shared with" in row["source"] for row in given)
    if 0 < len(given) <= _MOST and "M" in fit.description["reported"] and not is_shared:
        each = (f"{row['level']} {row['prior']}".strip() for row in given)
        what = "reporting of the highest reward" if rewards else "tag reporting"
        sentences.append(f"All this rests on the prior for {what}: {'; '.join(each)}.")
    return mark + " ".join(sentences)


def _sentences(fit: Results) -> Iterator[str]:
    table = fit.estimates().dropna(subset="estimate")
    rows = {str(name): part for name, part in table.groupby("parameter")}
    if "final_depletion" in rows:
        one = {
            name: _value(rows[name].iloc[0]) for name in ("final_depletion", "MSY", "F_multiplier")
        }
        yield (
            f"In {rows['depletion']['time'].iloc[-1]}, spawning biomass was "
            f"{one['final_depletion']} of what it would have been without fishing. "
            f"MSY is {one['MSY']} tonnes a year, at "
            f"{one['F_multiplier']} times recent fishing mortality."
        )
    if "M" not in rows:
        named = pd.concat([rows[name] for name in target_names(fit) if name in rows] or [table])
        single = named.drop_duplicates("parameter", keep=False)
        named = single if len(single) else named
        each = (f"{label} is {_value(row)}" for label, row in _labelled(named.head(_MOST), True))
        yield f"{'; '.join(each)}. Rates are per year and lengths in cm."
        return
    shared = "M_shared" in rows
    lead = "Natural mortality per year" + ", averaged over the programmes," * shared
    years = _well_observed_years(fit.part_with_M().data)
    name = "M_shared" if shared else "M"
    if observed := fit.part_with_M().description.get("well_observed"):
        yield _mean_M(fit, name, observed)
        lead = "By class and averaged over the programmes, it" if shared else "By class, it"
    yield _sentence(lead, _in_years(rows[name], years))
    if "annual_survival" in rows:
        for name, lead in _ANNUAL.items():
            if (own := rows.get(name)) is not None:
                lead += " of the lowest reward" * (
                    name == "reporting" and "reporting_by_reward" in rows
                )
                own = _in_years(own, years)
                when = own["time"].dropna().max()
                if pd.notna(when):
                    own, lead = own[own["time"] == when].assign(time=None), f"{lead} in {when}"
                yield _sentence(lead, own)
        timed = rows["annual_survival"].dropna(subset="time")
        if len(timed) and (last := _in_years(timed, years)["time"].max()) < timed["time"].max():
            yield f"The years after {last} were seen only in part, or had few returns."


def _mean_M(fit: Results, name: str, observed: dict[str, list[float]]) -> str:
    ((key, (low, high)),) = observed.items()
    rows = fit.average(name).assign(time=None).drop(columns=[f"{key[:-1]}_from", f"{key[:-1]}_to"])
    span = f"{low:g} to {high:g} {'cm' if key == 'sizes' else 'years old'}"
    lead = f"Mean natural mortality per year at {span}, where the tags observe it well,"
    return _sentence(lead, rows.reindex(columns=fit.estimates().columns))


def _well_observed_years(tags: Any) -> set[int]:
    """Return the fishing years that were seen nearly to their end, and had enough returns."""
    if not (isinstance(tags, TagData) and tags.dated):
        return set()
    step, dated = Step("year", tags.year_starts), tags.returns.dropna(subset="first_day")
    returns = dated["count"].groupby(step.period(as_days(dated["first_day"]))).sum()
    first, last = step.span(returns.index.to_numpy())
    returns = returns[(tags.study_end - first) / (last - first) >= _LEAST_SEEN]
    # A small study has no year with so many, and its best years must do.
    return set(returns.index[returns >= min(_LEAST_RETURNS, returns.max() / 2)])


def _in_years(rows: pd.DataFrame, years: set[int]) -> pd.DataFrame:
    """Keep the rows whose time begins in one of these years, or all if none does."""
    kept = rows["time"].map(lambda time: str(time)[:4]).isin(map(str, years))
    return rows[kept] if kept.any() else rows


def _sentence(lead: str, rows: pd.DataFrame) -> str:
    each = list(_labelled(rows, False))
    classed = rows.filter(["size_from", "age_from"]).notna().any(axis=None)
    at = "at" if classed else "in" if rows["time"].notna().any() else "for"
    if len(each) == 1:
        return f"{lead} is {_value(each[0][1])}."
    if len(each) <= _MOST:
        return f"{lead} is {'; '.join(f'{_value(row)} {at} {label}' for label, row in each)}."
    (top, high), (bottom, low) = (
        pick(each, key=lambda pair: pair[1]["estimate"]) for pick in (max, min)
    )
    return f"{lead} runs from {_value(high)} {at} {top} to {_value(low)} {at} {bottom}."


def _labelled(rows: pd.DataFrame, named: bool) -> Iterator[tuple[str, Any]]:
    labels = label_rows(rows).drop(columns=[] if named else "parameter")
    units = {"size (cm)": " cm", "age (years)": " years old"}
    for index, row in rows.iterrows():
        parts = (f"{word}{units.get(c, '')}" for c, word in labels.loc[index].items() if word != "")
        yield ", ".join(parts), row


def _value(row: Any) -> str:
    ends = f" ({figure(row['lower'])} to {figure(row['upper'])})"
    return figure(row["estimate"]) + ends * bool(pd.notna(row["lower"]) and pd.notna(row["upper"]))
