"""What became of returned fish: kept, or let go with or without the tag."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import run
from independent.lake_fishery import simulate

import tagbayes as tb
from tagbayes.cli.analysis import Analysis
from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, fate_named
from tagbayes.data.plausibility import review_tags
from tagbayes.results.storage import assemble, read_tree, stored_data, write_tree

TAGGED, CAUGHT = simulate(1, fish=150, years=4, F_released_tagged=0.5, unknown_fates=0.05)
CAUGHT = CAUGHT.drop_duplicates()  # a fish caught twice in a day is taken to be entered twice
# An unknown fate that is followed by another recapture can only have been this one.
TRUE = CAUGHT["fate"].mask(CAUGHT.duplicated("tag_id", keep="last"), RELEASED_TAGGED)
YEARS = pd.DataFrame({"year": [2001, 2002], "tagged": [500, 400]})
KEPT_MATRIX = YEARS.assign(**{"2001": [40, None], "2002": [20, 30]})
FREED_MATRIX = YEARS.assign(**{"2001": [11, None], "2002": [5, 9]})


def fish(**columns):
    n = len(next(iter(columns.values())))
    days = pd.date_range("2011-03-02", periods=n, freq="8D")
    back = pd.DataFrame({"recapture_date": days} | columns)
    table = back.reindex(range(n + 30)).assign(release_date="2010-05-17")
    return table.assign(tag_id=[f"A{k}" for k in table.index])


def fates(table, **options):
    return tb.read_tags(table, **options).returns["fate"].tolist()


def totals(tags):
    return tags.returns.groupby("fate")["count"].sum().to_dict()


def histories(tags):
    back = tags.returns.join(tags.releases[["first_day", "length"]].add_suffix("_out"), "release")
    return sorted(back[["first_day_out", "length_out", "first_day", "fate"]].to_numpy().tolist())


def stored(tags, path):
    write_tree(assemble({}, tags, tags.account, {}), path)
    return stored_data(read_tree(path))


@pytest.mark.parametrize(
    ("fate", "words"),
    [
        (KEPT, "Kept|HARVESTED|K|retained|not released|released dead|muerto|conservé|持ち帰り"),
        (RELEASED, "Released|C&R|let go|R|not kept|released, tag removed|released without tag"),
        (RELEASED, "liberado sin marca|relâché|再放流|released, no tag|Released alive"),
        (RELEASED_TAGGED, "released with tag|Released w/ tag|released - tag left on"),
        (RELEASED_TAGGED, "released, tag not removed|liberado con marca|relâché avec la marque"),
        ("", "unknown|?|NA|U|"),
        (None, "X|2|retagged|kept or released|discarded"),
    ],
)
def test_the_words_for_each_fate(fate, words):
    assert {word: fate_named(word) for word in words.split("|")} == dict.fromkeys(
        words.split("|"), fate
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"fate": ["kept", "released", None]},
        {"Disposition": ["H", "r", "unk"]},
        {"Released?": ["no", "yes", None]},
        {"kept": [True, False, None]},
        {"Kept (Y/N)": ["Y", "N", None]},
        {"Kept": ["x", None, None], "Released": [None, "x", None]},
        {"Kept or released": ["K", "R", None]},
        {"Status": ["Harvested", "Released", None]},
    ],
)
def test_each_kind_of_column(columns):
    tags = tb.read_tags(fish(**columns))
    assert tags.returns["fate"].tolist() == [KEPT, RELEASED, ""]
    assert tags.reading["Unused columns"] == "none"
    assert "tag removed" in tags.reading["Fates"]
    assert review_tags(tags) == []


@pytest.mark.parametrize(
    "columns",
    [
        {"tag_removed": ["yes", "yes", "no"]},
        {"Tag left on": ["no", None, "yes"]},
        {"Tag status": [None, "Removed", "intact"]},
    ],
)
def test_a_column_says_whether_the_tag_came_off(columns):
    table = fish(fate=["kept", "released", "released"], **columns)
    assert fates(table) == [KEPT, RELEASED, RELEASED_TAGGED]


def test_unknown_codes_are_asked_about(tmp_path):
    table = fish(fate=["kept", "X", "2", "Let go"])
    with pytest.raises(tb.InputError, match=r"row 2, column 'fate'.*fates = \{ \"X\" = .*\"2\" ="):
        tb.read_tags(table)
    own = {"x": "Harvested", 2: "unknown", "released": "released with tag"}
    assert fates(table, fates=own) == [KEPT, KEPT, "", RELEASED_TAGGED]
    assert "fate" not in tb.read_tags(table, columns={"fate": ""}).returns
    with pytest.raises(tb.InputError, match="give each code one of the fates"):
        tb.read_tags(table, fates={"X": "eaten by otters"})
    table.to_csv(tmp_path / "t.csv", index=False)
    assert "released" in run("check", tmp_path / "t.csv", "--set", "fates={X='kept',2='released'}")


def test_empty_cells_beside_one_answer():
    assert fates(fish(Released=["yes", None])) == [RELEASED, KEPT]
    table = fish(fate=["released", None])
    assert '"" = "kept"' in tb.read_tags(table).warnings[0]
    assert fates(table, fates={"": "kept"}) == [RELEASED, KEPT]


@pytest.mark.parametrize(
    "table",
    [
        fish(fate=["kept", "harvested", None]),
        fish(condition=["alive", "dead", "alive"]),
        fish(n=[1, 1, 1]).assign(fate="released", n=None),
        fish(n=[1, 1, 1]).assign(disposition=np.resize(["A", "B"], 33), n=None),
    ],
)
def test_data_in_which_no_return_was_let_go_have_no_fates(table):
    assert "fate" not in tb.read_tags(table).returns


LAYOUTS = {
    "two tables": (TAGGED, CAUGHT),
    "a row for each recapture": (TAGGED.merge(CAUGHT, how="left"),),
    "a row for each capture": (
        pd.concat(
            [
                TAGGED.rename(columns={"release_date": "date"}).assign(Type="New", fate="released"),
                CAUGHT.rename(columns={"recapture_date": "date"}).assign(Type="Recapture"),
            ]
        ),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_fish_let_go_with_its_tag_is_caught_again(layout, tmp_path):
    assert CAUGHT["tag_id"].duplicated().sum() > 20
    tags = tb.read_tags(*LAYOUTS[layout])
    assert (tags.n_released, totals(tags)) == (600, TRUE.value_counts().to_dict())
    assert tags.returned().sum() == (TRUE != RELEASED_TAGGED).sum()
    assert tags.returned().max() == 1
    assert tags.account.used.tolist() == [600, len(CAUGHT)]
    assert review_tags(tags) == []

    late = CAUGHT["tag_id"].isin(TAGGED["tag_id"][TAGGED["release_date"] >= "2012"])
    assert totals(tags.select(released_from=2012)) == TRUE[late].value_counts().to_dict()
    tags.to_csv(tmp_path / "t.csv")
    copies = [tb.read_tags(tmp_path / "t.csv"), pickle.loads(pickle.dumps(tags))]
    for copy in (*copies, tags.split(all=2012), stored(tags, tmp_path / "t.nc")):
        assert (copy.n_released, histories(copy)) == (600, histories(tags))


def test_a_second_recapture_shows_that_the_tag_stayed_on():
    back = pd.DataFrame({"tag_id": ["A0"] * 4, "fate": ["released", "released", "kept", "kept"]})
    back["recapture_date"] = ["2011-02-03", "2011-02-03", "2011-06-08", "2011-09-20"]
    tags = tb.read_tags(fish(n=[None]).drop(columns="recapture_date"), back)
    assert tags.returns["fate"].tolist() == [RELEASED_TAGGED, KEPT]
    assert tags.account.total("set aside").tolist() == [0, 2]
    plain = tb.read_tags(TAGGED, CAUGHT.replace(RELEASED_TAGGED, RELEASED))
    assert "M is biased if they had not" in plain.select(released_from=2011).faults[0].found


def test_second_recaptures_in_a_column_of_their_own():
    table = fish(fate=["released", "kept", "released"], R2Date=["2012-01-09", "2012-02-11", None])
    tags = tb.read_tags(table)
    assert tags.returns["fate"].tolist() == [RELEASED_TAGGED, RELEASED_TAGGED, RELEASED, "", KEPT]
    assert (tags.account.used[1], str(tags.study_end)) == (5, "2012-02-11")


def test_batches_with_a_row_for_each_fate():
    table = pd.DataFrame({"release_year": 2001, "No. tagged": 500, "No. recaptured": [40, 11]})
    tags = tb.read_tags(table.assign(recapture_year=2001, fate=["kept", "released"]))
    assert (tags.n_released, totals(tags)) == (500, {KEPT: 40, RELEASED: 11})


def test_a_pair_of_matrices(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        FREED_MATRIX.to_excel(book, sheet_name="Released alive", index=False)
        KEPT_MATRIX.to_excel(book, sheet_name="Harvested", index=False)
    KEPT_MATRIX.to_csv(tmp_path / "a.csv", index=False)
    FREED_MATRIX.to_csv(tmp_path / "released.csv", index=False)
    (tmp_path / "a.toml").write_text('[data]\nfile = "a.csv"\nreleased = "released.csv"')
    one = pd.concat([KEPT_MATRIX.assign(fate="kept"), FREED_MATRIX.assign(fate="released")])
    for tags in (
        tb.read_tags(KEPT_MATRIX, FREED_MATRIX),
        tb.read_tags(KEPT_MATRIX, released=FREED_MATRIX.drop(columns="tagged")[::-1]),
        tb.read_tags(tmp_path / "released.csv", tmp_path / "a.csv"),
        tb.read_tags(tmp_path / "book.xlsx"),
        tb.read_tags(one),
        Analysis.read(tmp_path / "a.toml").data(),
    ):
        assert (totals(tags), tags.release_at) == ({KEPT: 90, RELEASED: 25}, "start")
        assert tags.releases["count"].tolist() == [500, 400]
        assert tags.returned().tolist() == [76, 39]
        assert review_tags(tags) == []


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (FREED_MATRIX.assign(tagged=[500, 40]), "whole number tagged"),
        (FREED_MATRIX.assign(year=[2001, 2000]), "no such release"),
        (FREED_MATRIX.assign(**{"2003": 1}), "same periods"),
        (CAUGHT, "a table of the same kind"),
    ],
)
def test_matrices_that_are_no_pair(other, words):
    with pytest.raises(tb.InputError, match=words):
        tb.read_tags(KEPT_MATRIX, released=other)


def test_sheets_of_tagged_kept_and_released_fish(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        TAGGED.to_excel(book, sheet_name="Tagged", index=False)
        for fate in (KEPT, RELEASED):
            own = CAUGHT[CAUGHT["fate"] == fate].drop(columns="fate")
            own.to_excel(book, sheet_name=fate.title(), index=False)
    expected = {fate: (CAUGHT["fate"] == fate).sum() for fate in (KEPT, RELEASED)}
    assert totals(tb.read_tags(tmp_path / "book.xlsx")) == expected


def test_the_striped_bass(data):
    names = ("releases", "returns", "returns_released_alive")
    tags = tb.read_tags(*(data / "fishmethods" / "jiang" / f"{name}.csv" for name in names))
    assert (tags.n_released, totals(tags)) == (12_901, {KEPT: 1878, RELEASED: 896})
    first = tags.returns[(tags.returns["release"] == 0) & (tags.years(tags.returns) == 1991)]
    assert first["count"].tolist() == [48, 45]
    assert review_tags(tags) == []


def test_what_takes_every_return_for_a_death_says_so(tmp_path):
    tags = tb.read_tags(TAGGED, CAUGHT.assign(recapture_length=70.0))
    with pytest.warns(tb.TagBayesWarning) as caught:
        tags.to_tag(tmp_path / "t.tag")
    assert any("F includes them" in str(each.message) for each in caught)
    assert tb.read_tags(tmp_path / "t.tag").n_returned == tags.returned().sum()
    priors = {"reporting": 0.5, "Linf": 90, "K": 0.2, "t0": 0}
    checked = tb.TagCohort(tags, M="1", priors=priors).check()
    assert any("F includes them" in warning for warning in checked["warnings"])
    assert any("let go with its tag on" in line for line in checked["account"])
    assert tb.Growth(tags).account().used.tolist() == [CAUGHT["tag_id"].nunique()] * 2
