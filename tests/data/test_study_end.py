"""A date that is known only to its month or year does not lengthen a study."""

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb


@pytest.fixture(scope="module")
def table():
    """Fish with an M of 0.48 and an F of 0.32, watched until the end of January 2018."""
    rng = np.random.default_rng(1)
    released = np.datetime64("2015-01-01") + rng.integers(0, 1120, 6000).astype("m8[D]")
    caught = released + np.ceil(rng.exponential(365.25 / 0.8, 6000)).astype(int).astype("m8[D]")
    back = (rng.random(6000) < 0.4) & (caught < np.datetime64("2018-02-01"))
    dates = {"release_date": released.astype(str), "recapture_date": caught.astype(str)}
    return pd.DataFrame(dates).assign(recapture_date=lambda t: t["recapture_date"].where(back, ""))


def cut(dates, characters, first=None):
    """Cut the dates of 2018, or the `first` few of them, to their year or month."""
    rows = dates.index[dates >= "2018"][:first]
    return dates.mask(dates.index.isin(rows), dates.str[:characters])


@pytest.mark.parametrize("column", ["release_date", "recapture_date"])
@pytest.mark.parametrize("first", [1, 20])
def test_a_year_among_days(table, column, first):
    tags = tb.read_tags(table.assign(**{column: cut(table[column], 4, first)}))
    assert tags.study_end == np.datetime64("2018-01-31")


def test_a_year_among_months(table):
    months = table.apply(lambda dates: dates.str[:7])
    tags = tb.read_tags(months.assign(recapture_date=cut(months["recapture_date"], 4, 1)))
    assert tags.study_end == np.datetime64("2018-01-31")


def test_a_later_year_shows_only_that_the_study_reached_it(table):
    early = table[(table < "2018").all(axis=1)].reset_index(drop=True)
    early.loc[0, "recapture_date"] = "2018"
    tags = tb.read_tags(early)
    assert tags.study_end == np.datetime64("2018-01-01")
    assert tags.reading["Study end"].endswith("a recapture in row 1")


def test_a_year_stands_whole_where_the_newest_returns_are_all_dated_so(table):
    early = table[(table < "2018").all(axis=1)].copy()
    dates = early["recapture_date"]
    early["recapture_date"] = dates.mask(dates >= "2017", "2017")
    early = early[early["release_date"] < "2017"]
    assert tb.read_tags(early).study_end == np.datetime64("2017-12-31")


@pytest.mark.parametrize("column", ["release_date", "recapture_date"])
def test_M_is_that_of_the_exact_dates(table, column):
    def M(fish):
        model = tb.Attrition(fish, priors={"reporting": 1}, mixing=0, mixing_fade=False)
        estimates = model.fit("mle", progress=False).estimates()
        return estimates.query("parameter == 'M'")["estimate"].item()

    assert M(table.assign(**{column: cut(table[column], 4, 2)})) == pytest.approx(
        M(table), rel=0.02
    )
