"""Tables as people lay them out: each must give the fish that the plain table does."""

import datetime
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from conftest import run
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import tagbayes as tb
from tagbayes.data.tables.date_spellings import read_date

CASES = Path(__file__).parents[1] / "cases"
DAY = datetime.date.fromisoformat
HEADINGS = ["Tag No.", "Area", "Date Tagged", "FL", "Date Recovered"]
FISH = [
    ["A1", "Reef", DAY("1998-06-24"), 31, DAY("1999-02-15")],
    ["A2", "Reef", DAY("1998-06-24"), 44, None],
    ["A3", "Reef", DAY("1998-06-24"), 38, None],
    ["B1", "Bank", DAY("1999-07-03"), 52, DAY("2000-11-28")],
    ["B2", "Bank", DAY("1999-07-03"), 47, None],
    ["B3", "Bank", DAY("1999-07-03"), 40, DAY("1999-08-01")],
]


def assert_the_fish(tags):
    out, back = tags.releases, tags.returns
    assert out["region"].tolist() == [row[1] for row in FISH]
    assert out["first_day"].dt.date.tolist() == [row[2] for row in FISH]
    assert out["length"].tolist() == pytest.approx([row[3] for row in FISH])
    assert back["release"].tolist() == [0, 3, 5]
    assert back["last_day"].dt.date.tolist() == [row[4] for row in FISH if row[4]]


def text(rows, separator=","):
    return "".join(separator.join("" if c is None else str(c) for c in r) + "\n" for r in rows)


def csv(tmp_path, content):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    return tmp_path / "a.csv"


def book(tmp_path, sheets, merge=(), edit=None):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cells in merge:
        workbook.worksheets[0].merge_cells(cells)
    if edit:
        edit(workbook)
    workbook.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def repeated_as(mark):
    return [r if k % 3 == 0 else [r[0], mark, mark, *r[3:]] for k, r in enumerate(FISH)]


def dates_as(spell, none=None):
    return [[*r[:2], spell(r[2]), r[3], spell(r[4]) if r[4] else none] for r in FISH]


@pytest.mark.parametrize(
    ("name", "fish", "returns"),
    [
        *((f"date-spellings/{name}.csv", 48, 16) for name in ("ddmmyy", "es", "ja", "long")),
        ("date-spellings/seasons.csv", 950, 124),
        *((f"merged-cells/merged_{name}.xlsx", 80, 18) for name in ("dates", "programme")),
        *((f"note-beneath/{name}.csv", 48, 16) for name in ("tags", "repeated_heading")),
        ("note-beneath/matrix.csv", 3000, 613),
        *((f"placeholders/{name}.csv", 48, 16) for name in ("minus9", "not_recaptured", "y9999")),
        ("serials-1904/tags.xlsx", 48, 16),
        ("several-sheets/by_year.xlsx", 48, 16),
        ("stray-far-column/tags.xlsx", 48, 16),
        ("two-row-headings/tags.xlsx", 48, 16),
        ("two-row-headings/matrix.xlsx", 3000, 613),
    ],
)
def test_cases(name, fish, returns):
    tags = tb.read_tags(CASES / name)
    assert tags.account.used.tolist() == [fish, returns] and not tags.warnings
    if fish in (48, 80):
        clean = "note-beneath/tags.csv" if fish == 48 else "merged-cells/clean.csv"
        plain = pd.read_csv(CASES / clean, nrows=fish)
        assert tags.releases["first_day"].astype(str).tolist() == plain["release_date"].tolist()
        assert tags.returns["last_day"].astype(str).tolist() == [*plain["recapture_date"].dropna()]


def test_a_sheet_that_is_not_read_is_named():
    shown = run("check", CASES / "several-sheets/second_sheet.xlsx")
    assert "'2016-19' may hold more data" in shown and "Unused sheets" in shown


def test_a_row_of_answers_is_not_the_headings():
    folder, columns = CASES / "data-row-taken-as-headings", {"recapture_date": "Day landed"}
    tags = tb.read_tags(folder / "releases.csv", folder / "returns.csv", recapture_columns=columns)
    assert tags.account.used.tolist() == [60, 30]


