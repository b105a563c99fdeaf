"""Rewards, and the columns of the releases that formulas can use."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from independent.lake_fishery import simulate
from test_fates import stored

import tagbayes as tb

TAGGED, CAUGHT = simulate(2, fish=100, years=3)
TAGGED = TAGGED.drop(columns="tag_type").rename(columns={"lake": "Lake Name"})
TAGGED["Weight (kg)"] = (TAGGED["release_length"] ** 3 / 1e5).round(2).mask(TAGGED.index == 4)
FISH = TAGGED.merge(CAUGHT.assign(angler="A. N. Other"), how="left")
NAMES = {"Sex": "sex", "lake_name": "Lake Name", "weight": "Weight (kg)", "reward": "reward"}
CAPTURES = pd.concat(
    [
        CAUGHT.rename(columns={"recapture_date": "date"}).assign(Type="Recapture", sex="?"),
        TAGGED.rename(columns={"release_date": "date"}).assign(Type="Release"),
    ]
)
COUNTS = pd.DataFrame({"release_year": 2001, "sex": [*"FFMM"], "reward": [5, 100] * 2})


def assert_the_columns(tags, expected=TAGGED):
    held = tags.with_columns(NAMES).releases
    keys = {"length": "release_length", "first_day": "release_date"} | NAMES
    ours = held[[*keys]].loc[held.index.repeat(held["count"].astype(int))]
    pd.testing.assert_frame_equal(
        ours.sort_values([*keys], ignore_index=True),
        expected[[*keys.values()]]
        .set_axis([*keys], axis=1)
        .sort_values([*keys], ignore_index=True),
        check_dtype=False,
    )


@pytest.mark.parametrize("tables", [(FISH,), (TAGGED, CAUGHT), (CAPTURES,)])
@pytest.mark.parametrize("taken", [[], NAMES])
def test_columns_go_wherever_the_fish_go(tables, taken, tmp_path):
    tags = tb.read_tags(*tables)
    assert tags.other_columns == ["reward", "sex", "lake_name", "weight"]
    tags = tags.with_columns(taken)
    tags.to_csv(tmp_path / "t.csv")
    copies = [
        tb.read_tags(tmp_path / "t.csv"),
        pickle.loads(pickle.dumps(replace(tags, columns=None))),
    ]
    for copy in (tags, *copies, tags.split(all=2011), stored(tags, tmp_path / "t.nc")):
        assert_the_columns(copy)
    assert_the_columns(tags.select(sex="Male"), TAGGED[TAGGED["sex"] == "male"])


def test_labels_are_merged_and_missing_ones_are_empty():
    spelt = np.resize(["Long Lake", "long  lake", "LongLake", "Long Lake", "n/a", "Round"], 300)
    tags = tb.read_tags(FISH.assign(water=spelt, tank=np.resize(["01", "02"], 300)))
    held = tags.with_columns(["water", "tank", "region"]).releases
    assert held["water"][:6].tolist() == [*["Long Lake"] * 4, "", "Round"]
    assert (held["tank"][0], held["region"][0]) == ("01", "")


def test_a_column_that_is_taken_is_no_longer_unused():
    tags = tb.read_tags(FISH)
    assert any("'Lake Name' may be" in note and "formulas" in note for note in tags.notes)
    tags = tags.with_columns("lake_name")
    assert not any("may be" in note for note in tags.notes)
    assert tags.reading["Unused columns"] == "'sex', 'Weight (kg)', 'angler'"
    assert tags.reading["Columns"].endswith("Lake Name")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sexx", r"Did you mean 'sex'\? Choose from: reward, sex, lake_name, weight\."),
        ("angler", "describes the recapture"),
        ("fate", "describes the recapture"),
    ],
)
def test_names_that_cannot_be_used(name, words):
    with pytest.raises(tb.InputError, match=words):
        tb.read_tags(FISH).with_columns([name])


def test_a_column_that_was_filled_in_at_recapture_is_a_fault():
    sexed = FISH["recapture_date"].notna() | (FISH.index % 5 == 0)
    tags = tb.read_tags(FISH.assign(sex=FISH["sex"].where(sexed))).with_columns(["sex"])
    assert "known for 100% of the fish that were returned" in str(tags.faults[0])


@pytest.mark.parametrize(
    "tables",
    [
        (COUNTS.assign(released=100, **{"2001": [1, 2, 3, 4], "2002": 5}),),
        (
            COUNTS.assign(released=100, **{"2001": [1, 2, 3, 4], "2002": 0}),
            COUNTS.assign(**{"2001": 0, "2002": 5})[::-1],
        ),
        (COUNTS.assign(released=100), COUNTS.assign(rec_year=2002, returned=[6, 7, 8, 9])[::-1]),
        (COUNTS.assign(count=100, group=[*"abcd"], rec_year=2002, recapture_count=[6, 7, 8, 9]),),
    ],
)
def test_counts_by_sex_and_reward(tables):
    tags = tb.read_tags(*tables).with_columns(["sex"])
    assert tags.releases[["sex", "reward"]].equals(
        COUNTS[["sex", "reward"]].astype({"reward": float})
    )
    assert tags.returned().tolist() == [6, 7, 8, 9]


def test_counts_whose_recaptures_do_not_give_the_column():
    back = pd.DataFrame({"release_year": [2001], "recapture_year": 2002, "returned": 30})
    tags = tb.read_tags(COUNTS.assign(released=100), back)
    assert "do not say which reward" in tags.warnings[0]
    with pytest.raises(tb.InputError, match="cannot tell apart"):
        tags.with_columns(["sex"])


def test_the_named_groups_of_program_mark(tmp_path):
    text = "/* glabel(1)=Adult males; glabel(2)=Adult females; */\n1001 3 4;\n1000 50 60;\n"
    (tmp_path / "a.inp").write_text(text)
    tags = tb.read_tags(tmp_path / "a.inp", first_period=2004).with_columns(["Sex"])
    assert tags.releases.groupby("Sex")["count"].sum().to_dict() == {"female": 64, "male": 53}


@pytest.mark.parametrize(
    ("heading", "low", "high", "amounts", "types"),
    [
        ("Reward ($)", "$5", "$1,000.00", [5, 1000], [""]),
        ("reward", None, 100, [0, 100], [""]),
        ("reward", "none", "50 €", [0, 50], [""]),
        ("Tag type", "$5", "$100", [5, 100], ["$100", "$5"]),
        ("Tag type", "standard", "high", None, ["high", "standard"]),
        ("Reward", "Low", "High", None, ["high", "standard"]),
        ("High reward?", "no", "yes", None, ["high", "standard"]),
        ("reward", 20, 20, None, [""]),
    ],
)
def test_rewards_as_amounts_or_levels(heading, low, high, amounts, types):
    values = [high if amount else low for amount in FISH["reward"]]
    tags = tb.read_tags(FISH.drop(columns="reward").assign(**{heading: values}))
    assert (sorted(set(tags.releases.get("reward", []))) or None) == amounts
    assert sorted(set(tags.releases["tag_type"])) == types
    assert tags.warnings == ()


def test_a_reward_that_was_paid_is_not_that_of_the_tag():
    paid = FISH["reward"].replace(0, 5).where(FISH["recapture_date"].notna())
    assert "reward" not in tb.read_tags(FISH.assign(reward=paid)).releases
    assert "reward" not in tb.read_tags(FISH).select(reward=100).releases
