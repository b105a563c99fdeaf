"""The analysis file: data, model, priors and variants in TOML."""

import platform
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tagbayes.cli.destinations import FILES
from tagbayes.components.priors.names import QUANTITIES, SUPPLIED
from tagbayes.data.assessment.read import assessment_files, is_assessment
from tagbayes.data.parts import JointData
from tagbayes.data.read import read_tags
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.sources import file_kind
from tagbayes.data.tables.text import read_text
from tagbayes.data.tables.toml import read_toml
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located, unknown
from tagbayes.inference.options import FitOptions
from tagbayes.models.base import AbstractModel, Data
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.joint.model import Joint
from tagbayes.models.joint.sharing import overlaid, read_share
from tagbayes.models.registry import model_class
from tagbayes.settings import respell

_TABLES = (
    "data",
    "model",
    "priors",
    "parts",
    "variants",
    "fit",
    "simulate",
    "compare",
    "sensitivity",
    "power",
)
#: The keys of [data] that name further files of tags.
FURTHER_FILES = ("recaptures", "released")
# A variant's name becomes a folder's, on any system.
_FOLDER_NAME = re.compile(
    r'[^\x00-\x1f\\/:*?"<>|. ]([^\x00-\x1f\\/:*?"<>|]{0,98}[^\x00-\x1f\\/:*?"<>|. ])?'
)

# Windows keeps these names for devices.
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com[1-9]|lpt[1-9])(\..*)?")


class DataSettings(ReadOptions):
    """The [data] table: the file, how to read it, and which fish to keep."""

    file: str
    region: Any = None
    programme: Any = None
    event: Any = None
    tag_type: Any = None
    species: Any = None
    released_from: Any = None
    released_until: Any = None
    box: dict[str, Any] | None = None
    where: dict[str, Any] | None = None
    split: dict[str, Any] | None = None
    fleets: dict[str, Any] | None = None

    def tags(self, find: Callable[[str], Path] = Path) -> TagData:
        """Read the tags, and keep those that are selected. `find` gives a file's path."""
        reading = self.model_dump(include=set(ReadOptions.model_fields))
        selection = self.model_dump(exclude={*reading, "file", "split", "fleets"})
        reading |= {key: find(str(reading[key])) for key in FURTHER_FILES if reading[key]}
        tags = read_tags(find(self.file), **reading)
        return tags.select(**selection).group_fleets(self.fleets or {})


def is_analysis(path: Path) -> bool:
    """Tell an analysis file from data, even if an editor has added .txt to its name."""
    if ".toml" in map(str.lower, path.suffixes[-2:]):
        return path.suffix.lower() in (".toml", ".txt")
    if not (path.is_file() and path.stat().st_size < 100_000):
        return False
    with suppress(InputError):  # it may be no text at all
        return bool(re.search(r"(?im)^\s*\[data\]\s*(#.*)?\n(?s:.*?)^\s*file\s*=", read_text(path)))
    return False


