"""The shapes of tag data, selection, and the account of every fish."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tagbayes as tb

MESSY = """\
tag,species,rel_date,FL,lat,lon,rec_date,rec_species,recovered,tagger
1,BET,2008-03-17,50,-5,150,2008-09-02,BET,1,Ana
2,BET,2008-03-17,50,-5,150,,,0,Ana
3,BET,2008-03-17,50,-5,179,2007-01-04,BET,1,Ana
4,BET,2008-03-17,50,-5,-175,,BET,1,Bo
5,BET,2008-03-17,,-5,150,,,0,Bo
6,BET,2008-03-17,0,-5,150,2009-02-11,BET,1,Bo
7,BET,2008-03-17,500,12,150,,,0,Bo
1,BET,2008-03-17,50,-5,150,2009-05-06,BET,1,Ana
2,BET,2008-03-17,50,-5,150,,,0,Ana
8,BET,2008-03-17,55,,,2008-12-19,YFT,1,Bo
9,BET,2008-03-17,55,-5,150,2013-06-21,BET,1,Bo
10,BET,,55,-5,150,2009-03-03,BET,1,Bo
11,YFT,2008-03-17,60,-5,150,,,0,Bo
"""

SS3 = """\
#C an invented model
2000 #_StartYr
2004 #_EndYr
2 #_Nseas
 3 9 #_months/season
