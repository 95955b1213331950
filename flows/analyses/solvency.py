"""Join a stored run to each bank's own figures."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import polars as pl
from polars import col
from typer import Argument, Option

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.reweighing import context_of, each_partition
from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.config.rule_sets import Overrides, parse_overrides, with_overrides
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys, unused_columns
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.solvency import layout
from sme_impact.reports.wording import Note, counted, euros, listed, percent
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.banks import BANKS, banks_table
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.capital.credit_totals import KEYS, TALLIED, by_approach, tally_credit
from sme_impact.transforms.capital.operational_charge import lacking, lines_miss_total
from sme_impact.transforms.capital.output_floor import floor_cap, floor_share, unrated_weight
from sme_impact.transforms.capital.solvency import capital_ratios, own_figures, solvency_table
from sme_impact.transforms.weigh import Context

BANK_RULES = ("capital.", "operational.", "output_floor.")

# A ratio outside these more likely comes from a wrong unit than from a real bank.
_PLAUSIBLE = (0.01, 1.0)


@dataclass(frozen=True)
class Banks:
    """The `own_figures` of the banks that are in both the file and the run."""

    figures: pl.DataFrame
    notes: list[Note]


BankOverrides = Annotated[
    list[str] | Overrides | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a rule on whole banks, such as capital.ratio=0.10 or capital.tier1_ratio.",
    ),
]


@analysis("Solvency", keeps={"solvency": SOLVENCY}, layout=layout, order=40)
def solvency(
    run: StoredRun,
    banks_file: Annotated[
        Path | str, Argument(metavar="BANKS_FILE", help="One row a bank, with its own figures.")
    ],
    *,
    overrides: BankOverrides = None,
) -> Outcome:
    """Give each bank's capital ratios, with operational risk and the output floor.

    The file has bank_id, own_funds, tier1, eligible_provisions, market_rwa and other_rwa.
    Operational risk needs gross_income_1 to _3, or business_indicator and average_annual_loss.
    """
    rules = bank_rules(run, overrides)
    sums = stored_credit(run, rules)
    banks = read_banks(Path(banks_file), run, rules, sums)
    table = solvency_table(sums, banks.figures, rules, run.manifest.as_of)
    return Outcome(table, {"solvency": table}, {**minimums(rules), "notes": banks.notes})


def minimums(rules: RuleSet) -> dict[str, Any]:
    return {"minimum": rules.capital.ratio, "tier1_minimum": rules.capital.tier1_ratio}


def bank_rules(run: StoredRun, overrides: Overrides | None) -> RuleSet:
    """The run's rules, with overrides of those that leave each loan's weight as it is."""
    rules = with_overrides(run.rules, overrides or ())
    for key in parse_overrides(overrides or ()):
        if not key.startswith(BANK_RULES):
            raise UsageError(
                f"{key} changes the run's own weights, so set it on `sme-impact run`. "
                f"Here --set takes the keys that start with {' or '.join(BANK_RULES)}"
            )
    return rules


def stored_credit(run: StoredRun, rules: RuleSet, by: str | None = None) -> pl.DataFrame:
    """The tallies of the run as it stands."""
    keys = (*KEYS, BY) if by else KEYS
    context, columns = Context(rules, run.scales, run.manifest.as_of), TALLIED
    if unrated_weight(rules, run.manifest.as_of) is not None:  # Some loans are weighed again.
        context, columns = context_of(run, rules), []
    return pl.concat(
        each_partition(run, lambda rows: tally_credit(rows, context, keys), columns, by)
    )


def read_banks(path: Path, run: StoredRun, rules: RuleSet, sums: pl.DataFrame) -> Banks:
    if not path.is_file():
        raise UsageError(f"There is no banks file {path}. Check the path.")
    table = banks_table(rules.operational)
    given = complete(read_table(path, table, layout_beside(path)), table.columns)
    credit = by_approach(sums, ["bank_id"], rules)
    in_run, in_file = set(credit["bank_id"]), set(given["bank_id"])
    if not in_run & in_file:
        raise DataRefused(
            f"{path.name} has none of the run's banks. It has {listed(sorted(in_file)) or 'no row'}"
            f"; the run has {listed(sorted(in_run))}. Write each bank_id as the register does."
        )
    banks = given.filter(col("bank_id").is_in(in_run))
    refuse_faults(path, repeated_keys(banks, table) + _faults(banks, rules))
    figures = own_figures(banks, credit, rules)
    ratios = capital_ratios(credit, figures, rules, run.manifest.as_of)
    about_banks = [
        Note("In the run but not in the banks file, so without ratios", sorted(in_run - in_file)),
        Note("In the banks file but not in the run, so left out", sorted(in_file - in_run)),
        *_gaps(banks, ratios, rules),
        *_unweighed(run, sums, in_file),
    ]
    notes = [note for note in about_banks if note.banks]
    if unused := unused_columns(given):
        notes.append(Note(f"These columns of the banks file were not used: {listed(unused)}"))
    return Banks(figures, notes + _about_floor(run, rules))


def _faults(banks: pl.DataFrame, rules: RuleSet) -> list[str]:
    faults = []
    for bank in banks.iter_rows(named=True):
        where = f"line {bank['line']}: {bank['bank_id']}"
        if bank["tier1"] is not None and bank["tier1"] > bank["own_funds"]:
            faults.append(f"{where} has more tier1 than own_funds, which include it. Check both.")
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
    if rules.capital.shortfall_tier1 is not None and not rules.covers_expected_loss:
        none = of(ratios, col("provisions").is_null())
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


def _unweighed(run: StoredRun, sums: pl.DataFrame, banks: set[str]) -> list[Note]:
    """Loans that are in the register and not in the run's RWA."""
    cure = "is missing from credit RWA unless other_rwa covers it"
    outside = sums.filter(col("segment") == "out_of_scope", col("bank_id").is_in(banks))
    notes = [
        Note(
            f"{euros(exposure)} of exposure, in {counted(rows, 'row')} that {run.rules.name}"
            f" does not treat (segment out_of_scope), {cure}",
            [bank],
        )
        for bank, rows, exposure in by_approach(outside, ["bank_id"], run.rules)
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


def _about_floor(run: StoredRun, rules: RuleSet) -> list[Note]:
    as_of = run.manifest.as_of
    if (share := floor_share(rules, as_of)) is None:
        return []
    when = f"At {as_of}" if as_of else "The run has no date, so transitions count as over:"
    text = f"{when} the output floor is {percent(share, 1)} of the standardised total"
    if (weight := unrated_weight(rules, as_of)) is not None:
        text += f", in which unrated firms with a low PD weigh {percent(weight, 0)}"
    if (cap := floor_cap(rules, as_of)) is not None:
        text += f", and it lifts RWA to at most {percent(cap, 0)} of what they were"
    return [Note(text)]
