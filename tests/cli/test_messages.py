"""Each message shows the line or value, and a remedy that works where the user is."""

import errno
import re
import shlex
import shutil
from pathlib import Path

import pytest
from conftest import run

import tagbayes as tb
from tagbayes.cli.reading import REMEDIES, reading_settings
from tagbayes.cli.remedies import Remedies
from tagbayes.data.tables.toml import read_toml

CASES = Path(__file__).parents[1] / "cases"


def case(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))


@pytest.fixture
def unhelpful(tmp_path, monkeypatch):
    case("unhelpful-messages", tmp_path, monkeypatch)


@pytest.fixture
def own_data(tmp_path, monkeypatch):
    case("out-overwrites-data", tmp_path, monkeypatch)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    yield
    assert all(path.read_bytes() == content for path, content in before.items())


def flags(message):
    return shlex.split(" ".join(re.findall(r'--set (?:"[^"]*"|\S*[^\s.,;)])', message)))


@pytest.mark.parametrize(("name", "value"), [("point", ".6"), ("percent", "60%"), ("comma", "0,6")])
def test_a_number_that_toml_cannot_read(unhelpful, name, value):
    message = run("check", f"{name}.toml", status=2)
    assert "line 7, column" in message and f"reporting = {value}" in message
    assert "numbers as 0.6" in message


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("K = { median = 0,2, log_sd = .05 } # a year", "numbers as 0.6"),
        ("size_classes = c(41, 51)", "lists as [41, 51]"),
        ("size_classes = [41 51]", "lists as [41, 51]"),
        ("M = size + (1 | programme)", "words in straight quotes"),
        ("step = \u201cyear\u201d", "words in straight quotes"),
        ("mixing =\xa02", "the line has a no-break space"),
        ("adjusted = TRUE", "true or false in lower case"),
        ("mixing: 2", "as key = value"),
        ("first = 2", "each key once"),
    ],
)
def test_other_slips_in_toml(tmp_path, line, remedy):
    (tmp_path / "a.toml").write_text(f"first = 1\n{line}\nlast = 1\n", encoding="utf-8")
    with pytest.raises(tb.InputError, match=r"a\.toml, line 2, column \d+, is not") as caught:
        read_toml(tmp_path / "a.toml")
    assert f"valid TOML: {line}\n" in str(caught.value) and remedy in str(caught.value)


@pytest.mark.parametrize(("after", "place"), [("last = 1\n", "line 2"), ("", "end of document")])
def test_a_list_that_is_never_closed(tmp_path, after, place):
    (tmp_path / "a.toml").write_text(f"size_classes = [41, 51\n{after}")
    with pytest.raises(tb.InputError, match=rf"{place}.*\nUnclosed array, which may begin on an"):
        read_toml(tmp_path / "a.toml")


def test_an_analysis_file_by_any_name(unhelpful):
    for name in ("analysis.toml.txt", shutil.copy("ok.toml", "settings.txt")):
        assert "M ~ 1" in run("check", name)


def test_a_formula_with_a_left_side(unhelpful):
    assert 'Leave out "M ~", and write "programme"' in run("check", "tilde.toml", status=2)


@pytest.mark.parametrize("command", ["fit", "sensitivity", "power", "simulate", "convert"])
def test_a_folder_is_tried_before_the_fit(unhelpful, monkeypatch, command):
    def refuse(*_):
        raise OSError(errno.EROFS, "unable to open file (o_flags = 242)")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    monkeypatch.setattr(tb.Attrition, "problem", None)
    message = run(command, "ok.toml", "--out", "shared/out.csv", status=2)
    assert "Read-only file system" in message and "o_flags" not in message


@pytest.mark.parametrize(
    ("remedy", "reading"),
    [
        ('columns = { count = "No. (all)" }', {"columns": {"count": "No. (all)"}}),
        ('columns = { count = "", tag_id = "a$" }', {"columns": {"count": "", "tag_id": "a$"}}),
        ("adjusted = false", {"adjusted": False}),
        ("length_range = [5, 90.5]", {"length_range": (5, 90.5)}),
        ("study_end = 2015-12-31", {"study_end": "2015-12-31"}),
        ('model_year = { 13 = "1950-Q1" }', {"model_year": {13: "1950-Q1"}}),
        ('species = ["BET", "YFT"]', {"species": ["BET", "YFT"]}),
        ("where = { depth = { min = 5 } }", {"where": {"depth": {"min": 5}}}),
        ('decimal = ","', {"decimal": ","}),
    ],
)
def test_remedies_become_flags_that_mean_the_same(remedy, reading):
    words = shlex.split(REMEDIES.reword(f"If so, set {remedy}.").removesuffix("."))
    assert words[:3] == ["If", "so,", "give"] and set(words[3::2]) == {"--set"}
    assert reading_settings(None, words[4::2]) == reading


