"""What is wrong with a banks file, and what stands in for the figures that it lacks."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import polars as pl
from polars import col

from sme_impact.reports.wording import Note, bank_notes, euros, percent
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.operational_charge import BankRow, lacking, lines_miss_total
from sme_impact.transforms.capital.output_floor import floor_cap, floor_share, unrated_weight
from sme_impact.transforms.capital.solvency import compares_provisions

# No bank has own funds this thin, and a file in thousands gives a tenth of it or less.
_THINNEST = 0.001


def bank_faults(bank: BankRow, rules: RuleSet) -> Iterator[str]:
    """Of a row of the banks file, with its `book_figures`."""
    own_funds, other = bank["own_funds"], bank["other_rwa"]
    if own_funds is None:
        yield "lacks own_funds, which every ratio needs. Give the figure."
    elif 0 < own_funds < _THINNEST * bank["rwa_sa"]:
        yield (
            f"has own_funds of {euros(own_funds)} against {euros(bank['rwa_sa'])} of RWA. Give "
            "amounts in euros, or their unit under [units] in the file's layout."
        )
    elif other is None and own_funds > bank["exposure"]:
        yield (
            f"has more own_funds than its {euros(bank['exposure'])} of loans, so the register is "
            "not the whole bank. Give the rest as other_rwa, or 0 if there truly is none."
        )
    tiers = [name for name in ("cet1", "tier1", "own_funds") if bank[name] is not None]
    for part, whole in pairwise(tiers):
        if bank[part] > bank[whole]:
            yield f"has more {part} than {whole}, which include it. Check both."
    if names := lacking(bank, rules.operational):
        yield (
            f"lacks {', '.join(names)}, which {rules.name} needs for operational risk. Give the "
            "figure, or 0 if there truly is none."
        )
    elif lines_miss_total(bank, rules.operational):
        yield "has business lines that do not add up to its gross income. Give every line, or none."
    if rules.output_floor and bank["uses_irb"] and other and bank["other_rwa_sa"] is None:
        yield (
            f"uses IRB and lacks other_rwa_sa, which {rules.name} needs for the output floor. Give "
            "the figure: it equals other_rwa if the rest of the bank is under SA."
        )


def stand_ins(banks: pl.DataFrame, rules: RuleSet) -> list[Note]:
    """What takes the place of a figure that the banks file does not give."""

    def lacks(name: str) -> pl.Expr:
        return col(name).is_null()

    def alone_lacks(name: str) -> pl.Expr:
        return lacks(name) & col(name).is_not_null().any()

    outside, buffer = col("unweighed") > 0, rules.capital.conservation_buffer
    cases = {
        "No market_rwa given, so it counts as 0": lacks("market_rwa") & lacks("market_rwa_basel1"),
        "No other_rwa given, so the register counts as all the credit": lacks("other_rwa"),
        "Loans that these rules do not treat (segment out_of_scope) weigh 100%, for want of"
        " other_rwa": outside & lacks("other_rwa"),
        "Loans that these rules do not treat (segment out_of_scope) count as part of"
        " other_rwa": outside & ~lacks("other_rwa"),
        "No tier1 given, so no Tier 1 ratio": lacks("tier1"),
        "No cet1 given, so no CET1 ratio": alone_lacks("cet1"),
        "No pillar2 given, so it counts as 0": alone_lacks("pillar2"),
        "No leverage_exposure given, so no leverage ratio": alone_lacks("leverage_exposure"),
        "No approach given, so the bank's own counts as SA": alone_lacks("approach")
        & ~col("modelled"),
    }
    if buffer:
        conservation = f"the conservation buffer of {percent(buffer, 1)}"
        cases[f"No buffers given, so only {conservation} counts"] = lacks("buffers")
        cases[f"The buffers count as given, though under {conservation}"] = col("buffers") < buffer
    else:
        cases["No buffers given, so they count as 0"] = alone_lacks("buffers")
    if rules.output_floor:
        text = "No other_rwa_sa given, nor an approach, so other_rwa counts as being under SA"
        cases[text] = col("modelled") & lacks("other_rwa_sa") & (col("other_rwa") > 0)
    if compares_provisions(rules):
        unstated, none = col("modelled") & lacks("eligible_provisions"), col("provisions") == 0
        cases |= {
            "No provisions in the banks file or the register, so under IRB all expected loss comes"
            " off capital": unstated & none,
            "No eligible_provisions given, so under IRB the register's own stand in": unstated
            & ~none,
        }
    return bank_notes(banks, cases)


def unweighed_in_words(banks: pl.DataFrame) -> str:
    """It heads any ratios. `banks` have their `book_figures`."""
    whole, left_out = banks["exposure", "unweighed"].sum().row(0)
    if not left_out:
        return ""
    words = f"{euros(left_out)} of exposure ({percent(left_out / whole, 1)}) has no weight under "
    if missing := float(banks.filter(other_rwa=0)["unweighed"].sum()):
        return (
            f"{words}these rules. The ratios lack {euros(missing)} of it altogether, and so are too"
            " high: other_rwa is 0. Give its RWA there, or empty that cell to count it at 100%."
        )
    return f"{words}these rules. In the ratios it counts at 100%, or as part of any other_rwa."


def floor_notes(rules: RuleSet, at: date | None) -> list[Note]:
    if (share := floor_share(rules, at)) is None:
        return []
    when = f"At {at}" if at else "The run has no date, so transitions count as over:"
    text = f"{when} the output floor is {percent(share, 1)} of the standardised total"
    if (weight := unrated_weight(rules, at)) is not None:
        text += f", in which unrated firms under IRB with a low PD weigh {percent(weight, 0)}"
    if (cap := floor_cap(rules, at)) is not None:
        text += f", and it lifts RWA to at most {percent(cap, 0)} of what they were"
    return [Note(text)]
