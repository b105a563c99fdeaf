"""Reading a data file that is named on the command line, with no analysis file."""

import json
import re
import tomllib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from tagbayes.cli.analysis import FURTHER_FILES, DataSettings
from tagbayes.cli.remedies import Remedies
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.assessment.read import MfclOptions, is_assessment, read_assessment
from tagbayes.data.plausibility import review_tags
from tagbayes.data.readers.guesses import entries
from tagbayes.data.tables.date_spellings import is_date
from tagbayes.data.tables.headings import count_known
from tagbayes.data.tables.options import TableOptions, as_list
from tagbayes.data.tables.sources import read_table
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located, unknown
from tagbayes.settings import respell

_KEYS = [key for key in DataSettings.model_fields | MfclOptions.model_fields if key != "file"]
#: How messages are worded where there is no analysis file to put a key in.
REMEDIES = Remedies(_KEYS, ["recaptures"])
# Each message asks for one more of these, so a repeated flag must not undo the one before.
_LISTS = ("missing", "fill_down", "unrecorded", "accept")
_UNNAMED = re.compile(
    r"headings are: .*?\. [A-Z].*?"
    r'(?P<setting>(?P<key>\w*columns) = \{ (?P<name>\w+) = "\.\.\." \})'
)
# The search for a heading reads the file again for each that it tries.
_MOST_BYTES = 20e6


def reading_settings(recaptures: Path | None, settings: list[str] | None) -> dict[str, Any]:
    """Turn --recaptures and each --set KEY=VALUE into the keys of a [data] table."""
    reading: dict[str, Any] = {"recaptures": recaptures} if recaptures else {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        key, _, inner = name.partition(".")
        if not equals:
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as date_order=dmy.")
        value: Any = text[1:-1] if re.fullmatch(r"""(["']).*\1""", text) else text
        if text.startswith(("[", "{")):
            with suppress(tomllib.TOMLDecodeError):
                value = tomllib.loads(f"value = {text}")["value"]
        if (key := respell(key, _KEYS)) not in _KEYS:
            raise InputError(f"--set: {unknown('key', key, _KEYS)}")
        held = reading.get(key)
        if key in _LISTS and not inner and {type(held), type(value)} <= {str, list}:
            value = [*as_list(held), *as_list(value)]
        reading[key] = (
            {**(held if isinstance(held, dict) else {}), inner: value} if inner else value
        )
    of_tags = {key: value for key, value in reading.items() if key in DataSettings.model_fields}
    of_runs = {key: value for key, value in reading.items() if key not in of_tags}
    with located("--set"):
        checked = DataSettings.read(of_tags | {"file": ""}).model_dump(include=set(of_tags))
        checked |= MfclOptions.read(of_runs).model_dump(include=set(of_runs))
    return checked | {key: Path(checked[key]) for key in (*FURTHER_FILES, "par") if key in checked}


def read_data(path: Path, reading: dict[str, Any]) -> TagData | Assessment:
    """Read tags or an assessment. If a column is missing, the error names its likely heading."""
    whole = is_assessment(path)
    if idle := set(reading) - set((MfclOptions if whole else DataSettings).model_fields):
        raise InputError(f"{path} has no use for {min(idle)}. Remove it.")
    if whole:
        return read_assessment(path, **reading)
    try:
        return _tags(path, reading)
    except InputError as error:
        raise InputError(_with_heading(str(error), path, reading)) from None


def _tags(path: Path, reading: dict[str, Any]) -> TagData:
    data = DataSettings.read(reading | {"file": str(path)})
    return data.tags().split(data.split)


def _with_heading(message: str, path: Path, reading: dict[str, Any]) -> str:
    """Fill in the blank of a remedy, if just one heading makes the data read as sound."""
    if 'kind = "' in message:
        message += " The key kind goes in the [model] table of an analysis file."
    if not (blank := _UNNAMED.search(message)):
        return message
    key, name = blank["key"], blank["name"]
    files = [file for file in (path, reading.get("recaptures")) if file]
    # A wrong date shows in the data, where any column of numbers would pass for a count.
    tried = _dated_columns(files, reading) if name.endswith("_date") else []
    sound = [
        heading
        for heading in tried
        if _reads_soundly(path, reading | {key: {**(reading.get(key) or {}), name: heading}})
    ]
    if len(sound) != 1:
        other = " Ages and seeded tags need an analysis file, which names their kind of model."
        return message + other if name == "release_date" and not sound else message
    best = json.dumps(sound[0], ensure_ascii=False)
    return message.replace(blank["setting"], f"{key}.{name} = {best} (a guess, so check it)", 1)


def _dated_columns(files: list[Path], reading: dict[str, Any]) -> list[str]:
    """Return the headings of the columns that could be dates, if only as bare years."""
    if sum(file.stat().st_size for file in files) > _MOST_BYTES:
        return []
    settings = {key: value for key, value in reading.items() if key in TableOptions.model_fields}
    dated = []
    for file in files:
        with suppress(InputError):
            table = read_table(file, partial(count_known, "fish", []), shared=True, **settings)
            for column in filter(None, table.cells):
                words = entries(table, column).iloc[:20]
                if sum(map(is_date, words)) > len(words) / 2:
                    dated.append(column)
    return list(dict.fromkeys(dated))


def _reads_soundly(path: Path, reading: dict[str, Any]) -> bool:
    """Tell whether some of the fish, but not all, come back later, with nothing to warn of."""
    try:
        tags = _tags(path, reading)
    except InputError:
        return False
    released = tags.releases["first_day"].to_numpy()[tags.returns["release"]]
    later = (tags.returns["first_day"] > released).any()
    return bool(later and tags.n_returned < tags.n_released and not review_tags(tags))
