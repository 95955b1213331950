"""A rule set in plain words: see data/rules/words/README.md."""

from functools import cache

from pydantic import Field

from sme_impact import data
from sme_impact.schemas.rules.figures import Section


class Words(Section):
    name: str
    short: str
    follows: str | None = None
    of_the_study: bool = False
    changes: dict[str, str] = Field(default_factory=dict)


@cache
def words_of(rules: str) -> Words:
    """A user's own rule set goes by its name."""
    if rules in data.built_in("rules/words"):
        return Words(**data.load(f"rules/words/{rules}"))
    return Words(name=f"the rules “{rules}”", short=rules)