SPANISH = "ene feb mar abr may jun jul ago sept oct nov dic".split()
FRENCH = "janvier février mars avril mai juin juillet août septembre octobre novembre".split()
JOURS = "lun. mar. mer. jeu. ven. sam. dim.".split()
SPELLINGS = {
    "Spanish": lambda d: f"{d.day} de {SPANISH[d.month - 1]}. de {d.year}",
    "French": lambda d: (
        f"{JOURS[d.weekday()]} {d.day}{'er' * (d.day == 1)} {FRENCH[d.month - 1]} {d.year}"
    ),
    "Japanese era": lambda d: f"平成{d.year - 1988}年{d.month}月{d.day}日(水)",
    "short era": lambda d: f"H{d.year - 1988}.{d.month}.{d.day}",
    "weekday": lambda d: d.strftime("%a %d %b %Y"),
    "two-digit years": lambda d: d.strftime("%d.%m.%y"),
}
TWO_ROWS = [
    ["Tag No.", "Area", "Tagging data", None, "Recovery"],
    [None, None, "Date", "FL", "Date"],
]
TEXTS = {
    **{
        f"ditto {mark}": text([HEADINGS, *repeated_as(mark)])
        for mark in ('"', '""""', "〃", "Idem")
    },
    "two rows": text([*TWO_ROWS, *FISH]),
    "groups above": text(
        [[None, None, "Release", None, "Recapture"], [*HEADINGS[:2], "Date", "FL", "Date"], *FISH]
    ),
    "three rows": text(
        [*TWO_ROWS, [None, None, None, "(mm)", None], *([*r[:3], r[3] * 10, r[4]] for r in FISH)]
    ),
    "two rows twice": text([*TWO_ROWS, *FISH[:3], [], *TWO_ROWS, *FISH[3:]]),
    "notes": text(
        [HEADINGS, *FISH, [], ["Key"], ["FL", "fork length"], ["Compiled by the field crew"]]
    ),
    "note with commas": text([HEADINGS, *FISH]) + "Fuente: Pérez, Ruiz, Soto, Díaz, Mora, 2001\n",
    "Japanese foot": text([HEADINGS, *FISH, ["合計", None, None, 252], ["※尾叉長は放流時"]]),
    "pasted tables": text(
        [HEADINGS, *FISH[:3], ["Total", 3], [], ["Second cruise"], HEADINGS, *FISH[3:]]
    ),
    **{name: text([HEADINGS, *dates_as(spell)], ";") for name, spell in SPELLINGS.items()},
    **{
        f"none as {c}": text([HEADINGS, *dates_as(str, c)])
        for c in ("NR", 999, "Sin recaptura", "31/12/9999")
    },
}


@pytest.mark.parametrize("way", TEXTS)
def test_layouts_of_text(tmp_path, way):
    assert_the_fish(tb.read_tags(csv(tmp_path, TEXTS[way])))


def far_cells(workbook):
    workbook.active["XFD1048576"], workbook.active["C90000"] = "x", 1


def on_a_mac(workbook):
    workbook.epoch = CALENDAR_MAC_1904


BOOKS = {
    "merged": ({"S": [HEADINGS, *FISH]}, ["B2:B4", "C2:C4", "B5:B7", "C5:C7"]),
    "merged title and headings": (
        {"S": [["Reef fish tagging"], *TWO_ROWS, *FISH, [], ["Lengths are to the fork"]]},
        ["A1:E1", "A2:A3", "B2:B3", "C2:D2", "A11:E11"],
    ),
    "far cells": ({"S": [HEADINGS, *FISH]}, [], far_cells),
    "1904": ({"S": [HEADINGS, *dates_as(lambda d: (d - DAY("1904-01-01")).days)]}, [], on_a_mac),
    "sheets": (
        {
            "Read me": [["Invented fish"]],
            "Reef": [HEADINGS, *FISH[:3]],
            "Bank": [
                ["Cruise 2"],
                [h.upper() for h in HEADINGS[::-1]],
                *(r[::-1] for r in FISH[3:]),
            ],
        },
    ),
}


@pytest.mark.parametrize("way", BOOKS)
def test_layouts_of_workbooks(tmp_path, way):
    assert_the_fish(tb.read_tags(book(tmp_path, *BOOKS[way])))


def test_merged_cells_in_open_document(tmp_path):
    def cell(value, spanned):
        span = ' table:number-rows-spanned="3"' * spanned
        said = f'<table:table-cell office:value-type="string"{span}><text:p>{value or ""}</text:p>'
        return "<table:covered-table-cell/>" if value == "^" else f"{said}</table:table-cell>"

    rows = "".join(
        f"<table:table-row>{''.join(cell(v, k in (1, 4) and j in (1, 2)) for j, v in enumerate(r))}"
        "</table:table-row>"
        for k, r in enumerate([HEADINGS, *repeated_as("^")])
    )
    names = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {names}><office:body><office:spreadsheet><table:table "
            f'table:name="S">{rows}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    assert_the_fish(tb.read_tags(tmp_path / "a.ods"))


def test_a_merged_count_is_not_multiplied(tmp_path):
    rows = [["release_year", "recapture_year", "count"], [2001, 2002, 50], [2001, None, None]]
    with pytest.raises(tb.InputError, match="row 3, column 'count': an empty cell"):
        tb.read_tags(book(tmp_path, {"S": rows}, ["C2:C3"]))


