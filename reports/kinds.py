"""How a column is shown: its heading, and the kind of its values, with their wording."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from sme_impact.reports import wording
from sme_impact.schemas.outputs.results import ACTUAL, APPROACH_NAMES
from sme_impact.transforms.summaries.portfolio import ALL_SME, SME_PORTFOLIO, WHOLE

BASEL1 = "Basel I"
_SEGMENT_NAMES = {
    "sme_corporate": "SME corporate",
    "specialised": "Specialised lending",
    "outside": "At the bank's own RWA",
    SME_PORTFOLIO: "SME portfolio",
    ALL_SME: "All SME loans",
    WHOLE: "All weighted loans",
}


def segment_name(segment: str) -> str:
    return _SEGMENT_NAMES.get(segment, segment.replace("_", " ").capitalize())


@dataclass(frozen=True)
class Kind:
    """How a column's values are worded. Those with an Excel format are numbers, times `scale`."""

    show: Callable[[Any], str]
    excel: str | None = None
    scale: int = 1
    terminal: Callable[[Any], str] | None = None  # Where it differs from `show`.


def approach_name(approach: str) -> str:
    return {**APPROACH_NAMES, ACTUAL: "Actual", "basel1": BASEL1}.get(approach, approach)


def under(approach: str) -> str:
    """For a sentence."""
    return (
        "under the approaches in use" if approach == ACTUAL else f"under {approach_name(approach)}"
    )


def _signed(text: str) -> str:
    return f"+{text}" if not text.startswith("-") and text.strip("€0.%mbn") else text


TEXT = Kind(str)
APPROACH = Kind(approach_name)
SEGMENT = Kind(segment_name)
COUNT = Kind(wording.count, "#,##0")
LINE = Kind(str, "0")
DATE = Kind(str)
P_VALUE = Kind(lambda chance: f"{chance:.3f}" if chance >= 0.0005 else "<0.001", "0.000")
NUMBER = Kind(lambda value: f"{value:z,.2f}", "#,##0.00")
EUROS = Kind(wording.euros, "[$€]#,##0")
CENTS = Kind(lambda amount: f"€{wording.cents(amount)}", "[$€]#,##0.00")
EUROS_CHANGE = Kind(lambda amount: _signed(wording.euros(amount)), "+[$€]#,##0;-[$€]#,##0;[$€]0")
FINE_EUROS = Kind(wording.fine_euros, EUROS.excel)
FINE_CHANGE = Kind(lambda amount: _signed(wording.fine_euros(amount)), EUROS_CHANGE.excel)
PERCENT = Kind(wording.percent, "0.00%")
PERCENT_CHANGE = Kind(lambda change: _signed(wording.percent(change, 1)), "+0.0%;-0.0%;0.0%")
POINTS = Kind(lambda fraction: f"{100 * fraction:z.2f}", "0.00", scale=100)
POINTS_CHANGE = Kind(lambda change: _signed(POINTS.show(change)), "+0.00;-0.00;0.00", scale=100)


# For a column that is shown as it is declared.
DECLARED = {"amount": CENTS, "signed_amount": CENTS, "rate": PERCENT, "ratio": PERCENT}
DECLARED |= {
    "weight": PERCENT,
    "count": COUNT,
    "years": NUMBER,
    "number": Kind("{:,.6g}".format, "General"),
}


Headings = dict[str, tuple[str, Kind]]  # For each column that is shown, its heading and kind.

USUAL: Headings = {
    "bank_id": ("Bank", TEXT),
    "segment": ("Segment", SEGMENT),
    "approach": ("Approach", APPROACH),
    "rules": ("Rule set", TEXT),
    "pd": ("PD", PERCENT),
    "rwa": ("RWA", EUROS),
    "risk_weight": ("Weight", PERCENT),
    **{name: (name.capitalize(), EUROS) for name in ("exposure", "drawn", "capital")},
    **{name: (name.capitalize(), PERCENT) for name in ("share", "weight", "ratio")},
    "change": ("Change", PERCENT_CHANGE),
    "rows": ("Rows", COUNT),
}


def in_cents(kind: Kind) -> Kind:
    """For amounts that a reader of the terminal may add up."""
    return replace(kind, terminal=wording.cents)


def worded(kind: Kind, value: Any) -> str:
    """A value as a reader sees it, with a true minus sign. What is absent is a dash."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "–"
    text = kind.show(value)
    return text.replace("-", "−") if kind.excel else wording.printable(text)


@dataclass(frozen=True)
class Unit:
    """One unit, and one number of decimals, for amounts that are read side by side."""

    size: float
    suffix: str
    places: int

    @classmethod
    def fitting(cls, amounts: Iterable[float | None]) -> Self:
        largest = max((abs(amount) for amount in amounts if amount), default=0)
        sizes = ((1e10, 1e9, "bn"), (1e6, 1e6, "m"), (0, 1, ""))
        size, suffix = next((size, suffix) for least, size, suffix in sizes if largest >= least)
        return cls(size, suffix, 0 if size == 1 else 2 if largest < 500 * size else 1)

    @classmethod
    def for_smallest(cls, amounts: Iterable[float | None]) -> Self:
        """Where each amount matters, however large the others are."""
        return cls.fitting([min((abs(amount) for amount in amounts if amount), default=0)])

    def __call__(self, amount: float) -> str:
        figure = f"{amount / self.size:z,.{self.places}f}"
        return f"{'-' * figure.startswith('-')}€{figure.lstrip('-')}{self.suffix}"

    def at_least(self, amount: float) -> str:
        """For a sentence, in which an amount must not round to nothing."""
        return self(amount) if abs(amount) >= self.size / 20 else wording.euros(amount)

    @property
    def level(self) -> Kind:
        return Kind(self, EUROS.excel)

    @property
    def change(self) -> Kind:
        return Kind(lambda amount: _signed(self(amount)), EUROS_CHANGE.excel)
