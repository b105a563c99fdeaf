"""Stock Synthesis's years, seasons and ages, as its manual and source define them."""

from pathlib import Path

import pytest
from conftest import rows

import tagbayes as tb

QUARTERS = Path(__file__).parents[1] / "cases/ss3-quarters-read-as-years/data.ss"


def read(tmp_path, head, release, recapture, **options):
    text = f"{head}\n1 # do tags\n1 1 0 8\n1 1 {release} 40\n1 {recapture} 1 5\n0 0 999"
    (tmp_path / "data.ss").write_text(text)
    return tb.read_tags(tmp_path / "data.ss", **options)


def test_quarters_declared_as_years(tmp_path):
    tags = tb.read_tags(QUARTERS, model_year={101: "2000-Q1", 105: "2001-Q1"})
    assert str(tags.study_end) == "2005-12-31" and not tags.warnings
    settings = {"mixing": 0, "likelihood": "multinomial", "release_at": "start"}
    fit = tb.Attrition(tags, priors={"reporting": 1}, **settings).fit("mle", progress=False)
    found = [rows(fit, name)["estimate"].item() for name in "MF"]
    assert found == pytest.approx([0.8, 0.4], abs=0.005)
    fit.save(tmp_path / "fit.nc")
    assert tb.load(tmp_path / "fit.nc").data.releases["release_age"].tolist() == [1] * 4


def test_half_years_declared_as_years(tmp_path):
    dates = {30: "2004-07", 1: "1990-01"}
    tags = read(tmp_path, "1 40 1 12", "22 1 9 0 3", "25 1", model_year=dates)
    assert tags.releases[["first_day", "last_day"]].astype(str).values.tolist() == [
        ["2000-07-01", "2000-12-31"]
    ]
    assert tags.releases["release_age"].item() == 1.5
    assert str(tags.returns["first_day"].item().date()) == "2002-01-01"


@pytest.mark.parametrize(
    ("head", "dates", "message"),
    [
        ("1 40 1 12", {1: "1990-Q1"}, 'quarters, set model_year = { 1 = "1990-01", 2 = "1990-04"'),
        ("1 40 1 3", {1: "1990-Q1", 2: "1991-Q1"}, "contradicts the 3 months"),
        ("1 40 1 12", {1: "1990-Q1", 3: "1990-Q2"}, "1.5 months long"),
        ("1 40 1 12", {1: "1990-Q1", 2: "1990-Q2", 3: "1992-Q1"}, "not evenly spaced"),
    ],
)
def test_dates_that_contradict_the_file(tmp_path, head, dates, message):
    with pytest.raises(tb.InputError, match=message):
        read(tmp_path, head, "22 1 9 0 3", "25 1", model_year=dates)


@pytest.mark.parametrize(("date", "doubts"), [(1980, 0), ("1980-07", 1)])
def test_one_date_for_whole_years(tmp_path, date, doubts):
    tags = read(tmp_path, "1 40 1 12", "22 1 9 0 3", "25 1", model_year={1: date})
    assert tags.releases["first_day"].item().year == 2001 and len(tags.warnings) == doubts


@pytest.mark.parametrize(("season", "age"), [(1, 2), (2, 2.25)])
def test_an_age_is_truncated_and_counts_from_the_start_of_the_year(tmp_path, season, age):
    tags = read(tmp_path, "2000 2004 2 3 9", f"2001 {season} 9 0 2.5", "2002 1")
    assert tags.releases["release_age"].item() == age
    assert tags.select(age=2).n_released == 40
