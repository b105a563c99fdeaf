"""The way in for an assessment's data."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.assessment.assessment import RECORD, TABLES, Assessment, tidy
from tagbayes.data.assessment.biology import PERIODS_A_YEAR, Biology
from tagbayes.data.assessment.flags import Flags, last_par, read_par
from tagbayes.data.assessment.frq import Frq, read_age_length
from tagbayes.data.assessment.ini import biology_of, read_ini, reporting_priors
from tagbayes.data.assessment.mortality import Mortality, mortality_of
from tagbayes.data.assessment.run import Run
from tagbayes.data.assessment.tables import read_tables
from tagbayes.data.read import read_tags
from tagbayes.data.tables.sources import file_kind
from tagbayes.data.tables.toml import read_toml
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located, unknown
from tagbayes.settings import Settings, respell

_PARTS = (*TABLES, "tags", "biology")


class MfclOptions(Settings):
    """The keyword arguments of `read_assessment`, which documents them."""

    encoding: str | None = None
    par: Any = None
    age_flags: dict[int, int] | None = None
    parest_flags: dict[int, int] | None = None
    study_end: Any = None
    accept: Any = None


def is_assessment(path: Path) -> bool:
    """Tell whether a path is a .frq file, or a folder of an assessment's tables."""
    return file_kind(path) == ".frq" or (path / "biology.toml").is_file()


def read_assessment(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    encoding: str | None = None,
    par: str | os.PathLike[str] | None = None,
    age_flags: Mapping[int, int] | None = None,
    parest_flags: Mapping[int, int] | None = None,
    study_end: Any = None,
    accept: Any = None,
) -> Assessment:
    """Read the data of a stock assessment.

    Parameters
    ----------
    source : path or mapping
        A MULTIFAN-CL ``.frq`` file, with its ``.ini`` and any ``.tag`` and ``.age_length`` beside
        it. Or a folder as `Assessment.to_csv` writes it. Or those parts by name: the tables
        ``fisheries`` and ``catch``, the mapping ``biology``, and any of ``lengths``, ``ages``,
        ``tags`` and ``reporting``.
    encoding : str, optional
        The encoding of MULTIFAN-CL's files, if the guess is wrong.
    par : path, optional
        A ``.par`` file of the run, whose flags say what row 5 of the ``.ini`` file's ``age_pars``
        means, and whether its tag loss applies. By default it is the last beside the ``.frq``.
        One that is named also gives `Integrated` its groupings, mixing and weights of the data.
    age_flags, parest_flags : mapping, optional
        Flags by number, in place of that file's, as in ``age_flags={109: 2}``.
    study_end, accept : optional
        Settle faults in the tags, as in `tagbayes.read_tags`.

    Returns
    -------
    Assessment
    """
    given = {"par": par, "age_flags": age_flags, "parest_flags": parest_flags}
    of_tags = {"study_end": study_end, "accept": accept}
    options = MfclOptions.read(given | of_tags | {"encoding": encoding})
    tables = isinstance(source, Mapping) or Path(source).expanduser().is_dir()
    if tables and (idle := [name for name, value in given.items() if value]):
        raise InputError(f"{idle[0]} applies only to a .frq file. Remove it.")
    if isinstance(source, Mapping):
        return _from_parts(source, "the tables", of_tags)
    path = Path(source).expanduser()
    if not path.is_dir():
        if path.exists() and not is_assessment(path):
            raise InputError(
                f"{path} is not an assessment. Give a .frq file or a folder of tables."
            )
        return _from_mfcl(path, options)
    parts: dict[str, Any] = {file.stem.lower(): file for file in sorted(assessment_files(path))}
    if "biology" in parts:
        parts["biology"] = read_toml(parts["biology"])
    with located(path):
        return _from_parts(parts, path.resolve().name, of_tags)


