"""Recovery matrices as m-arrays, by time since release, and with gaps."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows, run

import tagbayes as tb
from tagbayes.data.plausibility import review_tags

CASES = Path(__file__).parents[1] / "cases"
M, F, REPORTING, FISH = 0.15, 0.2, 0.5, 100_000
YEARS = range(1981, 1987)


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def returned(years_out):
    """Return the expected returns in a year, by Baranov's equation."""
    alive = FISH * np.exp(-(M + F) * years_out)
    return round(alive * F / (M + F) * (1 - np.exp(-M - F)) * REPORTING) if years_out >= 0 else 0


def estimate(tags, **settings):
    model = tb.Attrition(
        tags, mixing=0, likelihood="multinomial", priors={"reporting": REPORTING}, **settings
    )
    return model.fit("mle", progress=False)


def rate(fit):
    return rows(fit, "M")["estimate"].item()


BY_YEAR = pd.DataFrame(
    {"Cohort": YEARS} | {str(y): [returned(y - r) for r in YEARS] for y in YEARS}
)
BACK = BY_YEAR.drop(columns="Cohort").sum(axis=1)


def cells(tags):
    keys = ["release_date", "recapture_date"]
    return tags.to_frame().groupby(keys)["count"].sum().to_dict()


PLAIN = cells(tb.read_tags(BY_YEAR.assign(released=FISH)))


@pytest.mark.parametrize("setting", [[], ["--set", "columns.count=never_recovered"]])
def test_an_m_array(setting):
    said = run("check", CASES / "m-array-never-recovered/marray.csv", *setting)
    assert "4,206" in said and "1,159" in said and "3,047" not in said


@pytest.mark.parametrize(
    "heading", ["Not seen again", "NeverSeen", "unrecovered", "No. not returned", "Jamais repris"]
)
def test_the_rows_of_an_m_array_add_up_to_the_releases(heading):
    table = BY_YEAR.assign(**{heading: FISH - BACK})
    for each in (table, table.assign(Total=BACK), table.assign(Total=FISH)):
        tags = tb.read_tags(each)
        assert (cells(tags), review_tags(tags), tags.other_columns) == (PLAIN, [], [])


def test_undated_returns_are_part_of_the_row():
    tags = tb.read_tags(BY_YEAR.assign(unknown=7, never=FISH - BACK - 7))
    assert tags.n_released == 6 * FISH


def test_a_last_column_in_doubt_has_a_setting_for_each_reading():
    for values, name in ((FISH - BACK, "never_returned"), (FISH, "count")):
        with pytest.raises(tb.InputError, match=f'columns = {{ {name} = "rest" }}'):
            tb.read_tags(BY_YEAR.assign(rest=values))
        assert cells(tb.read_tags(BY_YEAR.assign(rest=values), columns={name: "rest"})) == PLAIN


def test_releases_that_the_rows_do_not_add_up_to():
    tags = tb.read_tags(BY_YEAR.assign(released=FISH, never=FISH - BACK - [0, 9, 0, 0, 0, 0]))
    assert "row 2" in review_tags(tags)[0] and cells(tags) == PLAIN


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (BY_YEAR, {}, "Add a column 'released'"),
        (BY_YEAR.assign(Total=BACK), {}, "Add a column 'released'"),
        (BY_YEAR.assign(**{"Mean length": 1e6, "crew": 3.5}), {}, "Add a column 'released'"),
        (BY_YEAR, {"count": "1981"}, "'1981' is a period"),
        (frame("year,2002,2003,never\n2001,30,4,60\n2002,0,41,70"), {}, "live recaptures"),
        (frame("year,2001,2002,never\n2001,30,4,\n2002,0,41,70"), {}, "row 1, column 'never'"),
    ],
)
def test_no_other_column_is_offered_as_the_releases(table, columns, message):
    with pytest.raises(tb.InputError, match=message) as caught:
        tb.read_tags(table, columns=columns)
    assert "count =" not in str(caught.value)


def test_only_a_matrix_has_a_column_of_fish_never_returned():
    table = frame("date,count,rec_date,rest\n2001,5,2002,80\n2002,7,2002,60")
    with pytest.raises(tb.InputError, match="not a recovery matrix"):
        tb.read_tags(table, columns={"never_returned": "rest"})


def since(headings, last_year=9999, padding=""):
    columns = {
        heading: [returned(k) if year + k <= last_year else padding for year in YEARS]
        for k, heading in enumerate(headings)
    }
    return pd.DataFrame({"Cohort": YEARS, "Tagged": FISH} | columns)


def numbered(pattern, start=1, count=6):
    return [pattern.format(k) for k in range(start, start + count)]


