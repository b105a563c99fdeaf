"""The way in for an assessment's data."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.assessment.assessment import RECORD, TABLES, Assessment, tidy
from tagbayes.data.assessment.biology import Biology
from tagbayes.data.assessment.frq import read_age_length, read_frq
from tagbayes.data.assessment.ini import Sizes, biology_of, read_ini, reporting_priors
from tagbayes.data.assessment.tables import read_tables
from tagbayes.data.read import read_tags
from tagbayes.data.tables.sources import file_kind
from tagbayes.data.tables.toml import read_toml
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located, unknown
from tagbayes.settings import respell

_PARTS = (*TABLES, "tags", "biology")


def is_assessment(path: Path) -> bool:
    """Tell whether a path is a .frq file, or a folder of an assessment's tables."""
    return file_kind(path) == ".frq" or (path / "biology.toml").is_file()


def read_assessment(
    source: str | os.PathLike[str] | Mapping[str, Any], *, encoding: str | None = None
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

    Returns
    -------
    Assessment
    """
    if isinstance(source, Mapping):
        return _from_parts(source, "the tables")
    path = Path(source).expanduser()
    if not path.is_dir():
        if path.exists() and not is_assessment(path):
            raise InputError(
                f"{path} is not an assessment. Give a .frq file or a folder of tables."
            )
        return _from_mfcl(path, encoding)
    files = (file for file in sorted(path.iterdir()) if file.stem.lower() in _PARTS)
    parts: dict[str, Any] = {file.stem.lower(): file for file in files}
    if "biology" in parts:
        parts["biology"] = read_toml(parts["biology"])
    with located(path):
        return _from_parts(parts, path.resolve().name)


def _from_parts(parts: Mapping[str, Any], name: str) -> Assessment:
    if extra := set(parts) - set(_PARTS):
        raise unknown("part of an assessment", min(extra), _PARTS)
    if missing := [part for part in ("fisheries", "catch", "biology") if part not in parts]:
        raise InputError(f"there is no {missing[0]}. Add it; docs/integrated.md gives its form.")
    with located("biology"):
        given = dict(parts["biology"])
        biology = Biology.read({respell(k, Biology.model_fields): v for k, v in given.items()})
    tables, simulated = read_tables(parts, biology)
    tags = parts.get("tags")
    tags = tags if isinstance(tags, TagData | None) else read_tags(tags)
    return Assessment(**tables, biology=biology, tags=tags, source=name, simulated=simulated)


def _from_mfcl(path: Path, encoding: str | None) -> Assessment:
    frq = read_frq(path, encoding)
    known, fisheries = frq.biology, len(frq.tables["fisheries"])
    counts = len(known["regions"]), len(known["neighbours"]), known["length_bins"][1]
    sizes, ini_path = (
        Sizes(frq.release_groups, fisheries, *counts, frq.movements),
        _beside(path, ".ini"),
    )
    if ini_path is None:
        raise InputError(f"{path} has no .ini file beside it. Put it there, with the same name.")
    ini = read_ini(ini_path, sizes, encoding)
    periods = {"month": 12, "quarter": 4, "year": 1}[known["step"]]
    with located(ini_path):
        biology = Biology.read(known | biology_of(ini, periods, sizes.regions))
    tables, tags = {"ages": tidy("ages"), "reporting": tidy("reporting"), **frq.tables}, None
    if frq.release_groups:
        if (tag_path := _beside(path, ".tag")) is None:
            raise InputError(f"{path} has tags, but no .tag file beside it. Put it there.")
        tags = read_tags(tag_path, encoding=encoding)
        if tags.releases["group"].max() > frq.release_groups:
            raise InputError(
                f"{tag_path} has more release groups than the {frq.release_groups} of {path.name}. "
                "Use the files of one assessment."
            )
        tables["reporting"] = _reporting(ini, tags, periods)
    if ages_path := _beside(path, ".age_length"):
        tables["ages"] = read_age_length(ages_path, biology.ages, biology.length_bins, periods)
        records = pd.MultiIndex.from_frame(tables["catch"][RECORD])
        if (stray := ~pd.MultiIndex.from_frame(tables["ages"][RECORD]).isin(records)).any():
            fishery, year, period = tables["ages"][RECORD][stray].iloc[0]
            raise InputError(
                f"{ages_path} has a sample of fishery {fishery} in {year}, period {period}, and "
                f"{path.name} has no such record. Use the files of one assessment."
            )
    return Assessment(**tables, biology=biology, tags=tags, source=path.name)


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