def test_copies_of_a_sheet_are_not_stacked(tmp_path):
    sheets = {"All": [HEADINGS, *FISH], "One": [HEADINGS, *FISH[:3]], "Two": [HEADINGS, *FISH[3:]]}
    with pytest.raises(tb.InputError, match="'All' and 'One' have many of the same rows"):
        tb.read_tags(path := book(tmp_path, sheets))
    tags = tb.read_tags(path, sheet=["one", "two"])
    assert_the_fish(tags)
    assert tags.reading["Unused sheets"] == "'All'"


def test_stacked_sheets_must_agree_and_name_their_own_rows(tmp_path):
    sheets = {"1998": [HEADINGS, *FISH[:3]], "1999": [[*HEADINGS[:4], "Back on"], *FISH[3:]]}
    with pytest.raises(tb.InputError, match="only one of them has 'Back on', 'Date Recovered'"):
        tb.read_tags(book(tmp_path, sheets), sheet=[1998, 1999])
    sheets["1999"] = [HEADINGS, FISH[3], [*FISH[4][:3], "long", None]]
    with pytest.raises(tb.InputError, match=r"\[1999\], row 3, column 'FL'"):
        tb.read_tags(book(tmp_path, sheets))


def test_sheets_of_releases_beside_one_of_recaptures(tmp_path):
    sheets = {
        name: [r[:4] for r in (HEADINGS, *FISH[k : k + 3])] for name, k in (("98", 0), ("99", 3))
    }
    sheets["Back"] = [[r[0], r[4]] for r in (HEADINGS, *FISH) if r[4]]
    tags = tb.read_tags(book(tmp_path, sheets), recaptures_sheet="Back")
    assert_the_fish(tags)
    assert not any("sheets" in label for label in tags.reading)


def test_a_code_is_declared_by_the_setting_that_the_message_names(tmp_path):
    path = csv(tmp_path, text([HEADINGS, *dates_as(str, "swimming")]))
    assert "--set" in (said := run("check", path, status=2)) and "missing=" in said
    assert "3 in 'Date Recovered'" in run("check", path, "--set", "missing=swimming")
    assert_the_fish(tb.read_tags(path, missing={"date recovered": ["Swimming", 31]}))


def test_a_code_beside_empty_cells_is_questioned(tmp_path):
    tags = tb.read_tags(csv(tmp_path, text([HEADINGS, *FISH]).replace("44,", "44,9999-12-31")))
    assert "(row 3). If those fish were returned" in " ".join(tags.warnings)


def test_fill_down_and_heading_row(tmp_path):
    path = csv(tmp_path, text([HEADINGS, *repeated_as(None)]))
    assert_the_fish(tb.read_tags(path, fill_down=["area", "Date Tagged"]))
    legend = [["tag", "region", "release_date", "length", "recapture_date", "fleet"], [1] * 6]
    path = csv(tmp_path, text([*legend, HEADINGS, *FISH]))
    assert_the_fish(tb.read_tags(path, heading_row=3))


def test_a_first_row_without_numbers_can_be_data():
    tags = tb.read_seeding(pd.DataFrame({"port": ["A", "B", "B"], "returned": ["yes", "no", "no"]}))
    assert tags.account.used.tolist() == [3, 1]


def test_fishing_seasons(tmp_path):
    matrix = "Season,Tagged,1998-99,1999-00,2000-01\n1998-99,300,20,9,4\n1999-00,200,,15,7\n"
    tags = tb.read_tags(csv(tmp_path, matrix))
    assert tags.releases["first_day"].dt.year.tolist() == [1998, 1999]
    by_year = tags.returns.groupby(tags.returns["first_day"].dt.year)["count"].sum()
    assert by_year.to_dict() == {1998: 20, 1999: 24, 2000: 11}
    months = tb.read_tags(csv(tmp_path, "release_date,recapture_date\n2001/02,2001/07\n2002/03,\n"))
    assert months.releases["first_day"].dt.month.tolist() == [2, 3]
    with pytest.raises(tb.InputError, match="is a fishing season, but '2013-02-04' is not"):
        tb.read_tags(csv(tmp_path, "release_date,recapture_date\n2012/13,2013-02-04\n"))


@pytest.mark.parametrize(
    ("written", "first", "last"),
    [
        ("2012年5月", "2012-05-01", "2012-05-31"),
        ("令和元年5月2日", "2019-05-02", "2019-05-02"),
        ("T2 2008", "2008-04-01", "2008-06-30"),
        ("martes, 6 de marzo de 2012", "2012-03-06", "2012-03-06"),
        ("déc. 2011", "2011-12-01", "2011-12-31"),
        ("Mar 6, 2012", "2012-03-06", "2012-03-06"),
    ],
)
def test_dates_in_words(written, first, last):
    assert tuple(map(str, read_date(written))) == (first, last)


def test_a_month_that_could_be_two_is_refused():
    with pytest.raises(tb.InputError, match="not a date"):
        read_date("3 jui 2012")
