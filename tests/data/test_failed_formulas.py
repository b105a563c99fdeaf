"""A spreadsheet's errors never turn a returned fish into one that was lost."""

import pandas as pd
import pytest

import tagbayes as tb

FISH = pd.DataFrame(
    {
        "release_date": [f"2015-03-{day:02}" for day in range(1, 21)],
        "recapture_date": [f"2016-04-{day:02}" for day in range(13, 19)] + [""] * 14,
    }
)
FLAGGED = FISH.assign(recapture_date=["2016-04-13"] + [""] * 19, recovered=["1"] * 6 + ["0"] * 14)
BY_YEAR = pd.DataFrame({"release_year": ["2015"] * 20, "recapture_year": ["2016"] * 6 + [""] * 14})
MATRIX = pd.DataFrame(
    {"year": [2015, 2016, 2017], "released": [500, 400, 300]}
    | {"2015": [40, "", ""], "2016": [20, 33, ""], "2017": [9, 15, 27]}
)


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    def save(table):
        path = tmp_path / f"tags.{request.param}"
        (table.to_csv if request.param == "csv" else table.to_excel)(path, index=False)
        return path

    return save


def with_error(table, column, error):
    return table.assign(**{column: table[column].astype(object).mask(table.index == 2, error)})


@pytest.mark.parametrize(
    ("table", "column", "error"),
    [
        (FISH, "recapture_date", "#REF!"),
        (FISH, "recapture_date", "#VALUE!"),
        (FISH, "release_date", "#NAME?"),
        (FLAGGED, "recovered", "#REF!"),
        (FLAGGED, "recovered", "#VALUE!"),
        (BY_YEAR, "recapture_year", "#NUM!"),
        (FISH.assign(count=5), "count", "#REF!"),
        (FISH.assign(reward=[5, 100] * 10), "reward", "#REF!"),
        (MATRIX, "2017", "#REF!"),
        (MATRIX, "released", "#REF!"),
    ],
)
def test_an_error_that_may_hide_a_value_is_refused_with_its_place(saved, table, column, error):
    tb.read_tags(saved(table))
    with pytest.raises(tb.InputError) as refusal:
        tb.read_tags(saved(with_error(table, column, error)))
    assert f"row 4, column '{column}': '{error}'" in str(refusal.value)


@pytest.mark.parametrize("error", ["#N/A", "#VALUE!", "#NUM!"])
def test_a_formula_that_fails_for_every_fish_at_large_means_no_recapture(saved, error):
    assert tb.read_tags(saved(FISH.replace("", error))).n_returned == 6


def test_errors_in_a_column_that_is_not_read_do_no_harm(saved):
    assert tb.read_tags(saved(FISH.assign(check="#REF!"))).n_returned == 6


def test_an_error_can_be_declared_missing(saved):
    path = saved(FISH.replace("", "#REF!"))
    assert tb.read_tags(path, missing=["#REF!"]).n_returned == 6


def test_a_cell_of_a_matrix_that_was_not_computed_stops_a_fit(saved):
    tags = tb.read_tags(saved(with_error(MATRIX, "2017", "#VALUE!")))
    with pytest.raises(tb.InputError, match="no data for 2017 in row 4"):
        tb.Brownie(tags, priors={"reporting": 1}).fit("mle", progress=False)
