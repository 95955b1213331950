"""Each bank's own figures, from the banks file that is given or that the run kept."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col
from typer import Option

from sme_impact.flows.intake.banks import read_banks_file
from sme_impact.flows.intake.read import refuse_faults, unused_columns
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.wording import Note, counted, euros, listed, percent
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.banks import BANKS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import by_approach
from sme_impact.transforms.capital.operational_charge import lacking, lines_miss_total
from sme_impact.transforms.capital.output_floor import floor_cap, floor_share, unrated_weight
from sme_impact.transforms.capital.solvency import capital_ratios, own_figures

BanksFile = Annotated[
    Path | str | None,
    Option(
        metavar="BANKS_FILE", help="Each bank's own figures. Default: the file that the run kept."
    ),
]

FLOOR_HIDDEN = (
    "THE OUTPUT FLOOR MAY BE UNDERSTATED. With no other_rwa_sa, other_rwa stands on both sides of "
    "it, which is right only if the rest of the bank is under SA"
)
# A ratio outside these more likely comes from a wrong unit than from a real bank.
_PLAUSIBLE = (0.01, 1.0)
# What follows for a bank that lacks a figure which others give.
_OPTIONAL = {
    "cet1": "no CET1 ratio",
    "pillar2": "it counts as 0",
    "buffers": "they count as 0",
    "leverage_exposure": "no leverage ratio",
}


@dataclass(frozen=True)
class Banks:
    """The `own_figures` of the banks that are in both the file and the run."""

    figures: pl.DataFrame
    notes: list[Note]


def banks_file(run: StoredRun, given: Path | str | None) -> Path | None:
    """The file that is `given`; or else the run's own, unless it only names approaches."""
    if given is not None:
        return Path(given)
    kept = run.banks
    return kept[0] if kept and read_banks_file(kept[0], run.rules)["own_funds"].count() else None


def optional_banks_file(
    run: StoredRun, given: Path | str | None, *rule_sets: RuleSet
) -> Path | None:
    """For an analysis that can do without: the run's own file only if it has all that it needs."""
    if (path := banks_file(run, given)) and given is None:
        for rules in rule_sets:
            if faults := _faults(read_banks_file(path, rules), rules):
                warn(f"The run's banks file gives no ratios here. Its {faults[0]}")
                return None
    return path


def read_banks(path: Path, run: StoredRun, rules: RuleSet, sums: pl.DataFrame) -> Banks:
    """`sums` are the tallies of the run's credit under `rules`."""
    given = read_banks_file(path, rules)
    credit = by_approach(sums, ["bank_id"], rules)
    in_run, in_file = set(credit["bank_id"]), set(given["bank_id"])
    if not in_run & in_file:
        raise DataRefused(
            f"{path.name} has none of the run's banks. It has {listed(sorted(in_file)) or 'no row'}"
            f"; the run has {listed(sorted(in_run))}. Write each bank_id as the register does."
        )
    banks = given.filter(col("bank_id").is_in(in_run))
    refuse_faults(path, _faults(banks, rules))
    figures = own_figures(banks, rules)
    ratios = capital_ratios(credit, figures, rules, run.manifest.transitions_at)
    about_banks = [
        Note("In the run but not in the banks file, so without ratios", sorted(in_run - in_file)),
        Note("In the banks file but not in the run, so left out", sorted(in_file - in_run)),
        *_gaps(banks, ratios, rules),
        *_unweighed(run, rules, sums, in_file),
    ]
    notes = [note for note in about_banks if note.banks]
    if unused := unused_columns(given):
        notes.append(Note(f"These columns of the banks file were not used: {listed(unused)}"))
    if banks["approach"].count() and not run.manifest.actual:
        notes.append(Note("The banks' approaches count only if the file is given to `run --banks`"))
    return Banks(figures, notes)


def _faults(banks: pl.DataFrame, rules: RuleSet) -> list[str]:
    faults = []
    for bank in banks.iter_rows(named=True):
        where = f"line {bank['line']}: {bank['bank_id']}"
        if bank["own_funds"] is None:
            faults.append(f"{where} lacks own_funds, which every ratio needs. Give the figure.")
        tiers = [name for name in ("cet1", "tier1", "own_funds") if bank[name] is not None]
        faults += [
            f"{where} has more {part} than {whole}, which include it. Check both."
            for part, whole in pairwise(tiers)
            if bank[part] > bank[whole]
        ]
        if names := lacking(bank, rules.operational):
            faults.append(
                f"{where} lacks {', '.join(names)}, which {rules.name} needs for operational risk."
                " Give the figure, or 0 if there truly is none."
            )
    return faults


