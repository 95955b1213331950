"""A file's first layout: what was recognised, an answer to each doubt, and examples of the rest."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import wrap

from sme_impact.schemas.inputs.layout import Value
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.transforms.intake.doubts import Doubt, toml_key, toml_line, toml_value
from sme_impact.transforms.intake.inference.binding import OpenFile

_EXAMPLES: dict[str, dict[str, Value]] = {
    "units": {"drawn": "thousands", "pd": "percent", "maturity": "months"},
    "values.defaulted": {"doubtful": True},
    "constants": {"bank_id": "the bank's name", "currency": "USD"},
    "rates": {"USD": 0.9},
    "file": {"rating_scale": "scale.csv", "decimal": ",", "date_format": "%d/%m/%Y"},
}
# By a table's name and a key, as they are written: the doubt that a line answers, and that line.
Answers = dict[tuple[str, str], tuple[str, str]]


def starter_lines(file: OpenFile, doubts: Sequence[Doubt]) -> Iterator[str]:
    answers: Answers = {
        (table, key): ("" if at else doubt.text, line)
        for doubt in doubts
        for at, (table, key, line) in enumerate(doubt.settings)
    }
    spec, layout, headers = file.spec, file.spec.layout, file.table.headers
    found = {name: headers[place] for name, place in file.places.items()}
    # To name one that is also carried would take its own header out of the results.
    columns = {name: found[name] for name in found if not spec.is_carried(name)} | layout.columns
    absent = [name for name in REGISTER if name not in {*found, *layout.constants}]

    yield "# A line under CHECK is a guess that lets the file run. Make sure of each one."
    yield "# Remove the # from any other line that applies, and correct its value."
    if "currency" in absent and not layout.rates:
        yield "# Amounts are read as euros. If they are not, give the currency and its rate below."
    nearest = {name: header for header, name in reversed(file.hints.items())}
    hints = dict.fromkeys(absent, "") | nearest | found
    yield from _table("columns", columns, hints, answers)
    yield "# The file's other columns, which are carried into the results:"
    yield from (f"#   {toml_value(each)}" for each in headers if each not in ("", *found.values()))
    given: dict[str, Mapping[str, Value]] = {
        **{name: each for name, each in (("types", layout.types), ("signs", layout.signs)) if each},
        "units": layout.units,
        **{f"values.{toml_key(name)}": codes for name, codes in layout.values.items()},
        "constants": layout.constants,
        "rates": layout.rates,
        "file": layout.file.model_dump(exclude_none=True),
    }
    for name in {**_EXAMPLES, **given}:
        yield from _table(name, given.get(name, {}), _EXAMPLES.get(name, {}), answers)
    yield ""


def _table(
    name: str, given: Mapping[str, Value], examples: Mapping[str, Value], answers: Answers
) -> Iterator[str]:
    yield f"\n{'' if given or '.' not in name else '# '}[{name}]"
    for key, value in given.items():
        doubt, line = answers.get((name, toml_key(key)), ("", toml_line(key, value)))
        if printable := "".join(filter(str.isprintable, doubt)):
            yield from wrap(printable, 100, initial_indent="# CHECK: ", subsequent_indent="#   ")
        yield line
    yield from (f"# {toml_line(key, value)}" for key, value in examples.items() if key not in given)
