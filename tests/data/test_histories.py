"""Encounter histories, in .inp files and in tables."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.data.plausibility import review_tags

CASES = Path(__file__).parents[1] / "cases"


def live_and_dead(seen, occasions=5, fish=600, found=0.5):
    """Simulate each fish's history. It is `seen` alive, and `found` dead, with these chances."""
    rng, histories = np.random.default_rng(2), []
    for first in rng.integers(occasions, size=fish):
        pairs, alive = ["00"] * occasions, True
        for k in range(first, occasions):
            if alive:
                live, alive = k == first or rng.random() < seen, rng.random() < 0.7
                pairs[k] = f"{live:d}{not alive and rng.random() < found:d}"
        histories.append("".join(pairs))
    return histories


def tally(histories):
    return pd.DataFrame(Counter(histories).items(), columns=["Encounter history", "N"])


def as_inp(folder, text):
    (folder / "a.inp").write_text(text if isinstance(text, str) else lines_of(text))
    return folder / "a.inp"


def lines_of(histories):
    return "".join(f"{history} {n};\n" for history, n in Counter(histories).items())


def recoveries(tags):
    """Count the returns by year of release and of return."""
    back = tags.returns
    years = tags.years(tags.releases.iloc[back["release"]]), tags.years(back)
    return back["count"].groupby(list(years)).sum().to_dict()


def expected(histories, first_year):
    dead = (h for h in histories if "1" in h[1::2])
    return Counter((first_year + h[::2].index("1"), first_year + h[1::2].index("1")) for h in dead)


TRACKED = live_and_dead(seen=1, found=1)
KNOWN_FATES = {
    "plain": TRACKED,
    "few": ["101010", "101100", "110000", "001010", "101000"],
    "out of range for a while": [*TRACKED[:40], *["1000101100", "1000001010"] * 10],
    "one slip": [*TRACKED, "1001000000"],
    "deaths as 01": [h.replace("1011", "1001") for h in TRACKED],
    "one interval": ["10"] * 40 + ["11"] * 9,
    "each interval apart": ["1000"] * 90 + ["1100"] * 25 + ["0010"] * 70 + ["0011"] * 20,
}


@pytest.mark.parametrize("way", KNOWN_FATES)
def test_known_fates_are_refused(way, tmp_path):
    for source in (as_inp(tmp_path, KNOWN_FATES[way]), tally(KNOWN_FATES[way])):
        with pytest.raises(tb.InputError, match=r'known fates.*histories = "live-dead"'):
            tb.read_tags(source)


def test_known_fates_are_not_fitted(tmp_path):
    analysis = CASES / "known-fate-as-recoveries/analysis.toml"
    assert "known fates" in run("fit", analysis, "--out", tmp_path / "results", status=2)


def test_fish_that_were_never_missed_can_be_declared_live_dead(tmp_path):
    histories = live_and_dead(seen=1)
    for source in (as_inp(tmp_path, histories), tally(histories)):
        tags = tb.read_tags(source, first_period=1995, histories="live-dead")
        assert recoveries(tags) == expected(histories, 1995)


