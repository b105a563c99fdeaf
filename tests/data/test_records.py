"""Tables of ages, seeded tags and covariates: each guess is checked against the values."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import rows, run

import tagbayes as tb
from tagbayes.data.auxiliary import read_sex_ratios
from tagbayes.data.covariates import open_covariates, read_covariates
from tagbayes.data.otoliths import read_otoliths
from tagbayes.data.periods import Step

CASES = Path(__file__).parents[1] / "cases"
MLE = {"method": "mle", "progress": False}
AGES, STEEP, GENTLE = [1, 2, 3, 4, 5], [400, 150, 55, 20, 7], [300, 220, 160, 120, 90]
EACH_FISH = np.repeat(AGES, STEEP)


def ages(table, **reading):
    return tb.read_catch_at_age(pd.DataFrame(table), **reading)


def curves(records):
    frame = records.frame.assign(curve=records.frame.get("curve", ""))
    return {c: f.groupby("age")["count"].sum().tolist() for c, f in frame.groupby("curve")}


@pytest.mark.parametrize(
    ("name", "fish", "Z"),
    [
        ("age-99/ages.csv", 243, [0.560]),
        ("catch-curve-counts-ignored/ages.csv", 1016, [0.505]),
        ("catch-curve-places-pooled/ages.csv", None, [0.418, 1.007]),
        ("catch-curve-plus-group/ages.csv", 1820, [0.400]),
        ("catch-curve-wide-table/ages.csv", None, [0.50, 0.70]),
        ("fish-number-as-count/ages.csv", 243, [0.560]),
    ],
)
def test_cases_of_catch_curves(name, fish, Z):
    fit = tb.CatchCurve(CASES / name).fit(**MLE)
    assert rows(fit, "Z")["estimate"].tolist() == pytest.approx(Z, abs=0.01 if 0.7 in Z else 6e-4)
    assert fish in (None, fit.account.used[0])


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("age-99/ages.toml", "is taken as a code for fish that were not aged"),
        ("fish-number-as-count/analysis.toml", "'Fish' holds serial numbers"),
        ("ordinary-headings/ages.toml", "'Number of fish' as count"),
        ("placeholders/plus.toml", "985 fish aged 2 to 7+"),
        ("seeding-percent/percent.toml", "'% returned' as returned"),
        ("effort-thousands/offset.toml", "Columns (covariates)"),
        ("../../examples/maunder-2009/cohort.toml", "Columns (sex_ratio)"),
    ],
)
def test_check_shows_the_reading(name, said):
    assert said in run("check", CASES / name)


@pytest.mark.parametrize(
    ("name", "reporting"),
    [("reward-amounts/batches.csv", 0.4), ("seeding-percent/percent.csv", 356 / 600)],
)
def test_cases_of_reporting(name, reporting):
    fit = tb.Seeding(CASES / name, reporting="1").fit(**MLE)
    assert rows(fit, "reporting")["estimate"].item() == pytest.approx(reporting, abs=1e-5)


TWO = {"a": STEEP, "b": GENTLE}
SHAPES = {
    "Spanish": ({"Edad (años)": AGES, "Nº de ejemplares": STEEP}, {"": STEEP}),
    "French": ({"Âge": AGES, "Nombre d'individus": STEEP}, {"": STEEP}),
    "Japanese": ({"年齢": [f"{a}歳" for a in AGES], "漁獲尾数": STEEP}, {"": STEEP}),
    "scale notation": ({"age": [f"{a}+" for a in AGES], "n": STEEP}, {"": STEEP}),
    "a percentage beside": (
        {"Age": AGES, "Frequency (%)": [63, 24, 9, 3, 1], "No.": STEEP},
        {"": STEEP},
    ),
    "numbers by haul": ({"No.": np.arange(632) % 50 + 1, "age": EACH_FISH}, {"": STEEP}),
    "shuffled numbers": (
        {"N": np.random.default_rng(1).permutation(632) + 900, "age": EACH_FISH},
        {"": STEEP},
    ),
    "lengths are no count": ({"Total length": EACH_FISH * 9, "age": EACH_FISH}, {"": STEEP}),
    "an unusual count": (
        {"gear": [*"aaaaabbbbb"], "age": AGES * 2, "Qty landed": STEEP + GENTLE},
        TWO,
    ),
    "places": ({"Embalse": [*"aaaaabbbbb"], "edad": AGES * 2, "captura": STEEP + GENTLE}, TWO),
    "places, fish by fish": (
        {"Site": ["a"] * 632 + ["b"] * 890, "age": np.repeat(AGES * 2, STEEP + GENTLE)},
        TWO,
    ),
    "a column a year": (
        {
            "Age": AGES,
            "Catch (1998)": STEEP,
            "Catch (1999)": GENTLE,
            "Total": np.add(STEEP, GENTLE),
        },
        {"1998": STEEP, "1999": GENTLE},
    ),
    "a column a place": ({"age": AGES} | TWO, TWO),
    "a column an age": (
        {"Year": [1998, 1999]}
        | {f"Age {a}": [s, g] for a, s, g in zip(AGES, STEEP, GENTLE, strict=True)},
        {"1998": STEEP, "1999": GENTLE},
    ),
    "years of sampling": (
        {"Sample": range(1522), "Capture year": [1998] * 632 + [1999] * 890}
        | {"age": np.repeat(AGES * 2, STEEP + GENTLE)},
        {"1998": STEEP, "1999": GENTLE},
    ),
    "all lakes": (
        {"lake": [*"aaaaabbbbb", *["All"] * 5], "age": AGES * 3}
        | {"n": [*STEEP, *GENTLE, *np.add(STEEP, GENTLE)]},
        TWO,
    ),
    "codes": ({"age": [*EACH_FISH, 999, -9, 88]}, {"": STEEP}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_of_catch_at_age(shape):
    columns, expected = SHAPES[shape]
    records = ages(columns)
    assert curves(records) == expected and "and_older" not in records.frame
    assert bool(records.warnings) == (shape == "codes")


def test_a_sheet_for_each_year_is_a_curve(tmp_path):
    workbook = openpyxl.Workbook()
    for name, counts in (("2003", STEEP), ("2004", GENTLE)):
        sheet = workbook.create_sheet(name)
        for row in [("age", "n"), *zip(AGES, counts, strict=True)]:
            sheet.append(row)
    workbook.save(tmp_path / "a.xlsx")
    assert curves(tb.read_catch_at_age(tmp_path / "a.xlsx")) == {"2003": STEEP, "2004": GENTLE}


@pytest.mark.parametrize("last", ["5+", ">4", "≥5", "5 and older", "5 y más", "5歳以上"])
def test_spellings_of_a_plus_group(last, tmp_path):
    records = ages({"age": [1, 2, 3, 4, last], "count": STEEP})
    records.to_csv(tmp_path / "a.csv")
    for each in (records, tb.read_catch_at_age(tmp_path / "a.csv")):
        assert each.frame[["age", "and_older"]].iloc[-2:].values.tolist() == [[4, 0], [5, 1]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"lake": [*"aaaaabbbbb"], "age": AGES * 2, "seen": STEEP + GENTLE},
            'count = "seen".*count = ""',
        ),
        ({"age": AGES, "catch": STEEP, "n": GENTLE}, 'count = "catch".*count = "n"'),
        ({"age": AGES, "1998": STEEP, "1999": GENTLE, "2000": [9, 7, "5O", 3, 1]}, "'5O' is not"),
        ({"age": AGES, "Catch (t)": STEEP}, "or a weight"),
        (
            {"fish": np.random.default_rng(1).integers(1e6, size=632), "age": EACH_FISH},
            "own number",
        ),
        ({"age": [*EACH_FISH[:9], "broken", 2]}, r'missing = \["broken"\]'),
    ],
)
def test_doubts_about_ages_give_the_setting(columns, message):
    with pytest.raises(tb.InputError, match=message):
        ages(columns)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": [*EACH_FISH, 44]}, r"some are 44 \(row 633\)"),
        ({"age": [*range(20, 70), 30, 99]}, r"99 \(row 52\) is used as an age"),
        ({"age": AGES, "count": [400, 150, 55, 20, 60]}, r"write it with a \+"),
        ({"age": EACH_FISH, "veces": np.arange(632) % 3 + 1}, "If 'veces' is the number of fish"),
    ],
)
def test_implausible_ages_are_warned_of(columns, message):
    assert pd.Series(ages(columns).warnings).str.contains(message).any()


def test_places_are_pooled_on_request():
    records = ages(SHAPES["places"][0], columns={"curve": ""})
    assert curves(records) == {"": np.add(STEEP, GENTLE).tolist()}
    assert "added together over 'Embalse'" in " ".join(records.notes)
    assert records.reading["Unused columns"] == "'Embalse'"


def test_a_column_of_units_is_read():
    table = {
        "edad": [6, 1.5],
        "unidad edad": ["meses", "años"],
        "talla": [300, 52],
        "unit": ["mm", "cm"],
    }
    records = read_otoliths(pd.DataFrame(table), None)[1]
    assert records.frame[["age", "length"]].values.tolist() == [[0.5, 30], [1.5, 52]]
    assert records.reading["Unused columns (otoliths)"] == "none"


def test_percentages_of_females():
    table = pd.DataFrame({"Talla": [50, 90], "% hembras": [55, 20], "n": [200, 50]})
    assert read_sex_ratios(table)[1]["females"].tolist() == pytest.approx([110, 10])


@pytest.mark.parametrize(
    "columns",
    [
        {"Marcas sembradas": [40, 75], "Recuperadas (%)": [62.5, 41.3]},
        {"Tags planted": [40, 75], "Reported": ["62.5%", "41.3 %"]},
        {"seeded": [40, 75], "returned %": [0.625, 0.41333]},
        {"seeded": [40, 75], "Return rate": [0.625, 0.413]},
        {"seeded": [40, 75], "% returned": [62.5, 41.3], "No. returned": [25, 31]},
        {"放流数": [40, 75], "報告数": [25, 31]},
    ],
)
def test_shares_returned_become_tags(columns):
    records = tb.read_seeding(pd.DataFrame(columns))
    assert records.frame["returned"].tolist() == [25, 31] and not records.warnings


def test_subtotals_of_seeded_tags_are_not_counted_again():
    table = {"vessel": ["A", "B", "Total east", "C", "Total west", "All vessels"]}
    table |= {"seeded": [20, 30, 50, 10, 10, 60], "returned": [9, 11, 20, 4, 4, 24]}
    assert tb.read_seeding(pd.DataFrame(table)).account.used.tolist() == [60, 24]


def test_doubts_about_seeding():
    with pytest.raises(tb.InputError, match=r"could be 0\.6% or 60%"):
        tb.read_seeding(pd.DataFrame({"seeded": [1000, 2000], "% returned": [0.6, 0.5]}))
    with pytest.raises(tb.InputError, match='count = "Qty"'):
        tb.read_seeding(pd.DataFrame({"returned": [1, 0], "Qty": [60, 40]}))
    numbered = pd.DataFrame({"Number": range(1, 9), "Recuperada": ["sí", "no"] * 4})
    assert tb.read_seeding(numbered).account.used.tolist() == [8, 4]


def test_each_lesser_reward_has_its_own_rate():
    table = {"Año": [1] * 4 + [2] * 4, "Recompensa": ["0 €", "20 €", "100 €", "1,000 €"] * 2}
    table |= {"Liberados": 1000, "Recuperados": [60, 120, 200, 200, 30, 60, 100, 100]}
    model = tb.Seeding(pd.DataFrame(table), high_reward_from=100)
    assert "recapture_rate ~ year" in model.check()["overview"]["Formula"]
    fit = model.fit(**MLE)
    assert rows(fit, "reporting")["estimate"].item() == pytest.approx(0.3, abs=1e-5)
    by_reward = rows(fit, "reporting_by_reward")["estimate"].tolist()
    assert by_reward == pytest.approx([0.3, 0.6], abs=1e-5)


def effort(source):
    table = read_covariates(source, Step("year"))
    return table.values("effort", table.keys)[:2].tolist()


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "effort-thousands/effort.csv").read_text(),
        "Année;Effort (hameçons)\n2001;1\u202f200\u202f000\n2002;1\u00a0350\u00a0000,0\n",
        "Año;effort\n2001;1.200.000\n2002;1.350.000\n\nFuente: anuario de pesca\n",
        "year,effort\n2001,1'200'000\n2002,\"1,350,000.00\"\n",
    ],
)
def test_effort_with_thousands_marks(tmp_path, text):
    (tmp_path / "effort.csv").write_text(text, encoding="utf-8")
    assert effort(open_covariates(tmp_path / "effort.csv")) == [1_200_000, 1_350_000]


def test_a_code_among_covariates_is_warned_of():
    table = open_covariates(pd.DataFrame({"year": [2001, 2002, 2003], "effort": [12, -99, 15]}))
    assert not table.warnings
    effort(table)
    assert "'effort' is -99 in row 2" in table.warnings[0]


def test_a_point_that_may_mark_thousands_is_questioned():
    with pytest.raises(tb.InputError, match=r"'1\.200' could hold a decimal mark"):
        ages({"age": [1, 2], "count": ["1.200", "950"]})
