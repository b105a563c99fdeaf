"""Recaptures find their releases where the file settles it, and many that do not are a fault."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.data.plausibility import review_tags, stopping_faults

CASES = Path(__file__).parents[1] / "cases"
OUT = pd.DataFrame(
    {
        "Tag no": [f"RD{k:04d}" for k in range(400)],
        "Project": ["lake", "river"] * 200,
        "Date tagged": "2015-04-07",
    }
)
BACK = pd.DataFrame(
    {
        "Tag no": OUT["Tag no"][:200],
        "Project": OUT["Project"][:200],
        "Date recaptured": pd.Timestamp("2015-05-02") + pd.to_timedelta(np.arange(200) * 5, "D"),
    }
)
NAMES = {"columns": {"tag_id": "Tag no", "programme": "Project"}}


def read(out=OUT, back=BACK, **options):
    return tb.read_tags(out, back, **NAMES, **options)


def mistyped(positions):
    back = BACK.copy()
    back.loc[positions, "Tag no"] += "9"
    return back


def kinds(tags):
    return [fault.kind for fault in stopping_faults(tags)]


@pytest.mark.parametrize("spelling", ["RD ", "rd  ", "RD-", "R D", "RD\u00a0"])
@pytest.mark.parametrize("side", ["out", "back"])
def test_spacing_does_not_matter(spelling, side):
    table = {"out": OUT, "back": BACK}[side]
    spaced = table.assign(**{"Tag no": table["Tag no"].str.replace("RD", spelling)})
    tags = read(**{side: spaced})
    assert tags.returns["release"].tolist() == list(range(200))
    assert review_tags(tags) == [] and "differ only in spacing" in " ".join(tags.notes)


def test_a_number_that_could_be_either_of_two_matches_neither():
    out, back = OUT.copy(), BACK.copy()
    out.loc[[0, 2, 4], "Tag no"] = ["A1 23", "A12 3", "7-15"]
    back.loc[[0, 2, 4], "Tag no"] = ["A123", "A12 3", "71-5"]
    tags = read(out, back)
    assert sorted(set(range(200)) - set(tags.returns["release"])) == [0, 4]


def test_even_one_is_counted_aloud():
    tags = read(back=mistyped([6]))
    (warning,) = review_tags(tags)
    assert "1 of the 200 recaptures" in warning and "(row 7)" in warning and not kinds(tags)


def test_many_are_a_fault_of_their_own_programme_and_time():
    back = mistyped(range(100, 140, 2))
    (fault,) = stopping_faults(tags := read(back=back))
    assert "20 of the 200" in fault.found and "20% of the returns of lake" in fault.found
    assert "reporting rates of lake by 0.800" in fault.remedy
    assert kinds(tags.select(programme="lake")) and not kinds(tags.select(programme="river"))
    assert not kinds(read(back=back, study_end="2016-06-30"))
    accepted = read(back=back, accept="unmatched recaptures")
    assert not kinds(accepted) and "20 of the 200" in review_tags(accepted)[0]


def test_most_can_be_of_other_fish_if_that_is_said():
    back = mistyped(range(150))
    with pytest.raises(tb.InputError, match=r'say accept = \["unmatched recaptures"\]'):
        read(back=back)
    assert read(back=back, accept=["unmatched recaptures"]).n_returned == 50


def test_an_unmatched_stray_date_does_not_prolong_the_study():
    back = mistyped([6])
    back.loc[6, "Date recaptured"] = pd.Timestamp("2025-06-01")
    assert read(back=back).study_end == BACK["Date recaptured"].max()


def test_a_batch_is_known_by_its_code_whatever_type_the_finder_gave():
    folder = CASES / "batch-returns-dropped-on-tag-type"
    tags = tb.read_tags(folder / "batches.csv", folder / "recoveries.csv")
    assert tags.n_returned == 233 and review_tags(tags) == []
    assert "48 rows of recaptures differ from their release in tag_type" in tags.notes[0]


BATCHES = pd.DataFrame(
    {
        "tag_id": ["K 11", "K 12", "K 13"],
        "release_date": ["2001-03-05", "2002-03-09", "2002-03-09"],
        "count": [900, 800, 700],
        "species": ["coho", "coho", "chum"],
        "region": ["upper", "upper", "lower"],
    }
)
FOUND = pd.DataFrame(
    {
        "tag_id": ["K11", "K 11", "K12", "K13", "K13"],
        "recapture_date": ["2002-08-01", "2003-07-11", "2003-09-20", "2003-01-15", "2004-02-17"],
        "count": [30, 12, 25, 9, 4],
        "species": ["coho", "chum", "", "coho", "chum"],
        "release_region": ["upper", "upper", "lower", "lower", "lower"],
    }
)


def test_nor_do_the_species_or_place_matter_beside_the_code():
    assert tb.read_tags(BATCHES, FOUND).recaptured().tolist() == [42, 25, 13]


def test_a_label_that_tells_batches_of_one_code_apart_must_match():
    out = BATCHES.assign(tag_id=["K11", "K12", "K12"]).drop(columns="region")
    back = FOUND.assign(tag_id=["K11", "K11", "K12", "K12", "K12"]).drop(columns="release_region")
    tags = tb.read_tags(out, back)
    assert tags.recaptured().tolist() == [42, 9, 4]
    assert "25 of the 80 recaptures" in str(*stopping_faults(tags))
    assert "would match but for their species" in str(*stopping_faults(tags))
