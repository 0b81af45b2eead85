"""A description of the public surface: Python names, commands with their flags, and job keys."""

import dataclasses
import enum
import inspect
import re
import typing
from importlib import import_module
from pathlib import Path

import pydantic
import typer.main

from cloudflux.cli import app
from cloudflux.job_schema import job_schema

REPOSITORY = Path(__file__).parents[2]
MODULES_WITH_ALL = ("cloudflux", "cloudflux.analysis", "cloudflux.job", "cloudflux.towers")
# What the documented functions return or are given, and what the docs describe without importing.
REACHED_NAMES = {
    "cloudflux.analysis.study": ["Scope"],
    "cloudflux.estimator": ["Estimator"],
    "cloudflux.job.inputs": ["Derivation"],
    "cloudflux.job.section": ["Section"],
    "cloudflux.methods": ["METHODS"],
    "cloudflux.methods.base": ["Memory", "Method", "TooFewRows", "World"],
    "cloudflux.methods.learned": ["Examples", "Learned", "Regressor"],
    "cloudflux.methods.rows": ["Columns", "Places", "Schema", "Table"],
}
_IMPORT = re.compile(r"^from (cloudflux[\w.]*) import ([\w, ]+)$", re.MULTILINE)
_LITERALS = (bool, int, float, str, tuple, type(None))


def describe_surface():
    return {
        "names": {path: describe_name(path) for path in sorted(public_names())},
        "commands": dict(describe_commands()),
        "job_keys": describe_job_keys(),
    }


def public_names():
    """Each is written as `module:name`."""
    names = {module: list(import_module(module).__all__) for module in MODULES_WITH_ALL}
    for module, reached in REACHED_NAMES.items():
        names.setdefault(module, []).extend(reached)
    pages = [REPOSITORY / "README.md", *REPOSITORY.glob("docs/*.md")]
    for page in [*pages, *REPOSITORY.glob("examples/**/*.py")]:
        for module, imported in _IMPORT.findall(page.read_text("utf-8")):
            names.setdefault(module, []).extend(imported.replace(",", " ").split())
    return {f"{module}:{name}" for module, found in names.items() for name in found}


def describe_name(path):
    module, name = path.split(":")
    value = getattr(__import__(module, fromlist=[name]), name)
    if inspect.ismodule(value):
        functions = inspect.getmembers(value, inspect.isfunction)
        own = {name: each for name, each in functions if each.__module__ == value.__name__}
        return {"members": {name: _describe_callable(own[name]) for name in _public(own)}}
    if inspect.isclass(value) and value.__module__.startswith("cloudflux"):
        return _describe_class(value)
    return _describe_callable(value) if inspect.isfunction(value) else {}


def _public(names):
    return sorted(name for name in names if not name.startswith("_"))


def _describe_class(kind):
    own_bases = [base for base in kind.__mro__ if base.__module__.startswith("cloudflux")]
    names = {name for base in own_bases for name in (*vars(base), *inspect.get_annotations(base))}
    description = {
        "members": {name: _describe_member(kind, name) for name in _public(names)},
        "abstract": sorted(getattr(kind, "__abstractmethods__", ())),
    }
    has_constructor = any("__init__" in vars(base) for base in own_bases) or hasattr(
        kind, "_fields"
    )
    if (has_constructor or dataclasses.is_dataclass(kind)) and not hasattr(kind, "_is_protocol"):
        description |= _describe_callable(kind)
    return description


def _describe_member(kind, name):
    if issubclass(kind, pydantic.BaseModel) and name in kind.model_fields:
        return {}
    member = getattr(kind, name, None)
    is_callable = inspect.isfunction(member) or inspect.ismethod(member)
    return _describe_callable(member) if is_callable else {}


def _describe_callable(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        text = f"{parameter.name} {parameter.kind.name.lower()}"
        if isinstance(parameter.default, _LITERALS):
            text += f" = {parameter.default!r}"
        elif parameter.default is not parameter.empty:
            text += " = ..."
        parameters.append(text)
    return {"parameters": parameters}


def describe_commands(command=None, name="cloudflux"):
    """Yields each command's name with its arguments in order, its flags, and what is required."""
    command = command or typer.main.get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    flags = {
        flag: {
            "takes_a_value": not option.is_flag,
            "repeats": option.multiple,
            "choices": _flag_choices(command, option),
        }
        for option in options
        for flag in (*option.opts, *option.secondary_opts)
    }
    required = [each.opts[0] for each in command.params if each.required]
    yield name, {"arguments": [x.name for x in arguments], "flags": flags, "required": required}
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from describe_commands(subcommand, f"{name} {word}")


def _flag_choices(command, option):
    kind = typing.get_type_hints(command.callback).get(option.name)
    return [each.value for each in kind] if isinstance(kind, enum.EnumType) else []


def describe_job_keys():
    """By section and key: the default, whether it is required, and the words that it accepts."""
    schema = job_schema()
    sections = {"Job": schema, **schema["$defs"]}
    sections |= {
        f"method {choice['title']}": choice
        for choice in schema["$defs"]["MethodChoice"]["anyOf"]
        if "title" in choice
    }
    return {
        f"{title}.{key}": {
            "default": rules.get("default"),
            "required": key in section.get("required", ()),
            "choices": sorted(set(_choices(rules)), key=str),
        }
        for title, section in sections.items()
        for key, rules in section.get("properties", {}).items()
    }


def _choices(rules):
    if isinstance(rules, dict):
        yield from rules.get("enum", ())
        if "const" in rules:
            yield rules["const"]
        for key in ("anyOf", "items", "propertyNames", "additionalProperties"):
            yield from _choices(rules.get(key))
    elif isinstance(rules, list):
        for each in rules:
            yield from _choices(each)
