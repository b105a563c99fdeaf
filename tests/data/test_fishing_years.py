"""Fishing years that begin in any month."""

import numpy as np
import pandas as pd
import pytest
from independent.lake_fishery import simulate
from test_fates import stored

import tagbayes as tb
from tagbayes.data.dates import write_dates
from tagbayes.data.periods import Step
from tagbayes.data.tables.date_spellings import read_date


def days(frame, row=0):
    return [str(frame[column].iloc[row].date()) for column in ("first_day", "last_day")]


@pytest.mark.parametrize(
    ("name", "starts", "label", "first", "last", "year"),
    [
        ("year", 1, "2006", "2006-01-01", "2006-12-31", "2006"),
        ("year", 7, "2005/06", "2005-07-01", "2006-06-30", "2005/06"),
        ("quarter", 7, "2006-Q1", "2006-01-01", "2006-03-31", "2005/06"),
        ("quarter", 3, "2005/06-Q4", "2005-12-01", "2006-02-28", "2005/06"),
        ("month", 2, "2006-02", "2006-02-01", "2006-02-28", "2006/07"),
    ],
)
def test_the_period_that_holds_a_day(name, starts, label, first, last, year):
    step = Step(name, starts)
    period = step.period(np.array(["2006-02-10"], "M8[D]"))
    assert (step.label(period[0]), step.year_label(step.year_of(period[0]))) == (label, year)
    assert [str(day[0]) for day in step.span(period)] == [first, last]
    assert step.begins(period[0]) == pytest.approx(int(first[:4]) + (int(first[5:7]) - 1) / 12)
    assert write_dates(*step.span(period), starts)[0] == label
    assert [*map(str, read_date(label, starts))] == [first, last]


@pytest.mark.parametrize(
    "years", [("2005", "2006"), ("2005/06", "2006/07"), ("2005-06", "2006-07")]
)
def test_a_matrix_of_fishing_years(years, tmp_path):
    matrix = pd.DataFrame({"year": years, "tagged": 500, years[0]: [40, None], years[1]: [20, 30]})
    tags = tb.read_tags(matrix, year_starts="July")
    tags.to_csv(tmp_path / "t.csv")
    for each in (tags, tb.read_tags(tmp_path / "t.csv"), stored(tags, tmp_path / "t.nc")):
        assert (each.year_starts, str(each.study_end), each.warnings) == (7, "2007-06-30", ())
        assert days(each.releases) == days(each.returns) == ["2005-07-01", "2006-06-30"]


def test_months_beside_a_year_are_the_calendar_s_and_beside_a_season_its_own():
    table = pd.DataFrame({"release_year": ["2005", "2005/06"], "release_month": 2})
    tags = tb.read_tags(table.assign(recapture_date=["2006/07", "2006-08-09"]), year_starts=7)
    assert [days(tags.releases, k)[0] for k in (0, 1)] == ["2005-02-01", "2006-02-01"]
    assert days(tags.returns) == ["2006-07-01", "2007-06-30"]


def test_a_month_that_there_is_not():
    with pytest.raises(tb.InputError, match="year_starts = 13: give a month"):
        tb.read_tags(simulate(0, fish=5)[0], year_starts=13)


@pytest.mark.parametrize("step", ["year", "quarter"])
def test_a_study_moved_by_some_months_is_the_same_study(step):
    effort = pd.DataFrame({"year": range(2010, 2014), "effort": [1, 2, 4, 3]})
    studies = []
    for month in (1, 5):
        tables = simulate(3, fish=100, years=4, year_starts=month, F_released=0)
        by_month = [t.assign(**{t.columns[1]: t.iloc[:, 1].dt.strftime("%Y-%m")}) for t in tables]
        tags = tb.read_tags(*by_month, year_starts=month, study_end=2013)
        tags = tags.select(released_until=2012)
        assert tags.n_released == 300
        formulas = {"M": "cut(time, 2012)", "F": "offset(log(effort))", "covariates": effort}
        model = tb.Attrition(tags, step=step, mixing=0, priors={"reporting": 1}, **formulas)
        studies.append(model._plan())
    calendar, moved = studies
    assert moved.layout.levels.labels["year"] == ["2010/11", "2011/12", "2012/13", "2013/14"]
    assert np.array_equal(moved.layout.binned.returns, calendar.layout.binned.returns)
    assert np.array_equal(moved.priors.tables["M"].places, calendar.priors.tables["M"].places)
    assert np.array_equal(moved.rates["F"].offset, calendar.rates["F"].offset)
    later = calendar.layout.schedule.intervals.assign(month=lambda table: (table["month"] + 4) % 12)
    pd.testing.assert_frame_equal(moved.layout.schedule.intervals, later)