def read_biology(source: Any) -> tuple[Biology, Flags]:
    """Return an assessment's biology and any flags of its run, whatever its records are like."""
    if isinstance(source, Assessment):
        return source.biology, Flags({}, {})
    if isinstance(source, Mapping) or file_kind(path := Path(source).expanduser()) != ".frq":
        return read_assessment(source).biology, Flags({}, {})
    biology, ini, *_ = _biology(Frq(path), MfclOptions())
    return biology, _flags(path, ini["ages"], MfclOptions(), needed=True)


def assessment_files(path: Path) -> list[Path]:
    """Return the files that `read_assessment` may read."""
    if path.is_dir():
        return [file for file in path.iterdir() if file.stem.lower() in _PARTS]
    if not path.exists():
        return [path]
    others = [_beside(path, kind) for kind in (".ini", ".tag", ".age_length")]
    return [path, *filter(None, [*others, last_par(path.parent)])]


def _from_parts(parts: Mapping[str, Any], name: str, of_tags: Mapping[str, Any]) -> Assessment:
    if extra := set(parts) - set(_PARTS):
        raise unknown("part of an assessment", min(extra), _PARTS)
    if missing := [part for part in ("fisheries", "catch", "biology") if part not in parts]:
        raise InputError(f"there is no {missing[0]}. Add it; docs/integrated.md gives its form.")
    with located("biology"):
        given = dict(parts["biology"])
        biology = Biology.read({respell(k, Biology.model_fields): v for k, v in given.items()})
    tables, simulated = read_tables(parts, biology)
    tags = parts.get("tags")
    if isinstance(tags, TagData) and (idle := [key for key in of_tags if of_tags[key]]):
        raise InputError(f"the tags are already read. Give {idle[0]} to tagbayes.read_tags.")
    tags = tags if isinstance(tags, TagData | None) else read_tags(tags, **of_tags)
    return Assessment(**tables, biology=biology, tags=tags, source=name, simulated=simulated)


def _flags(path: Path, ages: int, options: MfclOptions, needed: bool) -> Flags:
    """Return the flags given, over those of the .par file named, or if `needed` of one nearby."""
    flags = Flags({}, {})
    if options.par is not None:
        flags = read_par(Path(options.par).expanduser(), ages, options.encoding)
    elif needed and (par := last_par(path.parent)):
        with suppress(InputError):  # it may belong to another run
            flags = read_par(par, ages, options.encoding)
    age, parest = options.age_flags or {}, options.parest_flags or {}
    source = "age_flags" if 109 in age else flags.source
    return replace(flags, age=flags.age | age, parest=flags.parest | parest, source=source)


def _biology(frq: Frq, options: MfclOptions) -> tuple[Biology, dict[str, Any], Mortality, Flags]:
    path = frq.stream.path
    if (ini_path := _beside(path, ".ini")) is None:
        raise InputError(f"{path} has no .ini file beside it. Put it there, with the same name.")
    ini = read_ini(ini_path, frq.sizes, options.encoding)
    flags = _flags(path, ini["ages"], options, needed=ini["age_pars"][4].any())
    with located(ini_path):
        M = mortality_of(ini, flags)
        yearly = biology_of(ini, M.logs, PERIODS_A_YEAR[frq.biology["step"]])
        return Biology.read(frq.biology | yearly), ini, M, flags


