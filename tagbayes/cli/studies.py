"""The commands that fit. Each returns whether every fit gave a converged result."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from tagbayes.cli.analysis import Analysis
from tagbayes.cli.destinations import prepare_results
from tagbayes.cli.outputs import write_all, write_fit, write_page
from tagbayes.document import Document
from tagbayes.errors import FitError, InputError, TagBayesWarning, listing, located
from tagbayes.inference.options import FitOptions
from tagbayes.inference.progress import Reporter, show
from tagbayes.results.summary import MISFIT, diagnosis, rate_tables
from tagbayes.studies import comparison
from tagbayes.studies.changes import THRESHOLD, check_threshold
from tagbayes.studies.comparable import check_comparable
from tagbayes.studies.cross_validation import Scheme
from tagbayes.studies.ensemble import ENSEMBLE
from tagbayes.studies.fitting import fit_all
from tagbayes.studies.power import PowerSettings
from tagbayes.studies.power import power as study_power
from tagbayes.studies.scenarios import plan_scenarios
from tagbayes.studies.sensitivity import ensemble_weights
from tagbayes.studies.workers import Failure, Workers

#: The folder, among a study's results, of the fits that let it resume.
CHECKPOINTS = ".checkpoints"
OF_A_MODEL = ("data", "model", "priors", "parts")


def fit(path: Path, out: Path, variant: str | None, given: dict[str, Any]) -> bool:
    """Fit one model, write its files and print its summary."""
    analysis = Analysis.read(path)
    options = analysis.options(**given)
    model = analysis.model(variant, options["method"])
    inputs = analysis.inputs(OF_A_MODEL, variant)
    prepare_results("fit", out, inputs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TagBayesWarning)  # the summary shows them
        options["checkpoints"] = options["checkpoints"] or out / CHECKPOINTS
        results = model.fit(**options)
    names, summary = write_fit(out, results, inputs)
    conclude(summary, [*write_page(out, results), *names], out)
    return results.converged


def compare(
    path: Path, out: Path, given: dict[str, Any], where: dict[str, Any], flags: dict[str, Any]
) -> bool:
    """Fit every variant, write their files and the comparison, and print the answer."""
    analysis = Analysis.read(path)
    method = analysis.options(**given)["method"]
    with located(f"{path}, [compare]"):
        settings = analysis.table("compare", ["threshold", *Scheme.model_fields], flags)
        check_threshold(settings.get("threshold", THRESHOLD))
        Scheme.read({key: value for key, value in settings.items() if key != "threshold"})
    models = analysis.comparable_models(method)
    with located(f"{path}, [variants]"):
        scored = {name: (m.check(method)["scored"], m.data) for name, m in models.items()}
        check_comparable(scored, by_loo=method != "mle")
    inputs = analysis.inputs([*OF_A_MODEL, "variants"])
    prepare_results("compare", out, inputs, models)
    where, options = start(analysis, out, given, where)
    fits = fit_all(f"Fitting {listing(models, 4)}", models, options, Workers(**where))
    checked = {
        n: write_fit(out / n, f, inputs)[1] for n, f in fits.items() if not isinstance(f, Failure)
    }
    require(fits)

    result = comparison.compare(fits, **settings, **where)
    for name, own in result.fits.items():
        if own is not fits[name]:  # it had missed a mode
            fits[name], checked[name] = own, write_fit(out / name, own, inputs)[1]
    best = result.table["variant"].iloc[0]
    answer = result.summary()
    rates = [name for name in "MF" if name not in fits[best].description.get("unlisted", ())]
    sections = [*answer.sections, *rate_tables(fits[best].estimates(), rates, f" in {best!r}")]
    found = (
        each for h, said in checked[best].sections if h in (MISFIT, "Warnings") for each in said
    )
    sections += [(f"Checks of {best!r}", [str(f) for f in found if f not in fits[best].warnings])]
    sections += [("Diagnostics", {n: diagnosis(f.description) for n, f in fits.items()})]
    document = Document(answer.title, sections)
    files = {"comparison.csv": result.table, "comparison.txt": document}
    files |= {"contrasts.csv": result.contrasts, "by_reporting.csv": result.by_reporting}
    files |= {"changes.csv": result.changes, "loo.csv": result.events}
    files |= {"averaged.csv": result.averaged, "mixing_tests.csv": result.mixing_tests}
    names = write_all(out, files)
    conclude(
        document, [*write_page(out, fits[best], result, best), *names, "a folder a variant"], out
    )
    return all(results.converged for results in fits.values())


def sensitivity(
    path: Path,
    out: Path,
    variant: str | None,
    given: dict[str, Any],
    where: dict[str, Any],
    weights: list[str] | None = None,
) -> bool:
    """Fit one model and its scenarios, and say what M depends on."""
    analysis = Analysis.read(path)
    method = analysis.options(**given)["method"]
    model = analysis.model(variant, method)
    with located(f"{path}, [sensitivity]"):
        plan = analysis.scenarios(model)
        planned = plan_scenarios(model, method, plan["grid"], plan["cross"], plan["scenarios"])[0]
    with located("--weight" if weights else f"{path}, [sensitivity]"):
        plan["weights"] = _typed_weights(weights) if weights else plan["weights"]
        ensemble_weights(planned, plan["weights"])
    inputs = analysis.inputs([*OF_A_MODEL, "sensitivity"], variant)
    prepare_results("sensitivity", out, inputs, ["base"])
    where, options = start(analysis, out, given, where)
    fits = fit_all("Fitting the base case", {"base": model}, options, Workers(**where))
    require(fits)
    write_fit(out / "base", fits["base"], inputs)
    result = fits["base"].sensitivity(**plan, **where)
    if result.base is not fits["base"]:  # it had missed a mode
        fits["base"] = result.base
        write_fit(out / "base", fits["base"], inputs)
    files = {"sensitivity.nc": result, "sensitivity.csv": result.table}
    files |= {"sensitivity.txt": result.summary(), "dependence.csv": result.dependence}
    scaling = result.power_scaling
    files |= {"power_scaling.csv": scaling.reset_index() if len(scaling) else scaling}
    files |= {"prior_posterior.csv": result.priors, "likelihood.csv": result.likelihood}
    pooled = result.ensemble
    own = (pooled, pooled.estimates(), pooled.spread) if pooled else [pd.DataFrame()] * 3
    files |= dict(zip((ENSEMBLE, "ensemble.csv", "spread.csv"), own, strict=True))
    names = write_all(out, files)
    names = [*write_page(out, fits["base"], result, "base"), *names, "the folder base"]
    conclude(result.summary(), names, out)
    return bool(result.complete)


def power(
    path: Path,
    out: Path,
    variant: str | None,
    given: dict[str, Any],
    where: dict[str, Any],
    flags: dict[str, Any],
) -> bool:
    """Simulate the study many times, and say what it could show."""
    analysis = Analysis.read(path)
    with located(f"{path}, [power]"):
        settings = analysis.table("power", ["method", *PowerSettings.model_fields], flags)
        method = settings.pop("method", "laplace")
        PowerSettings.read(settings)
    model = analysis.model(variant)
    prepare_results("power", out, analysis.inputs([*OF_A_MODEL, "simulate"], variant))
    where, options = start(analysis, out, given | {"method": given["method"] or method}, where)
    with located(path):
        truth = analysis.tables["simulate"]
        result = study_power(
            model, truth, method=options.method, seed=options.seed, **settings, **where
        )
    files = {"power.csv": result.detection, "precision.csv": result.precision}
    files |= {"replicates.csv": result.replicates, "power.txt": result.summary()}
    names = write_all(out, files)
    conclude(result.summary(), [*write_page(out, None, result), *names], out)
    # A few failures are part of the answer; many mean that it describes only the easy cases.
    return bool(result.replicates["failure"].notna().mean() <= 0.1)


def _typed_weights(typed: list[str]) -> dict[str, float]:
    weights = {}
    for text in typed:
        name, _, weight = text.rpartition(":")
        try:
            weights[name] = float(weight)
        except ValueError:
            raise InputError(f'{text!r} should be SCENARIO:WEIGHT, as in "mixing=2:0.5".') from None
    return weights


def start(
    analysis: Analysis, out: Path, given: dict[str, Any], where: dict[str, Any]
) -> tuple[dict[str, Any], FitOptions]:
    """Return where a study runs, and its options with a seed that a rerun will find again."""
    where, options = where | {"checkpoints": out / CHECKPOINTS}, analysis.options(**given)
    workers = Workers(**where)
    return where, FitOptions.read(options | {"seed": workers.seed(options["seed"])})


def require(fits: dict[str, Any]) -> None:
    """Stop if any fit failed."""
    for result in fits.values():
        if isinstance(result, Failure):
            raise FitError(str(result))


def conclude(document: Document, names: list[str], out: Path) -> None:
    """Print a result, and say what was written."""
    show(document)
    Reporter(True).say(f"Wrote to {out}: {listing(names)}")
