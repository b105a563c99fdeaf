"""The review before a fit warns of what is wrong, and of nothing in sound data."""

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.data.fates import counted_as_killed
from tagbayes.data.plausibility import review_tags


def study(seed=0, n=900, Z=0.5, years=6):
    """Simulate three years of releases, of which 40% would come back if watched for ever."""
    rng = np.random.default_rng(seed)
    released = np.datetime64("2005-01-01") + rng.integers(0, 1095, n).astype("m8[D]")
    caught = released + rng.exponential(365 / Z, n).astype(int).astype("m8[D]")
    back = (rng.random(n) < 0.4) & (caught < np.datetime64(f"{2005 + years}-01-01"))
    table = {"programme": rng.choice(["A", "B"], n, p=[0.8, 0.2]), "release_date": released}
    table |= {"release_length": rng.integers(35, 75, n).astype(float)}
    return pd.DataFrame(
        table | {"recapture_date": np.where(back, caught, np.datetime64("NaT", "D"))}
    )


FISH = study()
BACK = FISH["recapture_date"].notna()
FIRST = BACK.idxmax()


def changed(column, where, values):
    return FISH.assign(**{column: FISH[column].mask(where, values)})


def fates(heading, alive, dead, at_large=""):
    return FISH.assign(**{heading: np.where(BACK, np.where(FISH.index % 2, alive, dead), at_large)})


ALIVE = f"{(BACK & (FISH.index % 2 == 1)).sum()} of the {BACK.sum()} returns were released alive"
FAULTS = {
    "a late recapture": (
        changed("recapture_date", FISH.index == FIRST, pd.Timestamp("2016-02-03")),
        f"date in row {FIRST + 1} (2016-02-03) lies years after",
    ),
    "an early release": (
        changed("release_date", FISH.index == 7, pd.Timestamp("1996-02-03")),
        "release date in row 8 (1996-02-03) lies years before",
    ),
    "a small programme in mm": (
        changed("release_length", FISH["programme"] == "B", FISH["release_length"] * 10),
        "in programme B are far from the typical one",
    ),
    "recaptures in inches": (
        FISH.assign(recapture_length=(FISH["release_length"] / 2.54 + 2).where(BACK)),
        "Recapture lengths are typically 0.4",
    ),
    "an unknown unit": (
        FISH.rename(columns={"release_length": "Length (Zoll)"}),
        "If 'Zoll' is another unit",
    ),
    "a year lost": (
        changed("recapture_date", FISH["recapture_date"].dt.year == 2008, pd.NaT),
        "no returns in 2008, yet",
    ),
    "a column left out": (
        pd.DataFrame({"year": [2001], "tagged": [500], "2001": [40], "2003": [4]}),
        "no column for 2002",
    ),
    "whole batches returned": (
        pd.DataFrame({"date": [2001, 2002], "No. tagged": [500, 400], "rec_date": [2002, 2003]}),
        "Every fish is read as returned",
    ),
    "dates once a trip": (
        changed("release_date", FISH.index % 4 > 0, pd.NaT),
        "75% of the fish",
    ),
    "disposition codes": (fates("Disposition", "R", "K"), ALIVE),
    "a question": (fates("Kept?", "no", "yes"), ALIVE),
    "a status": (fates("Status", "Released", "Harvested", "At large"), ALIVE),
    "in Spanish": (fates("Destino", "liberado vivo", "muerto"), ALIVE),
    "in Japanese": (fates("備考", "再放流", "水揚げ"), ALIVE),
    "remarks": (fates("Comments", "released", "kept"), ALIVE),
    "dead at tagging": (
        FISH.assign(condition=np.where(~BACK & (FISH.index % 30 == 0), "dead", "good")),
        "marked as dead or kept by column 'condition'",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_has_one_warning(fault):
    table, words = FAULTS[fault]
    tags = tb.read_tags(table)
    (warning,) = review_tags(tags) + counted_as_killed(tags)
    assert words in warning


def test_remarks_that_name_only_releases_leave_the_other_fates_in_doubt():
    tags = tb.read_tags(fates("Comments", "released", ""))
    (warning,) = review_tags(tags)
    assert "read as unknown fates" in warning and ALIVE in counted_as_killed(tags)[0]


def test_a_warning_goes_with_the_fish_that_it_concerns():
    tags = tb.read_tags(FAULTS["a small programme in mm"][0])
    assert review_tags(tags.select(programme="A")) == []


def test_what_is_said_of_every_release_is_no_fate():
    assert review_tags(tb.read_tags(FISH.assign(status="released", condition="alive"))) == []


@pytest.mark.parametrize(
    ("species", "priors", "words"),
    [
        ("Thunnus albacares", {"library": "wcpo-bigeye"}, "are for bigeye tuna"),
        ("yellowfin sole", {"library": "wcpo-yellowfin"}, "are for yellowfin tuna"),
        ("Listado", {"library": "wcpo-skipjack"}, ""),
        ("YFT", {"library": "wcpo-yellowfin-otolith-growth"}, ""),
        ("cod", {"Linf": 42, "K": 0.3}, "released above Linf = 42 cm"),
        ("cod", {"Linf": 950, "K": 0.3}, "no fish was released above 74 cm"),
    ],
)
def test_priors_that_do_not_suit_the_fish(species, priors, words):
    tags = tb.read_tags(FISH.assign(species=species))
    model = tb.Attrition(tags, size_classes=[40], F="1", priors=priors | {"reporting": 0.8})
    warnings = " ".join(w for w in model.check()["warnings"] if not w.startswith("M at <40 cm"))
    assert words in warnings if words else not warnings


def test_clean_simulated_studies_have_no_warning(small_model):
    designs = [(n, Z, years) for n in (60, 400, 3000) for Z in (0.2, 0.7, 2.5) for years in (4, 9)]
    studies = [tb.read_tags(study(seed, *design)) for seed, design in enumerate(designs)]
    assert [w for tags in [*studies, small_model.data] for w in review_tags(tags)] == []


@pytest.mark.parametrize(
    ("names", "fish", "returns"),
    [
        ("skj-2014/skj.tag", 314_555, 50_087),
        ("skj-2022/skj.tag", 383_387, 63_305),
        ("skj-2022/tag_releases.csv skj-2022/tag_recaptures.csv", 383_387, 63_305),
        ("yft-2023/yft.tag", 99_594, 22_877),
        ("iotc-bigeye/iotc_bigeye.csv", 36_001, 5830),
        ("ss3-test-model/data_boot_new.ss", 4442, 898),
        ("double-tags/kelp_bass.csv", 673, 116),
        ("double-tags/rock_lobster.csv", 119, 119),
        ("fishmethods/hoenig/releases.csv fishmethods/hoenig/returns.csv", 2881, 282),
        ("fishmethods/jiang/releases.csv fishmethods/jiang/returns.csv", 12_901, 1878),
        ("fishmethods/bonito/growth.csv", 138, 138),
        ("fishmethods/rig/growth.csv", 114, 114),
        ("fishmethods/skipjack/growth.csv", 247, 247),
    ],
)
def test_real_files_have_no_false_warning(data, names, fish, returns):
    tags = tb.read_tags(*(data / name for name in names.split()))
    assert (round(tags.n_released), round(tags.n_returned)) == (fish, returns)
    assert [w for w in review_tags(tags) if "several species" not in w] == []