@dataclass(frozen=True)
class Analysis:
    """An analysis file. Every error that it raises names the file and the table."""

    path: Path
    tables: Mapping[str, Mapping[str, Any]]
    #: What its table of data is called, which in a part is not [data].
    data_table: str = "data"

    @classmethod
    def read(cls, path: Path) -> "Analysis":
        """Read an analysis file and check its outline."""
        if file_kind(path) in (
            ".tag",
            ".csv",
            ".tsv",
            ".nc",
            ".xlsx",
            ".ss",
            ".rds",
            ".parquet",
            ".frq",
        ):
            raise InputError(f"{path} is not an analysis file. Give a .toml file that names it.")
        tables = read_toml(path)
        with located(path):
            tables = _respelt(tables, _TABLES)
            for name, table in tables.items():
                if name not in _TABLES:
                    raise unknown("table", name, _TABLES)
                _as_table(name, table)
            for name, part in tables.get("parts", {}).items():
                if "data" not in _respelt(_as_table(f"parts.{name}", part), ["data"]) | tables:
                    raise InputError(
                        f'the part {name!r} has no data. Give it data.file = "...", or add a '
                        "[data] table for all the parts."
                    )
            if "data" not in tables and not tables.get("parts"):
                raise InputError('there is no [data] table. Add one, with file = "...".')
            folders = set(FILES["compare"])
            for name, variant in tables.get("variants", {}).items():
                _as_table(f"variants.{name}", variant)
                if not _FOLDER_NAME.fullmatch(name) or name.lower() in folders:
                    raise InputError(
                        f"the variant {name!r} cannot have a folder of its own under that name. "
                        "Use letters, digits and dashes, and more than letter case to differ."
                    )
                if platform.system() == "Windows" and _DEVICE.fullmatch(name):
                    raise InputError(f"Windows allows no folder {name!r}. Rename that variant.")
                folders.add(name.lower())
        return cls(path, {name: {} for name in _TABLES} | tables)

    @property
    def variants(self) -> list[str]:
        """The names of the variants."""
        return list(self.tables["variants"])

    @property
    def data_files(self) -> list[Path]:
        """The file of tag data, and any separate files of recaptures."""
        if self.tables["parts"]:
            parts = (self._part(name) for name in self.tables["parts"])
            return list(dict.fromkeys(file for part in parts for file in part.data_files))
        table = _respelt(self.tables["data"], DataSettings.model_fields)
        return [self._beside(str(table[key])) for key in ("file", *FURTHER_FILES) if table.get(key)]

    def inputs(self, tables: Iterable[str] = _TABLES, variant: str | None = None) -> list[Path]:
        """Return this file, and every file that some of its tables or a variant name."""

        def named(key: str, value: Any) -> Iterator[Path]:
            if isinstance(value, Mapping | list):
                entries = value.items() if isinstance(value, Mapping) else ((key, v) for v in value)
                yield from (path for entry in entries for path in named(*entry))
            elif isinstance(value, str):
                with suppress(OSError, ValueError, RuntimeError):  # most text is no path at all
                    path = self._beside(value)
                    path = path / "fit.nc" if key in ("fit", *SUPPLIED) and path.is_dir() else path
                    yield from [path] * path.is_file()

        used = [*(self.tables[name] for name in tables), self.tables["variants"].get(variant or "")]
        whole = [path for path in self.data_files if is_assessment(path)]
        parts = [part for path in whole for part in (path, *assessment_files(path))]
        return [self.path, *named("", used), *parts]

    def options(self, **overrides: Any) -> dict[str, Any]:
        """Return the arguments of `fit`: the [fit] table under any that are not None."""
        with located(self.path):
            usual = {"method": self._kind({}).default_method}
            if parts := [self._part(name)._kind({}).offers for name in self.tables["parts"]]:
                usual = {"method": next(iter(Joint.offers_given(parts).methods))}
        with located(f"{self.path}, [fit]"):
            table = _respelt(self.tables["fit"], FitOptions.model_fields)
            options = FitOptions.read(usual | table).model_dump()
        given = {name: value for name, value in overrides.items() if value is not None}
        return FitOptions.read(options | given).model_dump()

    def table(self, name: str, keys: list[str], flags: Mapping[str, Any]) -> dict[str, Any]:
        """Return a command's own table, under any flags that are not None."""
        table = _respelt(self.tables[name], keys)
        for key in set(table) - set(keys):
            raise unknown("key", key, keys)
        return table | {key: value for key, value in flags.items() if value is not None}

    def scenarios(self, model: AbstractModel) -> dict[str, Any]:
        """Return the [sensitivity] table as arguments of `sensitivity`; other keys are grids."""
        table = _respelt(self.tables["sensitivity"], ["grid", "cross", "scenarios", "weights"])
        # A list of weights is a grid, for a model that has a setting of that name.
        weights = table.pop("weights") if isinstance(table.get("weights"), Mapping) else None
        plan = {
            key: dict(_as_table(key, table.pop(key, {}))) for key in ("grid", "cross", "scenarios")
        }
        plan["grid"] |= {**_as_table("priors", table.pop("priors", {})), **table}

        def placed(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return [placed(key, each) for each in value]
            if isinstance(value, Mapping):
                return {name: placed(name, each) for name, each in value.items()}
            named = str(value).lower().endswith((".nc", ".toml")) or key in (
                "file",
                *model.file_arguments,
                *SUPPLIED,
            )
            return str(self._beside(value)) if named and isinstance(value, str) else value

        return {key: placed("", entries) or None for key, entries in plan.items()} | {
            "weights": weights
        }

    def data(self, kind: type[AbstractModel] | None = None, split: Any = None) -> Data:
        """Return the data selected for a kind of model, by default that of [model].

        They are split as [data] says unless `split` is given.
        """
        if self.tables["parts"]:
            return JointData({name: self._part(name).data() for name in self.tables["parts"]})
        with located(self.path):
            kind = kind or self._kind({})
        if kind.read_table:
            with located(f"{self.path}, [{self.data_table}]"):
                return self._records(kind)
        selected = self._selected
        with located(f"{self.path}, {f'[{self.data_table}]' if split is None else 'data.split'}"):
            return selected.split(self._data.split if split is None else split)

    def model(
        self, variant: str | None = None, method: Any = None, to_fit: bool = True
    ) -> AbstractModel:
        """Return the model of a variant, or [model] as it stands, checked for any `method`.

        Given a method, faults in the data are refused too, unless the model is not `to_fit`.
        """
        if variant is not None and variant not in self.variants:
            with located(self.path):
                raise unknown("variant", variant, self.variants)
        changes = dict(self.tables["variants"][variant]) if variant else {}
        place = f"{self.path}, variant {variant!r}" if variant else str(self.path)
        model = self._joint(changes, place) if self.tables["parts"] else self._alone(changes, place)
        if method is not None:
            with located(place):
                model.check(method)
                if to_fit:
                    model.refuse_faults()
        return model

    def _joint(self, changes: Mapping[str, Any], place: str) -> Joint:
        """Return the joint model of [parts], with a variant's changes to it and to any part."""
        names = list(self.tables["parts"])
        with located(place):
            changes = _respelt(changes, ["parts", "priors", "share", *names])
            of_parts = dict(_as_table("parts", changes.pop("parts", {})))
            of_parts |= {name: changes.pop(name) for name in names if name in changes}
            for name in set(of_parts) - set(names):
                raise unknown("part", name, names)
            of_variant = self._priors(changes.pop("priors", {}), beneath={})
            for name in of_parts:  # a variant's priors go on top of those for every part
                own = of_parts[name] = _respelt(_as_table(name, of_parts[name]), ["priors"])
                own = self._priors(own.pop("priors", {}), beneath={})
                of_variant |= {f"{name}_{key}": value for key, value in own.items()}
            arguments = _layered([self.tables["model"], changes], ["kind", "share"])
            for key in set(arguments) - {"kind", "share"}:
                raise InputError(
                    f"{key} is no setting of a joint model, which has only share. Put it in a "
                    f"part's table, such as [parts.{names[0]}]; or, in a variant, write "
                    f"{names[0]}.{key}."
                )
            if respell(str(arguments.get("kind", "joint")), ["joint"]) != "joint":
                raise InputError('a model with [parts] has kind = "joint". Give each part its own.')
        parts: dict[str, Any] = {}
        for name in names:
            own = of_parts.get(name, {})
            parts[name] = self._part(name)._alone(own, f"{place}, [parts.{name}]")
        with located(place):
            for name in {"share", "priors"} & set(parts):
                raise InputError(f"{name!r} cannot name a part. Rename it.")
            share = arguments.get("share")
            priors = overlaid(self._priors({}), of_variant, names, read_share(share or ()))
            return Joint(share=share, priors=priors, **parts)

    def _part(self, name: str) -> "Analysis":
        """Return the analysis of one part alone. Unless it names a file, its data are [data]'s."""
        if name not in self._parts:
            with located(f"{self.path}, [parts.{name}]"):
                table = _respelt(self.tables["parts"][name], ["data", "priors", "kind"])
                own = {key: _as_table(key, table.pop(key, {})) for key in ("data", "priors")}
                own["data"] = _respelt(own["data"], DataSettings.model_fields)
                if "file" not in own["data"]:
                    layers = self.tables["data"], own["data"]
                    own["data"] = _layered(layers, list(DataSettings.model_fields))
            tables: dict[str, Any] = {key: {} for key in _TABLES} | own | {"model": table}
            self._parts[name] = Analysis(self.path, tables, f"parts.{name}.data")
        return self._parts[name]

    @cached_property
    def _parts(self) -> dict[str, "Analysis"]:
        return {}

    def _priors(self, changes: Any, beneath: Any = None) -> dict[str, Any]:
        """Return [priors], or any others `beneath`, under a variant's, with each file found."""
        layers = self.tables["priors"] if beneath is None else beneath, _as_table("priors", changes)
        plain = (resolve_fits(layer, self.path.parent) for layer in layers)
        priors = _layered(plain, ["library", *QUANTITIES])
        for key in (key for key in priors if key.endswith("library")):
            if str(priors[key]).lower().endswith(".toml"):
                priors[key] = self._beside(priors[key])
        return priors

    def _alone(self, changes: Mapping[str, Any], place: str) -> AbstractModel:
        """Return the model of [model], with a variant's changes."""
        with located(place):
            changes = _respelt(changes, ["data", "priors", "kind"])
            data = _as_table("data", changes.pop("data", {}))
            if extra := set(data) - {"split"}:
                raise InputError(
                    f"data.{min(extra)} cannot differ among variants, which must share their "
                    "fish. Only data.split can; move it to [data]."
                )
            split = _as_table("data.split", data["split"]) if data else None
            priors, kind = self._priors(changes.pop("priors", {})), self._kind(changes)
            if kind.kind in ("joint", "pymc"):
                raise InputError(
                    f"kind = {kind.kind!r} cannot stand here. For a joint model, give each part a "
                    "table such as [parts.tags], with a kind of its own."
                )
        tags = self.data(kind, split)
        with located(place):
            layers = self.tables["model"], changes
            arguments = _layered(layers, ["kind", *kind.argument_names()])
            arguments.pop("kind", None)
            if "priors" in arguments:
                raise InputError('priors go in their own table: [priors], with library = "...".')
            for name in kind.file_arguments:
                if isinstance(arguments.get(name), str):
                    arguments[name] = self._beside(arguments[name])
                elif isinstance(given := arguments.get(name), Mapping) and "file" in given:
                    arguments[name] = {**given, "file": self._beside(str(given["file"]))}
            return kind.create(tags, arguments | {"priors": priors})

    def comparable_models(self, method: Any) -> dict[str, AbstractModel]:
        """Return every variant's model, each keeping apart the columns that any of them uses."""
        models = {name: self.model(name, method) for name in self.variants}
        used = sorted({column for model in models.values() for column in model.release_columns()})
        for name, model in models.items():
            if model.release_columns() != used and "release_columns" in model.argument_names():
                models[name] = model.replace(release_columns=used)
        return models

    @cached_property
    def _data(self) -> DataSettings:
        with located(f"{self.path}, [{self.data_table}]"):
            return DataSettings.read(_respelt(self.tables["data"], DataSettings.model_fields))

    @cached_property
    def _selected(self) -> TagData:
        data = self._data
        with located(f"{self.path}, [{self.data_table}]"):
            return data.tags(self._beside)

    def _kind(self, changes: Mapping[str, Any]) -> type[AbstractModel]:
        layered = _layered([self.tables["model"], changes], ["kind"])
        whole = is_assessment(self._beside(str(self.tables["data"].get("file", "tags"))))
        return model_class(layered.get("kind", "integrated" if whole else "attrition"))

    def _records(self, kind: type[AbstractModel]) -> Data:
        assert kind.read_table
        valid = ["file", *kind.reading_keys, *kind.selecting_keys]
        given = _respelt(self.tables["data"], [*valid, *DataSettings.model_fields])
        if idle := set(given) - set(valid):
            raise unknown(f"key for kind {kind.kind!r}:", min(idle), valid)
        if "file" not in given:
            raise InputError("the key 'file' is missing. Add it.")
        columns = _as_table("columns", given.pop("columns", {}))
        own = {
            k: given.pop(k, None) for k in kind.reading_keys if k not in DataSettings.model_fields
        }
        if own.get("par"):
            own["par"] = self._beside(str(own["par"]))
        data = DataSettings.read(given)
        keys = data.model_dump() | {"columns": columns} | own
        records = kind.read_table(
            self._beside(data.file), **{k: keys[k] for k in kind.reading_keys}
        )
        return records.select(**{key: keys[key] for key in kind.selecting_keys})

    def _beside(self, name: str) -> Path:
        return self.path.parent / Path(name).expanduser()


def _as_table(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} = {value!r} should be a table of keys. Write it as [{name}].")
    return value


def _respelt(table: Mapping[str, Any], valid: Iterable[str]) -> dict[str, Any]:
    """Return a table with each key in its standard spelling."""
    valid, respelt = list(valid), {}
    for key, value in table.items():
        if (standard := respell(key, valid)) in respelt:
            raise InputError(f"{standard} is given twice, once as {key!r}. Keep one.")
        respelt[standard] = value
    return respelt


def _layered(tables: Iterable[Mapping[str, Any]], valid: list[str]) -> dict[str, Any]:
    """Lay tables over one another, the last on top."""
    return {key: value for table in tables for key, value in _respelt(table, valid).items()}
