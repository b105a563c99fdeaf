"""One small table of invented fish, saved in every way, must read the same or be refused."""

import datetime
import gzip
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.data import limits
from tagbayes.data.tables.date_spellings import read_date

SAMPLES = Path(__file__).parents[1] / "samples"
CLEAN = (SAMPLES / "fish.csv").read_text(encoding="utf-8")
HEAD, BODY = CLEAN.split("\n", 1)


def read(tmp_path, content, name="fish.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tb.read_tags(tmp_path / name, **options)


def assert_clean(tags):
    out, back = tags.releases, tags.returns
    assert out["programme"].tolist() == ["Côte"] * 2 + ["Nord"] * 3
    assert out["length"].tolist() == pytest.approx([45.5, 52, 61, 38, 38], abs=1e-4)
    assert out["first_day"].astype(str).tolist() == ["2008-03-17"] * 2 + ["2009-11-05"] * 3
    assert back["last_day"].astype(str).tolist() == ["2008-09-02", "2010-01-23"]
    assert (back["release"].tolist(), back["fleet"].tolist()) == ([0, 2], ["seine", "line"])
    assert (out["count"] == 1).all()
    assert tags.study_end == np.datetime64("2010-01-23")
    assert not tags.account.entries


def dates_as(pattern):
    def respell(match):
        day = datetime.date.fromisoformat(match[0])
        return pattern(day) if callable(pattern) else day.strftime(pattern)

    return re.sub(r"\d{4}-\d\d-\d\d", respell, CLEAN)


def lengths_times(factor, heading="release_length", suffix=""):
    scaled = re.sub(r",(45.5|52|61|38),", lambda m: f",{float(m[1]) * factor:.9g}{suffix},", CLEAN)
    return scaled.replace("release_length", heading)


SAME = {
    "plain": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{code: CLEAN.encode(code) for code in ("utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("ô", "o\u0302", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,\n", ",NA,NA\n").replace(",", " "),
    "semicolons": CLEAN.replace(",", ";").replace("45.5", "45,5"),
    "quoted decimal comma": CLEAN.replace("45.5", '"45,5"'),
    "padded and quoted": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title rows": "Tagging, release and recapture, 2008\nDate:,2020-01-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\nA9", "\n\n,,,,,\n   \nA9") + "\n,,,,,\n",
    "short rows": CLEAN.replace(",,\n", "\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "units row": lengths_times(10).replace(HEAD, HEAD + "\n,,yyyy-mm-dd,mm,yyyy-mm-dd,"),
    "remarks row": CLEAN.replace(HEAD, HEAD + "\n(text),,(date),(kg),,"),
    "totals row": CLEAN + "Total,,,234.5,,\n",
    "own headings": "Tag No.,PROGRAM,Date Tagged,FL, Recap Date ,rec_gear\n" + BODY,
    "terse headings": "tag,project,rel.date,RelLength,DateRecovered,Fishery\n" + BODY,
    "label case": CLEAN.replace("010,Nord", "010, NORD "),
    **{f"missing as {w}": CLEAN.replace(",,\n", f",{w},{w}\n") for w in ("NA", "n/a", "-", "NULL")},
    **{f"dates {p}": dates_as(p) for p in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d")},
    "two-digit years": dates_as("%d/%m/%y"),
    **{f"dates {p}": dates_as(p) for p in ("%Y%m%d", "%d-%b-%y", "%d%b%Y", '"%B %d, %Y"')},
    **{f"dates {p}": dates_as(p) for p in ("%m/%d/%y", "%Y-%m-%dT23:30:00Z", "%d/%m/%Y 9:05 PM")},
    "Excel serials": dates_as(lambda day: str((day - datetime.date(1899, 12, 30)).days)),
    "one Excel serial": CLEAN.replace("2008-09-02", "39693.5"),
    "dates in parts": dates_as("%Y,%b,%d")
    .replace("release_date", "year,month,day")
    .replace("recapture_date", "rec_year,rec_month,rec_day"),
    "mm": lengths_times(10, "Length (mm)"),
    "mm in cells": lengths_times(10, suffix=" mm"),
    "millimetres": lengths_times(10, "Length (millimetres)"),
    "unit column": lengths_times(10, "length,length_unit", ",mm"),
    "wrapped headings": CLEAN.replace("release_date", '"Release\ndate"'),
    "R row names": HEAD + "\n" + "".join(f'"{k}",{r}\n' for k, r in enumerate(BODY.split(), 1)),
    "totals and a remark": CLEAN + "Total,,,234.5,,\nSource: invented\n",
    **{f"no date as {w}": CLEAN.replace(",,\n", f",{w},\n") for w in ("1900-01-01", "00:00:00")},
    "order in a heading": dates_as("%d/%m/%y").replace("release_date", "Date (dd/mm/yy)"),
    "numbered parts": dates_as("%Y,%m,%d")
    .replace("release_date", "rel_year,rel_mm,rel_dd")
    .replace("recapture_date", "rec_year,rec_mm,rec_dd"),
    "inches": lengths_times(1 / 2.54, "FL_in"),
}


@pytest.mark.parametrize("way", SAME)
def test_same_result(tmp_path, way):
    assert_clean(read(tmp_path, SAME[way]))


EITHER_ORDER = CLEAN.replace("03-17", "03-07").replace("01-23", "01-03")
EITHER_ORDER = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", EITHER_ORDER)
DOUBTS = {
    "mm or cm": (lengths_times(10), "length_unit", {"length_unit": "mm"}),
    "two lengths": (
        CLEAN.replace("release_length", "FL").replace("fleet", "fleet,TL"),
        "'FL' or 'TL' could be release_length.*columns =",
        {"columns": {"release_length": "FL"}},
    ),
    "decimal or thousands": (
        CLEAN.replace(",", ";").replace("45.5", "45,500"),
        "row 2, column 'release_length'.*decimal =",
        {"decimal": ","},
    ),
    "a heading twice": (
        CLEAN.replace("release_date", "Date").replace("recapture_date", "Date"),
        r"'Date' or 'Date \(2\)' could be release_date",
        {"columns": {"Release Date": "Date", "recapture_date": "Date (2)"}},
    ),
    "tabs and a comma": (
        CLEAN.replace(",", "\t").replace("45.5", "45,500"),
        "decimal =",
        {"decimal": ","},
    ),
    "year first": (dates_as("%y/%m/%d"), 'date_order = "ymd"', {"date_order": "ymd"}),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_doubt_names_the_setting_that_settles_it(tmp_path, doubt):
    text, message, setting = DOUBTS[doubt]
    with pytest.raises(tb.InputError, match=message):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, **setting))


def test_day_or_month_first(tmp_path):
    with pytest.raises(tb.InputError, match=r"could be 2008-03-07 or 2008-07-03.*date_order"):
        read(tmp_path, EITHER_ORDER)
    for order, first in (("dmy", "2008-03-07"), ("mdy", "2008-07-03")):
        tags = read(tmp_path, EITHER_ORDER, date_order=order)
        assert tags.releases["first_day"][0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2010-01-23", "20006"), "row 4.*'20006' would be the Excel date 1954"),
        (CLEAN.replace("2010-01-23", "20006-01-23"), "row 4.*'20006-01-23' is not a date"),
        ("release_date,recapture_date\n20006,2007\n2006,\n", "row 2.*mistyped year"),
        (CLEAN.replace("2010-01-23", "2010.1"), "row 4.*'2010.1' is not a date"),
        (dates_as("%d/%m/%Y").replace("23/01", "01/23"), "row 4.*cannot be in the order dmy"),
        (CLEAN.replace("61", "about 61"), "row 4, column 'release_length': 'about 61'"),
        (lengths_times(1, "FL (cm)", " mm"), r"different units \(cm, mm\)"),
        (CLEAN.replace("seine", '"seine'), "row 2: a quotation mark"),
        (CLEAN.replace("45.5", "45,5"), "row 2: 7 cells under 6 headings"),
        (CLEAN.replace(",,\n", ",,seine\n"), "column 'fleet'.*as if they were returned"),
        (CLEAN.replace("2010-01-23", "15-Sep"), "row 4.*'15-Sep' is not a date"),
        (CLEAN.replace("2010-01-23", "190311"), "row 4.*'190311' is not a date"),
        (CLEAN.replace(",61,", ",610 mm,"), r"different units \(cm, mm\)"),
        (CLEAN.replace("A9,Nord", "A9,Nord Total"), "row 4.*rows of totals"),
        ("release_date,recapture_date,N\n2001,2002,12\n2001,,488\n", 'count = "N"'),
        ("year,released,2001,2002,2002\n2001,50,4,3,2\n", r"'2002 \(2\)' lies among the periods"),
        ("year,released,2001,2002,2003+\n2001,50,4,3,2\n", r"'2003\+' lies among the periods"),
        (HEAD + "\n", "no rows of data"),
        ("", "no rows of data"),
        (b"\x00\x01\x02" * 9, "binary data"),
        (CLEAN.encode().replace("ô".encode(), b"\xf4", 1), "line 3: this is UTF-8, though other"),
        (b"PK\x03\x04 not a workbook", "damaged"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged gzip"),
        ("release_date,recapture_date,count\n2001,,1e9\n", "row 2.*limit of 20,000,000"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(tb.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(("limit", "value"), [("rows", 4), ("fish", 4), ("bytes", 100)])
def test_limits(tmp_path, monkeypatch, limit, value):
    monkeypatch.setitem(limits.LIMITS, limit, value)
    with pytest.raises(tb.InputError, match=f"{limit} is past the limit of {value}"):
        read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        *((word, "cp1252") for word in ("Großhering", "°C", "Estação", "ÉTÉ", "l\u2019île", "µm")),
        *((word, "cp932") for word in ("かつお標識放流", "北海道", "カツオ", "沖縄", "雄と雌")),
        ("Охотское море", "cp1251"),
        ("东海围网", "gb18030"),
    ],
)
@pytest.mark.parametrize("rows", [0, 3000])
def test_code_pages(tmp_path, label, encoding, rows):
    plain = "".join(f"B{k},Nord,2009-11-05,38,,\n" for k in range(rows))
    tags = read(tmp_path, (CLEAN + plain).replace("Côte", label).encode(encoding))
    assert tags.programmes[0] == label
    assert f"is read as {encoding}, which gives {label!r}" in " ".join(tags.notes)


def test_one_character_is_too_little_to_go_by_and_the_note_shows_it(tmp_path):
    content = CLEAN.replace("Côte", "雄").encode("cp932")
    tags = read(tmp_path, content)
    assert f"which gives {tags.programmes[0]!r}. If that looks wrong" in " ".join(tags.notes)
    assert read(tmp_path, content, encoding="cp932").programmes[0] == "雄"


def test_a_tag_file_says_which_encoding_gave_its_labels(tmp_path):
    read(tmp_path, CLEAN).to_tag(tmp_path / "fish.tag")
    text = (tmp_path / "fish.tag").read_text(encoding="utf-8")
    tags = read(tmp_path, text.encode("cp1252"), "fish.tag")
    assert "Côte" in tags.programmes and "is read as cp1252" in " ".join(tags.notes)


def test_a_named_encoding_wins(tmp_path):
    assert_clean(read(tmp_path, CLEAN.encode("mac-roman"), encoding="mac-roman"))


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        *((t, "2008-03-01", "2008-03-31") for t in ("2008-03", "3/2008", "Mar 2008", "Mar-08")),
        *((t, "2008-03-01", "2008-03-31") for t in ("200803", "2008-03-00", "00/03/2008")),
        *((t, "2008-04-01", "2008-06-30") for t in ("2008Q2", "Q2 2008")),
        *((t, "2008-01-01", "2008-12-31") for t in (2008, 2008.0)),
        ("1st March 1962", "1962-03-01", "1962-03-01"),
        ("2008.500", "2008-07-02", "2008-07-02"),
    ],
)
def test_date_spellings(text, first, last):
    assert tuple(map(str, read_date(text))) == (first, last)


def typed_frame():
    dates = ["release_date", "recapture_date"]
    return pd.read_csv(SAMPLES / "fish.csv", dtype={"tag_id": str}, parse_dates=dates)


def test_dataframes_and_parquet(tmp_path):
    frame = typed_frame()
    assert_clean(tb.read_tags(frame))
    assert_clean(tb.read_tags(frame.set_index("programme").convert_dtypes()))
    zoned = frame["release_date"].dt.tz_localize("Pacific/Noumea")
    assert_clean(tb.read_tags(frame.assign(release_date=zoned).astype({"fleet": "category"})))
    frame.to_parquet(tmp_path / "fish.parquet")
    assert_clean(tb.read_tags(tmp_path / "fish.parquet"))


@pytest.mark.parametrize("name", ["fish.rds", "fish.RData"])
def test_r_files(name):
    assert_clean(tb.read_tags(SAMPLES / name))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me: invented fish"])
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["Tagging study"], [], list(frame), *frame.astype(object).values.tolist()]:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    book.save(path)
    return path


def test_workbook(tmp_path):
    tags = tb.read_tags(workbook(tmp_path / "a.xlsx", Fish=typed_frame()))
    assert_clean(tags)
    assert tags.releases["row"].tolist() == [4, 5, 6, 7, 8]


def test_workbook_with_two_tables(tmp_path):
    fish = typed_frame()
    back = fish[["tag_id", "recapture_date", "fleet"]].dropna()
    path = workbook(tmp_path / "a.xlsx", Out=fish.iloc[:, :4], Back=back)
    with pytest.raises(tb.InputError, match=r"several tables: Out, Back.*recaptures_sheet"):
        tb.read_tags(path)
    assert_clean(tb.read_tags(path, sheet="out", recaptures_sheet="back"))


def test_covariates_come_the_same_way(small_model, tmp_path):
    effort = pd.DataFrame({"year": [2000, 2001, 2002], "effort": [1200.5, 900.0, 1500.0]})
    text = "Effort by year\n\nYear;Effort\n2000;1 200,5\n2001;900\n2002;1500\n"
    (tmp_path / "effort.csv").write_text(text, encoding="utf-16")
    sources = [effort, tmp_path / "effort.csv", workbook(tmp_path / "e.xlsx", Effort=effort)]
    model = small_model.replace(M="1", F="1")
    fits = [
        model.replace(F="offset(log(effort))", covariates=source).fit("mle", progress=False)
        for source in sources
    ]
    assert fits[0].loglik == fits[1].loglik == fits[2].loglik
    assert fits[1].model.fit("mle", progress=False).loglik == fits[0].loglik
