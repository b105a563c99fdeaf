"""Saying the library's remedies, which are written as an analysis file has them, as flags."""

import json
import platform
import re
import shlex
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tagbayes.document import Document

_TEXT = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_FLAT = rf"""(?:{_TEXT}|[^{{}}"'])"""
_TABLE = rf"\{{(?:{_FLAT}|\{{{_FLAT}*\}})*\}}"
_VALUE = rf"{_TEXT}|{_TABLE}|\[[^\]]*\]|true|false|-?\d(?:[\w.-]*\w)?"
_SETTING = re.compile(
    rf"(?P<verb>\b[Ss]et )?(?<![\w.'-])(?P<name>\w[\w.]*) ?= ?(?P<value>{_VALUE})"
)
# A key that is named with no value, as in "set study_end" or "(date_order)".
_MENTION = re.compile(
    r"(?:(\b[Ss]et |\b(?:is|with|[Gg]ive|or) |\()(\w+_\w+|\w+\.\w+|L1)|\bthe setting (?!is )(\w+))"
    r"\b(?! ?[=:])"
)
_VERBS = {"set ": "give ", "Set ": "Give "}
# Holds a flag together while its paragraph is wrapped.
_GLUE = "\u2007"


@dataclass(frozen=True)
class Remedies:
    """The keys that a command takes by ``--set``, and those that are `flags` of their own."""

    settings: Collection[str] = ()
    flags: Collection[str] = ()

    def reword(self, message: str) -> str:
        """Return a message with each of those keys as it would be typed."""
        return self._glued(message).replace(_GLUE, " ")

    def show(self, document: "Document") -> str:
        """Return a document's text, with its paragraphs reworded."""

        def said(content: Any) -> Any:
            if isinstance(content, dict):
                return {key: said(text) for key, text in content.items()}
            if isinstance(content, list):
                return [*map(said, content)]
            return self._glued(content) if isinstance(content, str) else content

        sections = [(heading, said(content)) for heading, content in document.sections]
        return str(type(document)(document.title, sections)).replace(_GLUE, " ")

    def _glued(self, message: str) -> str:
        return _SETTING.sub(self._setting, _MENTION.sub(self._mention, message))

    def _mention(self, match: re.Match[str]) -> str:
        before, name = match[1] or "", match[2] or match[3]
        if name.partition(".")[0] not in (*self.settings, *self.flags):
            return match[0]
        return _VERBS.get(before, before) + self._typed(name, "...").removesuffix(f"{_GLUE}VALUE")

    def _setting(self, match: re.Match[str]) -> str:
        if match["name"].partition(".")[0] not in (*self.settings, *self.flags):
            return match[0]
        try:
            value = tomllib.loads(f"value = {match['value']}")["value"]
        except tomllib.TOMLDecodeError:  # such as a quarter, or a heading with a backslash
            if match["value"].startswith(("{", "[")):
                return match[0]
            value = match["value"].strip("\"'")
        return _VERBS.get(match["verb"], "") + self._typed(match["name"], value)

    def _typed(self, name: str, value: Any) -> str:
        if value == "...":
            value = "HEADING" if "columns." in name else "VALUE"
        if name in self.flags:
            words = [f"--{name.replace('_', '-')}", _plain(value)]
        elif isinstance(value, Mapping) and "." not in name:
            return " ".join(self._typed(f"{name}.{key}", each) for key, each in value.items())
        else:
            words = ["--set", f"{name}={_plain(value)}"]
        return " ".join(map(_quoted, words)).replace(" ", _GLUE)


def _plain(value: Any, inner: bool = False) -> str:
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{_plain(k, True)}={_plain(v, True)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{','.join(_plain(each, True) for each in value)}]"
    if isinstance(value, str) and inner:
        return json.dumps(value) if "'" in value else f"'{value}'"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _quoted(word: str) -> str:
    """Quote a word for the shell: in double quotes if they will do, as Windows has no others."""
    if re.fullmatch(r"[\w=./:+-]+", word):
        return word
    if platform.system() == "Windows":
        return '"' + word.replace('"', r"\"") + '"'
    return shlex.quote(word) if re.search(r'["$`!\\]', word) else f'"{word}"'
