"""Save small fits whose tables were written awkwardly, with their log density and gradient.

The files in tables/ were written by the releases that they are named for, which this script
imports. They are a promise to users, so never write them again.

    python tests/saved/make_tables.py RELEASE FOLDER
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))
from independent import cohort_study
from pins import evaluate_pin

import tagbayes as tb

# What each release could read. The later ones would read some of the earlier tables otherwise.
TABLES = {
    "cbfc243": {
        "effort": "year;effort;season;price;note\n2000;10,5;wet;1;a\n2001;12,25;-;2,5;3\n"
        "2002;15;wet;-999;b\n",
    },
    "eda10a5": {
        "effort": "Date;Effort;closure;mes;price;note\n15/03/2000;1.210,5;never;1;1,5;a\n"
        + "".join(
            f"15/{month:02d}/{2000 + k // 4};{900 + 70 * k},25;{closure};1;{k},5;{k}\n"
            for k, month, closure in zip(
                range(1, 12), [6, 9, 12, 3] * 3, ["partial", "never"] * 6, strict=False
            )
        ),
        "otoliths": "Age (months),FL (mm),number,unit\n7,341,3,cm\n11,455,2,cm\n14,520 mm,4,cm\n"
        "20,610,2,cm\n26,668,5,cm\n31,702,2,cm\n38,741,3,cm\n99,795,2,cm\n#REF!,700,2,cm\n",
        "M": "Length (mm);M (per quarter);SE;talla\n400;1,4;0,3;1\n750;0,5;0,1;2\n1100;0,2;;3\n",
        "sexes": "age_months;Females (share);n\n24;51;100\n48;40;90\n72;22;80\n96;9;60\n",
    },
    "5a705ec": {
        "effort": "Effort by season\nYear;Quarter;Effort (hooks);Coverage;Price;Note\n"
        + "".join(
            f"{1999 + k // 4}/{k // 4:02d};{k % 4 + 1};1 {200 + 37 * k},5;{40 + 3 * (k % 5)}%;"
            f"{k},5 kg;{k or 'a'}\n"
            for k in range(16)
        ),
        "otoliths": "edad;unidad edad;talla;cantidad\n7;meses;341 mm;3\n11;meses;45,5;2\n"
        "1,2;años;52 cm;4\n20;meses;610 mm;2\n2,2;años;66,8;5\n31;meses;70,2;2\n99;meses;74;3\n"
        "4+;años;79;2\nTotal;;;23\n",
        "M": "Talla;M (trimestral);Error estándar\n400 mm;1,4;0,3\n75;0,5;0,1\n1,1 m;0,2;\n",
        "sexes": "Age (months);% females;n\n24;51%;100\n48;44,5%;90\n72;27,5%;80\n96;15%;60\n",
    },
}
rng = np.random.default_rng(1)


def attrition(release):
    design = [
        (programme, f"{year}-Q{quarter}", length, "", 400)
        for programme, year in (("A", 2000), ("B", 2001))
        for quarter in (1, 3)
        for length in (40, 55)
    ]
    columns = ["programme", "release_date", "release_length", "recapture_date", "count"]
    design, reading = pd.DataFrame(design, columns=columns), {"study_end": "2002-12-31"}
    settings = {"horizon": 5, "covariates": "effort.csv", "priors": "wcpo-skipjack"}
    settings["F"] = {
        "cbfc243": "season + offset(log(effort))",
        "eda10a5": "closure + offset(log(effort))",
        "5a705ec": "coverage + offset(log(effort))",
    }[release]
    model = tb.Attrition(tb.read_tags(design, **reading), horizon=5, priors="wcpo-skipjack")
    tags = model.simulate({"M": 1.2, "F": 0.6, "overdispersion": 1, "event_sd": 0.2}, seed=1)
    if release == "5a705ec":
        fish = tags.to_frame().drop(columns="study_end")
        fish["Depth (m)"] = np.where(fish["release_length"] < 50, "12,5", "30,25")
        fish["Hook"] = np.where(fish["programme"] == "A", "J hook", "circle")
        fish.to_csv("tags.csv", sep=";", index=False)
        tags = tb.read_tags("tags.csv", year_starts=4, **reading)
        settings["M"] = "depth"
    return tb.Attrition(tags, **settings)


def growth(release):
    length, years = rng.uniform(30, 65, 40).round(), rng.gamma(2, 0.4, 40)
    grown = (rng.normal(80, 4, 40) - length) * -np.expm1(-0.8 * years) + rng.normal(0, 1, 40)
    fish = {"release_length": length, "recapture_length": length + grown, "years_at_liberty": years}
    return tb.Growth(pd.DataFrame(fish), otoliths="otoliths.csv")


def cohort(release):
    tags, priors = cohort_study.simulate_study(1)[0], cohort_study.true_priors()
    tables = {"M_estimates": "M.csv", "sex_ratio": "sexes.csv"}
    return tb.TagCohort(tags, priors=priors, release_at="start", **tables)


def pin(model):
    from tagbayes.inference.density import Density

    density = Density(model.problem("nuts").model, compiled=False)
    x = (density.start + rng.normal(0, 0.05, len(density.start))).round(4)
    point = {v.name: x[density.positions([v.name])].tolist() for v in density.model.free_RVs}
    logp, gradient = evaluate_pin(density, point)
    return {"point": point, "gradient": gradient, "logp": logp}


if __name__ == "__main__":
    release, folder = sys.argv[1], Path(sys.argv[2]).resolve()
    os.chdir(tempfile.mkdtemp())
    for name, text in TABLES[release].items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")
    for make in (attrition,) if release == "cbfc243" else (attrition, growth, cohort):
        model, path = make(release), folder / f"{release}-{make.__name__}.nc"
        model.fit("mle").save(path)
        if release != "cbfc243":  # whose parameters were others, so its likelihood is compared
            path.with_suffix(".json").write_text(json.dumps(pin(model)))
