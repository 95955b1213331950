"""CSV for people, who will open it in a spreadsheet."""

import json

import polars as pl

# A spreadsheet runs a cell that starts like a formula. A leading apostrophe keeps it text.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def as_csv(frame: pl.DataFrame, *, header: bool = True) -> str:
    cells = pl.DataFrame([_cells(column) for column in frame])
    names = pl.DataFrame([[name] for name in _cells(pl.Series(frame.columns))], orient="col")
    heading = names.write_csv(include_header=False) if header else ""
    return heading + cells.write_csv(include_header=False, float_scientific=False)


def _cells(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary, pl.Object):
        texts = [
            None if value is None else json.dumps(value, ensure_ascii=False, default=str)
            for value in column.to_list()
        ]
        column = pl.Series(column.name, texts, pl.String)
    if column.dtype in (pl.String, pl.Enum, pl.Categorical):
        return column.cast(pl.String).str.replace(_FORMULA, "'${1}")
    return column
