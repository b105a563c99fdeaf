"""What `tagbayes init` makes of files that could mislead it."""

import re
from pathlib import Path

import pytest
from conftest import run

import tagbayes as tb

CASES = Path(__file__).parents[1] / "cases"


def starter(file, folder):
    run("init", file, "--out", folder / "a.toml")
    return (folder / "a.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "file",
    [
        "no-reward-code/seven_levels.csv",
        "reward-in-words-unused/tags.csv",
        "reward-per-tag-unused/tags.csv",
    ],
)
def test_rewards_take_the_place_of_a_prior_on_reporting(file, tmp_path):
    text = starter(CASES / file, tmp_path)
    assert "high_reward_reporting" in text
    assert "needed: the share of tags reported" not in text


def test_a_stray_date_is_not_suggested_as_the_end_of_the_study(tmp_path):
    folder = CASES / "stray-late-date"
    end = re.search(r'# study_end = "(.*?)"', starter(folder / "typo.csv", tmp_path))[1]
    assert end == str(tb.read_tags(folder / "clean.csv").study_end)
