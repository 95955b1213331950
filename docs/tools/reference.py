"""Write docs/reference/ from the declarations that the product itself reads: `make reference`."""

import inspect
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path

import click

from sme_impact.data import built_in, load
from sme_impact.flows.cli.command import by_table
from sme_impact.flows.cli.main import Program
from sme_impact.flows.config.rule_sets import as_written, built_in_names, load_rules
from sme_impact.flows.registry import analysis_tables
from sme_impact.schemas.analyses.impact import load_measures
from sme_impact.schemas.analyses.movement import STEPS
from sme_impact.schemas.inputs.datasets import DATASETS
from sme_impact.schemas.inputs.losses import LOSS_MODEL, LOSSES_FILE, SCENARIOS_FILE
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.register import REGISTER_FILE
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEMS
from sme_impact.schemas.outputs.cover import REASONS
from sme_impact.schemas.outputs.results import FLAGS
from sme_impact.schemas.outputs.tables import RUNS, TABLES
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet, meanings
from sme_impact.schemas.table import Column, Table

FOLDER = Path(__file__).parents[1] / "reference"
NOTICE = "<!-- Written by `make reference`. Change the declaration, and not this page. -->"

Blocks = Iterator[str]  # A page's headings, paragraphs and tables, in Markdown.


def pages() -> dict[str, str]:
    """Each page's text, by its path in FOLDER."""
    rule_sets = [load_rules(name) for name in built_in_names()]
    written = {
        "columns.md": input_columns(),
        "tables.md": stored_tables(),
        "codes.md": codes(),
        "rule-keys.md": rule_keys(rule_sets),
        **{f"rules/{rules.name}.md": rule_sources(rules) for rules in rule_sets},
        "scales.md": scales(),
        "commands.md": commands(),
    }
    return {
        name: "\n\n".join([title, NOTICE, *blocks]) + "\n"
        for name, (title, *blocks) in written.items()
    }


def input_columns() -> Blocks:
    yield "# Columns of the input files"
    yield (
        "An `amount` is in euros and never negative, a `rate` is a fraction from 0 to 1, and a "
        "`ratio` is a fraction with no bounds. [Registers](../registers.md) says how a bank's own "
        "headers, units and spellings are read."
    )
    with_business_lines = load_rules("crr")
    files = {
        "Register": REGISTER_FILE,
        "Protections": PROTECTIONS_FILE,
        **{
            name.replace("_", " ").capitalize(): each.table(with_business_lines)
            for name, each in DATASETS.items()
        },
        "Operational losses": LOSSES_FILE,
        "Operational scenarios": SCENARIOS_FILE,
    }
    for title, declared in files.items():
        needed = [*map(code, declared.required), *(listed(g, " or ") for g in declared.one_of)]
        yield f"## {title}"
        yield f"{declared.meaning} It needs {', and '.join(needed)}."
        yield table(
            ["column", "kind", "meaning", "if absent"],
            ([code(n), c.kind, described(c), c.absent] for n, c in declared.columns.items()),
        )
    yield "## Items of a balance sheet"
    yield "With no maturity an item is on sight, unless it is marked as lasting."
    yield table(
        ["item", "side", "what it holds", "lasting"],
        (
            [code(n), each.side, f"{each.label}. {each.about}.", "yes" * each.lasting]
            for n, each in ITEMS.items()
        ),
    )


def stored_tables() -> Blocks:
    yield "# Tables"
    yield (
        "Amounts are euros, and weights and shares are fractions. A column marked † is there only "
        "if the run's inputs give it. [Querying the results](../analysts.md) has examples."
    )
    yield "## Tables of a run"
    yield from each_table(TABLES | {"runs": RUNS})
    yield "## Tables of the analyses"
    yield from each_table({f"analyses.{name}": each for name, each in analysis_tables().items()})
    yield "## Tables that are only printed"
    yield from each_table({"oprisk losses": Table("Each cell's fit and yearly loss.", LOSS_MODEL)})


def each_table(tables: Mapping[str, Table]) -> Blocks:
    for name, declared in tables.items():
        yield f"### {code(name)}"
        yield declared.meaning + (f" Its key is {listed(declared.key)}." if declared.key else "")
        yield table(
            ["column", "kind", "meaning"],
            (
                [code(column) + (" †" if column in declared.optional else ""), c.kind, described(c)]
                for column, c in declared.columns.items()
            ),
        )


