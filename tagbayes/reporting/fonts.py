"""Keeping labels legible in any script: by another installed font, or else by a numbered key."""

import re
import unicodedata
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.text import Text

from tagbayes.errors import TagBayesWarning

# The words that no font can draw. Each keeps its number, so that all figures agree.
_numbers: dict[str, int] = {}


def legible(label: str) -> str:
    """Return a label in which any word that no installed font can draw is a number, such as [1].

    A font that is needed joins Matplotlib's ``font.family``, behind those that are there.
    """
    return re.sub(r"[^\x00-\x7f]+", _word, unicodedata.normalize("NFC", label))


def apply_fonts(figure: Any) -> None:
    """Give the fonts that `legible` has found to the text that a figure already had."""
    for text in figure.findobj(Text):
        if text.get_fontfamily() != rcParams["font.family"]:
            text.set_fontfamily(rcParams["font.family"])


def key_to(figure: Any) -> str:
    """Return a sentence to add to a caption, that says what a drawn figure's numbers stand for."""
    shown = set(re.findall(r"\[(\d+)\]", " ".join(t.get_text() for t in figure.findobj(Text))))
    key = "; ".join(f"[{n}] is {word}" for word, n in _numbers.items() if str(n) in shown)
    return f" In the labels, {key}." if key else ""


def _word(match: re.Match[str]) -> str:
    """Return a word, with any fonts that it needs put to use; or else its number."""
    word, families = match[0], list(rcParams["font.family"])
    for letter in word:
        if unicodedata.category(letter) == "Cf" or any(
            ord(letter) in _letters(f) for f in families
        ):
            continue
        if (other := _family_with(letter)) is None:
            number = _numbers.setdefault(word, len(_numbers) + 1)
            caution = f"No installed font can draw {word}, so figures show it as [{number}]."
            warnings.warn(caution, TagBayesWarning, stacklevel=1)
            return f"[{number}]"
        families.append(other)
    rcParams["font.family"] = families
    return word


@cache
def _family_with(letter: str) -> str | None:
    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    # Matplotlib's font of last resort has a box for every letter.
    names = {font.name for font in fonts if "lastresort" not in font.name.lower().replace(" ", "")}
    ranked = sorted(names, key=lambda name: ("Sans" not in name and "Gothic" not in name, name))
    return next((name for name in ranked if ord(letter) in _letters(name)), None)


@cache
def _letters(family: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError, ValueError):  # the font is absent, or cannot be scaled
        # A search would complain to the user of each family that has no normal weight.
        own = (font.fname for font in font_manager.fontManager.ttflist if font.name == family)
        wanted = font_manager.FontProperties(family=[family])
        path = next(own, None) or font_manager.findfont(wanted, fallback_to_default=False)
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
