"""A file's first layout: an answer to each doubt, and what was recognised."""

from collections.abc import Iterator, Sequence
from textwrap import wrap

from sme_impact.schemas.inputs.layout import Layout, toml_key
from sme_impact.transforms.intake.doubts import (
    Doubt,
    Setting,
    as_toml,
    setting,
    toml_line,
    toml_value,
)
from sme_impact.transforms.intake.inference.binding import OpenFile


def starter_lines(
    file: OpenFile | None, doubts: Sequence[Doubt], earlier: Layout | None
) -> Iterator[str]:
    """With the lines of an `earlier` layout, it extends none. `file` is None if it did not open."""
    yield "# A line under CHECK is the likeliest reading. Make sure of it."
    yield "# One under ANSWER is left to you: correct it and remove its #, or it is asked again."
    answers = [each for doubt in doubts for each in _answers(doubt) if each.table or not earlier]
    yield from as_toml([*(_settings(earlier) if earlier else ()), *answers], "\n")
    if file is None:
        return
    found = {name: file.table.headers[place] for name, place in file.places.items()}
    yield "\n# These columns are read:"
    yield from (f"#   {toml_line(name, header)}" for name, header in found.items())
    if others := [each for each in file.table.headers if each not in ("", *found.values())]:
        carried = f"These are carried into the results: {', '.join(map(toml_value, others))}"
        yield from wrap(carried, 100, initial_indent="# ", subsequent_indent="#   ")
    if "currency" not in {*found, *file.spec.layout.stated}:
        yield "# Amounts are read as euros, unless the file or [constants] gives a currency."
    yield ""


def _answers(doubt: Doubt) -> Iterator[Setting]:
    """The doubt's words stand above its first line, and above any open one that follows it."""
    words = "".join(filter(str.isprintable, doubt.text))
    told: set[bool] = set()
    for each in doubt.settings:
        lines = [f"# {each.line}" if each.is_open else each.line]
        if each.table and each.is_open not in told:
            mark = "# ANSWER: " if each.is_open else "# CHECK: "
            said = "the file does not say." if told and each.is_open else words
            told.add(each.is_open)
            lines[:0] = wrap(said, 100, initial_indent=mark, subsequent_indent="#   ")
        yield each._replace(line="\n".join(lines))


def _settings(layout: Layout) -> Iterator[Setting]:
    for table, content in layout.model_dump(mode="json", exclude_defaults=True).items():
        for key, value in content.items():
            if isinstance(value, dict):
                inner = f"{table.removesuffix('_at')}.{toml_key(key)}"
                yield from (setting(inner, *each) for each in value.items())
            else:
                yield setting(table, key, value)
