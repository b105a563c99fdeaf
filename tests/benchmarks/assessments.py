"""Fit the real assessments from their .ini files, and compare with MULTIFAN-CL's results.

    TAGBAYES_DATA=... python tests/benchmarks/assessments.py OUT 2014 2022 2023

Each fit is kept in OUT, and a stopped one resumes.
"""

import os
import resource
import runpy
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tagbayes as tb
from tagbayes.cli.analysis import Analysis

DATA = Path(os.environ["TAGBAYES_DATA"])
EXAMPLES = Path(__file__).parents[2] / "examples/hampton-fournier-2001"


def model_of(year, **changes):
    """Return an example's model, with only the files that it names beside it."""
    name = "yellowfin-2023" if year == "2023" else f"skipjack-{year}"
    folder = Path(tempfile.mkdtemp())
    if year == "2023":
        sources = DATA / "yft-2023", DATA / "yft-2024-1region", folder
        runpy.run_path(EXAMPLES / "assemble_yellowfin.py")["assemble"](*sources)
    for kind in ("frq", "ini", "tag") * (year != "2023"):
        shutil.copy(DATA / f"skj-{year}/skj.{kind}", folder)
    model = Analysis.read(Path(shutil.copy(EXAMPLES / f"{name}.toml", folder))).model()
    shutil.rmtree(folder)
    return model.replace(**changes) if changes else model


def reference(year):
    """Return MULTIFAN-CL's spawning biomass by region, that unfished, M, MSY and multiplier."""
    if year == "2023":  # whose report is not public, and whose tables have no yields
        folder = DATA / "yft-2023/results"
        years = pd.read_csv(folder / "biomass.csv").pivot_table("sb", "year", "area").to_numpy()
        unfished, M = (
            pd.read_csv(folder / "summary.csv")[["sbf0"]],
            pd.read_csv(folder / "biology.csv"),
        )
        return years, unfished.to_numpy(), 4 * M["natmort"].to_numpy(), np.nan, np.nan
    report = next((DATA / f"skj-{year}").glob("**/plot-*.par.rep")).read_text()

    def block(heading):
        text = report.split(f"# {heading}", 1)[1].partition("\n")[2].partition("#")[0]
        return np.array([line.split() for line in text.strip().splitlines()], dtype=float)

    fished, unfished = (
        block(heading).reshape(-1, 4, block(heading).shape[1]).mean(axis=1)
        for heading in ("Adult biomass", "Adult biomass in absence")
    )
    M, MSY = (4 * block(heading) for heading in ("Natural mortality at age", "MSY"))
    return fished, unfished, M.ravel(), MSY.item(), block("F multiplier at MSY").item()


def compare(year, fit):
    fished, unfished, M, MSY, multiplier = reference(year)
    table = fit.estimates()
    ours = dict(iter(table.groupby("parameter")))
    biomass = ours["spawning_biomass"]["estimate"].to_numpy()
    print(fit.converged, fit.diagnostics, *fit.warnings, sep="\n")
    print(f"Correlation of spawning biomass: {np.corrcoef(biomass, fished.sum(axis=1))[0, 1]:.3f}")
    print(f"Mean spawning biomass: {biomass.mean():,.0f} against {fished.sum(axis=1).mean():,.0f}")
    regions = ours["spawning_biomass_by_region"].groupby("region")["estimate"].mean()
    print("By region, over theirs:", (regions / fished.mean(axis=0)).round(2).tolist())
    theirs = [fished[-1].sum() / unfished[-1].sum(), MSY, multiplier]
    status = pd.concat(ours[name] for name in ("final_depletion", "MSY", "F_multiplier"))
    print(status[["parameter", "estimate", "lower", "upper"]].assign(theirs=theirs).round(3))
    print("M:", ours["M"]["estimate"].round(2).tolist(), "\nagainst", M.round(2).tolist())
    growth = table[table["parameter"].isin(["L1", "LA", "K", "length_sd", "length_sd_trend"])]
    print(growth.set_index("parameter")["estimate"].round(2).to_dict())


if __name__ == "__main__":
    out, *years = sys.argv[1:]
    for year in years:
        path, began = Path(out) / f"{year}.nc", time.monotonic()
        if not path.exists():
            model_of(year).fit(seed=1, checkpoints=out).save(path)
            memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(f"{year}: {time.monotonic() - began:.0f} s in all, {memory:.1f} GB")
        compare(year, tb.load(path))
