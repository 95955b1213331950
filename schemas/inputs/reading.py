"""How a file was read: what `check` shows and a run's manifest keeps."""

from pydantic import BaseModel


class SetAside(BaseModel):
    """A row that is not a facility, such as a total. One entry may stand for many `rows`."""

    line: int
    reason: str
    drawn: float | None = None
    rows: int = 1


class ColumnReading(BaseModel):
    """`column` is None for a carried column, and `header` for a layout's constant."""

    header: str | None
    column: str | None
    how: str
    unit: str | None = None


class FileReading(BaseModel):
    name: str
    form: str = ""
    rows: int
    set_aside: list[SetAside] = []
    columns: list[ColumnReading] = []
    warnings: list[str] = []
    generated_ids: bool = False