1 -1 1 1 0 seine # a fleet
1 2 1 0 3
#_do_tags
2
2 3 1 8 0
1 1 2001 1 999 0 3 100
2 2 2002 2 999 1 4 50
1 2001 2 1 7
1 2003 1 2 2.5
1 2001 2 1 1
0 # morphs
0
999
"""


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def entries(account):
    return {
        " ".join(e.reason.split()[:4]).strip(",;"): (e.treatment, e.fish, e.returns, list(e.rows))
        for e in account.entries
    }


@pytest.fixture
def messy(tmp_path):
    (tmp_path / "fish.csv").write_text(MESSY)
    return tb.read_tags(tmp_path / "fish.csv", study_end=2012)


def test_every_fish_is_accounted_for(messy):
    assert entries(messy.account) == {
        "a second recapture of": ("set aside", 1, 1, [9]),
        "the tag number repeats": ("set aside", 1, 0, [10]),
        "no release date": ("set aside", 1, 1, [13]),
        "no recapture date; counted": ("kept", 0, 1, [5]),
        "recaptured before release, so": ("kept", 0, 1, [4]),
        "no release length; only": ("kept", 1, 0, [6]),
        "a release length of": ("kept", 1, 1, [7]),
        "an implausible release length": ("kept", 1, 0, [8]),
        "another species at recapture": ("kept", 0, 1, [11]),
        "after the study's end": ("kept", 0, 1, [12]),
    }
    assert (messy.account.fish_read, messy.account.returns_read) == (13, 8)
    assert list(messy.account.used) == [messy.n_released, messy.n_returned] == [10, 6]
    assert messy.returns["first_day"].isna().sum() == 2


def test_the_fit_stores_the_account(messy, tmp_path):
    priors = {"reporting": 0.9, "Linf": 150, "K": 0.3}
    model = tb.Attrition(messy, size_classes=[52], M="1", F="1", priors=priors)
    assert "several species (BET, YFT)" in model.check()["warnings"][0]
    model.replace(data=messy.select(species="bet")).fit("mle", progress=False).save(
        tmp_path / "f.nc"
    )
    fit = tb.load(tmp_path / "f.nc")
    found = entries(fit.account)
    assert found["not selected by species"] == ("set aside", 1, 0, [14])
    assert found["they have no release_length"] == ("set aside", 3, 1, [6, 7, 8])
    assert found["after the study's end"] == ("set aside", 0, 1, [12])
    assert list(fit.account.used) == [6, 4]
    assert "Used: 6 fish and 4 returns" in str(fit.summary())
    assert str(fit.model.account()) == str(fit.account)


@pytest.mark.parametrize(
    ("conditions", "rows"),
    [
        ({"tagger": "ana"}, [2, 3, 4]),
        ({"where": {"FL": {"min": 55, "max": 60}}}, [11, 12, 14]),
        ({"box": {"lon": [170, -170]}}, [4, 5]),
        ({"box": {"latitude": [0, 20], "longitude": [140, 165]}}, [8]),
        ({"box": {"lon": [170, 190]}, "where": {"Tagger": ["Bo"]}}, [5]),
    ],
)
def test_selection_on_any_column(messy, conditions, rows):
    chosen = messy.select(**conditions)
    assert chosen.releases["row"].tolist() == rows
    assert chosen.account.used[0] == len(rows)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"rec_species": "BET"}, "describes the recapture"),
        ({"recovered": 1}, "describes the recapture"),
        ({"taggr": "Bo"}, "Did you mean 'tagger'"),
        ({"box": {"lat": [40, 50]}}, "No fish"),
        ({"box": {"lat": 5}}, "not a pair of numbers"),
    ],
)
def test_bad_conditions(messy, conditions, message):
    with pytest.raises(tb.InputError, match=message):
        messy.select(**conditions)


@pytest.mark.parametrize("sign", [",unknown,", ",,seine"])
def test_an_undated_return_is_not_taken_for_a_fish_never_returned(sign):
    rows = ["2001-02-03,2001-08-09,seine", "2001-02-03" + sign, *["2001-02-03,,"] * 5]
    tags = tb.read_tags(frame("\n".join(["release_date,recapture_date,fleet", *rows])))
    assert (tags.n_released, tags.n_returned) == (7, 2)


def test_tables_joined_on_tag_number():
    out = frame(
        "Tag 1,Tag 2,Date,Length (mm)\n"
        "007,,2008-03-17,450\n7,8,2008-03-17,500\na1,,2008-03-17,520\n"
        "20,,2008-03-17,600\n20,,2009-01-15,310\n30,,2008-03-17,400\n30,,2008-03-17,400\n"
        ",,2008-03-17,400"
    )
    back = frame(
        "Tag,Date,Length,Gear\n8,2009-04-02,600,PS\nA1,2009-08-15,,LL\na1,2008-06-30,560,PS\n"
        "20,2009-06-01,,PS\n030,2009-07-07,,PS\n007,,,PS"
    )
    tags = tb.read_tags(out, back)
    assert entries(tags.account) == {
        "no release matches": ("set aside", 0, 1, [5]),
        "different releases share this": ("set aside", 2, 1, [4, 5]),
        "the tag number repeats": ("set aside", 1, 0, [7]),
        "no tag number, so": ("set aside", 1, 0, [8]),
        "a second recapture of": ("set aside", 0, 1, [2]),
        "no recapture date; counted": ("kept", 0, 1, [6]),
    }
    assert tags.releases["tags"].tolist() == [1, 2, 1, 1]
    assert tags.returns["release"].tolist() == [1, 2, 0]
    assert tags.returns["length"].tolist()[:2] == [60, 56]
    assert list(tags.account.used) == [4, 3]
    assert "leading zeros" in tags.warnings[0]
    with pytest.raises(tb.InputError, match=r"6 of the 6 recaptures.*match no release"):
        tb.read_tags(out, back.assign(Tag="X" + back["Tag"]))


def test_grouped_counts_and_a_recovery_matrix_agree():
    out = frame("release_year,released\n1960,1000\n1961,800\n1960,48")
    back = frame("release_year,recapture_year,returned\n1960,1960,72\n1960,1961,44\n1961,1961,74")
    matrix = frame(
        "Year,Number tagged,X1960,X1961,X1962,Total\n1960,1048,72,44,0,116\n1961,800,-,74,,74"
    )
    grouped, triangular = tb.read_tags(out, back, study_end=1962), tb.read_tags(matrix)
    pd.testing.assert_frame_equal(
        grouped.to_frame(), triangular.to_frame().drop(columns="release_at")
    )
    assert (triangular.n_released, triangular.n_returned) == (1848, 190)
    with pytest.raises(tb.InputError, match=r"row 2, column 'X1960'.*before their release"):
        tb.read_tags(matrix.replace("-", "74"))
    with pytest.raises(tb.InputError, match="rows 1, 3: these releases differ"):
        tb.read_tags(out.assign(length=[40, 50, 60]), back)
    with pytest.raises(tb.InputError, match="Nothing joins"):
        tb.read_tags(out, back.drop(columns="release_year"))


@pytest.mark.parametrize(
    ("tables", "fish", "returns"),
    [
        *(
            (
                [f"year,{out}\n2001,500", f"rel_year,year,{back}\n2001,2001,40\n2001,2002,22"],
                500,
                62,
            )
            for out, back in [("Tags released", "No. returned"), ("No. tagged", "recovered")]
        ),
        (["release_date,recapture_date,No. of fish\n2001,2002,12\n2001,,488"], 500, 12),
        (["Tag,Date\nA1,2008\nA2,2008", "Number,Tag,Date\n17,A1,2008\n18,A2,2009"], 2, 2),
        (["Tag,Date,Recaptured\nA1,2008,Y\nA2,2008,Y\nA3,2008,N", "Tag,Date\nA1,2009"], 3, 2),
        (["Tag,Date\n101,17/03/2008\n102,17/03/2008", "Tag,Date\n101.0,02/09/2008"], 2, 1),
        (["Tag 1,Tag 2,Date\n1,9,2008\n2,9,2008\n3,0,2008\n4,0,2008", "Tag,Date\n3,2009"], 2, 1),
        (
            ["tag_code,year,released\n63-01,2001,5000", "tag_code,year" + "\n63-01,2002" * 3],
            5000,
            3,
        ),
        (["tag,date,rec_date,count\nRed,2001,2001,5\nRed,2001,2002,3\nRed,2001,,92"], 100, 8),
        (["date,rec_date,rec_lat\n2001,2002,3\n2001,,4\n2001,,\n2001,,"], 4, 2),
        (["date,rec_year,rec_month\n2001,2002,3\n2001,unknown,\n2001,,5" + "\n2001,," * 3], 6, 3),
        (["date,rec_date,is_recaptured\n2001,2002,Y\n2001,,Y\n2001,,N"], 3, 2),
        (["year,released,2001,2002,Unknown\n2001,500,40,22,5"], 500, 67),
        (
            [
                "programme,group,species,year,released\nA,1,X,2001,10\nB,1,X,2002,20\nB,1,Y,2002,5",
                "programme,group,species,year,returned\nB,1,Y,2003,4",
            ],
            35,
            4,
        ),
    ],
)
def test_fish_and_returns_are_counted_rightly(tables, fish, returns):
    tags = tb.read_tags(*map(frame, tables))
    assert list(tags.account.used) == [tags.n_released, tags.n_returned] == [fish, returns]


def test_selection_among_grouped_releases():
    out = frame("group,date,tagger,released\nG2,2008,Ana,100\nG2,2008,Bo,30\nG1,2009,Bo,50")
    tags = tb.read_tags(out, frame("group,date,returned\nG2,2009,5"))
    assert tags.select(group="G1").n_released == 50
    with pytest.raises(tb.InputError, match="cannot tell apart"):
        tags.select(tagger="Ana")


def test_no_selection_on_what_only_returned_fish_have():
    tags = tb.read_tags(frame("date,rec_date,days_out\n2001,2002,300\n2001,,"))
    with pytest.raises(tb.InputError, match="describes the recapture"):
        tags.select(days_out={"min": 30})


def test_real_second_recaptures_and_double_tags(data):
    tags = tb.read_tags(data / "double-tags/kelp_bass.csv")
    assert entries(tags.account)["a second recapture of"][2] == 15
    assert tags.releases["length"].median() < 40
    assert (tags.releases["tags"] == 2).mean() > 0.9


def read_ss3(tmp_path, text, **options):
    (tmp_path / "data.ss").write_text(text)
    return tb.read_tags(tmp_path / "data.ss", **options)


@pytest.mark.parametrize("text", [SS3, SS3.replace("#_do_tags\n", "")])
def test_stock_synthesis(tmp_path, text):
    tags = read_ss3(tmp_path, text)
    spans = tags.releases[["first_day", "last_day"]].astype(str).values.tolist()
    assert spans == [["2001-01-01", "2001-03-31"], ["2002-04-01", "2002-12-31"]]
    assert tags.returned().tolist() == [10.5, 0]
    assert tags.select(age=4).n_released == 50


def test_stock_synthesis_years_that_are_quarters(tmp_path):
    text = "13 300 1 3\n1 # do tags\n1 1 0 8\n1 1 234 1 9 0 3 40\n1 236 1 1 5\n0 0 999"
    with pytest.raises(tb.InputError, match=r"not calendar years.*model_year"):
        read_ss3(tmp_path, text)
    table = read_ss3(tmp_path, text, model_year={13: "1950-Q1"}).to_frame()
    assert table[["release_date", "recapture_date"]].values.tolist()[0] == ["2005-Q2", "2005-Q4"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 3 1 8 0", "1000000000 3 1 8 0", "line 10: 1,000,000,000 release groups is past"),
        ("1 2003 1 2", "1 20006 1 2", "line 14: 20006 cannot be a year"),
        ("1 2003 1 2", "3 2003 1 2", "line 14: 3 cannot be a release group"),
        ("1 2003 1 2", "2 2001 1 2", "line 14: 2001 dates a recapture before"),
        ("2 3 1 8 0", "2 2 1 8 0", "line 15: 1 follows the tags"),
        ("tags\n2", "tags\n0", "has no tags"),
    ],
)
def test_damaged_stock_synthesis(tmp_path, old, new, message):
    with pytest.raises(tb.InputError, match=message):
        read_ss3(tmp_path, SS3.replace(old, new))


def test_real_stock_synthesis_model(data):
    tags = tb.read_tags(data / "ss3-test-model/data_boot_new.ss")
    assert (tags.n_released, tags.n_returned, len(tags.releases)) == (4442, 898, 38)


def test_real_bigeye_needs_no_settings(data):
    tags = tb.read_tags(data / "iotc-bigeye/iotc_bigeye.csv")
    found = entries(tags.account)
    assert list(tags.account.used) == [36_001, 5_830]
    assert found["no recapture date; counted"][2] == 10
    assert found["no release length; only"][1] == 100
    assert found["another species at recapture"][2] == 115


def test_real_csv_pair_gives_the_fit_of_its_tag_file(data):
    folder = data / "skj-2022"
    pair = tb.read_tags(folder / "tag_releases.csv", folder / "tag_recaptures.csv", length_bin=2)
    fits = [
        tb.Attrition(
            tags.select(region=[6, 7], released_until=2017, programme=["SSAP", "RTTP", "PTTP"]),
            size_classes=[41, 51, 61, 71],
            priors="wcpo-skipjack",
        ).fit("mle", progress=False)
        for tags in (pair, tb.read_tags(folder / "skj.tag"))
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)
    pd.testing.assert_frame_equal(fits[0].estimates(), fits[1].estimates(), rtol=1e-5)


def in_order(tags):
    table = tags.to_frame()
    keys = [column for column in table if column != "count"]
    return table.groupby(keys, dropna=False)["count"].sum().round(6)


@pytest.mark.parametrize("name", ["skj-2014/skj.tag", "skj-2022/skj.tag", "yft-2023/yft.tag"])
def test_real_tag_files_round_trip(data, tmp_path, name):
    tags = tb.read_tags(data / name)
    tags.to_tag(tmp_path / "out.tag")
    back = tb.read_tags(tmp_path / "out.tag")
    pd.testing.assert_frame_equal(*(t.releases.drop(columns="row") for t in (tags, back)))
    pd.testing.assert_series_equal(in_order(tags), in_order(back))
    assert back.length_bins == tags.length_bins


def test_writing_a_tag_file_says_what_it_cannot_hold(messy, tmp_path):
    with pytest.warns(tb.TagBayesWarning) as caught:
        messy.to_tag(tmp_path / "out.tag", length_bin=5)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("3 fish without", "not reduced", "2 returns without"))
    back = tb.read_tags(tmp_path / "out.tag")
    assert (back.n_released, back.n_returned) == pytest.approx((7 * 3 / 5, 3))
    assert (back.adjusted, back.study_end) == (False, messy.study_end)


PROPERTY = settings(max_examples=25, deadline=None, derandomize=True)
BATCHES = st.lists(
    st.tuples(
        st.sampled_from(["A", "m JP"]),
        st.integers(1, 3),  # region
        st.integers(0, 9),  # quarter of release
        st.integers(20, 30),  # length bin
        st.none() | st.integers(-1, 9),  # quarters at liberty; -1 is undated
        st.integers(1, 30),
    ),
    min_size=1,
    max_size=25,
)


def table_of(batches):
    def quarter(k):
        return f"{2000 + k // 4}-Q{k % 4 + 1}"

    def recaptured(k, lag):
        return quarter(k + lag) if lag is not None and lag >= 0 else ""

    rows = [
        (name, region, quarter(k), 2 * size, int(lag is not None), count, recaptured(k, lag))
        for name, region, k, size, lag, count in batches
    ]
    names = ["programme", "region", "release_date", "release_length", "recovered", "count"]
    return pd.DataFrame(rows, columns=[*names, "recapture_date"])


def bin_table(table):
    # The last row makes sure that something is left to fit.
    anchor = table_of([("A", 9, 0, 25, 3, 5), ("A", 9, 0, 25, None, 50)])
    tags = tb.read_tags(pd.concat([table, anchor]), study_end="2002-06")
    return tb.Attrition(tags, release_classes=[50], horizon=5, priors={"reporting": 1})


@PROPERTY
@given(BATCHES)
def test_binning_conserves_fish(batches):
    table = table_of(batches)
    model = bin_table(table)
    account, binned = model.account(), model._plan().layout.binned
    assert account.fish_read == table["count"].sum() + 55
    assert account.returns_read == table["count"] @ table["recovered"] + 5
    kept = binned.group_of[model.data.returns["release"]] >= 0
    undated = model.data.returns["count"][kept & model.data.returns["first_day"].isna()].sum()
    assert list(account.used) == [binned.groups["count"].sum(), binned.returns.sum() + undated]


@PROPERTY
@given(BATCHES, st.randoms(use_true_random=False))
@pytest.mark.slow
def test_row_order_does_not_matter(batches, random):
    shuffled = random.sample(batches, len(batches))
    first, second = (
        bin_table(table_of(rows))._plan().layout.binned for rows in (batches, shuffled)
    )
    pd.testing.assert_frame_equal(first.groups, second.groups)
    pd.testing.assert_frame_equal(first.events, second.events)
    np.testing.assert_array_equal(first.returns, second.returns)


@PROPERTY
@given(BATCHES)
def test_tag_files_round_trip(tmp_path_factory, batches):
    table = table_of([batch for batch in batches if batch[4] != -1] or [("A", 1, 0, 20, 0, 1)])
    tags = tb.read_tags(table.assign(fleet=np.where(table["recovered"], "3", "")), length_bin=2)
    path = tmp_path_factory.getbasetemp() / "trip.tag"
    tags.to_tag(path)
    pd.testing.assert_series_equal(in_order(tb.read_tags(path)), in_order(tags))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([("fuzz.ss", SS3), ("fuzz.csv", MESSY)]))
@pytest.mark.slow
def test_damage_raises_only_our_error(tmp_path_factory, data, sample):
    name, text = sample
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 12))
    junk = data.draw(st.text('0123456789 \n#.-e,"/', max_size=5))
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(text[:at] + junk + text[at + cut :])
    with contextlib.suppress(tb.InputError):
        tags = tb.read_tags(path)
        assert tags.account.used == pytest.approx([tags.n_released, tags.n_returned])
