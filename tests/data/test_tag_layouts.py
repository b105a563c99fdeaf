"""One set of invented fish, under other headings and in other layouts, must read the same."""

import io

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.data.plausibility import review_tags

N = 120


def invent():
    rng = np.random.default_rng(3)
    released = np.datetime64("2010-03-01") + rng.integers(0, 900, N).astype("m8[D]")
    caught = released + rng.integers(20, 700, N).astype("m8[D]")
    return pd.DataFrame(
        {
            "tag_id": [f"B{700 + 3 * k}" for k in range(N)],
            "programme": np.where(np.arange(N) % 2, "Bay 1", "Reef"),
            "release_date": released.astype(str),
            "release_length": rng.integers(30, 70, N).astype(float),
            "recapture_date": np.where(np.arange(N) % 3 == 0, caught.astype(str), ""),
        }
    )


FISH = invent()
BACK = FISH["recapture_date"] != ""
OUT, RETURNS = FISH.drop(columns="recapture_date"), FISH[BACK][["tag_id", "recapture_date"]]
CM = FISH["release_length"]


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def fish_of(tags):
    table = tags.to_frame()[["programme", "release_date", "release_length", "recapture_date"]]
    return sorted(table.round(6).itertuples(index=False, name=None))


def assert_same(tags):
    assert fish_of(tags) == sorted(FISH.drop(columns="tag_id").itertuples(index=False, name=None))
    assert list(tags.account.used) == [tags.n_released, tags.n_returned] == [N, 40]


def headed(headings, table=FISH):
    return table.set_axis(headings.split(";"), axis=1)


def lengths(heading, values):
    return FISH.assign(release_length=values).rename(columns={"release_length": heading})


def captures(heading, first, later):
    again = FISH[BACK].assign(
        release_date=FISH["recapture_date"], release_length=np.nan, kind=later
    )
    table = pd.concat([FISH.assign(kind=first), again]).drop(columns="recapture_date")
    return headed(f"Tag no;Project;Capture date;FL;{heading}", table.sample(frac=1, random_state=1))


def seen_again():
    rows = OUT.iloc[:10].assign(release_length=CM + 3, status="recap")
    day = pd.to_datetime(rows["release_date"]) + pd.Timedelta(days=9)
    return rows.assign(release_date=day.astype(str))


