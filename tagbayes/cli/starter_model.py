"""What the data ask of the model in any starter analysis file."""

from tagbayes.cli.starter_lines import line
from tagbayes.data.tables.table import label_key
from tagbayes.data.tags import TagData

FADE_LINE = line("mixing_fade", True, "new tags may be caught more readily at first")
# A programme that released fish in so many years has had time for M to change.
_LONG = 10


def is_long_series(tags: TagData) -> bool:
    """Tell whether some programme released fish in many years."""
    releases = tags.releases.assign(year=tags.years(tags.releases))
    return bool(releases.groupby("parent_programme")["year"].nunique().max() >= _LONG)


def fish_move(tags: TagData) -> bool:
    """Tell whether most fish and returns have regions, and some were caught in another."""
    if "region" not in tags.returns:
        return False
    fish, back = tags.releases, tags.returns
    caught, origin = (frame["region"].map(label_key) for frame in (back, fish))
    origin, placed = origin.to_numpy()[back["release"]], back["region"] != ""
    # Places of recapture that share no name with those of release are of another kind.
    return bool(
        fish["count"][fish["region"] != ""].sum() > fish["count"].sum() / 2
        and back["count"][placed].sum() > back["count"].sum() / 2
        and (placed & (caught != origin)).any()
        and caught[placed].isin(origin).any()
    )


def kind_line(tags: TagData) -> str:
    """Return the line that names the kind of model."""
    if fish_move(tags):
        return line("kind", "movement", "the returns have regions; neighbours can limit the routes")
    return line("kind", "attrition", 'or "brownie", for an F in each calendar period')


def yearly_F(tags: TagData, shape: str = "1") -> str:
    """Return a formula for an F that varies by year, given its `shape` over the sizes."""
    levels = ["region"] * fish_move(tags) + ["programme"] * (len(tags.programmes) > 1)
    terms = [shape] * (shape != "1") + [" * ".join(levels)] * bool(levels)
    return " + ".join([*terms, *["walk(year)"] * is_long_series(tags), "(1 | year)"])
