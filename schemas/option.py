"""How a parameter of a command or an analysis is described. No command-line library is named."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    """Goes in an annotation: `top: Annotated[int, Option("How many to list.", "N")] = 10`.

    A parameter before the `*` is an argument, and one after it an option. A list may be repeated,
    and a `bool` is a switch. Of several types, the command line gives the first.
    """

    help: str
    metavar: str = ""  # Stands for the value in --help. FILE or DIR tells a project file of a path.
    flag: str = ""  # If it is not the parameter's name.
    min: int | None = None