UNTAGGED = FISH.iloc[:25].assign(tag_id="", recapture_date="")
SAME = {
    **{
        headings: [headed(headings)]
        for headings in (
            "Tag ID;Project Name;Date of Tagging;Fork Length (cm);Harvest Date",
            "PIT tag;Study name;Date released;Length at tagging;Catch Date",
            "Floy Tag #;Program Code;Capture Date;Total Length;Recapture 1 Date",
            "tag;project;Released;size;Recaptured",
            "Nº de marca;Campaña;Fecha de liberación;Longitud furcal (cm);Fecha recuperación",
            "Código marca;Proyecto;FECHA_MARCAJE;Talla de marcado;Fecha de captura",
            "N° de marque;Campagne;Date du lâcher;Taille au marquage;Date de reprise",
            "Numéro étiquette;Nom du projet;Date de remise à l'eau;LF (cm);Date de retour",
            "ID marca;Programa de marcado;Día de marcado;Talla inicial;Día de recaptura",
            "Tag;Project;First capture date;Length at first capture;Second capture date",
            "タグ番号;事業名;放流年月日;放流時体長(cm);再捕年月日",
            "標識No.;調査;標識放流日;全長;採捕日",
        )
    },
    "caught, in a second table": [OUT, headed("Tag;DateCaptured", RETURNS)],
    "the only date of the returns": [OUT, headed("Marque;Quand", RETURNS)],
    "inches in French": [lengths("Longueur (pouces)", CM / 2.54)],
    "mm run on": [lengths("TLMM", CM * 10)],
    "mm as one character": [lengths("尾叉長㎜", CM * 10)],
    "primes": [lengths("FL", (CM / 2.54).map("{:.9f}\u2033".format))],
    "a unit for each row": [
        lengths("FL", np.where(BACK, CM * 10, CM)).assign(UoM=np.where(BACK, "mm", "cm"))
    ],
    "dashes in labels": [FISH.assign(programme=FISH["programme"].mask(FISH.index == 5, "bay-1"))],
    "kHz": [FISH.assign(Freq=np.where(BACK, 69, 180))],
    "a shuffled serial": [FISH.assign(**{"No. fish": np.arange(N) * 7 % N + 1})],
    "a serial without tags": [FISH.drop(columns="tag_id").assign(count=np.arange(N) + 1)],
    "tags on a fish": [FISH.assign(**{"No. tagged": np.arange(N) % 2 + 1})],
    "times recaptured": [OUT, RETURNS.assign(**{"Recapture count": np.arange(40) % 3 + 1})],
    "captures in Spanish": [captures("Evento", "Marcado", "Recaptura")],
    "captures by code": [captures("Event", "T", "R")],
    "captures by flag": [captures("Recap", "N", "Y")],
    "captures with no type": [captures("Crew", "a", "a")],
    "untagged in one table": [pd.concat([FISH, UNTAGGED])],
    "untagged by word": [pd.concat([OUT, OUT.iloc[:30].assign(tag_id="no tag")]), RETURNS],
    "untagged by flag": [
        pd.concat([FISH.assign(Tagged="Y"), UNTAGGED.assign(Tagged="N")]).drop(columns="tag_id")
    ],
    "untagged by type": [
        pd.concat([FISH.assign(tag_type="dart"), UNTAGGED.assign(tag_type="none")]).drop(
            columns="tag_id"
        )
    ],
    "a few numbers missing": [FISH.assign(tag_id=FISH["tag_id"].mask(FISH.index.isin([1, 2]), ""))],
    "flagged as seen again": [
        pd.concat([OUT.assign(Recap="N"), seen_again().assign(Recap="Y")]),
        RETURNS,
    ],
    "untagged batches": [pd.concat([FISH.assign(n_fish=1), UNTAGGED.assign(n_fish=14)])],
    "numbers by colour": [
        t.assign(
            tag_id=t.index % 40 + 1,
            **{"Tag Color": np.array(["red", "blue", "pink"])[t.index // 40]},
        )
        for t in (OUT, RETURNS)
    ],
    "seen again, then caught": [pd.concat([seen_again(), OUT]), RETURNS],
    "seen again in one table": [
        pd.concat(
            [
                FISH.assign(recapture_date=FISH["recapture_date"].where(FISH.index >= 10, "")),
                seen_again().assign(recapture_date=FISH["recapture_date"]),
            ]
        )
    ],
}


@pytest.mark.parametrize("way", SAME)
def test_the_same_fish(way):
    assert_same(tb.read_tags(*SAME[way]))


def test_selection_comes_before_the_search_for_repeats():
    others = FISH.assign(release_date="2009-05-05", release_length=90.0, recapture_date="")
    table = pd.concat([others.iloc[:50].assign(species="cod"), FISH.assign(species="ling")])
    tags = tb.read_tags(table)
    assert tags.n_released == N
    assert tags.n_returned < 40
    assert_same(tags.select(species="ling"))
    assert_same(tags.select(programme=["Reef", "Bay 1"]).select(released_from=2010))
    split = tags.split(Reef=2011).select(species="ling")
    assert set(split.programmes) == {"Reef-early", "Reef-late", "Bay 1"}
    assert list(split.account.used) == [split.n_released, split.n_returned] == [N, 40]


def test_a_second_release_has_the_second_recapture_when_it_alone_is_selected():
    out = frame("tag,date\nA,2010-03-17\nB,2012-01-05\nA,2012-06-20")
    tags = tb.read_tags(out, frame("tag,date\nA,2012-06-20\nA,2014-02-02"))
    for kept, day in ((tags, "2012-06-20"), (tags.select(released_from=2012), "2014-02-02")):
        assert kept.returns["first_day"].astype(str).tolist() == [day]
        assert list(kept.account.used) == [kept.n_released, kept.n_returned] == [2, 1]


def test_reused_numbers_are_not_taken_for_fish_seen_again():
    others = OUT.iloc[:30].assign(release_date="2009-05-05", release_length=CM + 9)
    tags = tb.read_tags(pd.concat([others, OUT]), RETURNS)
    assert (tags.n_released, tags.n_returned) == (90, 30)
    assert "different releases share" in review_tags(tags)[0]


@pytest.mark.parametrize(
    ("text", "fish", "returns"),
    [
        ("Fecha de marcado,Marcados,Fecha de recaptura,Recapturados\n2001,300,2002,9", 300, 9),
        ("放流日,放流尾数,再捕日,再捕尾数\n2001,300,2001,9\n2001,300,2002,4\n2002,80,,0", 380, 13),
        ("date,n_released,rec_date,n_returned\n2001,300,2001,9\n2001,,2002,4", 300, 13),
        ("date,count,rec_date,n_returned\n2001,2,2001,2\n2001,2,2002,2\n2001,96,,0", 100, 4),
        ("Année,Marqués,1998,1999,2000\n1998,200,20,9,4\n1999,100,-99,12,5\n2000,,,,", 300, 50),
        ("放流年,放流数,2001年,2002年,2003年\n2001,200,20,9,-1\n2002,100,-1,12,-1", 300, 41),
        ("year,tagged,2001,2002,2003\n2001,200,20,9,\n2002,100,,12,\n2003,50,,,", 350, 41),
    ],
)
def test_batches_and_matrices(text, fish, returns):
    tags = tb.read_tags(frame(text))
    assert list(tags.account.used) == [tags.n_released, tags.n_returned] == [fish, returns]
    assert tags.study_end < np.datetime64("2003")
    assert review_tags(tags) == []


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (FISH.assign(count=np.arange(N) % 5 * 3 + 1), ['count = "count"', 'count = ""']),
        (
            FISH.drop(columns="tag_id").assign(n_tagged=np.arange(N) % 2 + 1),
            ['tags = "n_tagged"', 'count = "n_tagged"'],
        ),
        (
            frame("date,site,n_fish,rec_date,recaptures\n2001,A,50,2001,3\n2001,B,50,2002,4"),
            ['group = "site"', 'group = ""'],
        ),
        (FISH.rename(columns={"recapture_date": "back"}), ['recapture_date = "back"']),
    ],
)
def test_where_readings_remain_each_has_its_setting(table, settings):
    with pytest.raises(tb.InputError) as caught:
        tb.read_tags(table)
    for setting in settings:
        assert f"columns = {{ {setting} }}" in str(caught.value)
        name, _, heading = setting.partition(" = ")
        assert tb.read_tags(table, columns={name: heading.strip('"')}).n_returned > 0


