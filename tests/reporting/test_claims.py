"""A report's headline, tables and plots, against what they claim to show."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection

import tagbayes as tb
from tagbayes.reporting.answer import answer_of
from tagbayes.reporting.rate_plots import draw_estimates
from tagbayes.results.rows import rows_shown
from tagbayes.studies.sensitivity import Sensitivity


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def series(fleets, years):
    cells = pd.MultiIndex.from_product([fleets, map(str, years)], names=["fleet", "time"])
    table = cells.to_frame(index=False).assign(parameter="F", sd=1, r_hat=1, ess=1)
    estimate = 1.0 + np.arange(len(table))
    return table.assign(estimate=estimate, lower=estimate / 2, upper=2 * estimate)


def drawn_ends(ax):
    """Return every height at which a bar or the edge of a band lies."""
    kinds = [c for c in ax.collections if isinstance(c, LineCollection | PolyCollection)]
    return {y for c in kinds for path in c.get_paths() for y in path.vertices[:, 1]}


def yearly_tags(first, last, end):
    """Return the expected returns of yearly releases, with M 0.3 and F 0.2, seen until `end`."""
    rows = []
    for year in range(first, last + 1):
        start, left = pd.Timestamp(year, 1, 2 + year % 2), 4000
        for lag in range(3):
            days = (pd.Timestamp(end) - pd.Timestamp(year + lag, 1, 1)).days
            if days > 0:
                count = round(
                    4000 * np.exp(-0.5 * lag) * -0.4 * np.expm1(-0.5 * min(days / 365, 1))
                )
                rows.append((start, pd.Timestamp(year + lag, 1, 10 + lag), count))
                left -= count
        rows.append((start, None, left))
    table = pd.DataFrame(rows, columns=["release_date", "recapture_date", "count"])
    return tb.read_tags(table, study_end=end)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "end", "quoted"),
    [(1980, "2024-01-19", 2023), (2015, "2023-06-30", 2022), (2015, "2023-12-20", 2023)],
)
def test_the_headline_quotes_a_whole_year_and_the_tables_have_the_newest(first, end, quoted):
    settings = {"step": "year", "clock": "calendar", "mixing": 0, "horizon": 3, "F": "year"}
    model = tb.Attrition(
        yearly_tags(first, 2022, end),
        likelihood="multinomial",
        annual_rates=True,
        priors={"reporting": 1},
        **settings,
    )
    fit = model.fit("mle", progress=False)
    answer = answer_of(fit)
    assert f"The exploitation rate in {quoted} is 0.15" in answer  # 0.4 (1 - exp(-0.5))
    assert ("seen only in part" in answer) == (quoted < int(end[:4]))
    timed = [t for _, t in fit.summary().sections if isinstance(t, pd.DataFrame) and "time" in t]
    assert len(timed) >= 3 and all(table["time"].iloc[-1] == end[:4] for table in timed)


@pytest.mark.parametrize("fleets", [1, 3, 50])
def test_every_series_keeps_its_newest_years(fleets):
    table = pd.concat(
        [series(range(fleets), range(1970, 2025)), series(["old"], range(1950, 1960))]
    )
    shown = rows_shown(table, 40)
    assert shown.groupby("fleet", sort=False)["time"].max().tolist() == ["2024"] * fleets + ["1959"]
    assert len(shown) <= max(40, fleets + 1)


def test_a_sensitivity_study_shows_the_newest_years():
    names, none = [f"M[{year}]" for year in range(1970, 2025)], pd.DataFrame()
    each = pd.DataFrame({"scenario": "base", "name": names, "estimate": 1.0})
    dependence = pd.DataFrame({"estimate": names, "change": 0.1})
    assert "M[2024]" in str(
        Sensitivity(xr.Dataset(), none, dependence, none, none, "", [], True, none, each)
    )


@pytest.mark.parametrize("years", [range(2000, 2003), [1990, *range(2000, 2025), 2030]])
def test_every_interval_of_many_series_is_drawn(years):
    table, ax = series(list("ABCDEFG"), years), plt.subplots()[1]
    draw_estimates(ax, table)
    assert {*table["lower"], *table["upper"]} <= drawn_ends(ax)
    if 2030 in years:  # a band over one year has no width
        bars = [
            s for c in ax.collections if isinstance(c, LineCollection) for s in c.get_segments()
        ]
        assert sorted(bar[0, 0] for bar in bars) == [1990] * 7 + [2030] * 7


def test_an_estimate_without_an_interval_is_marked():
    table, ax = series(["A"], range(2000, 2004)), plt.subplots()[1]
    table.loc[2, ["lower", "upper"]] = np.nan
    draw_estimates(ax, table)
    [marks] = (line for line in ax.lines if line.get_label() == "no interval")
    assert marks.get_xydata().tolist() == [[2, 3]]


def test_a_band_that_cannot_be_seen_is_explained():
    table = series(["A", "B"], range(2000, 2030))
    table["lower"] = table["upper"] = table["estimate"]
    table.loc[table["fleet"] == "B", "upper"] *= 1.001
    draw_estimates(ax := plt.subplots()[1], table)
    fixed, _, thin = ax.get_legend_handles_labels()[1]
    assert fixed == "A (fixed)" and "thinner than the line" in thin


@pytest.mark.slow
def test_curves_fitted_by_maximum_likelihood_have_the_bands_of_sampling(increments, double_tagged):
    for model, name in (
        (tb.Growth(increments), "growth"),
        (tb.Shedding(double_tagged), "shedding"),
    ):
        widths = []
        for method in ("mle", "nuts"):
            ax = getattr(model.fit(method, seed=1, progress=False).plot, name)()
            x, y = ax.collections[-1].get_paths()[0].vertices.T
            widths.append(np.ptp(y[x == x.max()]))
        assert widths[0] == pytest.approx(widths[1], rel=0.25)
