"""Save small fits of simulated data in the present format. Run it once for each new version."""

from pathlib import Path

import pandas as pd
import pymc as pm

import tagbayes as tb
from tagbayes.results.storage import FORMAT_VERSION

design = pd.DataFrame(
    [
        (programme, f"{year}-Q{quarter}", length, "", 400)
        for programme, year in (("A", 2000), ("B", 2001))
        for quarter in (1, 3)
        for length in (40, 55)
    ],
    columns=["programme", "release_date", "release_length", "recapture_date", "count"],
)
model = tb.Attrition(
    tb.read_tags(design, study_end=2002),
    size_classes=[50],
    horizon=5,
    F="offset(log(effort))",
    covariates=pd.DataFrame({"year": [2000, 2001, 2002], "effort": [10, 12, 15]}),
    priors="wcpo-skipjack",
)
truth = {"M": [1.5, 1], "F": 0.6, "overdispersion": 1, "event_sd": 0.2, "event_period_sd": 0.2}
model = model.replace(data=model.simulate(truth, seed=1))
fits = {
    "nuts": model.replace(M="size + (1 | programme)").fit(seed=1, draws=20, chains=2),
    "mle": model.fit("mle"),
    "joint": tb.Joint(
        tags=model.replace(priors={"reporting": "estimate"}),
        seeds=tb.Seeding(pd.DataFrame({"seeded": [150], "returned": [90]})),
        cages=lambda p: pm.Binomial("alive", 50, pm.math.exp(-p.at("M", length=60)), observed=19),
        share=["M", "reporting"],
    ).fit(seed=1, draws=20, chains=2),
}
for method, fit in fits.items():
    name = Path(__file__).with_name(f"format-{FORMAT_VERSION}-{method}")
    fit.save(name.with_suffix(".nc"))
    fit.estimates().to_csv(name.with_suffix(".csv"), index=False)