def codes() -> Blocks:
    yield "# Flags and codes"
    yield "## Flags"
    yield "The column `flags` of `results` says what a loan's figures rest on."
    yield meanings_of("flag", FLAGS)
    yield "## Why a protection earns nothing"
    yield "The tables `protections` and `cover` give the first of these that applies."
    yield meanings_of("reason", REASONS)
    yield "## Steps of a comparison"
    yield "[`compare`](../explain-and-compare.md#compare) makes its changes in this order."
    yield meanings_of("step", STEPS)
    yield "## Provisions of a reform"
    yield "[`impact`](../impact.md#how-the-change-is-split) applies them in this order."
    yield table(
        ["step", "title", "rule keys"],
        ([code(name), each.title, listed(each.keys)] for name, each in load_measures().items()),
    )
    yield "## Causes of a difference"
    yield "[`reconcile`](../reconcile.md) tries these on each loan that differs."
    candidates = load("reconcile")["candidate"]
    yield table(["cause", "meaning"], ([code(c["cause"]), c["says"]] for c in candidates))


def rule_keys(rule_sets: Sequence[RuleSet]) -> Blocks:
    yield "# Rule keys"
    yield (
        "Each key can be [changed](../rules.md) with `--set` or in a rule file. An empty cell "
        "means that the rule set has no such rule. Its own page gives each figure's source."
    )
    yield table(
        ["rule set", "title"],
        ([f"[{code(each.name)}](rules/{each.name}.md)", each.title] for each in rule_sets),
    )
    for section, keys in by_section(KEYS):
        yield f"## {code(section)}"
        yield table(
            ["key and meaning", *(code(each.name) for each in rule_sets)],
            ([f"{code(k)}<br>{meanings()[k]}", *(figure(r, k) for r in rule_sets)] for k in keys),
        )


def rule_sources(rules: RuleSet) -> Blocks:
    yield f"# {code(rules.name)}"
    yield f"{rules.title}. [Rule keys](../rule-keys.md) says what each key means."
    cited = (key for key in KEYS if key in rules.sources and rules.figure(key) is not None)
    yield table(
        ["key", "figure", "source"], ([code(k), figure(rules, k), rules.cite(k)] for k in cited)
    )


def scales() -> Blocks:
    yield "# Rating scales"
    yield "A [layout](../layouts.md#rating-scales) names one. Grades run from best to worst."
    for name in built_in("scales"):
        scale = RatingScale(name=name, **load(f"scales/{name}"))
        yield f"## {code(name)}"
        yield scale.source
        yield table(
            ["grade", "PD", "credit quality step"],
            ([code(n), str(g.pd or ""), str(g.step or "")] for n, g in scale.grades.items()),
        )


def commands() -> Blocks:
    yield "# Commands"
    yield (
        "The exit status is 0 when done, 2 for a wrong call, 3 for refused data and 1 for anything "
        "else. A [project file](../project.md) can give any option."
    )
    for heading, section in Program().sections.items():
        yield f"## {heading}"
        for top in section:
            for name, command in by_table(top, top.name or "").items():
                yield from options_of(name.replace(".", " "), command)


def options_of(name: str, command: click.Command) -> Blocks:
    # A command builds its options only when it is called.
    context = command.make_context(name, ["--config", "none"], resilient_parsing=True)
    yield f"### {code(name)}"
    yield inspect.cleandoc(command.help or "")
    yield f"```text\nsme-impact {name} {' '.join(command.collect_usage_pieces(context))}\n```"
    records = filter(None, (each.get_help_record(context) for each in command.params))
    yield table(["option", "meaning"], ([code(usage), text] for usage, text in records))


def by_section(keys: Iterable[str]) -> Iterator[tuple[str, Iterator[str]]]:
    return groupby(keys, lambda key: key.partition(".")[0])


def figure(rules: RuleSet, key: str) -> str:
    value = rules.figure(key)
    return "" if value in (None, ()) else as_written(value)


def described(column: Column) -> str:
    return column.meaning + (f" One of {listed(column.choices)}." if column.choices else "")


def meanings_of(heading: str, meaning: Mapping[str, str]) -> str:
    return table([heading, "meaning"], ([code(name), words] for name, words in meaning.items()))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    escaped = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in escaped)


def listed(names: Iterable[str], joint: str = ", ") -> str:
    return joint.join(map(code, names))


def code(name: str) -> str:
    """In a table, GitHub and MkDocs agree on an escaped bar only outside a code span."""
    return "|".join(f"`{part}`" for part in name.split("|"))


if __name__ == "__main__":
    written = pages()
    shutil.rmtree(FOLDER, ignore_errors=True)
    for name, text in written.items():
        (FOLDER / name).parent.mkdir(exist_ok=True)
        (FOLDER / name).write_text(text, encoding="utf-8")
