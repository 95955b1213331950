"""Write a first layout for a file: what was recognised, and the rest as comments to fill in."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from sme_impact.flows.config.layouts import toml_line
from sme_impact.flows.files import scratch_folder
from sme_impact.flows.intake.formats.detect import open_file
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.sources import Source
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Value
from sme_impact.schemas.inputs.register import REGISTER, REGISTER_FILE

_PART_ROWS = 250_000
_EXAMPLES: dict[str, dict[str, Value]] = {
    "units": {"drawn": "thousands", "pd": "percent", "maturity": "months"},
    "values.defaulted": {"doubtful": True},
    "constants": {"bank_id": "the bank's name", "currency": "USD"},
    "rates": {"USD": 0.9},
    "file": {"rating_scale": "scale.csv", "decimal": ",", "date_format": "%d/%m/%Y"},
}


class _HeadersOnly(TableSpec):
    def figures(self, headers: Sequence[str]) -> dict[int, str | None]:
        return {}  # So that two columns for one field do not stop a workbook from opening.

    def unchanged(self, headers: Sequence[str]) -> list[int]:
        return []


def write_starter(sources: Sequence[Source], target: Path) -> None:
    sources = [source for source in sources if source.holds == "register"]
    if len(sources) != 1 or sources[0].layout.file.format:
        raise UsageError("--write-layout needs exactly one register, and not AnaCredit's datasets.")
    [source] = sources
    spec = _HeadersOnly(source.name, REGISTER_FILE, source.layout)
    with scratch_folder() as scratch:
        headers = open_file(source.paths[0], spec, scratch, _PART_ROWS).headers
    text = "\n".join(_lines(spec, [header for header in headers if header]))
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise UsageError(f"Cannot write {target}: {error.strerror}. Name another file.") from error


def _lines(spec: TableSpec, headers: list[str]) -> Iterator[str]:
    layout = spec.layout
    found = spec.candidates(headers, ())
    columns = {name: headers[at[0]] for name, at in found.items() if len(at) == 1} | layout.columns
    absent = [name for name in REGISTER if name not in {*columns, *layout.constants}]
    spare = [header for header in headers if header not in columns.values()]
    hints = {name: header for header in spare[::-1] if (name := spec.resembled(header, absent))}

    yield "# Remove the # from each line that applies, and correct its value."
    yield from _table("columns", columns, {name: hints.get(name, "") for name in absent})
    yield "# The file's other columns, which are carried into the results:"
    yield from (f"#   {toml_line('header', header).removeprefix('header = ')}" for header in spare)
    given: dict[str, Mapping[str, Value]] = {
        "units": layout.units,
        **{f"values.{name}": codes for name, codes in layout.values.items()},
        "constants": layout.constants,
        "rates": layout.rates,
        "file": layout.file.model_dump(exclude_none=True),
    }
    for name in {**_EXAMPLES, **given}:
        yield from _table(name, given.get(name, {}), _EXAMPLES.get(name, {}))
    yield ""


def _table(name: str, given: Mapping[str, Value], examples: Mapping[str, Value]) -> Iterator[str]:
    yield f"\n{'' if given or '.' not in name else '# '}[{name}]"
    yield from (toml_line(key, value) for key, value in given.items())
    yield from (f"# {toml_line(key, value)}" for key, value in examples.items() if key not in given)
