"""The commands that do not fit, and so do not need PyMC to read their data."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tagbayes.atomic import prepare_folder, write_text
from tagbayes.cli.analysis import Analysis, is_analysis
from tagbayes.cli.destinations import prepare_data
from tagbayes.cli.reading import REMEDIES, read_data
from tagbayes.cli.starter import starter_analysis, starter_assessment
from tagbayes.components.priors.library import (
    ABOUT,
    estimate_tables,
    published_estimates,
    read_set,
    set_names,
)
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.data.account import spell_rows
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.assessment.read import assessment_files, is_assessment
from tagbayes.data.parts import JointData
from tagbayes.data.plausibility import review_tags, stopping_faults
from tagbayes.data.screening import abrupt_end
from tagbayes.data.tables.csv_writer import write_csv
from tagbayes.data.tags import TagData
from tagbayes.document import Content, Document
from tagbayes.errors import InputError, TagBayesWarning, located, unknown
from tagbayes.inference.progress import show
from tagbayes.models.base import Data
from tagbayes.models.life_history import life_history as predict_M
from tagbayes.output_names import require_text_name

_READING = "How the data were read"
_FAULTS = "Faults that stop a fit of M until they are mended or settled"


def check(path: Path, reading: dict[str, Any], account_file: Path | None) -> None:
    """Print what was read from a data or analysis file, and what each model sets aside."""
    if account_file:
        require_text_name(account_file)
    analysis, tags = _open(path, reading, account_file)
    sections = _describe_data(tags)
    said = {line for _, content in sections if isinstance(content, list) for line in content}
    first = next((content for heading, content in sections if heading == _READING), None)
    accounts, told = {"": tags.account}, list(first or ())
    if analysis and any(analysis.tables[name] for name in ("model", "priors", "parts", "variants")):
        method, shown, accounts = analysis.options()["method"], None, {}
        # Which faults stop a fit, and how they are settled, is now for each model to say.
        faults = dict(sections)[_FAULTS]
        assert isinstance(faults, list)
        faults.clear()
        for variant in analysis.variants or [""]:
            model = analysis.model(variant or None, method, to_fit=False)
            faults += [str(fault) for fault in model.faults() if str(fault) not in faults]
            said.update(faults)
            facts = model.check(method)
            of_parts = {f"{variant} {n}".strip(): a for n, a in model.accounts(method).items()}
            accounts |= of_parts or {variant: model.account(method)}
            sections += [(f"Variant {variant}" if variant else "Model", facts["overview"])]
            read = {k: v for k, v in facts.get("reading", {}).items() if k not in told}
            if variant or not isinstance(first, dict):
                sections += [(_READING, read)]
            else:
                first.update(read)
            told = [*told, *read]
            if facts["account"] != shown:
                sections += [("Account of the fish", shown := facts["account"])]
            for heading in ("warnings", "notes"):
                sections += [(heading.capitalize(), [r for r in facts[heading] if r not in said])]
                said.update(facts[heading])
    else:
        sections += [("Account of the fish", tags.account.lines())]
    _show(Document(f"Check of {path.name}", sections), analysis)
    if account_file:
        table = pd.concat({v: a.to_frame() for v, a in accounts.items()}, names=["variant", None])
        table = table.assign(rows=table["rows"].map(spell_rows)).droplevel(1).reset_index()
        write_csv(table, account_file)


def init(path: Path, out: Path, reading: dict[str, Any]) -> None:
    """Write a starter analysis file for some data."""
    if is_analysis(path):
        raise InputError(f"{path} is already an analysis file. Give the file of tag data.")
    if out.expanduser().exists():
        raise InputError(f"{out} already exists. Remove it, or name another file with --out.")
    prepare_folder(out.parent)
    data = read_data(path, reading)
    if isinstance(data, Assessment):
        text, step = starter_assessment(data, path, out, reading), "Group the fisheries"
    else:
        text, step = starter_analysis(data, path, out, reading), "Choose the priors at its foot"
    write_text(text, out)
    show(f"Wrote {out}. {step}, then run:\n  tagbayes check {out}")


def convert(path: Path, out: Path, reading: dict[str, Any]) -> None:
    """Write the data of a data or analysis file as CSV or as a .tag file."""
    analysis, tags = _open(path, reading, out)
    sections = [("Account of the fish", tags.account.lines()), ("Warnings", _write_tags(tags, out))]
    _show(Document(f"Wrote {out}", list(sections)), analysis)


def simulate(path: Path, out: Path, variant: str | None, seed: int | None) -> None:
    """Simulate returns from an analysis's releases, write them and print the true values."""
    analysis = Analysis.read(path)
    prepare_data(out, analysis.inputs(), simulated=True)
    model = analysis.model(variant)
    with located(path):
        tags = model.simulate(analysis.tables["simulate"], seed=analysis.options(seed=seed)["seed"])
    cautions = _write_tags(tags, out)
    truth = {
        str(name): _values(array)
        for name, array in tags.truth.items()
        if "M_ratio" not in str(name) and array.size <= 200
    }
    show(
        Document(
            f"SIMULATED data, in {out}", [*_describe_data(tags, cautions), ("True values", truth)]
        )
    )


