"""What the summary of an integrated model says of its data and settings."""

from typing import Any

import numpy as np

from tagbayes.errors import listing
from tagbayes.models.experiment import fingerprint
from tagbayes.models.integrated.study import IntegratedStudy
from tagbayes.models.prior_review import other_species

_SERIES = ("spawning_biomass", "total_biomass", "recruitment", "depletion")
_SERIES_ALL = (*_SERIES, "unfished_spawning_biomass", "unfished_total_biomass")
_STATUS = ["final_depletion", "MSY", "F_multiplier", "spawning_biomass_at_MSY"]
_LONG = ["F", "selectivity", "length_at_age", "movement_rate", "movement_slope", "reporting"]
_LONG += ["overdispersion", "length_precision", "stock_composition", "equilibrium_yield"]
_LONG += ["weight_precision", "length_concentration", "weight_concentration"]
_LONG += ["length_power", "weight_power", "effort_sd"]
_WEIGHING = ("weight_divisor", "nominal_size", "compress_tails")
_BY_AGE = (
    "Returns are scored by age, as in MULTIFAN-CL. That score can pin mean lengths at age to the "
    "middles of the length bins, near their starting values. So do not take growth as estimated. "
    'In simulations it also overstates the M of old fish; compare returns_by = "length".'
)


def describe_assessment(study: IntegratedStudy) -> dict[str, Any]:
    """Return the facts of `inference.problem.Problem`."""
    s, f, data, tagging = study.settings, study.fisheries, study.data, study.tagging
    table, names = f.table, np.array(f.names)

    def those(marks: Any) -> str:
        return listing(names[np.asarray(marks)], 40) or "none"

    samples = " and ".join(f"{len(k.records):,} {k.measure} samples" for k in f.sizes.values())
    M = f"spline of {s.M_nodes} nodes" if s.M == "spline" else s.M
    overview = {
        "Data": f"{data.source}{' (SIMULATED)' * data.simulated}: {len(names)} fisheries in "
        f"{len(study.biology.regions)} regions, {f.years[0]}-{f.years[-1]} by "
        f"{study.biology.step}; {len(f.records):,} records and {samples}; {len(study.ages)} ages",
        "Fishing": f"F from {s.fishing}. Effort of: {those(table['used'] & ~table['index'])}; with "
        f"changing catchability in: {those(table['walks'])}. Indices: {those(table['index'])}",
        "Selectivity": f"{listing(f.members('curve'), 40)}; "
        f"never falling in: {those(table['rises'])}",
        "Rates": f"M ~ {M if study.M_from is None else 'M_from' + ', fixed' * s.fix_M};  "
        f"movement ~ {s.movement}",
        "Lengths": s.lengths,
        "Yield": "at the F of {}-{}".format(*s.recent or ()),
    }
    scored = [f.records[["catch", "effort"]].fillna(-1), *(k.counts for k in f.sizes.values())]
    scored += [table["used"]]
    form = [s.lengths, s.length_divisor]
    if more := {name: value for name, value in dict(s).items() if name in _WEIGHING and value}:
        form += [more]
    if s.initial_Z == "spline":  # whose penalty is scored with the data
        scored += [np.array([s.initial_Z_nodes])]
        overview["Rates"] += f";  starting Z ~ spline of {s.initial_Z_nodes} nodes"
    notes = [*data.notes, *f.notes, *([study.average.note] if study.average else [])]
    warnings = [*data.warnings, *study.warnings]
    if tagging:
        overview["Tags"] = (
            f"{tagging.released.sum():,.0f} fish in {len(tagging.cohorts)} cohorts; "
            f"{tagging.early.sum():,.0f} returns during mixing, and "
            f"{tagging.returns.sum():,.0f} after{', all scored by age' * (s.returns_by == 'age')}"
        )
        scored += [tagging.returns]
        if s.returns_by == "age":
            scored += [tagging.aged_returns]
            warnings.append(_BY_AGE)
        notes, warnings = [*notes, *tagging.binned.notes], [*warnings, *tagging.binned.warnings]
        warnings += other_species(tagging.tags, study.priors, study.assignments)
        if tagging.rates is not None:
            notes.append("The reporting rates' groups and priors are the assessment's own.")
    notes.append(
        "Depletion is spawning biomass over what it would have been without fishing, with "
        f"recruitment {'the same' if s.unfished == 'same' else 'adjusted by its curve'}. Ages "
        "count from recruitment. The intervals take the model's structure, the weights of its data "
        "and all fixed values as known; other plausible choices usually move the answer by more."
    )
    if len(data.weights) and not s.use_weights:
        notes.append(f"{data.source} has samples of weight, which are not used.")
    if study.M_from is not None and (study.M_from["dimension"] == "age").any():
        warnings.append(
            "The ages of M_from are read as years since recruitment. If they count from birth, "
            "give its sizes or the fit itself instead."
        )
    indices = table[table["index"]]
    if indices["region"].nunique() > 1 and not indices["catchability"].duplicated().any():
        warnings.append(
            "No indices share their catchability, so they say nothing of how the regions compare. "
            "If they were scaled to do so, group them under catchability."
        )
    if not (tagging or table["used"].any()):
        warnings.append(
            "There are no tags, effort or indices, so the stock's size rests on lengths."
        )
    series = [*_SERIES_ALL, *(f"{name}_by_region" for name in _SERIES_ALL)]
    return {
        "title": f"Integrated assessment{' of SIMULATED data' * data.simulated}",
        "overview": overview,
        "reading": dict(data.tags.reading) if tagging and data.tags else {},
        "account": tagging.account.lines() if tagging else [],
        "notes": notes,
        "warnings": warnings,
        "scored": {"lengths": form, "cells": fingerprint(scored)},
        "M_varies_with": [],
        "unit": "sample",
        "sections": {"The stock in the last year (tonnes; MSY per year)": _STATUS},
        "unlisted": [*series, *_LONG, "yield_per_recruit"],
        "targets": _STATUS[:3],
    }
