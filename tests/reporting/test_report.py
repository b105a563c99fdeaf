"""The report, its plots, and users' text in both."""

import html
import json
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conftest import rows, run

import tagbayes as tb
from tagbayes.reporting import report
from tagbayes.reporting.plots import Plots
from tagbayes.reporting.rate_plots import draw_estimates

pytestmark = pytest.mark.slow

NAMES = ["<b>A</b>", "=1+1", "$x_{$", "../a"]
ANALYSIS = """\
[data]
file = "tags.csv"

[model]
size_classes = [45, 60]
horizon = 6
M = "size * programme"
F = "size"

[priors]
library = "wcpo-skipjack"
reporting = { mean = 0.7, sd = 0.05, source = "<script>document.title = 'run'</script>" }

[variants.shared]
M = "size"
[variants.varying]
"""
# Measures the report in frames of two widths, and writes what it finds into its own page.
PROBE = """<meta charset="utf-8"><iframe width="360" srcdoc="{page}"></iframe>
<iframe width="1200" srcdoc="{page}"></iframe>
<script>onload = () => document.body.textContent = JSON.stringify([0, 1].map(k => {{
  const page = frames[k].document, root = page.documentElement;
  return {{
    overflow: root.scrollWidth - root.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    requests: frames[k].performance.getEntriesByType("resource").length,
    markup: page.querySelectorAll("b, script").length,
    text: page.body.innerText,
  }};
}}))</script>"""


@pytest.fixture(scope="module")
def folder(fish, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    which = 2 * (fish["programme"] == "B") + (fish["release_date"].str[5:7] > "03")
    fish.assign(programme=np.array(NAMES)[which]).to_csv(folder / "tags.csv", index=False)
    (folder / "a.toml").write_text(ANALYSIS)
    run("fit", folder / "a.toml", "--out", folder / "out", "--method", "laplace", "--seed", 1)
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    return tb.load(folder / "out/fit.nc")


def words(path):
    return html.unescape(re.sub(r"<[^>]+>", " ", path.read_text(encoding="utf-8")))


def test_the_answer_comes_first_and_every_prior_has_its_source(folder, fit):
    text = words(folder / "out/report.html")
    parts = ["Mean natural", "averaged over the", "Figure 1.", "Read: 3,600", "Peatman", "tb.load"]
    assert sorted(parts, key=text.index) == parts
    assert f"{rows(fit, 'M_shared')['estimate'].iloc[0]:.2f}" in text[: text.index("Figure 1.")]
    assert all(source in text for source in fit.priors["source"])
    assert "could not be" not in text and text.count("Figure ") == 6


def test_the_page_in_a_browser(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs Chromium on the PATH")
    page = html.escape((folder / "out/report.html").read_text(encoding="utf-8"))
    (tmp_path / "probe.html").write_text(PROBE.format(page=page), encoding="utf-8")
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --dump-dom"
    flags += " --disable-component-update --disable-sync --disable-quic"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.check_output([*command, (tmp_path / "probe.html").as_uri()], timeout=300)
    views = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom.decode(), re.DOTALL)[1]))
    assert len(views) == 2
    for view in views:
        assert (view["overflow"], view["requests"], view["markup"]) == (0, 0, 0)
        assert len(view["images"]) == 6 and all(view["images"])
        assert all(name in view["text"] for name in [*NAMES, "<script>"])


def test_labels_stay_text_in_tables_plots_and_folders(folder, fit, tmp_path):
    for path in folder.glob("out/*.csv"):
        cells = pd.read_csv(path, dtype=str).stack().dropna()
        assert not cells.str.startswith("=").any(), path
    assert "'=1+1" in set(pd.read_csv(folder / "out/estimates.csv")["programme"])
    fit.data.to_csv(tmp_path / "again.csv")
    assert set(tb.read_tags(tmp_path / "again.csv").programmes) == set(NAMES)
    ax = fit.plot.mortality()
    ax.figure.canvas.draw()
    labels = {text.get_text().replace("\\$", "$") for text in ax.get_legend().get_texts()}
    assert labels == set(NAMES)
    assert {path.name for path in folder.iterdir()} == {"a.toml", "tags.csv", "out"}
    plt.close("all")


def test_the_plot_shows_the_estimates(fit):
    ax = fit.plot.mortality(prior=True, published="wcpo-skipjack-tagging")
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    M = rows(fit, "M").query("programme == '../a'")
    assert list(drawn["../a"]) == M["estimate"].tolist()
    [published] = [line for line in ax.lines if line.get_label() == "published: tagging"]
    assert {y: round(x) for x, y in published.get_xydata() if y > 0} == {1.6: 1, 1.2: 1, 2.0: 2}
    assert ax.get_ylabel() == "M (per year)"
    with pytest.raises(tb.InputError, match="no plot of growth"):
        fit.plot.growth()
    plt.close("all")


def test_the_small_models_have_their_plots(increments, double_tagged):
    growth = tb.Growth(increments).fit("mle", progress=False)
    assert np.allclose(
        np.sort(growth.plot.growth().lines[0].get_ydata()),
        np.sort(increments["recapture_length"] - increments["release_length"]),
    )
    shedding = tb.Shedding(double_tagged).fit("mle", progress=False)
    kept = 1 - rows(shedding, "initial_shedding")["estimate"].item()
    assert shedding.plot.shedding().lines[-1].get_ydata()[0] == pytest.approx(kept / (2 - kept))
    plt.close("all")


def test_a_study_is_reported_again_from_its_folder(folder, tmp_path):
    run("compare", folder / "a.toml", "--out", tmp_path, "--method", "mle", "--workers", 1)
    first = words(tmp_path / "report.html")
    assert "AIC prefers" in first and "could not be" not in first
    (tmp_path / "report.html").unlink()
    run("report", tmp_path)
    assert words(tmp_path / "report.html") == first
    (tmp_path / "findings.json").unlink()  # as in a folder from an earlier version
    run("report", tmp_path)
    assert "AIC prefers" in words(tmp_path / "report.html")
    assert "holds no results" in run("report", folder, status=2)


def test_a_failing_report_loses_nothing(folder, fit, tmp_path, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("no ink")

    monkeypatch.setattr(Plots, "residuals", broken)
    fit.report(tmp_path / "partial.html")
    assert "no ink" in (text := words(tmp_path / "partial.html")) and text.count("Figure ") == 5
    monkeypatch.setattr(report, "draw_all", broken)
    (tmp_path / "report.html").write_text("of an earlier fit")
    run("fit", folder / "a.toml", "--out", tmp_path, "--method", "mle")
    assert tb.load(tmp_path / "fit.nc").converged and not (tmp_path / "report.html").exists()


def test_time_is_drawn_to_scale_with_its_gaps():
    times = [f"{year}-Q{q}" for year in (1990, 1991, 1992, 2005, 2006, 2007) for q in range(1, 5)]
    table = pd.DataFrame({"parameter": "F", "time": times, "estimate": 1, "lower": 0.5, "upper": 2})
    ax = plt.subplots()[1]
    draw_estimates(ax, table.assign(sd=1, r_hat=1, ess=1))
    x, y = ax.lines[0].get_xydata().T
    assert (x[0], x[-1]) == (1990, 2007.75) and x[np.isnan(y)] == pytest.approx([1992.75])
    plt.close("all")
