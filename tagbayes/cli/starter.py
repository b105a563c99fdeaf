"""The starter analysis file that `tagbayes init` writes."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tagbayes.cli.analysis import FURTHER_FILES
from tagbayes.cli.starter_anglers import for_anglers, suits_anglers
from tagbayes.cli.starter_lines import line
from tagbayes.cli.starter_model import FADE_LINE, is_long_series, kind_line, yearly_F
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.dates import ONE_DAY, as_days
from tagbayes.data.periods import Step
from tagbayes.data.plausibility import stopping_faults
from tagbayes.data.tags import TagData
from tagbayes.data.timing import Clock
from tagbayes.errors import listing
from tagbayes.models.growth.from_recaptures import priors_from_recaptures

_MOST_CLASSES, _RETURNS_A_CLASS = 4, 150
# Fish cross a narrower class so quickly that its M cannot be told from its neighbour's.
_LEAST_SPAN = 1.25


def starter_analysis(tags: TagData, source: Path, out: Path, reading: Mapping[str, Any]) -> str:
    """Return an analysis file for some data, complete but for its priors."""
    counts = tags.releases.groupby("species")["count"].sum().drop("", errors="ignore")
    species = str(counts.idxmax()) if len(counts) > 1 else None
    tags = tags.select(species=species)
    if not tags.dated:
        kind = "shedding" if "tags" in tags.returns else "growth"
        head = [f"#   tagbayes fit {out.name} --out {kind}", "", *_data(tags, source, out, reading)]
        head += [line("species", species)] if species else []
        return "\n".join([*head, "", "[model]", line("kind", kind), ""])
    edges = _size_classes(tags)
    lines = [
        f"# An analysis of {source.name}{' (SIMULATED)' * tags.simulated}: "
        f"{tags.n_released:,.0f} fish released, {tags.n_returned:,.0f} returned.",
        "# Rates are per year and lengths in cm. Choose the priors at the foot, then run",
        f"#   tagbayes check {out.name}",
        f"#   tagbayes fit {out.name} --out results        (or compare, or sensitivity)",
        "",
        *_data(tags, source, out, reading),
        *([line("species", species, f"the data hold {listing(counts.index)}")] if species else []),
        "",
    ]
    if suits_anglers(tags):
        lines += for_anglers(tags, edges)
    else:
        lines += [*_model(tags, edges), "", *_variants(tags, edges), *_priors(tags, bool(edges))]
    return "\n".join(lines) + "\n"


def starter_assessment(
    data: Assessment, source: Path, out: Path, reading: Mapping[str, Any]
) -> str:
    """Return an analysis file for an assessment's data, which can be fitted as it stands."""
    names = list(data.fisheries["fishery"])
    lines = [
        f"# An integrated model of {source.name}. Its files do not group the fisheries, so",
        "# group them below. Rates are per year and lengths in cm.",
        f"#   tagbayes check {out.name}",
        f"#   tagbayes fit {out.name} --out results",
        "",
        "[data]",
        line("file", _relative(source, out), "relative to this file"),
        *(line(k, _relative(v, out) if k == "par" else v) for k, v in reading.items()),
        "",
        "[model]",
        line("kind", "integrated"),
        line("# selectivity", [names[:2]], "fisheries that share one"),
        line("# catchability", [names[-2:]], "likewise; this ties the regions' sizes together"),
        line("# return_groups", [names[:2]], "fisheries whose tag returns cannot be told apart"),
        line("# M_from", "tags/fit.nc", "a tagging fit as the prior on M; fix_M = true holds it"),
        "",
        "[priors]",
        line("# M", {"median": data.biology.M, "log_sd": 0.5}, "the mean over ages"),
        line("# steepness", data.biology.steepness),
    ]
    return "\n".join(lines) + "\n"


