"""What every part of a job has in common: frozen, strict, and clear about what is wrong."""

import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from cloudflux.errors import InputError
from cloudflux.storage import public
from cloudflux.wording import suggestion


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


def _path_as_text(value: Any) -> Any:
    return value.__fspath__() if hasattr(value, "__fspath__") else value


def one_or_many(item: Any) -> BeforeValidator:
    """Let a single value stand for a list of one."""
    return BeforeValidator(_as_list, json_schema_input_type=item | list[item])


Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_a_truth_value)]
Location = Annotated[str, Field(min_length=1), BeforeValidator(_path_as_text)]
Locations = Annotated[tuple[Location, ...], Field(min_length=1), one_or_many(str)]


class Section(BaseModel):
    """A group of job keys. The docstring under a field is its text in the JSON schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @classmethod
    def parse(cls, content: Any, key: str = "") -> Self:
        """Validate the content found under `key`, or raise one `InputError` for its faults."""
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            # A misspelt key also shows up as a missing one: the misspelling is the news.
            faults = [each for each in error.errors() if each["type"] == "extra_forbidden"]
            raise InputError(_explain(cls, (faults or error.errors())[0], key)) from None


def _explain(root: type[BaseModel], fault: Any, key: str) -> str:
    kind, value = fault["type"], fault.get("input")
    if kind == "extra_forbidden":
        path = [*_keys_in(fault["loc"][:-1]), fault["loc"][-1]]  # the last is the user's own word
    else:
        path = _keys_in(fault["loc"])
    where = ".".join([key, *path] if key else path) or "the job"
    if kind == "extra_forbidden":
        return f"{where}: unknown key. {suggestion(path[-1], _keys_at(root, path[:-1]))}"
    if kind == "missing":
        too_few = isinstance(fault["loc"][-1], int)
        return (
            f"{where}: {value!r} has too few values." if too_few else f"{where} is missing. Add it."
        )
    if kind == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{where}: {value!r} is not allowed. {suggestion(value, choices)}"
    if kind == "value_error":
        return f"{where}: {fault['ctx']['error']}.".replace("?.", "?")
    rule = fault["msg"].replace("Input should", "it should")
    if kind in ("model_type", "dict_type"):
        rule = "it should be a mapping of keys to values"
    return f"{where}: got {public(repr(value))[:80]}, but {rule[0].lower()}{rule[1:]}."


def _keys_in(location: tuple[str | int, ...]) -> list[str]:
    """Without the list positions, and the names of a union's members, that Pydantic puts in."""
    names = [part for part in location if isinstance(part, str) and "[" not in part]
    return [name for name in names if name not in ("str", "int", "float", "constrained-str")]


def _keys_at(section: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        # Parts that are no field are names that the user chose, as under `products`.
        if field := section.model_fields.get(part):
            section = next(_sections_in(field.annotation), section)
    return list(section.model_fields)


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    plain = isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias)
    if plain and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)
