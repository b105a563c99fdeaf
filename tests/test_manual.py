"""The manual's code blocks, run as they are printed, and the analysis files in examples/.

CONTRIBUTING.md says what is done with each kind of block.
"""

import json
import os
import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.components.growth.curve import CURVES
from tagbayes.components.priors.names import QUANTITIES

ROOT = Path(__file__).parents[1]
PAGES = {p.stem: p for p in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]}
ANALYSES = sorted(p.relative_to(ROOT / "examples") for p in ROOT.glob("examples/**/*.toml"))
FOLDERS = {"skj.tag": "skj-2022", "yft.tag": "yft-2023", "iotc_bigeye.csv": "iotc-bigeye"}
# tests/models/test_added_model.py runs the first page's block. The second's is `make bench`.
RUN_ELSEWHERE = {"extending", "speed"}
# The one change to what is printed: a hundred replicates would be the same work a hundred times.
FEWER_REPLICATES = "--replicates 100", "--replicates 2"


class Block(NamedTuple):
    language: str
    text: str

    @property
    def needs(self):
        """The folder of real data that it needs, if any."""
        mark = re.search(r"^# Needs the real data: ([\w-]+)", self.text, re.M)
        return mark and mark[1]


def blocks(page):
    found = re.findall(r"^```(\S*)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)
    return [Block(*each) for each in found if each[0] not in ("math", "{toctree}")]


def write_analysis(text):
    heading, _, body = text.partition("\n")
    how, name = re.fullmatch(r"# (Save as|Add to the foot of|Change in) (\S+)", heading).groups()
    whole = "" if how == "Save as" else Path(name).read_text("utf-8")
    if how == "Change in":
        for line in body.splitlines():
            whole, changed = re.subn(rf"(?m)^{line.split()[0]} = .*", line, whole, count=1)
            assert changed, line
        Path(name).write_text(whole, "utf-8")
        return ""  # the reader is part-way through editing it
    Path(name).write_text(whole + body, "utf-8")
    return run("check", name)


def run_command(line):
    match shlex.split(line.replace(*FEWER_REPLICATES), comments=True):
        case ["tagbayes", *words]:
            return run(*words)
        case ["cd", folder]:
            os.chdir(folder)
        case ["make", target]:
            assert re.search(rf"(?m)^make {target}( &)?$", (ROOT / ".ci/run").read_text("utf-8"))
        case words:
            assert not words, f"The test cannot run: {line}"
    return ""


def follow(steps, folder):
    """Run some blocks in order; return what they printed, their variables and the last folder."""
    printed, names = "", {"__name__": "__main__"}
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr("loky.cpu_count", lambda: 1)  # other tests are using the other cores
        for language, text in steps:
            if language == "sh":
                printed += " ".join(map(run_command, text.splitlines()))
            elif language == "toml":
                printed += write_analysis(text)
            elif language == "python":
                exec(text, names)
            else:
                assert language == "text" and " ".join(text.split()) in printed
        plt.close("all")
        return printed, names, Path.cwd()


@pytest.fixture
def own_curves_forgotten():
    known = [(table, set(table)) for table in (CURVES, QUANTITIES)]
    yield
    for table, names in known:
        for name in set(table) - names:
            del table[name]


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    return follow(blocks("tutorial"), tmp_path_factory.mktemp("tutorial"))


@pytest.mark.slow
def test_the_tutorial(tutorial):
    printed, _, folder = tutorial
    assert "[SIMULATED DATA] The data support a difference in M among programmes" in printed
    for results in ("results", "doubt"):
        page = (folder / results / "report.html").read_text("utf-8")
        assert page.count("<figure>") > 5 and "could not be" not in page
    assert pd.read_csv(folder / "M.csv")["M"].between(0.5, 6).all()


@pytest.mark.slow
def test_the_lake_example_from_its_workbook_to_its_report(tmp_path):
    *_, folder = follow(blocks("sport"), tmp_path)
    started = tomllib.loads((folder / "mine.toml").read_text("utf-8"))
    assert started["model"]["closed_months"] == [3, 4] and "library" not in started["priors"]
    M = pd.read_csv(folder / "results/estimates.csv").query("parameter == 'M'")
    truth = M["sex"].map({"female": 0.2, "male": 0.35})
    assert ((M["lower"] < truth) & (truth < M["upper"])).all()
    page = (folder / "results/report.html").read_text("utf-8")
    assert "The data support a difference in M among levels of sex" in page
    assert "Annual survival" in page and "could not be" not in page


@pytest.mark.slow
@pytest.mark.long
def test_the_lake_example_compares_its_variants(tmp_path):
    analysis = tb.example("lake-walleye", tmp_path) / "analysis.toml"
    printed = run("compare", analysis, "--out", tmp_path / "lake", "--seed", 1)
    assert "The data support a difference in M among levels of sex" in printed
    page = (tmp_path / "lake/report.html").read_text("utf-8")
    assert "Annual survival" in page and "could not be" not in page


def pages_with(real):
    pages = [page for page in PAGES if page not in {"tutorial", "sport", *RUN_ELSEWHERE}]
    return [page for page in pages if any(bool(b.needs) == real for b in blocks(page))]


@pytest.mark.slow
@pytest.mark.usefixtures("own_curves_forgotten")
@pytest.mark.parametrize("page", pages_with(real=False))
def test_a_page_s_blocks_run(page, tmp_path, request):
    if re.search(r"on\s+from\s+the\s+\[tutorial\]", PAGES[page].read_text("utf-8")):
        shutil.copytree(request.getfixturevalue("tutorial")[2], tmp_path, dirs_exist_ok=True)
    follow([block for block in blocks(page) if not block.needs], tmp_path)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("page", pages_with(real=True))
def test_a_page_s_blocks_run_on_the_real_data(page, tmp_path, data):
    steps = [block for block in blocks(page) if block.needs]
    for folder in {block.needs for block in steps}:
        shutil.copytree(data / folder, tmp_path, dirs_exist_ok=True)
    _, names, _ = follow(steps, tmp_path)
    if page == "README":
        assert names["fit"].converged and (tmp_path / "skipjack.html").exists()


@pytest.mark.parametrize("page", PAGES)
def test_blocks_parse_and_name_real_things(page):
    text = PAGES[page].read_text("utf-8")
    for language, code in blocks(page):
        assert language in ("sh", "toml", "python", "text")
        if language == "toml":
            assert tomllib.loads(code)
        elif language == "python":
            compile(code, page, "exec")
    assert set(re.findall(r"\btb\.(\w+)", text)) <= set(tb.__all__)


@pytest.mark.parametrize("page", ["README", "CONTRIBUTING"])
def test_links_from_outside_the_site_lead_somewhere(page):
    """Sphinx checks the links of the other pages."""
    for file, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", PAGES[page].read_text("utf-8")):
        assert (ROOT / file).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (ROOT / file).read_text("utf-8").lower()


def test_notebooks_are_kept_without_their_outputs():
    notebooks = [json.loads(p.read_bytes()) for p in ROOT.glob("docs/notebooks/*.ipynb")]
    assert notebooks and not any(c.get("outputs") for n in notebooks for c in n["cells"])


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "name", [p.as_posix() for p in ANALYSES if p.stem not in ("index", "design")]
)
@pytest.mark.slow
def test_every_example_reads_its_data(name, clone, request):
    path = clone / "examples" / name
    text = path.read_text().replace('growth = "growth/fit.nc"', "Linf = 169\nK = 0.3")
    text = text.replace('shedding = "shedding/fit.nc"', "").replace('"seeding/fit.nc"', "0.6")
    path.write_text(text)
    analysis = tomllib.loads(text)
    file = (analysis if "data" in analysis else analysis["parts"]["tags"])["data"]["file"]
    if name == "simulated-study/analysis.toml":
        run("simulate", path.with_name("design.toml"), "--out", path.with_name(file))
    elif path.stem == "yellowfin-2023":
        data = request.getfixturevalue("data")
        assemble = runpy.run_path(path.with_name("assemble_yellowfin.py"))["assemble"]
        assemble(data / "yft-2023", data / "yft-2024-1region", path.parent)
    elif not path.with_name(file).exists():
        folder = FOLDERS.get(file, f"skj-{path.stem[-4:]}")
        for source in (request.getfixturevalue("data") / folder).iterdir():
            path.with_name(source.name).symlink_to(source)
    assert file in run("check", path)


def test_the_review_example_finds_its_M(clone):
    run("fit", "examples/yellowfin-review/catch-curves.toml", "--out", "out", "--method", "mle")
    M = pd.read_csv("out/estimates.csv").query("parameter == 'M'").iloc[0]
    assert abs(M["estimate"] - 0.8) < 3 * M["sd"] < 0.4
