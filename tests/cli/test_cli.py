"""The commands, and the package as installed."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from conftest import run, sends_signals

import tagbayes as tb

ROOT = Path(__file__).parents[2]
ANALYSIS = """\
[data]
file = "tags.csv"
study_end = 2002-05-20

[model]
size_classes = [45, 60]
horizon = 6
F = "size"

[priors]
library = "wcpo-skipjack"
reporting = { mean = 0.7, sd = 0.05 }

[variants.shared]
[variants.varying]
M = "size * programme"
priors.K = 0.8
data.split = { A = "2000-04" }
"""


@pytest.fixture
def analysis(fish, tmp_path):
    fish.to_csv(tmp_path / "tags.csv", index=False)
    (tmp_path / "a.toml").write_text(ANALYSIS)
    return tmp_path / "a.toml"


def test_check(analysis):
    assert "Released 3,600" in run("check", analysis.with_name("tags.csv"))
    assert "Variant varying" in (text := run("check", analysis))
    assert "Programmes A-early, A-late, B" in text


@pytest.mark.parametrize(
    ("command", "spared"), [("--help", "pandas"), ("check a.toml", "pymc"), ("priors", "pymc")]
)
def test_light_commands_spare_heavy_imports(analysis, command, spared):
    arguments = [sys.executable, "-X", "importtime", "-m", "tagbayes", *command.split()]
    done = subprocess.run(
        arguments, cwd=analysis.parent, capture_output=True, text=True, check=True
    )
    assert "tagbayes.cli.app" in done.stderr
    assert spared not in done.stderr


@pytest.mark.slow
def test_fit_and_compare_by_maximum_likelihood(analysis, tmp_path):
    assert "Natural mortality" in run("fit", analysis, "--out", tmp_path / "f", "--method", "mle")
    assert "AIC prefers" in run("compare", analysis, "--out", tmp_path / "c", "--method", "mle")
    alone, shared = (pd.read_csv(tmp_path / d / "estimates.csv") for d in ("f", "c/shared"))
    pd.testing.assert_frame_equal(alone, shared)
    varying = tb.load(tmp_path / "c/varying/fit.nc")
    assert varying.priors.set_index("name")["prior"]["K"] == "fixed at 0.8"
    table = pd.read_csv(tmp_path / "c/comparison.csv", index_col="variant")
    assert table["aic"].is_monotonic_increasing
    assert table["aic"]["varying"] == pytest.approx(varying.aic)


@pytest.mark.slow
def test_results_are_written_but_flagged_when_not_converged(analysis, tmp_path):
    analysis.write_text(ANALYSIS.replace("horizon", "mixing = 0\nhorizon"))  # quicker to compile
    text = run("fit", analysis, "--out", tmp_path / "f", "--draws", 20, "--seed", 1, status=3)
    assert "NOT CONVERGED" in text
    assert not tb.load(tmp_path / "f/fit.nc").converged


def test_init_fits_once_priors_are_chosen(analysis, tmp_path):
    starter = tmp_path / "new folder" / "start.toml"
    run("init", tmp_path / "tags.csv", "--out", starter, "--set", "study_end=2002-05-20")
    assert "no prior is given for reporting" in run("check", starter, status=2)
    starter.write_text(starter.read_text().replace("# library", "library"))
    assert "Variant varying" in run("check", starter)
    assert "until 2002-05-20" in run("fit", starter, "--out", tmp_path / "f", "--method", "mle")
    assert "already exists" in run("init", tmp_path / "tags.csv", "--out", starter, status=2)


@pytest.mark.parametrize(
    "arguments",
    [
        "iotc-bigeye/iotc_bigeye.csv",
        "yft-2023/yft.tag",
        "ss3-test-model/data_boot_new.ss",
        "fishmethods/hoenig/releases.csv --recaptures fishmethods/hoenig/returns.csv",
        "skj-2022/tag_releases.csv --recaptures skj-2022/tag_recaptures.csv --set length_bin=2",
    ],
)
@pytest.mark.slow
def test_init_on_real_data(data, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(data)
    run("init", *arguments.split(), "--out", tmp_path / "a.toml")
    with (tmp_path / "a.toml").open("a") as starter:
        starter.write('library = "wcpo-yellowfin"\n')
    # Maximum likelihood is quickest, but cannot fit the drift of a long series.
    drifts = "walk(year)" in tomllib.loads((tmp_path / "a.toml").read_text())["model"]["M"]
    method = "laplace" if drifts else "mle"
    said = run("fit", tmp_path / "a.toml", "--out", tmp_path, "--method", method)
    assert "NOT CONVERGED" not in said and "Natural mortality" in said


def test_init_makes_no_class_that_fish_would_cross_at_once(fish, tmp_path):
    lengths = fish["release_length"].replace({36: 40, 62: 63})  # quartiles of 45 and 50
    fish.assign(release_length=lengths).to_csv(tmp_path / "tags.csv", index=False)
    run("init", tmp_path / "tags.csv", "--out", tmp_path / "a.toml")
    edges = tomllib.loads((tmp_path / "a.toml").read_text())["model"]["size_classes"]
    assert edges == [45, 55]


def test_the_analysis_file_gets_the_same_care(analysis, tmp_path):
    expected = run("check", analysis)
    (tmp_path / "new").mkdir()
    (tmp_path / "tags.csv").rename(tmp_path / "new" / "tags.csv")
    text = ANALYSIS.replace('"tags.csv"', '"new\\tags.csv"\nProgram = ["a", "b"]')
    text = text.replace("size * programme", "size * program").replace("[model]", "[Model]")
    text = text.replace("horizon", "Step = 'Quarter'\nHorizon")
    text = text.replace("2002-05-20", '"20/05/2002"').replace("reporting", "Reporting")
    analysis.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert run("check", analysis) == expected


def test_convert_and_the_whole_account(analysis, tmp_path):
    assert "not reduced" in run("convert", analysis, "--out", tmp_path / "out.tag")
    assert tb.read_tags(tmp_path / "out.tag").programmes == ["A", "B"]
    run("check", analysis, "--account", tmp_path / "account.csv")
    [undated, *_] = pd.read_csv(tmp_path / "account.csv").itertuples()
    fish = pd.read_csv(tmp_path / "tags.csv")
    rows = fish.index[(fish["recovered"] == 1) & fish["recapture_date"].isna()] + 2
    assert undated.returns == len(rows)
    assert undated.rows.endswith(str(rows[-1]))


def test_priors():
    assert "wcpo-yellowfin-otolith-growth" in run("priors")
    assert "Linf lognormal, median 80.3" in run("priors", "wcpo-skipjack")
    assert "median 0.2 " in run("priors", "M_programme_sd")
    assert "Did you mean 'wcpo-bigeye'" in run("priors", "wcpo-bigey", status=2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("horizon", "horizn", ["'horizn'", "Did you mean 'horizon'"]),
        ("study_end", "study_ends", ["[data]", "'study_ends'", "Did you mean"]),
        ("[priors]", "[prior]", ["'prior'", "Did you mean 'priors'"]),
        ("reporting =", "reportin =", ["'reportin'", "tagging_mortality"]),
        ("priors.K", "priors.Lnf", ["variant 'varying'", "'Lnf'", "Did you mean 'Linf'"]),
        ("[data]", "[data]\nprogramme = 'C'", ["[data]", "programme = C", "A, B"]),
        ("[data]", "[data]\nreleased_from = 2030", ["No fish", "2030", "Widen"]),
        (
            "[data]",
            "[data]\ncolumns = { release_length = 'FL' }",
            ["tags.csv", "'FL'", "columns ="],
        ),
        ("[45, 60]", "[45, 60, 150]", ["size_classes", "150+", "Remove an edge"]),
        ("horizon = 6", "horizon = 6\nmixing = 6", ["mixing = 6", "horizon = 6", "Shorten"]),
        ("horizon = 6", "horizon = 'six'", ["horizon = 'six'", "integer"]),
        ("horizon = 6", "horizon = ", ["not valid TOML", "line 7"]),
        ("horizon = 6", "kind = 'atrition'", ["Did you mean 'attrition'"]),
        ("tags.csv", "tag.csv", ["tag.csv", "Check the name"]),
        ("priors.K = 0.8", "horizon = 5", ["do not score the same", "horizon is 6 and 5"]),
        ("priors.K = 0.8", "data.region = 1", ["data.region", "Only data.split"]),
        ("variants.shared", 'variants."../a"', ["'../a'", "letters"]),
        ("[variants.shared]", "", ["two or more variants"]),
    ],
)
def test_bad_input_gets_one_message_before_any_work(analysis, tmp_path, old, new, words):
    analysis.write_text(ANALYSIS.replace(old, new))
    message = run("compare", analysis, "--out", tmp_path / "out", status=2)
    assert message.startswith(f"Error: {analysis}")
    assert all(word in message for word in words), message
    assert not (tmp_path / "out").exists()


def test_bad_arguments(analysis, tmp_path):
    out = ("--out", tmp_path / "out")
    assert "'nuts', 'laplace' or 'mle'" in run("fit", analysis, *out, "--method", "x", status=2)
    assert "shared, varying" in run("fit", analysis, *out, "--variant", "x", status=2)
    assert "Cannot write" in run("fit", analysis, "--out", analysis, status=2)
    tags = tmp_path / "tags.csv"
    assert "being read" in run("check", "x.csv", "--recaptures", tags, "--account", tags, status=2)
    assert "being read" in run("simulate", analysis, "--out", tmp_path / "tags.csv", status=2)


@pytest.mark.parametrize("stage", ["Compiling", "Sampling"])
@pytest.mark.slow
@sends_signals
def test_ctrl_c_leaves_earlier_outputs_whole(analysis, tmp_path, stage):
    out = tmp_path / "out"
    run("fit", analysis, "--out", out, "--method", "mle")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    command = [sys.executable, "-m", "tagbayes", "fit", analysis, "--out", out, "--draws", "100000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith(stage) for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_the_skipjack_example_reads_its_data(data, tmp_path):
    shutil.copy(ROOT / "examples/skipjack.toml", tmp_path)
    (tmp_path / "skj.tag").symlink_to(data / "skj-2022/skj.tag")
    text = run("check", tmp_path / "skipjack.toml")
    assert "201,322.8 fish in 59 release events; 41,597 returns" in text


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(analysis, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    subprocess.run(
        [*pip, "wheel", *offline, "--no-build-isolation", "-w", tmp_path, ROOT], check=True
    )
    [wheel] = tmp_path.glob("tagbayes-*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", wheel], check=True)
    script = "import tagbayes.cli.app as app; print(app.__file__); app.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "fit", analysis, "--out", "out", "--method", "mle"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert (tmp_path / "out/report.html").exists()
    assert "wcpo-skipjack: Peatman" in " ".join(done.stdout.split())
    command = [sys.executable, "-c", script, "example", "lake-walleye"]
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run(command, cwd=tmp_path, env=installed, check=True)
    assert (tmp_path / "lake-walleye/tags.xlsx").is_file()
