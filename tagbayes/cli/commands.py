"""What each command does. Those that fit return whether every fit converged."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tagbayes.atomic import prepare_folder, replacing
from tagbayes.cli.analysis import Analysis
from tagbayes.components.priors.library import ABOUT, read_set, set_names
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.data.read import read_tags
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, TagBayesWarning, located, unknown
from tagbayes.inference.progress import Reporter
from tagbayes.models.base import AbstractModel
from tagbayes.results.document import Content, Document

if TYPE_CHECKING:
    from tagbayes.results.results import Results


def check(path: Path) -> None:
    """Print what was read from a data or analysis file, and what each model sets aside."""
    analysis = Analysis.read(path) if path.suffix.lower() == ".toml" else None
    tags = analysis.tags() if analysis else read_tags(path)
    sections = _describe_data(tags)
    if analysis and any(analysis.tables[name] for name in ("model", "priors", "variants")):
        method, said = analysis.options()["method"], set(tags.notes)
        for variant in analysis.variants or [None]:  # type: ignore[list-item]
            facts = analysis.model(variant, method).check(method)
            remarks = [*(f"Warning: {w}" for w in facts["warnings"]), *facts["notes"]]
            sections += [(f"Variant {variant}" if variant else "Model", facts["overview"])]
            sections += [("", [remark for remark in remarks if remark not in said])]
            said.update(remarks)
    print(Document(f"Check of {path.name}", sections))


def fit(path: Path, out: Path, variant: str | None, **given: Any) -> bool:
    """Fit one model, write its files and print its summary."""
    analysis = Analysis.read(path)
    options = analysis.options(**given)
    model = analysis.model(variant, options["method"])
    prepare_folder(out)
    results = _fit_into(out, model, options)
    print(results.summary())
    Reporter(True).say(f"Wrote fit.nc, estimates.csv and summary.txt to {out}")
    return results.converged


def compare(path: Path, out: Path, **given: Any) -> bool:
    """Fit every variant, write their files and the comparison, and print the answer."""
    from tagbayes.results.summary import diagnosis, rate_tables
    from tagbayes.studies import comparison

    analysis = Analysis.read(path)
    options, reporter = analysis.options(**given), Reporter(True)
    method = options["method"]
    models = {name: analysis.model(name, method) for name in analysis.variants}
    with located(f"{path}, [variants]"):
        scored = {name: model.check(method)["scored"] for name, model in models.items()}
        comparison.check_comparable(scored, by_loo=method != "mle")
    for name in models:
        prepare_folder(out / name)
    fits = {}
    for number, (name, model) in enumerate(models.items(), start=1):
        reporter.say(f"Variant {name} ({number} of {len(models)})")
        fits[name] = _fit_into(out / name, model, options)

    result = comparison.compare(fits)
    best = result.table["variant"].iloc[0]
    answer = result.summary()
    sections = [*answer.sections, *rate_tables(fits[best].estimates(), "MF", f" in {best!r}")]
    sections += [("Diagnostics", {n: diagnosis(f.description) for n, f in fits.items()})]
    document = Document(answer.title, sections)
    with replacing(out / "comparison.csv") as table, replacing(out / "comparison.txt") as text:
        result.table.to_csv(table, index=False)
        text.write_text(f"{document}\n", encoding="utf-8")
    print(document)
    reporter.say(f"Wrote comparison.csv, comparison.txt and a folder for each variant to {out}")
    return all(results.converged for results in fits.values())


def simulate(path: Path, out: Path, variant: str | None, seed: int | None) -> None:
    """Simulate returns from an analysis's releases, write them and print the true values."""
    analysis = Analysis.read(path)
    if out.suffix.lower() != ".csv":
        raise InputError(f"--out {out}: simulated data are written as CSV. End the name in .csv.")
    if out.resolve() == analysis.data_file.resolve():
        raise InputError(f"--out {out} is the analysis's own data file. Choose another name.")
    model = analysis.model(variant)
    with located(path):
        tags = model.simulate(analysis.tables["simulate"], seed=analysis.options(seed=seed)["seed"])
    tags.to_csv(out)
    truth = {
        str(name): _values(array) for name, array in tags.truth.items() if "ratio" not in str(name)
    }
    print(Document(f"SIMULATED data, in {out}", [*_describe_data(tags), ("True values", truth)]))


