"""Reading TOML files."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from tagbayes.data.tables.text import read_text
from tagbayes.errors import InputError

# A quoted file name. TOML would read the \t of "data\tags.csv" as a tab.
_PATH = re.compile(r"""(?i)\b(?:file|recaptures|covariates|library)\s*=\s*("[^"\n]*"|'[^'\n]*')""")
_RULES = (
    'Write each key once, as key = value, with words in straight quotes ("year"), numbers as 0.6 '
    "or 60, lists as [41, 51], and true or false in lower case."
)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, in which Windows paths need no escaping."""
    text = read_text(path)
    try:
        return tomllib.loads(_PATH.sub(_forward_slashes, text))
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).removesuffix(")").rpartition(" (at ")
    lines = text.rstrip().split("\n")
    number = re.match(r"line (\d+)", place)
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    if typeset := re.search("[\xa0\u2018\u2019\u201c\u201d]", line):
        problem += f" (the line has a {unicodedata.name(typeset[0]).lower()})"
    if problem.startswith("Unclosed"):
        problem += ", which may begin on an earlier line"
    raise InputError(
        f"{path}, {place}, is not valid TOML: {line.strip()[:200]}\n{problem}. {_RULES}"
    )


def _forward_slashes(setting: re.Match[str]) -> str:
    # The two backslashes that open a network path stay two.
    return re.sub(r"""(?<!["'])\\\\|\\""", "/", setting[0])