def test_years_since_release():
    path = CASES / "matrix-years-since-release/matrix.csv"
    for tags in (tb.read_tags(path), tb.read_tags(path, columns={"count": "released"})):
        assert (tags.n_released, tags.n_returned, str(tags.study_end)) == (2570, 506, "2009-12-31")
        assert (cells(tags)["2003", "2004"], review_tags(tags)) == (35, [])


@pytest.mark.parametrize(
    "table",
    [
        since(numbered("Yr{}"), 1986),
        since(numbered("year_{}", 0), 1986, "NA"),
        since(numbered("{} years at liberty", 0), 1986, "-"),
        since(numbered("Recaptures year {}"), 1986),
        since(numbered("Año {}"), 1986),
        since(["1st year", "2nd year", "3rd year", *numbered("{}th year", 4, 3)], 1986),
        since(numbered("Y{}"), 1986, 0),
        since(numbered("Y{}", count=9), 1986),
        BY_YEAR.set_axis(["Cohort", *numbered("Year {}")], axis=1).assign(released=FISH),
        since(numbered("Year {}"), 1986).drop(columns="Tagged").assign(never=FISH - BACK),
    ],
)
def test_numbered_years_read_as_the_calendar_years(table):
    tags = tb.read_tags(table)
    assert (cells(tags), str(tags.study_end), review_tags(tags)) == (PLAIN, "1986-12-31", [])


def test_an_empty_last_column_shortens_the_time_followed():
    tags = tb.read_tags(since(numbered("Year {}", count=3)).assign(**{"Year 4": ""}))
    assert set(tags.releases["years_followed"]) == {3}


def test_fishing_years_since_release():
    text = "season,released,Year 1,Year 2\n2001/02,90,9,4\n2002/03,80,7,"
    tags = tb.read_tags(frame(text), year_starts=7)
    assert (cells(tags)["2001/02", "2002/03"], str(tags.study_end)) == (4, "2003-06-30")


def test_numbers_under_one_heading_for_them_all(tmp_path):
    text = "Year,Tagged,Years at liberty,,\n,,0,1,2\n2001,90,9,4,2\n2002,80,7,3,"
    (tmp_path / "a.csv").write_text(text)
    assert cells(tb.read_tags(tmp_path / "a.csv"))["2002", "2003"] == 3


def test_quarters_since_release():
    text = "date,released,Quarter 1,Quarter 2\n2001-Q4,90,9,4\n2002-Q1,80,7,"
    tags = tb.read_tags(frame(text))
    assert (cells(tags)["2001-Q4", "2002-Q1"], str(tags.study_end)) == (4, "2002-03-31")


@pytest.mark.slow
def test_years_past_the_last_column_are_not_years_without_returns(tmp_path):
    tags = tb.read_tags(since(numbered("Year {}", count=3)))
    estimate(tags).save(tmp_path / "fit.nc")
    saved = tb.load(tmp_path / "fit.nc")
    for fit in (
        saved,
        saved.model.fit("mle", progress=False),
        estimate(tb.read_tags(tags.to_frame())),
    ):
        assert rate(fit) == pytest.approx(M, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (since(numbered("{}")), "Year 1"),
        (since(numbered("Year {}", 2)), "from 0 or 1"),
        (since(["Year 1", "Year 2", "Year 4"]), "from 0 or 1"),
        (since(["Year 1", "Year 2", "Year 3+"]), "'Year 3\\+'"),
        (since(numbered("Month {}")), "row 1, column 'Cohort'"),
        (since(numbered("Year {}")).replace(returned(2), "x"), "row 1, column 'Year 3'"),
        (
            frame("date,count,rec_date,years_followed\n2001,5,2003,2\n2001,50,,2"),
            "row 1, column 'years_followed'",
        ),
    ],
)
def test_numbered_periods_that_cannot_be_dated(table, message):
    with pytest.raises(tb.InputError, match=message):
        tb.read_tags(table)


def test_an_unrecorded_cell_among_years_since_release_is_a_fault():
    table = since(numbered("Year {}"), 1986)
    table.loc[0, "Year 5"] = "NA"
    assert [fault.found for fault in tb.read_tags(table).faults] == [
        "The matrix has no data for 1985 in row 1."
    ]


@pytest.mark.slow
@pytest.mark.parametrize("gap", [BY_YEAR.assign(**{"1984": "NA"}), BY_YEAR.drop(columns="1984")])
def test_an_unrecorded_year_stops_the_fit_until_it_is_settled(gap):
    table = gap.assign(released=FISH)
    with pytest.raises(tb.InputError, match=r'unrecorded = \["1984"\]'):
        estimate(tb.read_tags(table))
    assert rate(estimate(tb.read_tags(table, unrecorded=["1984"]))) == pytest.approx(M, abs=1e-3)