def _gaps(banks: pl.DataFrame, ratios: pl.DataFrame, rules: RuleSet) -> list[Note]:
    """Whatever stands in for a figure that the banks file does not give, or gives doubtfully."""

    def of(rows: pl.DataFrame, condition: pl.Expr) -> list[str]:
        return sorted(set(rows.filter(condition)["bank_id"]))

    empty = {name: of(banks, col(name).is_null()) for name in BANKS}
    gaps = {
        f"No {name} given, so it counts as 0": empty[name] for name in ("market_rwa", "other_rwa")
    }
    gaps["No tier1 given, so no Tier 1 ratio"] = empty["tier1"]
    for name, otherwise in _OPTIONAL.items():
        if banks[name].count():
            gaps[f"No {name} given, so {otherwise}"] = empty[name]
    if banks["cet1"].count() and rules.capital.cet1_ratio is None:
        text = "These rules set no minimum for CET1: give one with --set capital.cet1_ratio"
        gaps[text] = of(banks, col("cet1").is_not_null())
    if rules.output_floor:
        gaps[FLOOR_HIDDEN] = of(banks, col("other_rwa_sa").is_null() & (col("other_rwa") > 0))
    if rules.capital.shortfall_tier1 is not None and not rules.covers_expected_loss:
        none = of(ratios, col("provisions").is_null() & (col("approach") == "irb_a"))
        others = [bank for bank in empty["eligible_provisions"] if bank not in none]
        gaps |= {
            "No provisions in the banks file or the register, so the IRB shortfall is left out"
            " and the IRB ratios may be too high": none,
            "No eligible_provisions given, so the register's specific provisions stand in": others,
        }
    uneven = [
        row["bank_id"] for row in banks.to_dicts() if lines_miss_total(row, rules.operational)
    ]
    no_charge = (col("operational_method") != "none") & (col("operational_rwa") == 0)
    odd = (col("approach") == "sa") & ~col("ratio").is_between(*_PLAUSIBLE)
    gaps |= {
        "The business lines, which set the charge, do not add up to gross income": uneven,
        "The figures given lead to no charge for operational risk": of(ratios, no_charge),
        "The ratio is under {:.0%} or over {:.0%}: check that amounts are in euros, and that"
        " other_rwa covers the rest of the bank".format(*_PLAUSIBLE): of(ratios, odd),
    }
    return [Note(*gap) for gap in gaps.items()]


def _unweighed(run: StoredRun, rules: RuleSet, sums: pl.DataFrame, banks: set[str]) -> list[Note]:
    """Loans that are in the register and not in the run's RWA."""
    cure = "is missing from credit RWA unless other_rwa covers it"
    outside = sums.filter(col("segment") == "out_of_scope", col("bank_id").is_in(banks))
    notes = [
        Note(
            f"{euros(exposure)} of exposure, in {counted(rows, 'row')} that {rules.name}"
            f" does not treat (segment out_of_scope), {cure}",
            [bank],
        )
        for bank, rows, exposure in by_approach(outside, ["bank_id"], rules)
        .filter(approach="sa")
        .select("bank_id", "exposures", "exposure")
        .iter_rows()
    ]
    if run.manifest.rows.rejected:
        rejects = (run.read(path, ["bank_id", "file"]) for path in run.paths("rejects"))
        of_loans = col("file").is_in(run.manifest.registers)
        named = {bank for part in rejects for bank in part.filter(of_loans)["bank_id"].unique()}
        # A row that was rejected for want of a bank may be anyone's.
        hit = banks & set(sums["bank_id"]) if None in named else banks & named
        notes.append(Note(f"What the run's rejected rows lend {cure}", sorted(hit)))
    return notes


def about_floor(rules: RuleSet, at: date | None) -> list[Note]:
    if (share := floor_share(rules, at)) is None:
        return []
    when = f"At {at}" if at else "The run has no date, so transitions count as over:"
    text = f"{when} the output floor is {percent(share, 1)} of the standardised total"
    if (weight := unrated_weight(rules, at)) is not None:
        text += f", in which unrated firms with a low PD weigh {percent(weight, 0)}"
    if (cap := floor_cap(rules, at)) is not None:
        text += f", and it lifts RWA to at most {percent(cap, 0)} of what they were"
    return [Note(text)]
