"""`rules`: list the rule sets, or show one with its sources."""

from itertools import groupby
from typing import TYPE_CHECKING, Annotated

from sme_impact.flows.cli import options
from sme_impact.flows.cli.terminal import say, tell
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option

if TYPE_CHECKING:
    from sme_impact.schemas.rules.rule_set import RuleSet


def rules(
    name: Annotated[str | None, Option("A rule set, or your own TOML file.", "NAME|FILE")] = None,
    *,
    overrides: options.Overrides = None,
    format: options.Format = "table",
) -> None:
    """List the rule sets, or show every figure of one, with its key and its source."""
    import polars as pl

    from sme_impact.flows.cli.tables import print_table
    from sme_impact.flows.config.rule_sets import as_written, built_in_names, load_rules
    from sme_impact.schemas.rules.rule_set import KEYS, meanings

    if name is None:
        if overrides:
            raise UsageError("--set needs a rule set to change: `sme-impact rules cp3 --set ...`.")
        listed = [{"name": known, "title": load_rules(known).title} for known in built_in_names()]
        print_table(pl.DataFrame(listed), format)
        if format == "table":
            tell("`sme-impact rules NAME` shows one's figures and their sources.", "dim")
        return

    chosen = load_rules(name, overrides or ())
    keys = [key for key in KEYS if key in chosen.sources]
    keys = [key for key in keys if chosen.figure(key) is not None or key in chosen.overrides]
    if format == "table":
        _describe(chosen, keys)
        return
    # Objects, so that JSON keeps each value's own type.
    values = [chosen.figure(key) for key in keys]
    figures = {
        "key": keys,
        "value": pl.Series(values, dtype=pl.Object)
        if format == "json"
        else [as_written(value) for value in values],
        "meaning": [meanings()[key] for key in keys],
        "source": [chosen.cite(key) for key in keys],
    }
    print_table(pl.DataFrame(figures), format)


def _describe(chosen: "RuleSet", keys: list[str]) -> None:
    """A table with sources would be too wide to read, so each section lists its own below it."""
    from sme_impact.flows.config.rule_sets import as_written
    from sme_impact.schemas.rules.rule_set import meanings

    say(f"{chosen.name}: {chosen.title}" if chosen.title else chosen.name, "bold")
    for _, section in groupby(keys, lambda key: key.partition(".")[0]):
        say()
        notes: dict[str, int] = {}
        for key in section:
            note = notes.setdefault(chosen.cite(key), len(notes) + 1)
            setting = f"{key} = {as_written(chosen.figure(key))}"
            style = "yellow" if key in chosen.overrides else ""
            say(f"{setting:<42}  {meanings()[key]} [{note}]", style)
        for source, note in notes.items():
            say(f"  [{note}] {source}", "dim")
