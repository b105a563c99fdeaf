"""Reading TOML files as people write them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from tagbayes.data.tables.text import read_text
from tagbayes.errors import InputError

# A quoted file name. TOML would read the \t of "data\tags.csv" as a tab.
_PATH = re.compile(r"""(?i)\b(?:file|recaptures|covariates|library)\s*=\s*("[^"\n]*"|'[^'\n]*')""")
_TYPESET = str.maketrans({"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\xa0": " "})
# Numbers, lists and truth values, as spreadsheets and R write them.
_SLIPS: list[tuple[str, Any]] = [
    (r"^c\((.*)\)$", r"[\1]"),
    (r"((?:^|=\s*)-?\d+),(\d+)(?=\s*(%|$|}|, ))", r"\1.\2"),
    (r"(?<![\w.])\.(?=\d)", "0."),
    (r"(?<=\d)\.(?!\w)", ""),
    (r"(\d+(\.\d+)?)\s*%", lambda share: f"{float(share[1]) / 100:g}"),
    (r"(?i)^(true|t|yes)$", "true"),
    (r"(?i)^(false|f|no)$", "false"),
    (r"([{,]\s*\w+)\s*:", r"\1 ="),
]


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any encoding, with Windows paths and a word processor's quotes."""
    text = read_text(path)
    for attempt in (text, text.translate(_TYPESET)):
        try:
            return tomllib.loads(attempt := _PATH.sub(_forward_slashes, attempt))
        except tomllib.TOMLDecodeError as error:
            problem = str(error)
    lines = attempt.rstrip().split("\n")
    number = _faulty_line(lines, problem)
    line = lines[number - 1].strip()
    raise InputError(
        f"{path}, line {number}, is not valid TOML: {line[:200]}\n{_remedy(line, problem)}"
    )


def _valid(text: str) -> bool:
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _faulty_line(lines: list[str], problem: str) -> int:
    """Return the line of an error, or that which opens a bracket that is never closed."""
    stated = re.search(r"line (\d+)", problem)
    number = min(int(stated[1]), len(lines)) if stated else len(lines)
    start = next(k for k in range(number, 0, -1) if _valid("\n".join(lines[: k - 1]) + "\n"))
    return (
        number if stated and not re.match(r"\s*(\[.*\]|[\w.]+\s*=)", lines[number - 1]) else start
    )


def _remedy(line: str, problem: str) -> str:
    """Return the line as it was probably meant, or failing that the rule that it breaks."""
    if _valid(line):
        return "This key or table is already given above. Keep one of them."
    line = re.sub(r"""\s+#[^"']*$""", "", line)
    if line.startswith("["):
        name = line.strip("[] ")
        tried = [f"[{name}]", f"[{name.replace(' ', '-')}]"]
    elif setting := re.match(r"([\w. -]+?)\s*(?:==?|<-|:|~)\s*(\S.*?)[;,]?$", line):
        tried = [f"{setting[1].replace(' ', '_')} = {value}" for value in _readings(setting[2])]
    elif line.endswith("="):
        return "Give it a value, or remove the line."
    else:
        return "Write a setting as key = value, and begin a comment with #."
    if not (sound := [each for each in tried if _valid(each)]):
        return f"{problem.partition(' (at')[0]}. Check its quotes, commas and brackets."
    both = re.search(r"= [1-9]\d*,\d+$", line)  # a decimal comma, or two numbers
    return f"Write {' or '.join(sound[: 2 if both else 1])}"


def _readings(value: str) -> list[str]:
    """Return ways to spell a value as TOML, the likeliest first."""
    plain = value
    if not value.startswith(('"', "'")):
        for slip, mended in _SLIPS:
            plain = re.sub(slip, mended, plain)
    quoted = re.sub(r"([\[,=]\s*)(?!true|false)([^\W\d][^,=\]}]*?)(?=\s*[,\]}])", r'\1"\2"', plain)
    text = json.dumps(value.strip("\"'").replace("\\", "/"), ensure_ascii=False)
    if plain.startswith(("[", "{")):
        spaced = re.sub(r"(?<=\d)[\s;]+(?=[-\w])", ", ", plain)
        return [each + end for each in (plain, quoted, spaced) for end in ("", "]", " }")]
    numbers = re.sub(r"[\s,;]+", ", ", value if re.fullmatch(r"\d+,\d+", value) else plain)
    if re.fullmatch(r"[-\d\s.,;%]+", value) and "-" not in value[1:]:
        return [plain, f"[{numbers}]"]
    return [plain, f"[{plain}]", text]


def _forward_slashes(setting: re.Match[str]) -> str:
    # The two backslashes that open a network path stay two.
    return re.sub(r"""(?<!["'])\\\\|\\""", "/", setting[0])
