"""Files whose habits can pass for data, and clean ones that resemble them."""

import numpy as np
import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.data.plausibility import review_tags

AGES = np.arange(2, 12)


@pytest.fixture(scope="module")
def log():
    """Twelve trips of 20 fish, of which every fourth comes back."""
    k = np.arange(240)
    out = pd.Timestamp("2014-04-03") + pd.to_timedelta(k // 80 * 365 + k // 20 % 4 * 8, "D")
    back = (out + pd.to_timedelta(30 + k * 37 % 900, "D")).where(k % 4 == 0)
    table = {"Tag": [f"B{4100 + i}" for i in k], "Date tagged": out.strftime("%Y-%m-%d")}
    table |= {"TL (cm)": 35 + k * 7 % 30, "Date recaptured": back.strftime("%Y-%m-%d")}
    return pd.DataFrame(table)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save


def assert_the_log(tags, log):
    assert (tags.n_released, tags.n_returned) == (240, 60)
    assert str(tags.study_end) == log["Date recaptured"].max()
    assert review_tags(tags) == []


@pytest.mark.parametrize(
    "foot",
    [
        "Printed,2024-03-02\n",
        "\nNotes:\n1),Lengths are to the nearest mm\nExported by JM,,,2023-03-02\n",
        "Mise à jour le,2024-03-02\nPage 1 of 1\n",
    ],
)
def test_a_footer_is_no_fish_and_does_not_end_the_study(log, saved, foot):
    assert_the_log(tb.read_tags(saved(log.to_csv(index=False) + foot)), log)


def test_a_place_that_begins_as_a_footer_does_is_data(log):
    table = log.assign(Area="Page Creek")[["Area", "Date tagged", "Date recaptured"]]
    assert_the_log(tb.read_tags(table), log)


@pytest.mark.parametrize("first", ["Tag", "Date tagged"])
@pytest.mark.parametrize("label", ["{}", "Spring survey {}"])
def test_labels_between_the_fish_become_a_column(log, saved, first, label):
    table = log[[first, *log.columns.drop(first)]]
    parts = table.groupby(log["Date tagged"].str[:4])
    body = (f"{label.format(y)}\n{rows.to_csv(index=False, header=False)}" for y, rows in parts)
    path = saved(",".join(table) + "\n" + "".join(body))
    assert_the_log(tb.read_tags(path), log)
    tags = tb.read_tags(path, columns={"programme": "section"})
    assert tags.releases.groupby("programme").size().to_dict() == {
        label.format(year): 80 for year in (2014, 2015, 2016)
    }


def test_labels_among_ages_tell_the_curves_apart(saved):
    falls = {"Upper river": 0.4, "Lower river": 0.9}
    catches = {river: np.rint(900 * np.exp(-Z * (AGES - 2))) for river, Z in falls.items()}
    lines = ["Age,Number"]
    for river, catch in catches.items():
        lines += [river, *(f"{age},{n:g}" for age, n in zip(AGES, catch, strict=True))]
    frame = tb.read_catch_at_age(saved("\n".join(lines))).frame
    assert frame.groupby("curve")["count"].sum().to_dict() == {
        river: catch.sum() for river, catch in catches.items()
    }


def test_a_word_for_a_date_is_no_label_where_fish_too_stand_alone(log):
    table = log[["Date tagged", "Date recaptured"]].iloc[np.r_[0:240:4, 1:20:4, 0:40:4]].copy()
    table.iloc[61, 0] = "early spring"
    with pytest.raises(tb.InputError, match=r"row 62.*'early spring' is not a date"):
        tb.read_tags(table)


def test_a_number_within_each_haul_is_no_count():
    age = np.repeat(AGES, np.rint(90 * np.exp(-0.5 * (AGES - 2))).astype(int))
    k = np.arange(len(age))
    ages = tb.read_catch_at_age(pd.DataFrame({"Haul": k % 9, "Number": k // 9 + 1, "Age": age}))
    assert ages.frame["count"].sum() == len(age)
    assert "'Number' holds serial numbers" in ages.notes[0]


def test_a_count_is_known_by_its_values(saved):
    rows = "2015-04-13,480,\n2015-04-13,2,2015-08-20\n2016-04-19,610,\n2016-04-19,3,2016-07-30\n"
    path = saved("Release date,Amount,Recapture date\n" + rows)
    with pytest.raises(tb.InputError, match=r'count = "Amount".*to tagbayes\.read_tags'):
        tb.Attrition(path, priors={"reporting": 1})
    assert tb.read_tags(path, columns={"count": "Amount"}).n_released == 1095


def test_a_whole_trip_in_the_wrong_year_is_named(log):
    table = log.copy()
    table.loc[220:, "Date tagged"] = "2026-04-26"
    assert "rows 221-240 (2026-04-26) lies" in tb.read_tags(table).faults[0].found


def test_dates_that_a_spreadsheet_half_converted_bring_a_warning(log):
    day = pd.to_datetime(log["Date recaptured"])
    mixed = day.dt.strftime("%d/%m/%Y").where(day.dt.day > 12, day.dt.strftime("%Y-%d-%m"))
    table = log.assign(**{"Date tagged": "20/01/2014", "Date recaptured": mixed})
    assert "swapped day and month" in tb.read_tags(table).warnings[0]


def test_the_only_date_of_a_log_of_captures_needs_no_known_heading(log):
    again = log.dropna()
    table = pd.DataFrame(
        {
            "SampleDate": [*log["Date tagged"], *again["Date recaptured"]],
            "FloyTag": [*log["Tag"], *again["Tag"]],
            "Recap": ["N"] * 240 + ["Y"] * 60,
        }
    )
    assert_the_log(tb.read_tags(table), log)


def test_a_few_japanese_headings_settle_the_encoding(saved):
    path = saved("年齢,尾数\n1,300\n2,140\n3,60\n", encoding="cp932")
    assert tb.read_catch_at_age(path).frame["count"].tolist() == [300, 140, 60]


@pytest.mark.parametrize("heading", ["Días en libertad", "Temps de liberté (jours)", "経過日数"])
def test_time_at_liberty_in_other_languages(heading):
    table = {"release_length": [30, 40], "recapture_length": [38, 44], heading: [730.5, 365.25]}
    assert tb.read_tags(pd.DataFrame(table)).years_at_liberty() == pytest.approx([2, 1], abs=0.01)


def test_an_unread_place_in_spanish_is_named(log):
    tags = tb.read_tags(log.assign(Lago=np.resize(["Ranco", "Puyehue"], 240)))
    assert any('region = "Lago"' in note for note in tags.notes)


def test_remarks_on_the_tagging_are_no_fates(log):
    remarks = np.resize(["", "released in good shape", "bleeding, kept in tank 5 min"], 240)
    assert_the_log(tb.read_tags(log.assign(Comments=remarks)), log)


def test_juveniles_and_adults_in_a_stated_unit_are_not_two_units(log):
    young = log.index % 2 == 0
    sizes = {"TL (cm)": log["TL (cm)"] * np.where(young, 0.6, 3), "Project": young.astype(int)}
    assert_the_log(tb.read_tags(log.assign(**sizes)), log)


def test_covariates_take_settings_beside_their_file(log, saved, tmp_path):
    saved(log.to_csv(index=False))
    saved("year;effort\n" + "".join(f"{y};1.{y % 1000:03}\n" for y in range(2014, 2020)), "e.csv")
    start = '[data]\nfile = "table.csv"\n[priors]\nreporting = 0.6\n[model]\nF = "1 + effort"\n'
    refusal = run("check", saved(start + 'covariates = "e.csv"', "a.toml"), status=2)
    assert '{ file = "...", decimal = "," }' in refusal
    settled = 'covariates = { file = "e.csv", decimal = "," }'
    assert run("check", saved(start + settled, "a.toml")).count("How the data were read") == 1


def test_otoliths_take_settings_beside_their_file(increments, saved):
    path = saved("age,length\n1.5,50\n2.5,lost\n3.5,72\n")
    model = tb.Growth(increments, otoliths={"file": path, "missing": "lost"})
    assert model.describe()["otoliths"]["columns"]["length"]["numbers"] == [50, None, 72]
