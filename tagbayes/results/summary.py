"""The summary of a fit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.document import Content, Document, figure
from tagbayes.errors import listing
from tagbayes.results.estimates import ALPHA, FIGURES
from tagbayes.results.modes import search_line
from tagbayes.results.prior_lines import prior_lines
from tagbayes.results.rows import rows_shown

#: The heading over what the checks found.
MISFIT = "The model does not fit the data"
_MOST_ROWS = 40
_HEADINGS = {
    "M": "Natural mortality, M (per year)",
    "M_shared": "The curve that programmes share: their geometric mean M (per year)",
    "M_ratio_overall": "Each programme's M relative to the shared curve",
    "selectivity": "Selectivity: F relative to that of the reference class",
    "F": "Fishing mortality, F (per year)",
    "F_total": "F of all fleets together (per year)",
    "F_released": "Fish caught and let go without their tags, F_released (per year)",
    "F_released_tagged": "Fish caught and let go with their tags on, F_released_tagged (per year)",
    "fishing_mortality": "Harvest and deaths after release, fishing_mortality (per year)",
    "total_mortality": "Total mortality of the fish, Z (per year)",
    "annual_survival": "Annual survival",
    "exploitation_rate": "Exploitation rate: the share of the fish that are harvested in a year",
}
_METHODS = {"nuts": "NUTS", "laplace": "Laplace approximation", "mle": "maximum likelihood"}


def summarise(
    description: dict[str, Any], estimates: pd.DataFrame, alpha: float = ALPHA
) -> Document:
    """Lay out a fit's description and estimates, with any failure first and then any misfit."""
    method = description["options"]["method"]
    named = description["diagnostics"].get("sampler", _METHODS[method])
    centre = "Estimates are " + ("optima" if method == "mle" else "posterior medians")
    width = f"{100 * (1 - alpha):.6g}%"
    facts = description["overview"] | {
        "Method": f"{named}. {centre}, with {width} intervals."
        + " Those can be too narrow where the posterior is skewed." * (method == "laplace"),
        "Diagnostics": diagnosis(description),
    }
    if search := search_line(description["diagnostics"]):
        facts["Search"] = search
    sections: list[tuple[str, Content]] = [
        ("", facts),
        ("NOT CONVERGED: do not use these estimates", description["failures"]),
        (MISFIT, description["misfit"]),
        ("Warnings", cautions(description)),
    ]
    titles = {f"95% {end}": f"{width} {end}" for end in ("lower", "upper")}
    for heading, content in estimate_sections(description, estimates):
        is_table = isinstance(content, pd.DataFrame)
        sections.append((heading, content.rename(columns=titles) if is_table else content))  # type: ignore[union-attr]
    sections += [
        ("Priors", prior_lines(description)),
        ("How the data were read", description["reading"]),
        ("Account of the fish", description["account"]),
    ]
    sections += [("Notes", description["notes"])]
    return Document(description["title"], sections)


def cautions(description: dict[str, Any]) -> list[str]:
    """Return a fit's warnings, but for those of misfit."""
    return [each for each in description["warnings"] if each not in description["misfit"]]


def estimate_sections(
    description: dict[str, Any], estimates: pd.DataFrame
) -> list[tuple[str, Content]]:
    """Return the tables of a fit's estimates, with the model's own headings first."""
    sections: list[tuple[str, Content]] = []
    own, unlisted = description.get("sections", {}), description.get("unlisted", [])
    for heading, names in own.items():
        sections += _table(heading, estimates[estimates["parameter"].isin(names)], len(names) > 1)
    done = [*unlisted, *(name for names in own.values() for name in names)]
    sections += rate_tables(estimates, [name for name in _HEADINGS if name not in done])
    shown = [*_HEADINGS, "M_ratio", *done]
    of_parts: list[tuple[str, Content]] = []
    for name, part in description.get("parts", {}).items():
        own_names = {new: old for old, new in part["names"].items() if new.startswith(f"{name}_")}
        of_parts += _of_part(name, part, estimates[estimates["parameter"].isin(list(own_names))])
        shown += own_names
    others = estimates[~estimates["parameter"].isin(shown)]
    heading = "Other parameters" if len(others) < len(estimates) else "Estimates"
    sections += _table("Shared parameters" if "parts" in description else heading, others, True)
    sections += of_parts
    sections += [(h, pd.DataFrame(rows)) for h, rows in description.get("tables", {}).items()]
    if unlisted := [name for name in unlisted if name in description["reported"]]:
        sections += [("", f"The table of estimates also has {listing(unlisted, 30)}.")]
    return sections


