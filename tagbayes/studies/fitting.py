"""Fitting several models, each as a task."""

from collections.abc import Mapping
from typing import Any

import loky

from tagbayes.inference.options import FitOptions
from tagbayes.models.base import AbstractModel
from tagbayes.results.results import Results
from tagbayes.studies.workers import Task, Workers


def fit_model(
    model: AbstractModel, options: FitOptions, review: bool, start: Any = None
) -> Results:
    """Fit one model of a study."""
    return model.solve(options, review=review, start=start)


def fit_all(
    label: str,
    models: Mapping[str, AbstractModel],
    options: FitOptions,
    workers: Workers,
    start: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return each model's fit or `Failure`. Each has the seed in `options`, and any `start`."""
    for model in models.values():
        model.refuse_faults()
    tasks = [
        Task(name, fit_model, (model, options, True, start), aloud=True)
        for name, model in models.items()
    ]
    # Starting a process takes as long as a small fit, and one fit can keep a few cores busy.
    few_cores = loky.cpu_count() <= (options.cores or options.chains)
    results = workers.run(label, tasks, 6 if options.method == "mle" else 4 if few_cores else 2)
    for model, result in zip(models.values(), results, strict=True):
        # A checkpoint lacks a user's code, and any other model would be rebuilt.
        if isinstance(result, Results):
            result.model = model
    return dict(zip(models, results, strict=True))
