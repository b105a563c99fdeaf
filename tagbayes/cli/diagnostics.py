"""The commands that examine a fit. Each returns whether every refit converged."""

from pathlib import Path
from typing import Any

from tagbayes.cli.analysis import Analysis, is_analysis
from tagbayes.cli.destinations import prepare_results
from tagbayes.cli.outputs import write_all, write_fit, write_page
from tagbayes.cli.studies import CHECKPOINTS, OF_A_MODEL, conclude, require, start
from tagbayes.errors import InputError, located
from tagbayes.results.results import load
from tagbayes.studies.fitting import fit_all
from tagbayes.studies.jitter import JitterSettings, jitter
from tagbayes.studies.scenarios import BASE
from tagbayes.studies.stock.profile import ProfileSettings, profile
from tagbayes.studies.stock.retrospective import RetrospectiveSettings, retrospective
from tagbayes.studies.workers import Workers

_STUDIES: dict[str, Any] = {
    "retrospective": (retrospective, RetrospectiveSettings),
    "jitter": (jitter, JitterSettings),
    "profile": (profile, ProfileSettings),
}


def examine(
    name: str,
    source: Path,
    out: Path,
    variant: str | None,
    seed: int | None,
    where: dict[str, Any],
    flags: dict[str, Any],
) -> bool:
    """Run a diagnostic on a saved fit, or on an analysis's model once that is fitted."""
    study, kind = _STUDIES[name]
    settings = kind.read({key: value for key, value in flags.items() if value is not None})
    analysis = Analysis.read(source) if is_analysis(source) else None
    if analysis:
        model = analysis.model(variant, analysis.options()["method"])
        inputs = analysis.inputs(OF_A_MODEL, variant)
    elif variant:
        raise InputError(f"--variant is for an analysis file, and {source} is a fit. Remove it.")
    else:
        inputs = [source / "fit.nc" if source.is_dir() else source]
        model = (fit := load(inputs[0])).model
    with located(source):
        if name != "jitter" and model.kind != "integrated":
            raise InputError(
                f'{name} is for kind "integrated", and this is {model.kind!r}. Try tagbayes '
                "sensitivity."
            )
        settings.check(model)
    prepare_results(name, out, inputs, [BASE])
    if analysis:
        where, options = start(analysis, out, {"seed": seed}, where)
        require(fits := fit_all("Fitting the base case", {BASE: model}, options, Workers(**where)))
        fit = fits[BASE]
    write_fit(out / BASE, fit, inputs)
    own = dict(settings) | ({"seed": seed} if name == "jitter" else {})
    result = study(fit, **own, **where | {"checkpoints": out / CHECKPOINTS})
    files = {f"{name}.txt": result.summary(), f"{name}.csv": result.table}
    further = (
        table for table in ("series", "rho", "likelihood") if len(vars(result).get(table, ()))
    )
    files |= {f"{table}.csv": getattr(result, table) for table in further}
    names = write_all(out, files)
    conclude(
        result.summary(), [*write_page(out, fit, result, BASE), *names, "the folder base"], out
    )
    return bool(result.complete)