def priors(name: str | None) -> None:
    """Print the library's sets and the names that take priors, or the details of one."""
    if name is None:
        sets = {each: read_set(each)["title"] for each in set_names()}
        names = {each: quantity.meaning for each, quantity in QUANTITIES.items()}
        more = "For details, run: tagbayes priors NAME"
        sections: list[tuple[str, Content]] = [("Library sets", sets), ("Names", names)]
        tables = {each: table["title"] for each, table in estimate_tables().items()}
        sections.insert(1, ("Published estimates, to compare with", tables))
        show(Document("Priors", [("", more), *sections]))
    elif name in QUANTITIES:
        having = {each: each for each in set_names() if name in read_set(each)}
        default = {"default": None} if QUANTITIES[name].default is not None else {}
        entries = {
            label: _entries(PriorSet(spec), name) for label, spec in (default | having).items()
        }
        show(Document(f"{name}: {QUANTITIES[name].meaning}", [("", entries)]))
    elif name in set_names() or name.lower().endswith(".toml"):
        library, parsed = read_set(name), PriorSet(name)
        entries = {key: _entries(parsed, key) for key in library if key not in ABOUT}
        show(Document(f"{library['name']}: {library['title']}", [("", entries)]))
    elif about := estimate_tables().get(name):
        table = published_estimates(name).dropna(axis=1, how="all")
        numbers = table.select_dtypes("number").map("{:g}".format).replace("nan", "")
        sections = [("", about["source"]), ("Per year", table.assign(**numbers))]
        show(Document(about["title"], sections))
    else:
        raise unknown("library set or prior", name, [*set_names(), *estimate_tables(), *QUANTITIES])


def life_history(traits: list[str], estimators: list[str] | None) -> None:
    """Print M from some traits, each written as KEY=VALUE."""
    if bad := [trait for trait in traits if "=" not in trait]:
        raise InputError(f"{bad[0]}: write each trait as KEY=VALUE, such as tmax=15.")
    show(predict_M(estimators, **dict(trait.split("=", 1) for trait in traits)))  # type: ignore[arg-type]


def _open(path: Path, reading: dict[str, Any], out: Path | None) -> tuple[Analysis | None, Data]:
    """Read a data or analysis file, making sure that writing `out` will not destroy it."""
    analysis = Analysis.read(path) if is_analysis(path) else None
    if analysis and reading:
        raise InputError(f"{path} says how to read its data. Put {min(reading)} in its [data].")
    if out:
        others = [value for value in reading.values() if isinstance(value, Path)]
        own = assessment_files(path) if is_assessment(path) else []
        prepare_data(out, analysis.inputs() if analysis else [path, *own, *others])
    return analysis, analysis.data() if analysis else read_data(path, reading)


def _show(document: Document, analysis: Analysis | None) -> None:
    show(document if analysis else REMEDIES.show(document))


def _write_tags(tags: Data, out: Path) -> list[str]:
    """Write data in the format that the file's name asks for, returning any warnings."""
    if isinstance(tags, JointData):
        raise InputError("This analysis has several parts. Give the file of one part's data.")
    if isinstance(tags, Assessment):
        if out.suffix:
            raise InputError(f"--out {out}: an assessment is several tables. Name a folder.")
        tags.to_csv(out)
        return []
    formats: dict[str, Any] = {".csv": tags.to_csv}
    formats |= {".tag": tags.to_tag} if isinstance(tags, TagData) else {}
    if (write := formats.get(out.suffix.lower())) is None:
        raise InputError(
            f"--out {out}: the format is not known. End the name in {' or '.join(formats)}."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TagBayesWarning)
        write(out)
    return [str(w.message) for w in caught if w.category is TagBayesWarning]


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


def _describe_data(tags: Data, cautions: Sequence[str] = ()) -> list[tuple[str, Content]]:
    if isinstance(tags, JointData):  # each part's model says what it read
        return [("", {name: own.source for name, own in tags.items()}), (_FAULTS, [])]
    file = f"{tags.source}{' (SIMULATED)' * tags.simulated}"
    if isinstance(tags, Assessment):
        of_tags: list[tuple[str, Content]] = [(_FAULTS, [])]
        of_tags = _describe_data(tags.tags)[1:] if tags.tags else of_tags
        unfit = [f"The integrated model cannot fit {each}." for each in tags.obstacles()]
        said = [("Warnings", [*tags.warnings, *unfit]), ("Notes", list(tags.notes))]
        return [("", {"File": file}), ("Fisheries", tags.by_fishery().astype(str)), *said, *of_tags]
    doubts, faults = list(tags.warnings), []
    if isinstance(tags, TagData):
        faults = [str(fault) for fault in stopping_faults(tags)]
        doubts = review_tags(tags) + abrupt_end(tags, pd.Timestamp(tags.study_end))
    remarks: list[tuple[str, Content]] = [
        (_FAULTS, faults),
        ("Warnings", [*cautions, *(each for each in doubts if each not in faults)]),
        (_READING, dict(tags.reading)),
        ("Notes", list(tags.notes)),
    ]
    if not (isinstance(tags, TagData) and tags.dated):
        facts = {"File": file, "Fish": f"{tags.account.used[0]:,.0f}"}
        return [("", facts), *remarks]
    undated = tags.returns["count"][tags.returns["first_day"].isna()].sum()
    facts = {
        "File": file,
        "Released": f"{tags.n_released:,.1f}".removesuffix(".0")
        + ", already reduced for initial tag loss" * tags.adjusted,
        "Returned": f"{tags.n_returned:,.0f}, of which {undated:,.0f} undated",
    }
    table = tags.by_programme().dropna(axis=1, how="all").reset_index()
    for column in table.columns[1:]:
        spelling = "{:,.0f}" if column in ("released", "returned") else "{:g}"
        table[column] = table[column].map(spelling.format).replace("nan", "")
    table = table.rename(columns={"shortest": "shortest (cm)", "longest": "longest (cm)"})
    return [("", facts), ("Programmes", table), *remarks]
