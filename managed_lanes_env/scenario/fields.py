"""The value types of a scenario, and one-sentence messages for what they refuse."""

import math
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, TypeGuard, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from managed_lanes_env.utils.arrays import HOURS
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.faults import OUR_PACKAGES

MAX_HOURLY_VEHICLES = 200_000

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]
Volume = Annotated[Number, Field(ge=0, le=MAX_HOURLY_VEHICLES)]


class Section(BaseModel):
    """A table of a file, as a pydantic model that is immutable and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            if name not in self.__dict__:  # a key that is newer than the pickle
                self.__dict__[name] = field.get_default(call_default_factory=True)


class MustBeError(InputError):
    """A validator's refusal of one value. The message is given the field's name and its value."""

    def __str__(self) -> str:
        return f"it must be {self.args[0]}"


def sized(length: int, meaning: str, *, repeat_one: bool = False) -> BeforeValidator:
    """Require a list of `length` values; with `repeat_one`, one number stands for them all."""

    def check(value: Any) -> Any:
        if repeat_one and isinstance(value, int | float):
            return (value,) * length
        if not isinstance(value, list | tuple) or len(value) != length:
            found = f", not {len(value)}" if isinstance(value, list | tuple) else ""
            either = "one number or " if repeat_one else ""
            raise MustBeError(f"{either}a list of {length} values ({meaning}){found}")
        return value

    return BeforeValidator(check)


def up_to(most: int, *, least: int = 0) -> BeforeValidator:
    """Require a list of a bounded length, before any of its entries is looked at."""

    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or not least <= len(value) <= most:
            found = f", not {len(value):,}" if isinstance(value, list | tuple) else ""
            raise MustBeError(f"a list of {least} to {most:,} entries{found}")
        return value

    return BeforeValidator(check)


def one_or_several(number: Any, length: BeforeValidator) -> BeforeValidator:
    """Check a number or a list of them by the form that it has. A union's errors name both."""
    one, several = TypeAdapter[Any](number), TypeAdapter[Any](Annotated[tuple[number, ...], length])
    return BeforeValidator(
        lambda value: (several if isinstance(value, list | tuple) else one).validate_python(value)
    )


EACH_HOUR = sized(HOURS, "one for each hour")
EACH_HOUR_OR_ONE = sized(HOURS, "one for each hour", repeat_one=True)

SectionT = TypeVar("SectionT", bound=Section)


def checked(section: type[SectionT], data: Any, source: object = None) -> SectionT:
    """Build a section, or raise an InputError naming the field, its value and what is allowed."""
    try:
        return section.model_validate(as_builtins(data))
    except ValidationError as error:
        problems = error.errors()
    for problem in problems:
        if _is_our_bug(raised := problem.get("ctx", {}).get("error")):
            raise raised
    # A misspelt key also makes the right one go missing; the misspelling is the cause.
    message = _describe(section, min(problems, key=lambda each: each["type"] != "extra_forbidden"))
    raise InputError(f"{source}: {message}" if source else message)


def _is_our_bug(error: object) -> TypeGuard[Exception]:
    """pydantic takes any ValueError as a refusal, but our own validators raise InputError."""
    if not isinstance(error, Exception) or isinstance(error, InputError) or not error.__traceback__:
        return False
    validators_module = error.__traceback__.tb_frame.f_globals.get("__name__", "")
    return validators_module.partition(".")[0] in OUR_PACKAGES


def as_builtins(value: Any) -> Any:
    """The same data with sections as dicts and numpy values as Python's."""
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, Mapping):
        return {key: as_builtins(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_builtins(item) for item in value]
    to_list: Callable[[], Any] | None = getattr(value, "tolist", None)
    return to_list() if to_list else value


def _describe(section: type[Section], problem: Mapping[str, Any]) -> str:
    path = problem["loc"]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    raised = problem.get("ctx", {}).get("error") if problem["type"] == "value_error" else None
    reason: str = str(raised) if raised else problem["msg"].replace("Input should", "it must")
    if problem["type"] == "extra_forbidden":
        keys = ", ".join(_keys_at(section, path[:-1]))
        return f"unknown key {field} = {reprlib.repr(problem['input'])}; allowed here: {keys}"
    if problem["type"] == "missing":
        hint = ", or name a base scenario that has it" if "demand" in section.model_fields else ""
        return f"{field} is missing; give it{hint}"
    if raised and isinstance(problem["input"], dict) and not isinstance(raised, MustBeError):
        return reason  # the check of a whole table names its own keys
    if problem["type"] == "model_type":
        reason = f"it must be a table with keys among {', '.join(_keys_at(section, path))}"
    shown = reprlib.repr(problem["input"])
    return f"{field or 'the value'} is {shown}; {reason}{_percentage_hint(field, problem)}"


def _percentage_hint(field: str, problem: Mapping[str, Any]) -> str:
    value = problem["input"]
    if isinstance(value, str) and (match := re.fullmatch(r"(\d+\.?\d*) ?%", value)):
        return f". {as_fraction(float(match[1]))}"
    is_fraction = problem.get("ctx", {}).get("le", math.inf) <= 1 or field.endswith("share")
    if problem["type"] == "less_than_equal" and is_fraction and 1 <= value <= 100:
        return f". {as_fraction(value)}"
    return ""


def as_fraction(percent: float) -> str:
    return f"If you mean {percent:g}%, write {percent / 100:g}"


def _keys_at(section: type[Section], path: tuple[Any, ...]) -> list[str]:
    section = next(_sections_at(section, path), section)
    keys = (field.alias or name for name, field in section.model_fields.items())
    return [*keys, *getattr(section, "_shorthands", ())]


def _sections_at(annotation: Any, path: tuple[Any, ...]) -> Iterator[type[Section]]:
    """The sections that a path may lead to, through fields, lists, mappings and unions."""
    if inner := get_args(annotation):
        is_indexed = get_origin(annotation) not in (Annotated, Union, UnionType)
        for each in inner:
            yield from _sections_at(each, path[1:] if is_indexed else path)
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        if not path:
            yield annotation
        elif field := annotation.model_fields.get(path[0]):
            yield from _sections_at(field.annotation, path[1:])
