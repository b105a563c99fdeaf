"""Telling whether a heading of a tag table is that of an age."""

import re

from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.headings import side_named

# What can stand beside "age" and leave it the age of the fish.
_BESIDE = {"class", "group", "fish", "est", "estimated", "known", "scale", "initial", "in"}
_BESIDE |= {"y", "yr", "yrs", "year", "years", "month", "months", "day", "days", "quarters"}


def says_age(heading: str) -> bool:
    """Tell whether a heading is that of a fish's age, and does not speak of its recapture."""
    plain = re.sub(r"(?<=.)[(\[\uff08].*", "", heading)
    plain = re.sub("年[齢令]|(?i:(?<=rel)age|(?<=release)age)", " age ", plain)
    words = english_words(plain)
    rest = {word for word in words if side_named(word) != "release"} - _BESIDE
    return rest == {"age"} and side_named(heading) != "recapture"


def says_release_age(heading: str) -> bool:
    """Tell whether a heading says that it is the age at release."""
    joined = heading.lower().startswith("rel")
    return says_age(heading) and (joined or side_named(heading) == "release")
