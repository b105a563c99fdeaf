"""The manual's examples, run as they are printed, and the analysis files in examples/."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from conftest import run

import tagbayes as tb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ANALYSES = sorted(str(p.relative_to(ROOT / "examples")) for p in ROOT.glob("examples/**/*.toml"))
FOLDERS = {"skj.tag": "skj-2022", "yft.tag": "yft-2023", "iotc_bigeye.csv": "iotc-bigeye"}
# Most of the usual scenarios would each compile a model of their own.
FEWER_SCENARIOS = "[sensitivity]\ntagging_mortality = [0.2]\n"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.long
def test_the_tutorial_and_the_pages_that_follow_from_it(clone):
    printed, names = "", {}
    for page in ("tutorial", "export", "comparing", "catch-curve"):
        for language, text in blocks(ROOT / f"docs/{page}.md"):
            if language == "sh":
                for line in text.splitlines():
                    if line.startswith("tagbayes sensitivity"):
                        with Path("analysis.toml").open("a") as analysis:
                            analysis.write(FEWER_SCENARIOS)
                    printed += run(*shlex.split(line, comments=True)[1:])
            elif language == "toml":
                with Path("analysis.toml").open("a") as analysis:
                    analysis.write(text)
            elif language == "python":
                exec(text, names)
            elif language == "text":
                assert " ".join(text.split()) in printed
    assert "[SIMULATED DATA] The data support a difference in M among programmes" in printed
    for folder in ("results", "doubt"):
        page = Path(folder, "report.html").read_text(encoding="utf-8")
        assert page.count("<figure>") > 5 and "could not be" not in page
    assert pd.read_csv("M.csv")["M"].between(0.5, 6).all()


@pytest.mark.slow
@pytest.mark.long
def test_the_lake_example_from_its_workbook_to_its_report(clone):
    [commands] = [text for kind, text in blocks(ROOT / "docs/sport.md") if kind == "sh"]
    printed = " ".join(run(*shlex.split(line)[1:]) for line in commands.splitlines())
    started = tomllib.loads(Path("lake.toml").read_text())
    assert started["model"]["closed_months"] == [3, 4] and "library" not in started["priors"]
    assert "The data support a difference in M among levels of sex" in printed
    M = pd.read_csv("lake/by-sex/estimates.csv").query("parameter == 'M'")
    truth = M["sex"].map({"female": 0.2, "male": 0.35})
    assert ((M["lower"] < truth) & (truth < M["upper"])).all()
    page = Path("lake/report.html").read_text(encoding="utf-8")
    assert "Annual survival" in page and "could not be" not in page


@pytest.mark.slow
@pytest.mark.long
def test_the_readme_example(clone, data):
    Path("skj.tag").symlink_to(data / "skj-2022/skj.tag")
    [code], names = [text for kind, text in blocks(PAGES[0]) if kind == "python"], {}
    exec(code, names)
    assert names["fit"].converged and Path("skipjack.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_other_snippets_parse_and_name_real_things(page):
    for language, text in blocks(page):
        if language == "toml":
            assert tomllib.loads(text)
        elif language == "python":
            compile(text, page.name, "exec")
    assert set(re.findall(r"\btb\.(\w+)", page.read_text(encoding="utf-8"))) <= set(tb.__all__)


@pytest.mark.parametrize("name", [name for name in ANALYSES if "design" not in name])
@pytest.mark.slow
def test_every_example_reads_its_data(name, clone, request):
    path = clone / "examples" / name
    text = path.read_text().replace('growth = "growth/fit.nc"', "Linf = 169\nK = 0.3")
    path.write_text(text)
    file = tomllib.loads(text)["data"]["file"]
    if name == "simulated-study/analysis.toml":
        run("simulate", path.with_name("design.toml"), "--out", path.with_name(file))
    elif not path.with_name(file).exists():
        folder = FOLDERS.get(file, f"skj-{path.stem[-4:]}")
        for source in (request.getfixturevalue("data") / folder).iterdir():
            path.with_name(source.name).symlink_to(source)
    assert file in run("check", path)


def test_the_review_example_finds_its_M(clone):
    run("fit", "examples/yellowfin-review/catch-curves.toml", "--out", "out", "--method", "mle")
    M = pd.read_csv("out/estimates.csv").query("parameter == 'M'").iloc[0]
    assert abs(M["estimate"] - 0.8) < 3 * M["sd"] < 0.4
