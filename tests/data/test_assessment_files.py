"""Reading MULTIFAN-CL's files, and the same data as tidy tables."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from independent.assessment import SMALL, simulate_assessment

import tagbayes as tb
from tagbayes.data.assessment.assessment import RECORD, TABLES
from tagbayes.data.assessment.frq import read_age_length
from tagbayes.data.assessment.ini import Sizes, read_ini, reporting_priors

FRQS = ["skj-2014/skj.frq", "skj-2022/skj.frq", "yft-2024-1region/yft_2024_1region.frq"]


def totals(data, name):
    folder, file = name.split("/")
    return json.loads((data / "totals.json").read_text())[folder][file]


@pytest.fixture(scope="module")
def parts():
    return simulate_assessment(SMALL, 1)[0]


@pytest.mark.parametrize("name", FRQS)
def test_frq_files_have_their_totals(data, name):
    read, known = tb.read_assessment(data / name), totals(data, name)
    assert [list(map(int, pair)) for pair in read.biology.neighbours] == known["adjacent_pairs"]
    assert read.biology.length_bins == tuple(
        known[k] for k in ("first_length", "length_bins", "bin_width")
    )
    assert [read.catch["year"].min(), read.catch["year"].max()] == [
        known["first_year"],
        known["last_year"],
    ]
    for fishery, region, unit in read.fisheries.itertuples(index=False):
        catch, lengths, weights = (
            t[t["fishery"] == fishery] for t in (read.catch, read.lengths, read.weights)
        )
        found = {
            "region": int(region),
            "records": len(catch),
            "zero_catch": (catch["catch"] == 0).sum(),
        }
        for column in ("catch", "effort"):
            found |= {
                f"total_{column}": catch[column].sum(),
                f"missing_{column}": catch[column].isna().sum(),
            }
        found |= {
            "length_samples": len(lengths[RECORD].drop_duplicates()),
            "fish_measured": lengths["count"].sum(),
        }
        found |= {
            "weight_samples": len(weights[RECORD].drop_duplicates()),
            "fish_weighed": weights["count"].sum(),
        }
        expected = dict(known["by_fishery"][fishery])
        assert unit == expected.pop("catch_unit")
        assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "name", [*(frq.replace(".frq", ".ini") for frq in FRQS), "yft-2023/yft.ini"]
)
def test_ini_files_have_their_totals(data, name):
    known = totals(data, name)
    ini = read_ini(data / name, Sizes(**known["dimensions_needed"]))
    ours = {
        "age_classes": "ages",
        "natural_mortality": "M",
        "sd_level": "length_sd",
        "sd_trend": "length_sd_trend",
    }
    ours |= {
        key: key
        for key in ("version", "movement_map", "L1", "LA", "K", "length_weight", "steepness")
    }
    for key, own in ours.items():
        assert np.asarray(ini[own]).tolist() == known[key]
    sums = {"maturity_at_age": "maturity", "movement_coefficients": "movement"}
    for key, own in (sums | {k: k for k in ("recruitment_shares", "maturity_at_length")}).items():
        assert ini[own].sum() == pytest.approx(known.get(f"{key}_sum", 0), abs=1e-4)
    for key, total in known.get("reporting_matrix_sums", {}).items():
        assert ini[key].sum() == pytest.approx(total, abs=1e-4)
    for group, row in known.get("reporting_group_table", {}).items():
        mean, sd = (each[ini["group"] == int(group)] for each in reporting_priors(ini))
        expected = (row["target"] / 100, (2 * row["penalty"]) ** -0.5) if row["active"] else (0, 0)
        assert len(mean) == row["cells"] and (mean[0], sd[0]) == pytest.approx(expected)


def test_ages_have_their_totals(data):
    name = "yft-2023/yft.age_length"
    ages, known = read_age_length(data / name, 40, (10, 95, 2)), totals(data, name)
    assert len(ages[RECORD].drop_duplicates()) == known["samples"]
    sums = [ages["count"].sum(), *(ages["count"] @ ages[c] for c in ("age_class", "length"))]
    assert sums == [known[k] for k in ("fish_aged", "sum_of_age_class", "sum_of_lower_length")]
    assert ages["multiplier"].unique().tolist() == known["multipliers"]


def test_tidy_tables_give_the_model_of_the_files(data, tmp_path):
    files = tb.read_assessment(data / FRQS[1])
    assert pytest.approx(4 * 0.368853444) == files.biology.M
    files.to_csv(tmp_path)
    tables = tb.read_assessment(tmp_path)
    assert tables.biology == files.biology
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(tables, name), getattr(files, name), rtol=1e-10)
    facts = [tb.Integrated(each).check() for each in (files, tables)]
    assert facts[0]["overview"]["Tags"] == facts[1]["overview"]["Tags"]
    assert "Indices: 32, 33, 34, 35, 36, 37, 38, 39, 40, 41" in facts[0]["overview"]["Fishing"]


@pytest.mark.parametrize(
    ("suffix", "spoil", "message"),
    [
        (".frq", lambda text: text[:-300], "looks truncated"),
        (".frq", lambda text: text.replace("0 0 4 0 6", "0 0 4 0 9"), "only version 6"),
        (".frq", lambda text: text.replace("6337.20", "63x7"), r"line \d+: '63x7' is not a number"),
        (
            ".frq",
            lambda text: text.replace("1972  5  1  1 ", "1972  2  1  1 "),
            "a second record of that fishery and month",
        ),
        (".ini", lambda text: text + " 1", "does not suit its .frq"),
        (".ini", None, "no .ini file beside it"),
        (".tag", None, "no .tag file beside it"),
    ],
)
def test_damaged_files_are_refused(data, tmp_path, suffix, spoil, message):
    for kind in (".frq", ".ini", ".tag"):
        shutil.copyfile(data / f"skj-2014/skj{kind}", tmp_path / f"skj{kind}")
    path = tmp_path / f"skj{suffix}"
    path.write_text(spoil(path.read_text())) if spoil else path.unlink()
    with pytest.raises(tb.InputError, match=message):
        tb.read_assessment(tmp_path / "skj.frq")


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("catch", {"fishery": 9}, "row 1, column 'fishery'.*Write one of: 1, 2, 3, 4"),
        ("catch", {"period": 1}, "there twice"),
        ("catch", {"effort": -2}, "0 or more"),
        ("lengths", {"year": 1990}, "no row for it then"),
        ("lengths", {"length": 500}, "from 10 to 190"),
        ("fisheries", {"unit": "kg"}, "tonnes, number"),
    ],
)
def test_bad_tables_are_refused(parts, part, change, message):
    with pytest.raises(tb.InputError, match=message):
        tb.read_assessment(parts | {part: parts[part].assign(**change)})


def test_a_lorenzen_curve_in_the_ini_gives_M(data):
    b = tb.read_assessment(data / FRQS[2]).biology
    # Its row 5 has log M = -2.126 a quarter at the last age's length, and a power of -1.
    oldest = 4 * np.exp(-2.12624028)
    assert b.M * np.exp(b.M_shape)[[0, -1]] == pytest.approx([oldest * b.LA / b.L1, oldest])