def test_other_keys_stay_as_they_are():
    said = 'Use mixing = 2, or method = "nuts".'
    assert REMEDIES.reword(said) == said
    assert Remedies(flags=["method"]).reword(said) == "Use mixing = 2, or --method nuts."
    assert REMEDIES.reword("Then set study_end.") == "Then give --set study_end=VALUE."
    assert REMEDIES.reword("Name it with the setting recaptures.") == "Name it with --recaptures."


def test_the_likely_heading_is_filled_in(unhelpful):
    rows = Path("tags.csv").read_text().splitlines()[1:]
    Path("own.csv").write_text("\n".join(["tag_id,programme,release_date,FL,Zq on", *rows]))
    message = run("init", "own.csv", status=2)
    assert flags(message) == ["--set", "columns.recapture_date=Zq on"]
    run("init", "own.csv", *flags(message), "--set", "programme=Spring 2012")
    expected = tb.read_tags("tags.csv").select(programme="Spring 2012")
    run("convert", "analysis.toml", "--out", "plain.csv")
    assert tb.read_tags("plain.csv").n_returned == expected.n_returned

    Path("matrix.csv").write_text("year,crew,Zq,2001,2002\n2001,Ana,500,40,22\n2002,Bo,400,,31")
    message = run("check", "matrix.csv", status=2)
    assert flags(message) == ["--set", "columns.count=Zq"]
    assert "Released 900" in run("check", "matrix.csv", *flags(message))


def test_an_export_spares_the_fit_and_names_its_flags(own_data):
    Path("a.txt").write_text(Path("analysis.toml").read_text().replace("t0 = -1", ""))
    run("fit", "a.txt", "--out", "results", "--method", "mle")
    export = "export", "results", "--to", "csv"
    assert "--t0 -0.2" in run(*export, status=2)
    assert "as in M.csv" in run(*export, "--t0", 0, "--out", "M.xlsx", status=2)
    for name in ("tags.csv", "results/../tags.csv", "a.txt"):
        assert "was made from" in run(*export, "--t0", 0, "--out", name, status=2)
    Path("M.csv").write_text("anything else is replaced")
    run(*export, "--t0", 0, "--out", "M.csv")
    assert Path("M.csv").read_text().startswith("age_from")
    fit = tb.load("results/fit.nc")
    del fit.idata.attrs["inputs"]  # as when it was fitted in Python
    for write in (fit.save, fit.report, lambda path: fit.export("csv", path, t0=0)):
        with pytest.raises(tb.InputError, match="was made from"):
            write("tags.csv")


def test_results_do_not_replace_inputs(own_data):
    shutil.copy("tags.csv", "residuals.csv")
    Path("a.toml").write_text(Path("analysis.toml").read_text().replace("tags", "residuals"))
    assert "residuals.csv is one of the files" in run("fit", "a.toml", "--out", ".", status=2)


@pytest.mark.parametrize("name", ["mine.csv", "mine.tag"])
def test_simulate_replaces_only_what_it_made(own_data, name):
    Path("a.toml").write_text(Path("analysis.toml").read_text() + "[simulate]\nM = 0.3\nF = 0.2")
    run("convert", "tags.csv", "--out", name)
    assert "not hold simulated data" in run("simulate", "a.toml", "--out", name, status=2)
    Path(name).unlink()
    for seed in (1, 2):
        run("simulate", "a.toml", "--out", name, "--seed", seed)


def test_each_code_for_a_missing_value_adds_to_the_last(tmp_path):
    rows = "release_date,release_length,recapture_date\n2010-05-01,n/m,\n2010-05-01,40,soon\n"
    (tmp_path / "tags.csv").write_text(rows + "2010-05-01,41,2011-06-15\n")
    flags = "--set", "missing=['n/m']", "--set", "missing=soon"
    assert "Used: 3 fish" in run("check", tmp_path / "tags.csv", *flags)


def test_unknown_headings_of_tag_numbers_get_the_flags_that_join_the_tables(tmp_path):
    (tmp_path / "out.csv").write_text("Dart #,release_date\nA1,2010-05-01\nA2,2010-05-01\n")
    (tmp_path / "back.csv").write_text("Dart #,recapture_date\nA2,2011-06-15\n")
    command = "check", tmp_path / "out.csv", "--recaptures", tmp_path / "back.csv"
    flags = re.findall(r"--set (\S+)=HEADING", run(*command, status=2))
    assert flags == ["columns.tag_id", "recapture_columns.tag_id"]
    named = [word for flag in flags for word in ("--set", f"{flag}=Dart #")]
    assert "Used: 2 fish and 1 return" in run(*command, *named)