def priors(name: str | None) -> None:
    """Print the library's sets and the names that take priors, or the details of one."""
    if name is None:
        sets = {each: read_set(each)["title"] for each in set_names()}
        names = {each: quantity.meaning for each, quantity in QUANTITIES.items()}
        more = "For details, run: tagbayes priors NAME"
        sections: list[tuple[str, Content]] = [("Library sets", sets), ("Names", names)]
        print(Document("Priors", [("", more), *sections]))
    elif name in QUANTITIES:
        having = {each: each for each in set_names() if name in read_set(each)}
        default = {"default": None} if QUANTITIES[name].default is not None else {}
        entries = {
            label: _entries(PriorSet(spec), name) for label, spec in (default | having).items()
        }
        print(Document(f"{name}: {QUANTITIES[name].meaning}", [("", entries)]))
    elif name in set_names() or name.lower().endswith(".toml"):
        library, parsed = read_set(name), PriorSet(name)
        entries = {key: _entries(parsed, key) for key in library if key not in ABOUT}
        print(Document(f"{library['name']}: {library['title']}", [("", entries)]))
    else:
        raise unknown("library set or prior", name, [*set_names(), *QUANTITIES])


def _entries(prior_set: PriorSet, name: str) -> str:
    return " ".join(
        f"{prior.level} {prior.distribution}. [{prior.source}]".strip()
        for prior in prior_set.entries(name)
    )


def _values(array: Any) -> str:
    if array.ndim == 0:
        return f"{float(array):.4g}"
    labels = array[array.dims[0]].to_numpy()
    if array.ndim == 1:
        return ", ".join(f"{k}: {v:.4g}" for k, v in zip(labels, array.to_numpy(), strict=True))
    return "; ".join(f"{k} ({_values(part)})" for k, part in zip(labels, array, strict=True))


def _fit_into(folder: Path, model: AbstractModel, options: dict[str, Any]) -> "Results":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TagBayesWarning)  # the summary shows them
        results = model.fit(**options)
    # All three are complete before any replaces an earlier run's.
    with replacing(folder / "estimates.csv") as table, replacing(folder / "summary.txt") as text:
        results.estimates().to_csv(table, index=False)
        text.write_text(f"{results.summary()}\n", encoding="utf-8")
        results.save(folder / "fit.nc")
    return results


def _describe_data(tags: TagData) -> list[tuple[str, Content]]:
    undated = tags.returns["count"][tags.returns["first_day"].isna()].sum()
    facts = {
        "File": f"{tags.source}{' (SIMULATED)' * tags.simulated}",
        "Released": f"{tags.n_released:,.1f}".removesuffix(".0")
        + ", already reduced for initial tag loss" * tags.adjusted,
        "Returned": f"{tags.n_returned:,.0f}, of which {undated:,.0f} undated",
        "Study end": str(tags.study_end),
    }
    if unmeasured := tags.releases["count"][tags.releases["length"].isna()].sum():
        facts["No length"] = f"{unmeasured:,.0f} fish, which models by size set aside"
    table = tags.by_programme().dropna(axis=1, how="all").reset_index()
    for column in table.columns[1:]:
        spelling = "{:,.0f}" if column in ("released", "returned") else "{:g}"
        table[column] = table[column].map(spelling.format).replace("nan", "")
    table = table.rename(columns={"shortest": "shortest (cm)", "longest": "longest (cm)"})
    return [("", facts), ("Programmes", table), ("Notes", list(tags.notes))]