def _relative(path: Path, out: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _data(tags: TagData, source: Path, out: Path, reading: Mapping[str, Any]) -> Iterator[str]:
    yield "[data]"
    yield line("file", _relative(source, out), "relative to this file")
    for key, value in reading.items():
        yield line(key, _relative(value, out) if key in FURTHER_FILES else value)
    if not tags.dated:
        return
    if "study_end" not in reading:
        # Suggesting a stray last date would invite the user to confirm it.
        spans = [f.span for f in stopping_faults(tags) if f.kind == "study end" and f.span]
        end = min([tags.study_end, *(first - ONE_DAY for first, _ in spans)])
        yield line("# study_end", str(end), "the last day a return could be seen")
    for name in ("programme", "region"):
        labels = sorted(set(tags.releases[name].unique()) - {""})
        if 1 < len(labels) <= 20 and name not in reading:
            yield line(f"# {name}", labels, "the releases to keep")
    yield line("# released_until", tags.releases["last_day"].max().year, "also released_from")


def _size_classes(tags: TagData) -> list[int]:
    """Return round edges that share the returned fish about equally among classes."""
    length, returned = tags.releases["length"].to_numpy(), tags.returned()
    known = ~np.isnan(length)
    if not returned[known].sum() > 0.5 * returned.sum():
        return []
    count = int(np.clip(returned.sum() // _RETURNS_A_CLASS, 2, _MOST_CLASSES))
    shares = np.arange(1, count) / count
    edges = np.quantile(length[known], shares, weights=returned[known], method="inverted_cdf")
    grain = 5 if np.median(edges) >= 30 else 1
    rounded = np.unique(np.round(edges / grain) * grain)
    for k in range(1, len(rounded)):
        rounded[k] = max(rounded[k], np.round(_LEAST_SPAN * rounded[k - 1] / grain) * grain)
    inside = [int(edge) for edge in rounded if np.nanmin(length) < edge <= np.nanmax(length)]
    # Fish that grow far past the sizes tagged would otherwise share one M for the rest of life.
    grown = tags.returns[tags.returns["length"] > 1.5 * max(inside, default=np.inf)]
    if grown["count"].sum() >= _RETURNS_A_CLASS:
        inside.append(int(np.round(1.5 * inside[-1] / grain) * grain))
    return inside


def _model(tags: TagData, edges: list[int]) -> Iterator[str]:
    step = Step("quarter")
    for frame in (tags.releases, tags.returns.dropna(subset="first_day")):
        resolved = step.resolves(as_days(frame["first_day"]), as_days(frame["last_day"]))
        if frame["count"][resolved].sum() < frame["count"].sum() / 2:
            step = Step("year")
    clock = Clock(step, 200, tags.release_at, liberty=True)
    period = clock.time_returns(tags, clock.time_releases(tags))
    period, count = period[period >= 0], tags.returns["count"].to_numpy()[period >= 0]
    horizon = 16
    if count.sum():
        horizon = max(
            horizon, int(np.quantile(period, 0.99, weights=count, method="inverted_cdf")) + 1
        )
    yield "[model]"
    yield kind_line(tags)
    if edges:
        yield line("size_classes", edges, "inner edges of the classes whose mean M is reported")
    yield line("step", step.name, "month, quarter or year")
    mixing = int(step.name == "quarter" and (period > 0).any())
    yield line("mixing", mixing, "periods before tagged fish mix, counting the release period")
    if not mixing:
        yield FADE_LINE
    yield line("horizon", horizon, "periods followed, likewise")
    if (tags.releases["first_day"] != tags.releases["last_day"]).any():
        yield line(
            "release_at",
            tags.release_at,
            'when in their period fish were tagged: "start" or "middle"',
        )
    shape = "curve(size)" if edges else "1"
    if not _drifts(tags, edges):
        yield line("M", shape, "F is left to its default, which can drift over the years")
        return
    yield line("M", f"{shape} + walk(year)".removeprefix("1 + "), "which can drift over the years")
    yield line("F", yearly_F(tags, shape))
    yield line("annual_rates", True, "survival, exploitation and total mortality")


def _drifts(tags: TagData, edges: list[int]) -> bool:
    """Tell whether M is to drift. With sizes that is slow, so any programmes stand in."""
    return is_long_series(tags) and not (edges and len(tags.programmes) > 1)


def _variants(tags: TagData, edges: list[int]) -> Iterator[str]:
    if _drifts(tags, edges):
        names, M = ("drifting", "constant"), "curve(size)" if edges else "1"
    elif len(tags.programmes) > 1:
        names = "shared", "varying"
        M = "curve(size) + (curve(size) | programme)" if edges else "(1 | programme)"
    elif edges:
        names, M = ("by-size", "constant"), "1"
    else:
        names, M = ("constant", "drifting"), "walk(year)"
    yield "# `tagbayes compare` fits each variant, and says which the data support."
    yield from (f"[variants.{name}]" for name in names)
    yield from (line("M", M), "")


def _priors(tags: TagData, grows: bool) -> Iterator[str]:
    yield "[priors]"
    yield "# The answer rests on these. The figures only show the form."
    yield '# To find your own, see "Priors for your own species" in the manual.'
    yield line("# reporting", {"mean": 0.6, "sd": 0.05}, "needed: the share of tags reported")
    if grows:
        needed = "or else from recapture lengths" if priors_from_recaptures(tags) else "needed"
        yield line("# Linf", {"mean": 80, "sd": 2}, f"{needed}: von Bertalanffy growth, in cm")
        yield line("# K", {"median": 0.8, "log_sd": 0.05}, f"{needed}: and its rate, per year")
        yield line("# t0", -0.3, "age at length zero; needed only to export M at age")
    if not tags.adjusted:
        yield line("# initial_shedding", 0.05, "losses left out have weak priors")
        yield line("# tagging_mortality", {"mean": 0.05, "sd": 0.03})
    yield line("# shedding_rate", 0.03, "per year")
    yield line("# M", {"life_history": "hamel-cope", "tmax": 20}, "from the oldest age")
    yield "# For skipjack, yellowfin and bigeye tuna only, `tagbayes priors` lists published sets."
    yield line("# library", "wcpo-skipjack", "supplies whatever is not given above")
