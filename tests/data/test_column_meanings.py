"""Fates, rewards, coded dates and named columns that could be read in a way that changes M."""

import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, fate_named
from tagbayes.data.tables.date_spellings import read_date

CASES = Path(__file__).parents[1] / "cases"


def case(folder, *names, **options):
    return tb.read_tags(*(CASES / folder / name for name in names or ["tags.csv"]), **options)


def fish(n=300, **columns):
    """Return fish of which every third came back, with some columns' values repeated in turn."""
    k = np.arange(n)
    out = pd.Timestamp("2015-03-02") + pd.to_timedelta(k, "D")
    back = (out + pd.to_timedelta(40 + 2 * k, "D")).where(k % 3 == 0)
    table = pd.DataFrame({"Tag No.": [f"B{i}" for i in k], "Date tagged": out, "Recap date": back})
    return table.assign(**{name: np.resize(np.array(v, object), n) for name, v in columns.items()})


def refusal(*tables, **options):
    with pytest.raises(tb.InputError) as caught:
        tb.read_tags(*tables, **options)
    return str(caught.value)


def remedies(message):
    """Return each setting that a message offers, as keyword arguments."""
    return [tomllib.loads(each) for each in re.findall(r"\w+ = \{.*?\}", message)]


def rewards(tags):
    return tags.releases.groupby("reward")["count"].sum().to_dict()


@pytest.mark.parametrize(
    ("fate", "entries"),
    [
        (KEPT, "kept (no photo)|Harvested - length not taken|no scales, kept|kept no photo"),
        (KEPT, "kept, not released|not released (no reason given)|wasn't released|never released"),
        (KEPT, "could not be released|no liberado|non relâché|pas relâché|放流せず|未放流"),
        (RELEASED, "released, not measured|Released no length|not weighed; let go|un-kept"),
        (RELEASED, "released not kept|not kept but released|released, not dead|not kept/no photo"),
        (RELEASED, "liberado, no medido|relâché, non mesuré|released w/o tag|R, tag removed"),
        (RELEASED_TAGGED, "released, did not remove tag|released without removing the tag"),
        (RELEASED_TAGGED, "released with tag, no photo|released, no tag removed"),
        (None, "released: no|Kept? No|released (N)|not measured or released|not dead"),
        (None, "not kept, not released|neither kept nor released|released, not released"),
    ],
)
def test_a_negation_applies_only_to_what_it_negates(fate, entries):
    assert {e: fate_named(e) for e in entries.split("|")} == dict.fromkeys(entries.split("|"), fate)


def test_fates_with_remarks():
    returns = case("fate-flipped-by-no-or-not").returns
    assert returns["fate"].value_counts().to_dict() == {KEPT: 175, RELEASED: 115}
    table = fish(Outcome=["Harvested - no otoliths", "let go (not weighed)", "C&R", "kept: no"])
    table["Outcome"] = table["Outcome"].where(table["Recap date"].notna())
    assert '"kept: no" = "..."' in refusal(table)
    returns = tb.read_tags(table, fates={"kept: no": "released"}).returns
    assert returns["fate"].value_counts().to_dict() == {KEPT: 25, RELEASED: 75}


def test_a_heading_that_asks_the_opposite():
    table = fish(**{"Not released": ["yes", None, None, "no", None, None]})
    assert tb.read_tags(table).returns["fate"].tolist()[:2] == [KEPT, RELEASED]


@pytest.mark.parametrize(
    ("folder", "name", "amounts"),
    [
        ("no-reward-code", "tags.csv", [0, 25, 75]),
        ("no-reward-code", "seven_levels.csv", [0, 3, 6, 12, 25, 40, 75]),
        ("reward-in-words-unused", "tags.csv", [0, 100]),
        ("reward-per-tag-unused", "tags.csv", [5, 150]),
    ],
)
def test_rewards_that_a_file_settles(folder, name, amounts):
    tags = case(folder, name)
    assert (list(rewards(tags)), tags.warnings) == (amounts, ())


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Reward offered": ["Non-reward", "US$50"]}, {0: 150, 50: 150}),
        ({"Tag reward (EUR)": ["T-shirt", "cap", "40 €", "200 + cap"]}, {0: 150, 40: 75, 200: 75}),
        ({"Bounty": ["standard", "$100 reward"]}, {0: 150, 100: 150}),
        ({"Left tag reward": [10, 10, 10, 200], "Right tag reward": [200, 10, None, 10]},
         {10: 150, 200: 150}),
        ({"Reward": ["low", "high"], "Tag type": ["dart", "dart", "T-bar"]}, {0: 150, 1: 150}),
    ],
)  # fmt: skip
def test_rewards_under_other_headings_and_words(columns, expected):
    tags = tb.read_tags(fish(**columns))
    assert (rewards(tags), tags.warnings) == (expected, ())
    assert rewards(tb.read_tags(tags.to_frame())) == expected


