"""Run `tagbayes compare` on the real data sets and print the figures of docs/validation.md.

    TAGBAYES_DATA=... python tests/benchmarks/real_data.py OUT [NAME ...]

Each analysis keeps its results in OUT/NAME, and one that is already there is not run again.
The script stops if a fit does not converge.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import tagbayes as tb

DATA = Path(os.environ["TAGBAYES_DATA"]).resolve()
EXAMPLE = (Path(__file__).parents[2] / "examples/skipjack.toml").read_text()


def like_the_example(file, *changes):
    text = EXAMPLE.replace('"skj.tag"', repr(str(DATA / file)))
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def skipjack(*changes):
    return like_the_example("skj-2022/skj.tag", *changes)


ANALYSES = {
    "skj-2022": skipjack(),
    "skj-2014": like_the_example("skj-2014/skj.tag", ("[6, 7]", "[2, 5]")),
    "yft-2023": like_the_example(
        "yft-2023/yft.tag",
        ("[6, 7]", "[3, 4]"),
        ('"SSAP", ', ""),
        ("61, 71]", "61, 81]"),
        ("wcpo-skipjack", "wcpo-yellowfin"),
    ),
    "iotc-bigeye": f"""
        [data]
        file = {str(DATA / "iotc-bigeye/iotc_bigeye.csv")!r}
        columns.release_date = "rel_date"
        columns.release_length = "rel_length_fl"
        columns.recapture_date = "rec_date"
        [model]
        size_classes = [51, 61, 81]
        [priors]
        library = "wcpo-bigeye"
        reporting = {{ mean = 0.85, sd = 0.05 }}
        [variants]
        constant.M = "1"
        size.M = "size"
    """,
    "skj-2022-high-growth": skipjack(("wcpo-skipjack", "wcpo-skipjack-high-growth")),
    "skj-2022-hampton-growth": skipjack(("wcpo-skipjack", "wcpo-skipjack-hampton-growth")),
    "skj-2022-mixing-by-class": skipjack(("mixing = 1", 'mixing = 1\nmixing_by = "class"')),
}


def report(folder):
    table = pd.read_csv(folder / "comparison.csv")
    print(table.round(1).to_string(index=False))
    for variant in table["variant"]:
        fit = tb.load(folder / variant / "fit.nc")
        print(variant, fit.diagnostics)
        M = fit.estimates().query("parameter == 'M' and programme.isna()")
        print("; ".join(f"{r.estimate:.2f} ({r.lower:.2f}-{r.upper:.2f})" for r in M.itertuples()))


def main(out, *names):
    Path(out).mkdir(parents=True, exist_ok=True)
    for name in names or ANALYSES:
        folder, analysis = Path(out) / name, Path(out) / f"{name}.toml"
        print(f"\n{name}", flush=True)
        if not (folder / "comparison.csv").exists():
            analysis.write_text(ANALYSES[name])
            began = time.monotonic()
            command = ["compare", analysis, "--out", folder, "--seed", "1"]
            done = subprocess.run([sys.executable, "-m", "tagbayes", *command], capture_output=True)
            print(f"exit status {done.returncode} after {time.monotonic() - began:.0f} s")
            if done.returncode:
                sys.exit(done.stderr.decode())
        report(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
