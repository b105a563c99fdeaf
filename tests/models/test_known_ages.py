"""Ages at release in each shape of table, against returns worked out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows, run

import tagbayes as tb
from tagbayes.cli.analysis import Analysis

CASES = Path(__file__).parents[1] / "cases"
YEARS, FISH = range(2001, 2007), 400_000
MODEL = {"age_classes": [3], "F": "1", "mixing": 0, "likelihood": "multinomial", "step": "year"}
MODEL |= {"clock": "calendar", "priors": {"reporting": 1}}


def batches(day="", waited=0.0):
    """Returns where F is 0.3, and M falls from 0.6 to 0.15 in the year that a fish turns 3."""
    table = []
    for start in YEARS[:3]:
        for age in (1, 2, 4):
            alive = FISH
            for year in range(start, YEARS.stop):
                Z = 0.3 + (0.6 if age + year - start < 3 else 0.15)
                died = alive * -np.expm1(-Z * (1 - waited * (year == start)))
                table.append((f"{start}{day}", age, FISH, year, round(died * 0.3 / Z)))
                alive -= died
    names = ["Date tagged", "Age at tagging", "No. tagged", "Year recaptured", "No. recaptured"]
    return pd.DataFrame(table, columns=names)


def as_matrix(table):
    keys = ["Date tagged", "Age at tagging", "No. tagged"]
    return table.pivot(index=keys, columns="Year recaptured", values="No. recaptured").reset_index()


def as_fish(table, heading):
    left = table.groupby(["Date tagged", "Age at tagging"], as_index=False)["No. recaptured"].sum()
    fish = pd.concat([table, left.assign(**{"No. recaptured": FISH - left["No. recaptured"]})])
    names = {"No. recaptured": "count", "Age at tagging": heading}
    return fish.drop(columns="No. tagged").rename(columns=names)


def as_two_tables(table):
    releases = table[["Date tagged", "Age at tagging", "No. tagged"]].drop_duplicates()
    releases = releases.rename(columns={"Age at tagging": "Age"})
    return tb.read_tags(releases, recaptures=table.drop(columns="No. tagged"))


def in_months(table):
    fish = as_fish(table, "Age (months)")
    return tb.read_tags(fish.assign(**{"Age (months)": 12 * fish["Age (months)"]}))


def assert_recovers(model, M=(0.6, 0.15), F=0.3, rel=3e-3):
    fit = model.fit("mle", progress=False)
    assert rows(fit, "M")["estimate"].to_numpy() == pytest.approx(M, rel=rel)
    assert rows(fit, "F")["estimate"].item() == pytest.approx(F, rel=rel)
    return fit


def test_a_matrix_with_ages_needs_no_growth():
    model = Analysis.read(CASES / "known-ages-in-table" / "analysis.toml").model()
    assert_recovers(model, (0.7, 0.2), 0.25, rel=0.01)


@pytest.mark.parametrize(
    "read",
    [
        tb.read_tags,
        as_two_tables,
        in_months,
        lambda table: tb.read_tags(as_matrix(table)),
        lambda table: tb.read_tags(as_fish(table, "Edad")),
        lambda table: tb.read_tags(as_fish(table, "年齢")),
        lambda table: tb.read_tags(as_fish(table, "rings"), columns={"release_age": "rings"}),
        lambda table: tb.read_tags(tb.read_tags(as_matrix(table)).to_frame()),
    ],
    ids="batches two-tables months matrix spanish japanese named written".split(),
)
def test_every_shape_of_table(read):
    tags = read(batches())
    assert tags.n_released == 9 * FISH
    assert_recovers(tb.Attrition(tags, release_at="start", **MODEL))


@pytest.mark.filterwarnings("ignore::tagbayes.TagBayesWarning")
def test_whole_ages_turn_with_the_year(tmp_path):
    tags = tb.read_tags(as_fish(batches("-10-01", waited=0.751), "Age"))
    assert_recovers(tb.Attrition(tags, **MODEL)).save(tmp_path / "fit.nc")
    assert_recovers(tb.load(tmp_path / "fit.nc").model)


def test_fish_without_an_age_are_accounted_for():
    fish = as_fish(batches(), "Age")
    unaged = (fish["Age"] == 4) & (fish["Date tagged"] == "2001")
    model = tb.Attrition(fish.assign(Age=fish["Age"].mask(unaged)), release_at="start", **MODEL)
    assert "Set aside: 400,000 fish that have no release_age." in model.check()["warnings"]
    with pytest.warns(tb.TagBayesWarning, match="no release_age"):
        assert_recovers(model)


def test_ages_that_are_not_fit_for_use_are_left_unread():
    fish = as_fish(batches(), "Age")
    returned, age = fish["Year recaptured"].notna(), fish["Age"]
    for table, note in (
        (fish.assign(Age=age.where(returned)), ""),
        (fish.assign(Age=age.where(returned | (age == 1))), "filled in at recapture"),
        (fish.assign(Age=age.where(age == 1), length=40), "Only 1,200,000 of the 3,600,000"),
        (fish.assign(Age=age.map({1: "young", 2: "young", 4: "old"})), "is not a number"),
        (fish.rename(columns={"Age": "Age at recapture"}), ""),
    ):
        tags = tb.read_tags(table)
        assert "release_age" not in tags.releases
        assert note in " ".join(tags.notes)
    assert "release_age" not in tb.read_tags(fish, columns={"release_age": ""}).releases


def test_a_formula_that_names_the_column_is_told_both_ways_to_use_it():
    file = CASES / "column-named-age" / "analysis.toml"
    said = run("check", file, status=2)
    assert "age_classes = [3, 4, 5]" in said
    assert "write release_age in place of age" in said
    tags = tb.read_tags(file.with_name("tags.csv"), study_end="2019-12-31")
    given = {"step": "year", "priors": {"reporting": 0.5}}
    with pytest.raises(tb.InputError, match="give the ages at which it changes"):
        tb.Brownie(tags, M="Age", **given)
    ageing = tb.Attrition(tags, M="Age", age_classes=[3, 4, 5], **given)
    assert ageing.design_of_M().grid.dims == ("age",)
    for_life = tb.Attrition(tags, M="release_age", **given).design_of_M().grid.space
    assert list(for_life.levels.labels["release_age"]) == ["2", "3", "4", "5"]


def test_a_column_of_labels_called_age_can_be_used():
    fish = as_fish(batches(), "AGE")
    fish["AGE"] = fish["AGE"].map({1: "young", 2: "young", 4: "old"})
    given = MODEL | {"age_classes": None, "release_at": "start"}
    with pytest.raises(tb.InputError, match="release_age in place of age for the column 'AGE'"):
        tb.Attrition(fish, M="AGE", **given)
    space = tb.Attrition(fish, M="release_age", **given).design_of_M().grid.space
    assert list(space.levels.labels["release_age"]) == ["old", "young"]


def test_a_slip_among_the_ages_is_named_by_the_model_that_needs_them():
    fish = as_fish(batches(), "Age").astype({"Age": str}).reset_index(drop=True)
    fish.loc[3, "Age"] = "about 2"
    with pytest.raises(tb.InputError, match=r"age_classes need ages.*'about 2' is not a number"):
        tb.Attrition(fish, **MODEL).check()
    growth = {"priors": {"reporting": 1, "Linf": 80, "K": 0.3, "t0": 0}}
    model = tb.Attrition(fish.assign(length=30), **MODEL | growth)
    assert any("from lengths" in each and "about 2" in each for each in model.check()["warnings"])