def _of_part(name: str, part: dict[str, Any], rows: pd.DataFrame) -> list[tuple[str, Content]]:
    """Return the tables of a part's own estimates, laid out as they would be for it alone."""
    own = rows.assign(parameter=rows["parameter"].str.removeprefix(f"{name}_"))
    return [
        (f"{name}: {heading}" if heading else "", content)
        for heading, content in estimate_sections(part, own)
    ]


def rate_tables(
    estimates: pd.DataFrame, names: Iterable[str], suffix: str = ""
) -> list[tuple[str, Content]]:
    """Return a section for each of these rates that the estimates hold."""
    headings = dict(_HEADINGS)
    if estimates["parameter"].str.startswith("F_released").any():
        headings["F"] = "Harvest, F (per year)"
    return [
        section
        for name in names
        for section in _table(
            headings[name] + suffix, estimates[estimates["parameter"] == name], named=False
        )
    ]


def diagnosis(description: dict[str, Any]) -> str:
    """Put a fit's diagnostics in one line."""
    d, options = description["diagnostics"], description["options"]
    state = "NOT CONVERGED" if description["failures"] else "converged"
    if options["method"] == "mle":
        return (
            f"{state}; log-likelihood {d['loglik']:.3f}, {d['n_parameters']} parameters, "
            f"AIC {d['aic']:.3f}"
        )
    if "positive_definite" in d:
        return (
            f"{state}; {d['n_parameters']:,} parameters; log density {d['log_density']:,.2f} after "
            f"{d['rounds']} rounds; the Hessian is {'not ' * (not d['positive_definite'])}positive "
            f"definite; intervals by the delta method; seed {options['seed']}"
        )
    if options["method"] == "laplace":
        where = "the bulk of the posterior" if d["recentred"] else "the mode"
        return f"centred on {where}; Pareto k {d['pareto_k']:.2f}; seed {options['seed']}"
    restarts = "".join(
        f"; restarted after {r['divergences']} divergences at target_accept {r['target_accept']}"
        for r in d["restarts"]
    )
    return (
        f"{state}; highest R-hat {d['r_hat']:.3f}, lowest ESS {d['ess']:.0f}, {d['divergences']} "
        f"divergences; {d['chains']} chains of {d['draws']:,} draws{restarts}; "
        f"seed {options['seed']}"
    )


def label_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the dimensions that apply to some estimates, as text."""
    labels = rows.drop(columns=FIGURES).dropna(axis=1, how="all")
    for classes, unit in (("size", "cm"), ("age", "years")):
        if f"{classes}_from" in labels:
            edges = zip(labels.pop(f"{classes}_from"), labels.pop(f"{classes}_to"), strict=True)
            labels[f"{classes} ({unit})"] = [class_label(low, high) for low, high in edges]
    if set(labels.get("parameter", ())) == {"share_after_year"}:  # whose origin is read first
        labels.insert(labels.columns.get_loc("region"), "origin", labels.pop("origin"))
    return labels.fillna("")


def class_label(low: float, high: float) -> str:
    """Name a class by its edges."""
    if np.isnan(low):
        return ""
    return f"<{high:g}" if low == 0 else f"{low:g}+" if np.isinf(high) else f"{low:g}-{high:g}"


def _table(heading: str, rows: pd.DataFrame, named: bool) -> list[tuple[str, Content]]:
    ages = np.unique(rows["age_from"].dropna() if "age_from" in rows else [])
    thinned = rows[rows["age_from"].isin(ages[:: len(ages) // 10])] if len(ages) > 20 else rows
    shown = rows_shown(thinned, _MOST_ROWS)
    if shown.empty:
        return []
    table = label_rows(shown).drop(columns=[] if named else "parameter")
    titles = {"estimate": "estimate", "lower": "95% lower", "upper": "95% upper", "sd": "sd"}
    for column, title in titles.items():
        table[title] = shown[column].map(figure)
    if shown["r_hat"].notna().any():
        table["R-hat"] = shown["r_hat"].map(lambda value: figure(value, 4))
        table["ESS"] = shown["ess"].map(lambda value: figure(value, 1))
    left = len(rows) - len(shown)
    more = f"The estimates have {left:,} more rows."
    if rows["time"].nunique() > shown["time"].nunique():
        more = f"These are the newest. {more}"
    return [(heading, table), ("", more if left else "")]
