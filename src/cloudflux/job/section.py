"""The base of every part of a job: frozen, strict, and clear about what is wrong."""

import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from cloudflux.errors import InputError
from cloudflux.storage import public
from cloudflux.wording import suggestion

_MAX_QUOTED_LENGTH = 80
_UNION_MEMBER_NAMES = ("str", "int", "float", "constrained-str")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


def _path_as_text(value: Any) -> Any:
    return value.__fspath__() if hasattr(value, "__fspath__") else value


def one_or_many(item: Any) -> BeforeValidator:
    """Let a single value stand for a list of one."""
    return BeforeValidator(_as_list, json_schema_input_type=item | list[item])


Number = Annotated[float, BeforeValidator(_refuse_booleans)]
Whole = Annotated[int, BeforeValidator(_refuse_booleans)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_refuse_booleans)]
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
        """Validate a mapping of keys to values.

        Parameters
        ----------
        content : mapping
            The section's keys and values.
        key : str, optional
            The section's dotted key in the job, with which messages begin.

        Returns
        -------
        Section
            The validated section, with its defaults filled in.

        Raises
        ------
        InputError
            For the first mistake in the content.

        Examples
        --------
        >>> class Options(Section):
        ...     depth: Whole = 3
        >>> Options.parse({"depth": 5}, "method").depth
        5
        """
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            problems = error.errors()
            # A misspelt key also shows up as a missing one, but the misspelling is the cause.
            unknown_keys = [problem for problem in problems if problem["type"] == "extra_forbidden"]
            raise InputError(_explain(cls, (unknown_keys or problems)[0], key)) from None


def changed_keys(section: Section) -> set[str]:
    """The keys whose values differ from their defaults."""
    return set(section.model_dump(exclude_defaults=True))


def _explain(root: type[BaseModel], problem: Any, root_key: str) -> str:
    """Put one of Pydantic's errors into the job's terms."""
    kind = problem["type"]
    location = problem["loc"]
    value = problem.get("input")
    if kind == "extra_forbidden":
        parents = _keys_in(location[:-1])
        unknown_key = location[-1]
        where = _dotted_key(root_key, [*parents, unknown_key])
        return f"{where}: unknown key. {suggestion(unknown_key, _keys_at(root, parents))}"
    where = _dotted_key(root_key, _keys_in(location))
    if kind == "missing":
        if isinstance(location[-1], int):  # a position in a list
            return f"{where}: {value!r} has too few values."
        return f"{where} is missing. Add it."
    if kind == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{where}: {value!r} is not allowed. {suggestion(value, choices)}"
    if kind == "value_error":  # from a validator, whose message has no final full stop
        return f"{where}: {problem['ctx']['error']}.".replace("?.", "?")
    rule = problem["msg"].replace("Input should", "it should")
    if kind in ("model_type", "dict_type"):
        rule = "it should be a mapping of keys to values"
    quoted = public(repr(value))[:_MAX_QUOTED_LENGTH]
    return f"{where}: got {quoted}, but {rule[0].lower()}{rule[1:]}."


def _dotted_key(root_key: str, path: list[str]) -> str:
    return ".".join([root_key, *path] if root_key else path) or "the job"


def _keys_in(location: tuple[str | int, ...]) -> list[str]:
    """The job keys in an error's location, without list positions and names of types."""
    names = [part for part in location if isinstance(part, str) and "[" not in part]
    return [name for name in names if name not in _UNION_MEMBER_NAMES]


def _keys_at(section: type[BaseModel], path: list[str]) -> list[str]:
    """The keys that are allowed at a path below a section."""
    for part in path:
        # A part that is not a field is a name that the user chose, as under `products`.
        field = section.model_fields.get(part)
        if field:
            section = next(_sections_in(field.annotation), section)
    return list(section.model_fields)


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    is_class = isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias)
    if is_class and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)
