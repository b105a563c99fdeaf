"""Making sure that what a fit writes does not replace what it was made from."""

import json
import os
import re
from pathlib import Path

import xarray as xr

from tagbayes.data.assessment.read import assessment_files
from tagbayes.errors import InputError

# How a saved fit, a report and a table of M at age begin.
_OUTPUTS: dict[str, bytes | tuple[bytes, ...]] = {
    "fit": b"\x89hdf",
    "report": b"<!doctype html",
    "export": (b"age_from,", b"# m per "),
}


def record_inputs(tree: xr.DataTree, files: list[Path]) -> None:
    """Keep with a fit the names of all the files behind it, such as its analysis file."""
    names = {path.name for file in files for path in (file, file.resolve())}
    tree.attrs["inputs"] = json.dumps(sorted(names))


def spare_inputs(tree: xr.DataTree, path: str | os.PathLike[str], output: str) -> None:
    """Refuse to write a fit's `output` over a file that has the name of one of its inputs.

    A fit knows its files by name alone, since it may have been moved since.
    """
    target = Path(path).expanduser()
    if not (target.is_file() and os.access(target, os.R_OK)):
        return
    with target.open("rb") as file:
        if file.read(99).strip().lower().startswith(_OUTPUTS[output]):
            return
    about = json.loads(tree.attrs["data"])
    known = [
        about,
        json.loads(tree.attrs["description"]),
        json.loads(tree.attrs.get("inputs", "[]")),
    ]
    said, real = json.dumps(known, ensure_ascii=False), target.resolve()
    names = "|".join(re.escape(name) for name in (target.name, real.name))
    found = bool(re.search(rf"(?<![\w.-])({names})(?![\w-]|\.\w)", said, re.IGNORECASE))
    if not real.suffix:  # a bare word could be anywhere in the description
        found = real.name in (about.get("source"), about.get("returns_source"), *known[2])
    if source := about.get("assessment", {}).get("source"):
        whole = real.parent if real.parent.name == source else real.parent / source
        found |= real in assessment_files(whole)
    if found:
        raise InputError(
            f"{target} is one of the files that this fit was made from, or has the name of one. "
            "Choose another name."
        )
