"""The flags of a MULTIFAN-CL run, which say what the rows of its .ini file mean."""

import re
from dataclasses import dataclass
from pathlib import Path

from tagbayes.data.readers.number_stream import NumberStream
from tagbayes.errors import InputError


@dataclass(frozen=True)
class Flags:
    """Those ``age`` and ``parest`` flags that are known, by number, and their ``source``."""

    age: dict[int, int]
    parest: dict[int, int]
    source: str = ""


def read_par(path: Path, ages: int, encoding: str | None = None) -> Flags:
    """Read the flags at the head of a .par file, whose run must have so many age classes."""
    stream = NumberStream(path, encoding)
    # Older versions have 200 parest flags, and newer ones 400. Each set is on a line of its own.
    count = int((stream.lines == stream.lines[:1].sum()).sum())
    if count < 200:
        raise InputError(f"{path} does not begin with a line of parest flags. Give a .par file.")
    parest = stream.read(stream.take(count, "the parest flags"), "a flag", -1e12)
    if stream.numbers[where := stream.take(1, "the age classes")[0]] != ages:
        raise stream.fault(where, True, f"age classes are not the {ages} of the .ini file")
    age = stream.read(stream.take(200, "the age flags"), "a flag", -1e12)
    return Flags(dict(enumerate(age.tolist(), 1)), dict(enumerate(parest.tolist(), 1)), path.name)


def last_par(folder: Path) -> Path | None:
    """Return the .par file of a run's last phase, if there is any."""

    def phase(path: Path) -> tuple[bool, list[int], str]:
        return "final" in path.stem.lower(), [*map(int, re.findall(r"\d+", path.stem))], path.name

    return max((p for p in folder.iterdir() if p.suffix.lower() == ".par"), key=phase, default=None)
