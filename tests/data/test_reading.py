"""Reading, selecting and writing tag data."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tagbayes as tb

TAG = """\
# groups, first length, bins, width
2 40 3 2
3 0
# 1 - RELEASE REGION YEAR MONTH Tag_program  m JP
6 1990 5
10.5 0 2.0e+01  # a comment in mid-line
40 7 1990 5 2
44 7 1991 2
   1
44 8 1991 2 3
# 2 - RELEASE REGION YEAR MONTH Tag_program PTTP
7 2008 11
0 5 0
"""

CSV = """\
release_date,release_length,recapture_date,programme,recovered
2008-03-17,45.5,2008-09-02,A,1
2008-03-17,45.5,,A,0
2008-03-17,45.5,,A,0
2011-01-05,60,,B,1
"""


def written(tmp_path, text, name="tags.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_tag_file(tmp_path):
    tags = tb.read_tags(written(tmp_path, TAG, "a.tag"))
    assert tags.adjusted
    assert tags.study_end == np.datetime64("2008-12-31")
    assert tags.releases[["programme", "region", "length", "count"]].values.tolist() == [
        ["m JP", "6", 41, 10.5],
        ["m JP", "6", 45, 20],
        ["PTTP", "7", 43, 5],
    ]
    assert tags.returned().tolist() == [2, 4, 0]
    assert tags.to_frame()["release_date"].unique().tolist() == ["1990-Q2", "2008-Q4"]


def test_tag_file_of_real_months(tmp_path):
    tags = tb.read_tags(written(tmp_path, TAG.replace("2008 11", "2008 10"), "a.tag"))
    assert tags.to_frame()["release_date"].unique().tolist() == ["1990-05", "2008-10"]


@pytest.mark.parametrize("name", ["skj-2014/skj.tag", "skj-2022/skj.tag", "yft-2023/yft.tag"])
def test_real_tag_files_match_their_totals(data, name):
    folder, file = name.split("/")
    totals = json.loads((data / "totals.json").read_text())[folder][file]
    tags = tb.read_tags(data / name)
    assert tags.n_released == pytest.approx(totals["total_releases"], abs=1e-3)
    assert tags.n_returned == totals["total_recaptures"]
    for programme, row in tags.by_programme().iterrows():
        theirs = totals["by_programme"][programme]
        assert row["released"] == pytest.approx(theirs["releases"], abs=1e-3)
        assert (row["returned"], row["last_year"]) == (theirs["recaptures"], theirs["last_year"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 5 0\n", "0 5", r"line 13: the file ends in the releases of release group 2.*truncated"),
        ("0 5 0\n", "0 5 0 9", "line 13: 9 follows the last"),
        ("10.5", "1O.5", "line 6: '1O.5' is not a number"),
        ("10.5", "-1", "line 6: -1 cannot be a number released"),
        ("40 7 1990 5", "40 7 1989 5", "line 7: 1989 dates a recapture before its release"),
        ("40 7 1990 5", "46 7 1990 5", "line 7: 46 cannot be a release length"),
        ("2008 11", "2008 13", "line 12: 13 cannot be a month"),
        ("2 40 3 2", "1000000000 40 3 2", "line 2: 1,000,000,000 release groups is past the limit"),
    ],
)
def test_damaged_tag_file(tmp_path, old, new, message):
    with pytest.raises(tb.InputError, match=message):
        tb.read_tags(written(tmp_path, TAG.replace(old, new), "a.tag"))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, len(TAG)), st.integers(0, 12), st.text("0123456789 \n#.-e", max_size=5))
def test_damage_raises_only_our_error(tmp_path_factory, at, cut, junk):
    path = written(tmp_path_factory.getbasetemp(), TAG[:at] + junk + TAG[at + cut :], "fuzz.tag")
    with contextlib.suppress(tb.InputError):
        assert tb.read_tags(path).n_released > 0


def test_table(tmp_path):
    tags = tb.read_tags(written(tmp_path, CSV))
    assert tags.releases["length"].tolist() == [45.5, 45.5, 45.5, 60]
    assert tags.returns["release"].tolist() == [0, 3]
    assert tags.returns["first_day"].tolist() == [pd.Timestamp("2008-09-02"), pd.NaT]
    assert (tags.programmes, tags.study_end) == (["A", "B"], np.datetime64("2011-01-05"))
    assert not tags.adjusted


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("recapture_date", "when", r"no column 'recapture_date'.*when.*columns = \{ recapture_d"),
        ("2011-01-05", "2011-02-30", "row 5, column 'release_date': '2011-02-30' is not a date"),
        (",60,", ",6O,", "row 5, column 'release_length': '6O' is not a number"),
        ("A,1", "A,0", "row 2, column 'recovered'.*has a recapture date"),
        ("B,1", ",1", "row 5, column 'programme'"),
        ("B,1", "B,1,7", "row 5: 6 cells under 5 headings"),
    ],
)
def test_bad_table(tmp_path, old, new, message):
    with pytest.raises(tb.InputError, match=message):
        tb.read_tags(written(tmp_path, CSV.replace(old, new)))


def test_dataframe_with_own_headings_bins_and_counts():
    frame = pd.DataFrame(
        {"out": [2019, 2019], "back": [2020.0, np.nan], "FL": [44, 44], "count": [3, 9.5]}
    )
    columns = {"release_date": "out", "recapture_date": "back", "release_length": "FL"}
    tags = tb.read_tags(frame, columns=columns, length_bin=2)
    assert (tags.n_released, tags.n_returned) == (12.5, 3)
    assert tags.releases["length"].tolist() == [45, 45]
    assert tags.study_end == np.datetime64("2020-12-31")


def test_recapture_before_release_is_an_undated_return(tmp_path):
    tags = tb.read_tags(written(tmp_path, CSV.replace("2008-09-02", "2007-09-02")))
    assert tags.returns["first_day"].isna().all()
    assert tags.n_returned == 2
    assert "before release" in str(tags.account)


@pytest.mark.parametrize("dates", [["2001", "2002", "2003"], ["2001-01", "2001-02", "2001-03"]])
def test_months_and_years_saved_as_their_first_day(dates):
    text = pd.DataFrame({"release_date": dates[0], "recapture_date": [*dates, None], "count": 20})
    saved = text.assign(**{c: pd.to_datetime(text[c]) for c in ("release_date", "recapture_date")})
    pd.testing.assert_frame_equal(tb.read_tags(saved).to_frame(), tb.read_tags(text).to_frame())


def test_csv_round_trip(tmp_path):
    tags = tb.read_tags(written(tmp_path, TAG, "a.tag"), study_end=2012)
    tags.to_csv(tmp_path / "out.csv")
    back = tb.read_tags(tmp_path / "out.csv")
    assert (back.adjusted, back.study_end) == (True, np.datetime64("2012-12-31"))
    pd.testing.assert_frame_equal(back.by_programme(), tags.by_programme())


def test_select_and_split_real_tags(data):
    tags = tb.read_tags(data / "skj-2022/skj.tag")
    chosen = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
    split = chosen.split(PTTP=2011)
    assert round(chosen.n_released) == 201_323
    assert split.programmes == ["SSAP", "RTTP", "PTTP-early", "PTTP-late"]
    assert split.by_programme().loc["PTTP-late", "first_year"] == 2011
    assert chosen.programmes == ["SSAP", "RTTP", "PTTP"]
    assert split.study_end == tags.study_end == np.datetime64("2021-12-31")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.select(programme="PTP"), "programme = PTP.*Did you mean 'PTTP'"),
        (lambda t: t.select(region=6, programme="PTTP"), "No fish.*have programme m JP.*Widen"),
        (lambda t: t.select(released_from=2009), "released_from = 2009.*to 2008-12-31"),
        (lambda t: t.split(PTTP=2011), "one part would have no fish"),
        (lambda t: t.group_fleets({"a": [7], "b": [7, 8]}), "'7' is in both"),
    ],
)
def test_bad_selection(tmp_path, change, message):
    with pytest.raises(tb.InputError, match=message):
        change(tb.read_tags(written(tmp_path, TAG, "a.tag")))


def test_group_fleets(tmp_path):
    tags = tb.read_tags(written(tmp_path, TAG, "a.tag")).group_fleets({"s": 8, "other": "rest"})
    assert tags.returns["fleet"].tolist() == ["other", "other", "s"]
