"""Run the example analyses on the real data, and print the figures that the manual quotes.

    TAGBAYES_DATA=... python tests/benchmarks/real_data.py OUT [NAME ...]

Each analysis keeps its results in OUT/NAME, and one that is already there is not run again.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import tagbayes as tb

DATA = Path(os.environ["TAGBAYES_DATA"]).resolve()
EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = {"skj.tag": "skj-2022", "yft.tag": "yft-2023", "iotc_bigeye.csv": "iotc-bigeye"}


def example(name):
    text = (EXAMPLES / f"{name}.toml").read_text()
    for file, folder in FILES.items():
        text = text.replace(f'"{file}"', repr(str(DATA / folder / file)))
    return text


ANALYSES = {
    "skipjack": example("skipjack"),
    "growth": example("indian-ocean-bigeye/growth"),
    "bigeye": example("indian-ocean-bigeye/mortality"),
    "cohort": example("indian-ocean-bigeye/cohort"),
    "hampton": example("hampton-2000/skipjack"),
} | {
    path.stem: example(f"peatman-2022/{path.stem}")
    for path in sorted(EXAMPLES.glob("peatman-2022/*.toml"))
}


def report(folder):
    if (folder / "comparison.csv").exists():
        print(pd.read_csv(folder / "comparison.csv").round(1).to_string(index=False))
    for file in sorted(folder.glob("**/fit.nc")):
        fit = tb.load(file)
        print(file.parent.name, fit.diagnostics)
        M = fit.estimates().query("parameter == 'M' and programme.isna()")
        print("; ".join(f"{r.estimate:.2f} ({r.lower:.2f}-{r.upper:.2f})" for r in M.itertuples()))


def main(out, *names):
    Path(out).mkdir(parents=True, exist_ok=True)
    for name in names or ANALYSES:
        folder, analysis = Path(out) / name, Path(out) / f"{name}.toml"
        print(f"\n{name}", flush=True)
        # The bigeye's mortality takes its prior from growth/fit.nc, which only a fit writes.
        compares = "[variants" in ANALYSES[name] and name != "growth"
        if not (folder / ("comparison.csv" if compares else "fit.nc")).exists():
            analysis.write_text(ANALYSES[name])
            began = time.monotonic()
            command = ["compare" if compares else "fit", analysis, "--out", folder, "--seed", "1"]
            done = subprocess.run([sys.executable, "-m", "tagbayes", *command], capture_output=True)
            print(f"exit status {done.returncode} after {time.monotonic() - began:.0f} s")
            if done.returncode not in (0, 3):
                sys.exit(done.stderr.decode())
        report(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