@pytest.mark.parametrize("seen", [0, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("fish", [150, 2000])
def test_recoveries_are_read_with_or_without_live_recaptures(seen, fish, tmp_path):
    histories = live_and_dead(seen, fish=fish)
    for source in (as_inp(tmp_path, histories), tally(histories)):
        tags = tb.read_tags(source, first_period=1995)
        assert (tags.n_released, str(tags.study_end)) == (fish, "1999-12-31")
        assert recoveries(tags) == expected(histories, 1995)
        assert tags.release_at == "start"


def test_histories_as_rmark_keeps_them():
    path = CASES / "live-dead-histories-in-table/histories.csv"
    said = run("check", path)
    assert "2,000" in said and "over 5 occasions" in said and "--set first_period=2004" in said
    for source in (path, pd.read_csv(path)):  # pandas drops the leading zeros
        tags = tb.read_tags(source, first_period=2011)
        assert list(tags.account.used) == [tags.n_released, tags.n_returned] == [2000, 383]
        assert recoveries(tags)[2013, 2015] == 12
        assert review_tags(tags) == []


RINGED = live_and_dead(0.3)
EACH = pd.DataFrame({"ch": RINGED, "sex": ["F", "M", "M"] * 200, "weight": np.arange(600) % 37 + 9})
BY_SEX = EACH.groupby(["ch", "sex"]).size().rename("freq").reset_index()
WIDE = BY_SEX.pivot_table("freq", "ch", "sex", fill_value=0).astype(int).reset_index()


@pytest.mark.parametrize(
    "table",
    [
        EACH,
        BY_SEX,
        BY_SEX.set_axis(["Historia", "Sexo", "Cantidad"], axis=1),
        BY_SEX.rename(columns={"ch": "Zq"}),
        BY_SEX.assign(ch=BY_SEX["ch"].astype(int)),
        BY_SEX.assign(ch=BY_SEX["ch"].astype(float)),
        BY_SEX.assign(ch="'" + BY_SEX["ch"]),
    ],
)
def test_the_same_histories(table):
    tags = tb.read_tags(table, first_period=1995)
    assert (tags.n_released, recoveries(tags)) == (600, expected(RINGED, 1995))


def test_groups_in_a_table():
    fish = tb.read_tags(BY_SEX).with_columns("sex").releases
    assert fish.groupby("sex")["count"].sum().to_dict() == {"F": 200, "M": 400}
    with pytest.raises(tb.InputError, match=r'group_counts = \["F", "M"\]'):
        tb.read_tags(WIDE)
    for tags in (
        tb.read_tags(WIDE, group_counts=["F", "M"]),
        tb.read_tags(BY_SEX.rename(columns={"sex": "group"})),
    ):
        assert tags.by_programme()["released"].to_dict() == {"F": 200, "M": 400}
        assert recoveries(tags) == expected(RINGED, 2001)


def test_a_count_under_a_strange_heading_is_asked_about():
    table = BY_SEX.rename(columns={"freq": "birds"})
    with pytest.raises(tb.InputError, match='count = "birds"'):
        tb.read_tags(table)
    assert tb.read_tags(table, columns={"count": "birds"}).n_released == 600


def test_a_tally_without_its_frequencies_is_not_a_row_for_each_fish():
    table = tally(RINGED).drop(columns="N")
    with pytest.raises(tb.InputError, match="Add a column freq"):
        tb.read_tags(table)
    assert tb.read_tags(table, columns={"count": ""}).n_released == len(set(RINGED))


def test_a_named_column_of_histories_is_read_whatever_else_the_table_has():
    table = EACH.rename(columns={"ch": "Zq"}).assign(release_year=1990, recapture_year=1991)
    tags = tb.read_tags(table, columns={"history": "Zq"})
    assert recoveries(tags) == expected(RINGED, 2001)


def test_losses_on_capture_in_a_table():
    table = pd.DataFrame({"ch": ["1001", "1000", "1000", "1010"], "freq": [5, 50, -3, -2]})
    tags = tb.read_tags(table)
    assert (tags.n_released, recoveries(tags)) == (57, {(2001, 2001): 2, (2001, 2002): 5})


LONG = live_and_dead(0, occasions=9)


@pytest.mark.parametrize(
    ("histories", "message"),
    [
        (["1001", "1.001E+11", "1000"], "row 2.*as text"),
        ([h[:15].ljust(len(h), "0") for h in (h.lstrip("0") for h in LONG)], "15 digits"),
        (["100100", "0011", "100000"], "row 2.*6 digits"),
        (["1001", "1101", "1000"], "row 2.*not a live-dead history"),
        (["1011", "1110", "0101"], "live recaptures alone"),
        (["1001", "11E0", "1000"], "row 2.*not a live-dead history"),
        (["1001", "", "1000"], "row 2.*not a live-dead history"),
    ],
)
def test_damaged_histories(histories, message):
    with pytest.raises(tb.InputError, match=message):
        tb.read_tags(pd.DataFrame({"ch": histories, "freq": 3}))


def test_long_histories_that_kept_their_digits():
    tags = tb.read_tags(pd.DataFrame({"ch": map(int, LONG)}))
    assert recoveries(tags) == expected(LONG, 2001)


@pytest.mark.parametrize("setting", [{"first_period": 2001}, {"group_counts": ["a"]}])
def test_settings_for_histories_are_refused_elsewhere(setting):
    with pytest.raises(tb.InputError, match=f"Remove {min(setting)}"):
        tb.read_tags(CASES / "matrix-minus-one-fill/matrix.csv", **setting)


@pytest.mark.parametrize(
    ("text", "groups", "fish"),
    [
        ((CASES / "wrong-mark-covariate-as-group/test.inp").read_text(), 2, 7),
        ("110000 14 412;\n100100 9 388;\n100000 120 405;\n001001 6 371;\n001000 95 398;", 1, 244),
        ("1100 12 9 2;\n1001 7 8 3;\n1000 80 75 1;\n0010 90 60 4;", 2, 341),
        ("1100 12 41;\n1001 0 38;\n1000 80 44;", 1, 92),
    ],
)
def test_a_whole_number_covariate_is_not_a_group(text, groups, fish, tmp_path):
    with pytest.raises(tb.InputError, match=rf"groups or covariates.*/\* groups={groups} \*/"):
        tb.read_tags(as_inp(tmp_path, text))
    tags = tb.read_tags(as_inp(tmp_path, f"/* groups={groups} */\n{text}"))
    assert (tags.n_released, len(tags.programmes)) == (fish, groups)


def test_groups_that_are_plainly_counts_need_no_comment(tmp_path):
    text = "1100 12 9 0;\n1001 7 8 3;\n1000 80 75 31;\n0010 90 60 44;"
    released = tb.read_tags(as_inp(tmp_path, text)).by_programme()["released"]
    assert released.tolist() == [189, 152, 78]


def test_the_examples_of_program_mark(data):
    folder = data / "mark-examples"
    sums = np.loadtxt(folder / "ld1.inp", comments=";", usecols=(1, 2)).sum(axis=0)
    assert tb.read_tags(folder / "ld1.inp").by_programme()["released"].tolist() == sums.tolist()
    with pytest.raises(tb.InputError, match="look like known fates"):
        tb.read_tags(folder / "blckduck.inp")
    for name in ("dipper.inp", "dipper.csv"):
        with pytest.raises(tb.InputError, match="live recaptures alone"):
            tb.read_tags(folder / name)
