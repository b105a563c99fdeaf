"""A setting that the command line suggests must lead to the right data."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.cli import reading

CASES = Path(__file__).parents[1] / "cases"
N = 90
RNG = np.random.default_rng(5)
YEAR = RNG.integers(2001, 2005, N)
FISH = pd.DataFrame({"tag": [f"K{k}" for k in range(N)], "release_year": YEAR})
BACK = pd.Series(YEAR + RNG.integers(0, 3, N), dtype="Int64").where(np.arange(N) % 3 == 0)


def suggested(path):
    message = run("check", path, status=2)
    assert "has no column 'recapture_date'" in message
    flags = re.findall(r'--set (?:"[^"]*"|\S*[^\s.,;)])', message)
    return shlex.split(" ".join(flag for flag in flags if "HEADING" not in flag))


def saved(table, folder, name="tags.csv", **options):
    table.to_csv(folder / name, index=False, **options)
    return folder / name


def test_a_matrix_without_releases_is_read_once_and_offers_no_year(monkeypatch, tmp_path):
    readings, read = [], reading._tags
    monkeypatch.setattr(reading, "_tags", lambda *given: readings.append(given) or read(*given))
    quarters = [f"{year}-Q{k}" for year in range(2010, 2016) for k in (1, 2, 3, 4)]
    wide = pd.DataFrame(np.triu(RNG.integers(5, 40, (24, 24))), columns=quarters)
    wide.insert(0, "Tagged in", quarters)
    for path in (CASES / "slow-refusal-wide-matrix/recoveries.csv", saved(wide, tmp_path)):
        message = run("check", path, status=2)
        assert "needs the number released" in message and "--set" not in message
    assert len(readings) == 2


def test_the_one_heading_that_fits_is_offered(tmp_path):
    path = saved(FISH.assign(Zq=BACK, logged=YEAR + 1), tmp_path)
    assert suggested(path) == ["--set", "columns.recapture_date=Zq"]
    assert "Released 90 Returned 30" in run("check", path, *suggested(path))


@pytest.mark.parametrize(
    "columns",
    [
        {"logged": YEAR + 1},
        {"logged": pd.Series(YEAR).astype("Int64").where(BACK.notna())},
        {"born": BACK - 6},
        {"Zq": BACK, "Zr": BACK + 1},
        {"remarks": ""},
    ],
)
def test_no_guess_is_offered_that_could_be_wrong(columns, tmp_path):
    assert suggested(saved(FISH.assign(**columns), tmp_path)) == []


def test_a_time_of_release_is_not_offered_as_the_recapture():
    assert suggested(CASES / "every-fish-returned/releases_only.csv") == []


def test_a_table_in_a_dat_file(tmp_path):
    assert "Released 120 Returned 65" in run("check", CASES / "dat-table-refused/tags.dat")
    table = FISH.assign(recapture_year=BACK)
    for separator in " ,;":
        path = saved(table, tmp_path, "FISH.DAT", sep=separator, na_rep="NA")
        assert (tb.read_tags(path).n_released, tb.read_tags(path).n_returned) == (90, 30)


def test_stock_synthesis_in_a_dat_file(tmp_path):
    original = next((CASES / "ss3-release-ages-unusable").glob("*.ss"))
    (tmp_path / "data.dat").write_bytes(original.read_bytes())
    assert repr(tb.read_tags(tmp_path / "data.dat")) == repr(tb.read_tags(original))