def test_codes_that_never_come_back_twice_are_not_batches():
    with pytest.raises(tb.InputError, match="no tag number is recaptured twice"):
        tb.read_tags(OUT.assign(Count=np.arange(N) * 37 + 1000), RETURNS)


def test_a_catch_before_release_is_not_a_recapture():
    with pytest.raises(tb.InputError, match="caught for tagging"):
        tb.read_tags(OUT.assign(**{"Date caught": OUT["release_date"]}))


def test_a_column_like_a_place_is_named():
    tags = tb.read_tags(FISH.assign(**{"Release site": FISH["programme"]}))
    assert 'region = "Release site"' in tags.notes[0]


def test_spanish_longitude_is_not_a_length():
    tags = tb.read_tags(lengths("Talla", CM).assign(Latitud=-12.5, Longitud=CM - 120))
    assert_same(tags)
    assert tags.select(box={"lon": [-90, -70]}).n_released == (CM <= 50).sum()


MATRICES = """/* two lakes
   glabel(1)=North
   glabel(2)=South */
Recovery Matrix Group=1;
10 05 02;
   12 04; /* a wet year */
100 120;
recovery matrix group=2;
7 3 1;  0 9 2;
50 60;
"""
HISTORIES = """glabel(1)=North; glabel(2)=South;
110000 10 7;\n100100 5 3;\n101001 2 1;\n100000 80 39;\n101010 3 0;
001100 12 9;\n001001 4 2;\n001000 104 49;\n001000 -3 0;
"""


def read_inp(tmp_path, text, **options):
    (tmp_path / "a.inp").write_text(text)
    return tb.read_tags(tmp_path / "a.inp", **options)


def test_mark_matrices_and_histories_agree(tmp_path):
    tables = []
    for text in (MATRICES, HISTORIES):
        tags = read_inp(tmp_path, text, first_period="1999-Q4")
        keys = ["programme", "release_date", "recapture_date"]
        tables.append(tags.to_frame().groupby(keys)["count"].sum())
        assert (tags.n_released, tags.n_returned, str(tags.study_end)) == (330, 55, "2000-06-30")
    pd.testing.assert_series_equal(*tables)
    assert tables[0]["South", "2000-Q1", "2000-Q2"] == 2


def test_mark_histories_of_single_fish(tmp_path):
    text = "/* 17 */ 1001 1 0 1 44.5;\n/* 18 */ 1000 0 1 0 51;\n/* 19 */ 0011 0 1 1 47;\n"
    tags = read_inp(tmp_path, text)
    assert tags.by_programme()[["released", "returned"]].values.tolist() == [[1, 1], [2, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRICES.replace("12 04;", "12;"), "line 6: release 2 should have 2"),
        (MATRICES.replace("100 120;", ""), "line 5: .* recovered of|line 6"),
        (MATRICES.replace("50 60;", "50 60"), "line 10: the file ends without a semicolon"),
        (MATRICES.replace("05", "O5"), "line 5: 'O5' is not a number"),
        ("1000 5;\n1101 3;", "line 2: '1101' is not a live-dead history"),
        ("1000 5 1;\n1000 4 2;\n1001 3 1;", r"groups or covariates.*groups=1"),
    ],
)
def test_damaged_mark_files(tmp_path, text, message):
    with pytest.raises(tb.InputError, match=message):
        read_inp(tmp_path, text)
