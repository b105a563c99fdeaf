"""A saved fit holds the values of its tables, and older fits give the values that they used."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pins import evaluate_pin

import tagbayes as tb
from tagbayes.data.ages import split_age
from tagbayes.data.auxiliary import read_M_estimates
from tagbayes.data.covariates import open_covariates, read_covariates
from tagbayes.data.otoliths import read_otoliths
from tagbayes.data.periods import Step
from tagbayes.data.readers.columns import assemble_dates
from tagbayes.data.records import open_table
from tagbayes.data.tables.date_spellings import read_dates
from tagbayes.data.tables.date_words import season_year
from tagbayes.data.tables.headings import split_unit
from tagbayes.data.tables.parsed import ParsedTable
from tagbayes.data.tables.sources import read_table
from tagbayes.data.tables.table import Table
from tagbayes.inference.density import Density
from tagbayes.results.migrations import migrate
from tagbayes.results.migrations.raw_tables import parse_arguments

SAVED = Path(__file__).parents[1] / "saved"
PINNED = sorted(path.stem for path in (SAVED / "tables").glob("*.json"))
READERS = [read_table, open_table, read_dates, assemble_dates, split_unit, split_age, season_year]
READERS += [Table.words, Table.numbers, Table.labels, Table.years, Table.flags, Table.dates]


def load(name):
    return tb.load(SAVED / f"tables/{name}.nc")


def saved_again(table):
    return ParsedTable.restore(json.loads(json.dumps(table.describe(), allow_nan=False)))


def numbers(fit, argument, column):
    return fit.description["model"][argument]["columns"][column]["numbers"]


def break_the_readers(monkeypatch):
    def fail(*_, **__):
        raise AssertionError("a reader was called")

    for reader in READERS:  # in place, so that every module that has imported one is affected
        monkeypatch.setattr(reader, "__code__", fail.__code__)


def assert_pinned(model, name):
    pin = json.loads((SAVED / f"tables/{name}.json").read_text())
    density = Density(model.problem("nuts").model, compiled=False)
    logp, gradient = evaluate_pin(density, pin["point"])
    assert logp == pytest.approx(pin["logp"], rel=1e-9)
    for variable, expected in pin["gradient"].items():
        assert gradient[variable] == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", PINNED)
def test_an_old_fit_keeps_its_density_and_then_needs_no_reader(name, tmp_path, monkeypatch):
    load(name).save(tmp_path / "fit.nc")
    break_the_readers(monkeypatch)
    fit = tb.load(tmp_path / "fit.nc")
    assert fit.model.check("mle")["scored"] == fit.description["scored"]
    assert_pinned(fit.model, name)


@pytest.mark.slow
def test_a_fit_of_the_first_format_keeps_its_likelihood(tmp_path):
    load("cbfc243-attrition").save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    assert "Read: 3,200 fish" in str(fit.summary())
    assert fit.model.fit("mle", progress=False).loglik == pytest.approx(fit.loglik, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["attrition", "growth", "cohort"])
def test_a_new_fit_needs_no_reader_and_says_the_same(kind, tmp_path, monkeypatch):
    from saved import make_tables

    monkeypatch.chdir(tmp_path)
    for name, text in make_tables.TABLES["5a705ec"].items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")
    model = getattr(make_tables, kind)("5a705ec")
    first, said = model.fit("mle", progress=False), model.check("mle")
    first.save("fit.nc")
    break_the_readers(monkeypatch)
    again = tb.load("fit.nc").model
    for part in ("reading", "notes", "warnings", "account", "scored"):
        assert again.check("mle")[part] == said[part]
    assert again.fit("mle", progress=False).loglik == pytest.approx(first.loglik, abs=1e-8)


def test_the_first_format_had_no_words_for_missing_values():
    fit = load("cbfc243-attrition")
    columns = fit.description["model"]["covariates"]["columns"]
    assert numbers(fit, "covariates", "effort") == [10.5, 12.25, 15]
    assert numbers(fit, "covariates", "price") == [1, 2.5, -999]
    assert columns["season"] == {"labels": ["wet", "-", "wet"]}


def test_early_tables_are_not_read_by_later_rules():
    fit = load("eda10a5-attrition")
    effort = fit.description["model"]["covariates"]
    assert effort["keys"]["calendar_period"]["labels"][1] == "2000-06-15/2000-06-15"
    assert effort["columns"]["closure"]["labels"][:2] == ["never", "partial"]
    assert numbers(fit, "covariates", "Effort")[:2] == [1210.5, 970.25]
    fit = load("eda10a5-growth")
    assert numbers(fit, "otoliths", "age")[-2:] == [99 / 12, None]
    assert numbers(fit, "otoliths", "length")[1:3] == pytest.approx([45.5, 52])
    assert set(numbers(fit, "otoliths", "count")) == {1}
    fit = load("eda10a5-cohort")
    assert numbers(fit, "M_estimates", "M") == pytest.approx([5.6, 2, 0.8])
    assert numbers(fit, "M_estimates", "low") == pytest.approx([40, 75, 110])
    assert numbers(fit, "sex_ratio", "females") == [51, 40, 22, 9]


def test_later_tables_have_their_units_applied():
    fit = load("5a705ec-growth")
    assert numbers(fit, "otoliths", "age")[:3] == pytest.approx([7 / 12, 11 / 12, 1.2])
    assert numbers(fit, "otoliths", "length")[:3] == pytest.approx([34.1, 45.5, 52])
    fit = load("5a705ec-cohort")
    assert numbers(fit, "sex_ratio", "females") == pytest.approx([51, 40.05, 22, 9])
    assert numbers(fit, "sex_ratio", "low") == [2, 4, 6, 8]


@pytest.mark.parametrize("release", ["cbfc243", "eda10a5", "5a705ec"])
def test_a_column_that_the_fit_did_not_use(release):
    model = load(f"{release}-attrition").model
    assert "price" in model.replace(F="price").check()["reading"]["Columns (covariates)"].lower()
    with pytest.raises(tb.InputError, match=r"(?i)row 1, column 'note': 'a' is not a number"):
        model.replace(F="note")


def test_a_failed_formula_in_an_old_fit_is_still_a_missing_value():
    cells = {"year": ["2001", "2002"], "effort": ["3", "#REF!"]}
    model = {"covariates": {"cells": cells, "name": "e.csv", "decimal": None, "unchecked": False}}
    parse_arguments(model)
    assert model["covariates"]["columns"]["effort"] == {"numbers": [3, None]}


def test_an_early_point_was_always_a_decimal_point():
    cells = {"year": ["2001", "2002"], "effort": ["1.200", "950"]}
    model = {"covariates": {"cells": cells, "name": "e.csv", "decimal": None}}
    parse_arguments(model)
    assert model["covariates"]["columns"]["effort"] == {"numbers": [1.2, 950]}


def test_further_columns_of_the_releases_are_saved_as_values():
    tags = load("5a705ec-attrition").data.with_columns(["depth", "hook"])
    assert set(tags.releases["depth"]) == {12.5, 30.25}
    assert set(tags.releases["hook"]) == {"J hook", "circle"}


def test_an_old_ensemble_shares_its_further_columns():
    fit = xr.load_datatree(SAVED / "tables/5a705ec-attrition.nc", engine="h5netcdf")
    tree = xr.DataTree.from_dict({"fit_0": fit, "fit_1": fit.drop_nodes("other_columns")})
    tree.attrs["ensemble"] = "{}"
    migrate(tree)
    assert tree["fit_1"].attrs["data"] == tree["fit_0"].attrs["data"]
    assert set(tree["fit_0/other_columns/column_0"].to_numpy()) == {12.5, 30.25}
    assert json.loads(tree.attrs["ensemble"]) == {"rejected": []}


@pytest.mark.parametrize("name", ["format-1-mle", "format-2-mle", "kinds/seeding"])
def test_an_old_file_gains_the_entries_that_it_lacked(name):
    fit = tb.load(SAVED / f"{name}.nc")
    about, description = json.loads(fit.idata.attrs["data"]), fit.description
    assert (description["reading"], description["misfit"], about["reading"]) == ({}, [], {})
    assert description["checked"] is False and "defaulted" in description
    if "format" in name:
        assert (about["release_at"], about["year_starts"], about["copied"]) == ("middle", 1, {})
        assert about["accepted"] == about["unrecorded"] == []


@pytest.mark.parametrize(
    ("columns", "starts", "first_days"),
    [
        ({"year": [2001, 2002]}, 1, ["2001-01", "2002-01"]),
        ({"year": [2001, 2002]}, 7, ["2001-07", "2002-07"]),
        ({"year": ["2001/02", "2002/03"]}, 10, ["2001-10", "2002-10"]),
        ({"year": [2001, 2001], "quarter": [1, 4]}, 7, ["2001-01", "2001-10"]),
        ({"year": ["2001/02"] * 2, "quarter": [1, 4]}, 7, ["2001-07", "2002-04"]),
        ({"year": ["2001/02"] * 3, "month": [1, 6, 7]}, 7, ["2002-01", "2002-06", "2001-07"]),
        ({"year": ["2001/02"] * 2, "month": [1, 7]}, 1, ["2001-01", "2001-07"]),
        ({"date": ["2001/02-Q2", "2003-03"]}, 4, ["2001-07", "2003-03"]),
        ({"date": ["13/02/2001", "01/03/2001"]}, 4, ["2001-02", "2001-03"]),
    ],
)
def test_saved_periods_follow_the_fishing_year(columns, starts, first_days):
    table = saved_again(open_covariates(pd.DataFrame(columns).assign(effort=1.5)))
    step = Step("month", starts)
    keys = read_covariates(table, step).keys
    if "year" in keys:
        step = Step("year", starts)
    periods = keys.iloc[:, 0].groupby(level=0).first().to_numpy()
    assert np.datetime_as_string(step.span(periods)[0], "M").tolist() == first_days


def test_a_saved_table_takes_another_unit_of_age_unless_it_has_its_own():
    fish = {"age": [6, 18], "length": [30, 50]}
    table = saved_again(read_otoliths(pd.DataFrame(fish), "quarter")[0])
    aged = read_otoliths(table, "month")[1]
    assert aged.frame["age"].tolist() == [0.5, 1.5]
    assert aged.notes == ("Ages in 'age' are converted from months to years.",)
    table = read_otoliths(pd.DataFrame(fish).rename(columns={"age": "age (months)"}), None)[0]
    assert read_otoliths(saved_again(table), "month")[1].frame["age"].tolist() == [0.5, 1.5]
    with pytest.raises(tb.InputError, match="is not in days"):
        read_otoliths(saved_again(table), "day")


def test_an_open_class_and_the_row_numbers_are_saved(tmp_path):
    (tmp_path / "M.csv").write_text("Estimates\nsize_from,size_to,M\n20,50,1.5\n\n50,,0.4\n")
    table = saved_again(read_M_estimates(tmp_path / "M.csv")[0])
    assert read_M_estimates(table)[1]["high"].tolist() == [50, np.inf]
    assert table.rows.tolist() == [3, 5]