@pytest.mark.parametrize(
    ("heading", "entries", "asked"),
    [
        ("Reward", ["hat", "$5", "$100", "$100"], ["hat"]),
        ("Reward", ["NR", "0", "100", "100"], ["NR"]),
        ("Reward", ["lottery $500", "100"], ["lottery $500"]),
        ("Reward", ["red", "yellow"], ["red", "yellow"]),
        ("Tag type", ["reward", "non-reward"], ["reward"]),
    ],
)
def test_a_reward_of_unknown_worth_is_asked_about(heading, entries, asked):
    table = fish(**{heading: entries})
    worth, unused = remedies(refusal(table))
    assert list(worth["reward_values"]) == asked
    tags = tb.read_tags(table, reward_values={label: 7 + k for k, label in enumerate(asked)})
    assert rewards(tags)[7] == 300 / len(entries)
    assert "reward" not in tb.read_tags(table, **unused).releases


def test_a_column_that_only_speaks_of_rewards_is_asked_about():
    table = fish(**{"Angler reward scheme": [5, 100]})
    used, unused = remedies(refusal(table))
    assert rewards(tb.read_tags(table, **used)) == {5: 150, 100: 150}
    assert "reward" not in tb.read_tags(table, **unused).releases
    assert "reward_values" in refusal(fish(reward=[5, 100]), reward_values={"hat": 1})


def test_one_slip_is_no_level_of_reward():
    tags = case("one-mistyped-reward")
    assert list(rewards(tags)) == [5, 100]
    assert "reward 1000 in 'reward' (row 7)" in tags.warnings[0]
    assert rewards(case("one-mistyped-reward", **remedies(tags.warnings[0])[0]))[1000] == 1
    table = fish(Prize=[20, 150])
    table.loc[[10, 21], "Prize"] = 2, 1500
    assert rewards(tb.read_tags(table)) == {20: 150, 150: 150}


def test_a_slip_in_a_whole_batch_is_asked_about():
    table = pd.DataFrame({"release_year": np.repeat(range(2001, 2006), 2), "reward": [10, 80] * 5})
    table = table.assign(recapture_year=2006, **{"No. tagged": 100, "No. recaptured": 9})
    table.loc[3, "reward"] = 800
    slip, right = remedies(refusal(table))
    assert rewards(tb.read_tags(table, **slip)) == {10: 500, 80: 500}
    assert rewards(tb.read_tags(table, **right)) == {10: 500, 80: 400, 800: 100}


def test_warnings_name_only_the_rows_that_are_selected():
    tags = case("warning-for-unselected-rows")
    assert "row 65" in tags.select(released_from=2012).warnings[0]
    assert tags.select(released_until=2014).warnings == ()
    table = fish(reward=[5, 100], Lake=["Erie"] * 150 + ["Huron"] * 150)
    table.loc[[1, 201], "reward"] = 1000
    table["Recap date"] = table["Recap date"].dt.strftime("%Y-%m-%d").mask(table.index == 4, "-9")
    tags = pickle.loads(pickle.dumps(tb.read_tags(table)))
    assert [re.findall(r"\(rows? (.*?)\)", w) for w in tags.warnings] == [["5"], ["2, 202"]]
    (warning,) = tags.select(Lake="Huron").warnings
    assert "(row 202)" in warning


def spans(tags):
    return tags.returns[["first_day", "last_day"]].astype(str).to_numpy().tolist()


def test_coded_months_and_days():
    tags = case("coded-unknown-date-parts")
    days = (tags.returns["last_day"] - tags.returns["first_day"]).dt.days
    assert (tags.n_released, tags.n_returned) == (160, 95)
    assert [(days > 300).sum(), days.between(27, 30).sum()] == [7, 17]


def test_other_codes_and_codes_for_fish_that_never_came_back():
    parts = {"Rec yr": [2016, 2016, 2017, 9999], "Rec mon": ["Feb", "-9", "XX", "99"]}
    table = fish(4, **parts, **{"Rec day": [88, 14, "??", 99]}).drop(columns="Recap date")
    years = [["2016-01-01", "2016-12-31"], ["2017-01-01", "2017-12-31"]]
    assert spans(tb.read_tags(table)) == [["2016-02-01", "2016-02-29"], *years]
    table["Rec mon"] = [2, 83, 93, 99]
    assert spans(tb.read_tags(table, **remedies(refusal(table))[0]))[1:] == years


@pytest.mark.parametrize(
    ("texts", "first", "last"),
    [
        ("2012-99-99|20129999|99/99/2012|2012-XX-XX|2012-99-15", "2012-01-01", "2012-12-31"),
        ("2012-08-99|20120899|2012-08-??|99 Aug 2012", "2012-08-01", "2012-08-31"),
        ("17 Aug 99", "1999-08-17", "1999-08-17"),
    ],
)
def test_codes_within_a_written_date(texts, first, last):
    assert {tuple(map(str, read_date(text))) for text in texts.split("|")} == {(first, last)}


