"""How the parameters of a command or an analysis are described, with no command-line library."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import UnionType
from typing import Any, Literal, Self, Union, get_args, get_origin

from sme_impact.schemas.errors import UsageError

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Option:
    """Goes in an annotation: `top: Annotated[int, Option("How many to list.", "N")] = 10`.

    A parameter before the `*` is an argument, and one after it an option. A list may be repeated,
    and a `bool` is a switch. Of several types, the command line gives the first.
    """

    help: str
    metavar: str = ""  # Stands for the value in --help. FILE or DIR tells a project file of a path.
    flag: str = ""  # If it is not the parameter's name.
    bare: str | None = None  # Its value when it is given with none.
    min: int | None = None
    within: tuple[float, float] | None = None  # For an analysis: the least and the most.
    unless: tuple[str, ...] = ()  # If one of these is typed, the project file does not give it.


@dataclass(frozen=True)
class Parameter:
    """As the command line and the project file see it. Only its name is known until imported."""

    name: str
    kind: Any = None  # Of one value.
    option: Option = Option("")
    default: Any = None
    is_list: bool = False
    is_argument: bool = False

    @classmethod
    def of(cls, name: str, annotation: Any, default: Any = None, is_argument: bool = False) -> Self:
        kind, option = get_args(annotation)
        if get_origin(kind) in (Union, UnionType):
            kind = get_args(kind)[0]
        is_list = get_origin(kind) is list
        one = get_args(kind)[0] if is_list else kind
        return cls(name, one, option, default, is_list, is_argument)

    @property
    def flag(self) -> str:
        return self.option.flag or "--" + self.name.rstrip("_").replace("_", "-")

    @property
    def holds_tables(self) -> bool:
        """By name, other options of its command. Only a project file or Python can give them."""
        return get_origin(self.kind) is dict

    def check(self, value: Any) -> None:
        """What no command line has checked, as in a call from Python."""
        if value is None:
            return
        if get_origin(self.kind) is Literal and value not in get_args(self.kind):
            raise UsageError(f"{self.name} is {' or '.join(get_args(self.kind))}, not {value!r}.")
        if self.option.min is not None and value < self.option.min:
            raise UsageError(f"{self.name} must be at least {self.option.min}, not {value}.")
        if (within := self.option.within) and not within[0] <= value <= within[1]:
            raise UsageError(f"{self.flag} takes {within[0]} to {within[1]}, not {value}.")


def parameters_of(function: Callable[..., Any], but: str) -> list[Parameter]:
    """`but` names the one that its caller supplies, and no user."""
    return [
        Parameter.of(name, each.annotation, each.default, each.kind is not each.KEYWORD_ONLY)
        for name, each in inspect.signature(function).parameters.items()
        if name != but
    ]
