"""Tags found in a part of the catch, each of which stands for several returns."""

import numpy as np
import pandas as pd
import pytest
from test_column_meanings import case, fish, refusal, remedies

import tagbayes as tb
from tagbayes.data.expansion import expanded
from tagbayes.results.storage import assemble, read_tree, stored_data, write_tree

BATCHES = pd.DataFrame({"group": ["a", "b"], "release_year": [2001, 2002], "released": 900})
FOUND = pd.DataFrame({"group": [*"aab"], "recapture_year": [2002, 2003, 2003], "n": [30, 20, 40]})


def total(tags):
    return tags.n_returned, pytest.approx(expanded(tags.returns).sum())


def test_an_estimated_number_beside_each_tag(tmp_path):
    tags = case("expansion-factors-ignored", "batches.csv", "recoveries.csv")
    write_tree(assemble({}, tags, tags.account, {}), tmp_path / "t.nc")
    for each in (tags, tb.read_tags(tags.to_frame()), stored_data(read_tree(tmp_path / "t.nc"))):
        assert (each.n_released, total(each)) == (6000, (703, 2505))
    assert tags.warnings == ()


@pytest.mark.parametrize(
    "columns",
    [
        {"Sampling fraction": [0.5, 0.25, 0.2]},
        {"% of catch scanned": [50, 25, 20]},
        {"SampleRate": ["50%", "25%", "20%"]},
        {"Raising factor": [2, 4, 5]},
        {"Factor de expansión": [2, 4, 5]},
        {"Recoveries (expanded)": [60, 80, 200]},
        {"est_recoveries": [60, 80, 200], "prop_sampled": [0.5, 0.25, 0.2]},
    ],
)
def test_each_way_to_say_how_much_was_searched(columns):
    assert total(tb.read_tags(BATCHES, FOUND.assign(**columns))) == (90, 340)
    one = BATCHES.merge(FOUND.assign(**columns)).rename(
        columns={"released": "No. tagged", "n": "No. recaptured"}
    )
    assert total(tb.read_tags(one)) == (90, 340)


def test_single_fish_stay_single():
    table = fish()
    table["expansion"] = np.where(table["Recap date"].notna(), 2.5, np.nan)
    tags = tb.read_tags(table)
    assert (tags.n_released, total(tags)) == (300, (100, 250))


@pytest.mark.parametrize(
    ("tables", "returns"),
    [
        ([BATCHES.assign(sampling_fraction=[0.5, 0.2]), FOUND], 300),
        ([BATCHES, FOUND.assign(Multiplier=[2, 4, 5])], 340),
        ([BATCHES, FOUND.assign(Coverage=[0.5, 0.25, 0.2])], 340),
    ],
)
def test_a_column_in_doubt_is_asked_about(tables, returns):
    used, unused = remedies(refusal(*tables))
    assert total(tb.read_tags(*tables, **used)) == (90, returns)
    assert total(tb.read_tags(*tables, **unused)) == (90, 90)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"expansion": None}, "has no values"),
        ({"expansion": [2, None, 5]}, "row 2, column 'expansion'"),
        ({"expansion": [0.5, 0.25, 0.2]}, 'sampling_fraction = "expansion"'),
        ({"expansion": [50, 25, 20]}, "2,800 returns of 1,800 fish"),
        ({"sample rate": [2, 4, 5]}, 'expansion = "sample rate"'),
        ({"pct_sampled": [0.5, 0.25, 0.2]}, "a percentage or a proportion"),
        ({"expansion": [2, 4, 5], "sampling_fraction": 0.5}, "disagree"),
        ({"Fish scanned": [500, 400, 300], "Total catch": 2000}, "add a column sampling_fraction"),
    ],
)
def test_what_cannot_be_an_expansion(columns, words):
    assert words in refusal(BATCHES, FOUND.assign(**columns))


def test_other_estimates_and_factors_are_left_alone():
    others = {"Estimated weight": [2, 4, 5], "Condition factor": 1.1, "Sample no": [7, 9, 8]}
    assert total(tb.read_tags(BATCHES, FOUND.assign(**others))) == (90, 90)


def test_expanded_numbers_that_are_named_as_the_count_bring_a_warning():
    files = "expansion-factors-ignored", "batches.csv", "recoveries.csv"
    tags = case(*files, recapture_columns={"count": "estimated_number"})
    assert total(case(*files, **remedies(tags.warnings[0])[0])) == (703, 2505)


def test_a_tag_file_holds_the_expanded_returns(tmp_path):
    out = BATCHES.drop(columns="release_year").assign(date=["2001-Q1", "2002-Q1"], length=50)
    back = FOUND.drop(columns="recapture_year").assign(date=["2002-Q2", "2003-Q1", "2003-Q3"])
    tags = tb.read_tags(out, back.assign(expansion=[2, 4, 5]))
    with pytest.warns(tb.TagBayesWarning) as caught:
        tags.to_tag(tmp_path / "t.tag")
    assert any("too narrow" in str(each.message) for each in caught)
    assert tb.read_tags(tmp_path / "t.tag").n_returned == 340
