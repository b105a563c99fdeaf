"""Reading TOML files as people write them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from tagbayes.data.tables.text import read_text
from tagbayes.errors import InputError

# A quoted file name. TOML would read the \t of "data\tags.csv" as a tab.
_PATH = re.compile(r"""(?i)\b(?:file|recaptures|covariates|library)\s*=\s*("[^"\n]*"|'[^'\n]*')""")
_TYPESET = str.maketrans({"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\xa0": " "})


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any encoding, with Windows paths and a word processor's quotes."""
    text = read_text(path)
    for attempt in (text, text.translate(_TYPESET)):
        try:
            return tomllib.loads(_PATH.sub(_forward_slashes, attempt))
        except tomllib.TOMLDecodeError as error:
            problem = error
    raise InputError(
        f"{path} is not valid TOML: {problem}. Text needs quotes, and each key may appear once."
    )


def _forward_slashes(setting: re.Match[str]) -> str:
    # The two backslashes that open a network path stay two.
    return re.sub(r"""(?<!["'])\\\\|\\""", "/", setting[0])