def _from_mfcl(path: Path, options: MfclOptions) -> Assessment:
    frq, encoding = Frq(path, options.encoding), options.encoding
    tables, tags = {"ages": tidy("ages"), "reporting": tidy("reporting"), **frq.tables()}, None
    biology, ini, M, flags = _biology(frq, options)
    if groups := frq.sizes.tag_groups:
        if (tag_path := _beside(path, ".tag")) is None:
            raise InputError(f"{path} has tags, but no .tag file beside it. Put it there.")
        tags = read_tags(
            tag_path, encoding=encoding, study_end=options.study_end, accept=options.accept
        )
        if tags.releases["group"].max() > groups:
            raise InputError(
                f"{tag_path} has more release groups than the {groups} of {path.name}. "
                "Use the files of one assessment."
            )
        tables["reporting"] = _reporting(ini, tags, biology.records_a_year)
    if ages_path := _beside(path, ".age_length"):
        periods = biology.records_a_year, biology.months_late
        tables["ages"] = read_age_length(ages_path, biology.ages, biology.length_bins, *periods)
        records = pd.MultiIndex.from_frame(tables["catch"][RECORD])
        if (stray := ~pd.MultiIndex.from_frame(tables["ages"][RECORD]).isin(records)).any():
            fishery, year, period = tables["ages"][RECORD][stray].iloc[0]
            raise InputError(
                f"{ages_path} has a sample of fishery {fishery} in {year}, period {period}, and "
                f"{path.name} has no such record. Use the files of one assessment."
            )
    notes = (M.note,) * bool(M.note and not M.doubtful)
    warnings = (*frq.warnings, *[M.note] * M.doubtful)
    if np.any(ini.get("tag_loss", 0)):
        biology, note = _with_tag_loss(biology, ini, _flags(path, ini["ages"], options, True))
        notes += (note,)
    about: dict[str, Any] = {"source": path.name, "notes": notes, "warnings": warnings}
    if options.par is not None and flags.fish is not None:
        run = Run(flags, frq.sizes, Path(options.par).name)
        about["run"] = {"settings": run.settings, "priors": run.priors}
        about["notes"] += tuple(run.notes)
    elif options.par is not None:
        lacking = f"{Path(options.par).name} has no heading '# fish flags'"
        about["notes"] += (f"{lacking}, so it gives the form of M, but no groupings or weights.",)
    return Assessment(**tables, biology=biology, tags=tags, **about)


def _with_tag_loss(biology: Biology, ini: dict[str, Any], flags: Flags) -> tuple[Biology, str]:
    """Apply the .ini file's tag loss if its run did, and say which."""
    rates = ini["tag_loss"] * biology.periods_a_year
    alike = np.ptp(rates) == 0
    amount = f"{rates[0]:.3g}" if alike else f"{rates.min():.3g} to {rates.max():.3g}"
    given = f"The .ini file gives a tag loss of {amount} a year"
    if 360 not in flags.parest:
        raise InputError(
            f"{given}, which MULTIFAN-CL applies only if parest flag 360 is set. Name the run's "
            '.par file, as in par = "09.par". Or give parest_flags = { 360 = 1 } to apply the '
            "loss, or parest_flags = { 360 = 0 } to leave it out."
        )
    if not flags.parest[360]:
        return biology, f"{given}, which is left out because parest flag 360 is 0."
    loss = float(rates[0]) if alike else tuple(rates.tolist())
    note = f"{given}, which applies by release group because parest flag 360 is set."
    return biology.model_copy(update={"shedding_rate": loss}), note


def _beside(path: Path, suffix: str) -> Path | None:
    """Return the file of this kind with the same name; or else the only one in the folder."""
    files = [file for file in path.parent.iterdir() if file_kind(file) == suffix]
    name = path.name.lower().partition(".frq")[0] + suffix
    same = [file for file in files if file.name.lower().startswith(name)]
    return same[0] if same else files[0] if len(files) == 1 else None


def _reporting(ini: dict[str, Any], tags: TagData, periods: int) -> pd.DataFrame:
    events = tags.releases.drop_duplicates("group")
    event, fishery = np.indices((len(events), ini["group"].shape[1])).reshape(2, -1)
    events, (mean, sd) = events.iloc[event], reporting_priors(ini)
    cells, day = (events["group"].to_numpy() - 1, fishery), events["first_day"].dt
    columns = {"year": day.year, "period": (day.month - 1) * periods // 12 + 1}
    columns |= {"fishery": (fishery + 1).astype(str), "mean": mean[cells], "sd": sd[cells]}
    columns["group"] = ini["group"][cells].astype(int).astype(str)
    table = tidy("reporting", events[["programme", "region"]].assign(**columns))
    brief = table.assign(region="", year=np.nan, period=np.nan).drop_duplicates()
    return table if brief.duplicated(["programme", "fishery"]).any() else tidy("reporting", brief)