@pytest.mark.parametrize("gap", [None, "unknown"])
def test_a_date_that_nearly_every_fish_has_is_not_offered_as_the_recapture(gap):
    table = fish().rename(columns={"Recap date": "Seen"})
    table["Entered"] = table["Date tagged"].dt.strftime("2016-%m-05").mask(table.index < 3, gap)
    assert remedies(refusal(table)) == [{"columns": {"recapture_date": "Seen"}}]
    assert remedies(refusal(table.drop(columns="Seen"))) == [{"columns": {"recapture_date": "..."}}]


BATCHES = pd.DataFrame({"group": ["a", "b"], "release_year": [2001, 2002], "released": 500})
FOUND = pd.DataFrame({"group": [*"aab"], "recapture_year": [2002, 2003, 2003], "Z": [30, 20, 40]})
OUT, BACK = fish(X=[1]).drop(columns="Recap date"), fish(Y=[1, 2]).dropna()
BACK = BACK.drop(columns="Date tagged")


def test_a_named_count_of_recaptures_is_used():
    files = "named-recapture-count-ignored", "batches.csv", "returns.csv"
    assert case(*files, recapture_columns={"recapture_count": "tally"}).n_returned == 877
    with pytest.raises(tb.InputError, match="'tally' may be a number of fish"):
        case(*files)
    names = {"count": "released", "recapture_count": "Z"}
    assert tb.read_tags(BATCHES, FOUND, columns=names).n_returned == 90
    assert tb.read_tags(BATCHES, FOUND.rename(columns={"Z": "recapture_count"})).n_returned == 90


@pytest.mark.parametrize(
    ("tables", "setting", "name", "heading", "remedy"),
    [
        ([fish(X=[1])], "recapture_columns", "fleet", "X", "under columns"),
        ([fish(X=[0, 1])], "columns", "recapture_count", "X", "columns.recovered"),
        ([fish(X=[2016])], "columns", "recapture_year", "X", 'recapture_date = ""'),
        ([fish(X=[20])], "columns", "days_at_liberty", "X", 'recapture_date = ""'),
        ([fish(X=["new"])], "columns", "capture_type", "X", 'recapture_date = ""'),
        ([fish(X=["mm"])], "columns", "length_unit", "X", "release_length"),
        ([fish(X=[7])], "columns", "year_starts", "X", "year_starts = 7"),
        ([fish(X=["yes"])], "columns", "tag_removed", "X", "columns.fate"),
        ([fish(X=["both"])], "columns", "recapture_tags", "X", "0, 1 or 2"),
        ([fish(X=[5, None, None, 9, None, None])], "columns", "reward", "X", "every fish released"),
        ([OUT, BACK], "columns", "fleet", "X", "list of recaptures"),
        ([OUT, BACK], "recapture_columns", "region", "Y", "recapture_columns.recapture_region"),
        ([OUT, BACK], "recapture_columns", "tags", "Y", "recapture_columns.recapture_tags"),
        ([OUT, BACK], "recapture_columns", "recovered", "Y", "recapture_columns.count"),
        ([BATCHES, FOUND], "recapture_columns", "release_length", "Z", "recapture_length"),
        ([BATCHES.assign(X=3, **{"2002": 5, "2003": 4})], "columns", "fleet", "X", "recaptures"),
    ],
)
def test_a_name_that_would_have_no_effect_is_refused(tables, setting, name, heading, remedy):
    message = refusal(*tables, **{setting: {name: heading}})
    assert f"'{heading}'" in message
    assert remedy in message


def test_those_remedies_put_the_column_to_use():
    tags = tb.read_tags(OUT, BACK, recapture_columns={"recapture_region": "Y"})
    assert set(tags.returns["region"]) == {"1", "2"}
    table = fish(X=[2017, None])
    tags = tb.read_tags(table, columns={"recapture_year": "X", "recapture_date": ""})
    assert spans(tags).count(["2017-01-01", "2017-12-31"]) == 150
    both = tb.read_tags(OUT.assign(Y="north"), BACK, columns={"region": "Y"})
    assert set(both.releases["region"]) == {"north"}


@pytest.mark.parametrize("heading", ["n", "total", "Anzahl", "xyz"])
@pytest.mark.parametrize("slip", ["", "?", "5x", "#REF!"])
def test_one_slip_does_not_hide_a_column_of_counts(heading, slip):
    dates = ["", "", *(f"2016-04-{day}" for day in range(13, 21))]
    table = pd.DataFrame({"release_date": "2015-03-14", "recapture_date": dates})
    table[heading] = [100, 240, slip, 3, 7, 1, 2, 1, 4, 1]
    with pytest.raises(tb.InputError, match=f"'{heading}' may be a number of fish"):
        tb.read_tags(table)


def test_a_count_that_is_left_empty_for_single_fish_is_not_passed_over():
    dates = ["", "", *(f"2016-04-{day}" for day in range(13, 21))]
    table = pd.DataFrame({"release_date": "2015-03-14", "recapture_date": dates})
    with pytest.raises(tb.InputError, match="'n' may be a number of fish"):
        tb.read_tags(table.assign(n=[100, 240, *[""] * 8]))
