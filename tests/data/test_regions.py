"""The regions of releases and returns, from every layout of tags."""

import shutil

import pandas as pd
import pytest

import tagbayes as tb

FISH = pd.DataFrame(
    {
        "tag": ["a", "b", "c", "d"],
        "release_date": "2010-03-01",
        "release_area": ["N", "N", "S", "S"],
        "release_lat": [5, 5, -5, -5],
        "release_lon": [170, -170, 170, 170],
        "recapture_date": ["2010-09-01", "2011-01-05", "2011-02-02", ""],
        "where": ["S", "", "N", ""],
        "recapture_lat": [-3, None, 40, None],
        "recapture_lon": [-175, None, 170, None],
        "fleet": ["net", "line", "net", ""],
    }
)
BOXES = {
    "north": {"latitude": [0, 20], "longitude": [160, -160]},
    "south": [
        {"latitude": [-20, 0], "longitude": [160, 180]},
        {"lat": [-20, 0], "lon": [180, 200]},
    ],
}


@pytest.mark.parametrize(
    "heading", ["recapture_region", "Recap Area", "Recovery region", "zona de recaptura"]
)
def test_ordinary_headings_give_the_region_of_recapture(heading):
    tags = tb.read_tags(FISH.rename(columns={"where": heading}))
    assert tags.returns["region"].tolist() == ["S", "", "N"]
    assert tb.read_tags(tags.to_frame()).returns["region"].tolist() == ["S", "", "N"]


def test_a_table_of_recaptures_or_of_captures_has_its_own_regions():
    out = FISH[["tag", "release_date", "release_area"]].set_axis(["tag", "date", "area"], axis=1)
    back = FISH[["tag", "recapture_date", "where"]].set_axis(out.columns, axis=1)[:3]
    log = pd.concat([out.assign(type="release"), back.assign(type="recapture")])
    for tags in (tb.read_tags(out, back), tb.read_tags(log)):
        assert tags.releases["region"].tolist() == ["N", "N", "S", "S"]
        assert tags.returns["region"].tolist() == ["S", "", "N"]


def test_positions_are_sorted_into_boxes_across_the_date_line():
    tags = tb.read_tags(FISH, region_boxes=BOXES)
    assert tags.releases["region"].tolist() == ["north", "north", "south", "south"]
    assert tags.returns["region"].tolist() == ["south", "", ""]
    assert any("row 3" in each and "in no box" in each for each in tags.warnings)


def test_fleets_give_a_region_only_to_returns_without_one():
    named = {"recapture_region": "where"}
    tags = tb.read_tags(FISH, columns=named, fleet_regions={"N": ["Line", "net"]})
    assert tags.returns["region"].tolist() == ["S", "N", "N"]
    tags = tb.read_tags(FISH, fleet_regions={1: "net"})
    assert tags.returns["region"].tolist() == ["1", "", "1"]
    assert "none for line" in tags.reading["Region of a return"]


def test_one_number_released_in_two_regions_within_days_is_two_fish():
    out = {"tag": ["a", "a", "b"], "date": ["2010-03-01", "2010-03-02", "2010-03-02"]}
    back = {"tag": ["a", "b", "Total returns"], "date": ["2011-01-01", "no date", "2"]}
    tags = tb.read_tags(pd.DataFrame(out).assign(area=["N", "S", "S"]), pd.DataFrame(back))
    assert (tags.account.returns_read, tags.n_released, tags.n_returned) == (2, 1, 1)


def test_a_tag_file_keeps_the_regions_of_fleets_or_says_that_it_cannot(tmp_path):
    fish, path = FISH.assign(release_length=50), tmp_path / "out.tag"
    tb.read_tags(fish, fleet_regions={"S": "net", "N": "line"}).to_tag(path)
    assert sorted(tb.read_tags(path).returns["region"]) == ["1", "2", "2"]
    with pytest.warns(tb.TagBayesWarning, match="regions of recapture are left out"):
        tb.read_tags(fish, columns={"recapture_region": "where"}).to_tag(path)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (FISH, {"fleet_regions": {"net": "N"}}, "lists the fleets of each region"),
        (FISH, {"fleet_regions": {"N": "net", "S": "net"}}, "'net' is in both"),
        (FISH, {"region_boxes": {"N": [0, 5]}}, r"region_boxes\.N.*latitude = \[south"),
        (FISH.drop(columns="recapture_lat"), {"region_boxes": BOXES}, "recapture_latitude"),
        (FISH.assign(release_lat=530), {"region_boxes": BOXES}, "row 1.*decimal degrees"),
    ],
)
def test_bad_regions_are_explained(table, settings, message):
    with pytest.raises(tb.InputError, match=message):
        tb.read_tags(table, **settings)


def test_the_frq_beside_a_tag_file_gives_the_regions_that_the_assessment_lists(data, tmp_path):
    tags = tb.read_tags(data / "skj-2022/skj.tag")
    listed = pd.read_csv(data / "skj-2022/fisheries.csv", dtype=str).set_index("fishery")["area"]
    assert tags.returns["region"].tolist() == tags.returns["fleet"].map(listed).tolist()
    grouped = tags.group_fleets({"all": "rest"})
    assert grouped.returns["region"].tolist() == tags.returns["region"].tolist()
    shutil.copy(data / "skj-2022/skj.tag", tmp_path)
    shutil.copy(next((data / "skj-2014").glob("*.frq")), tmp_path / "other.frq")
    other = tb.read_tags(tmp_path / "skj.tag")
    assert "region" not in other.returns and "other.frq does not match" in other.notes[-1]
