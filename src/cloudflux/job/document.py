"""Reading a job file: YAML without ambiguous scalars or repeated keys, and of a limited size."""

import re
from typing import Any

import yaml

from cloudflux import storage
from cloudflux.errors import InputError, about
from cloudflux.text import unicode_encoding

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """A loader for YAML 1.2: `no`, `11:00` and `2004-01-01` stay text, and `1e-3` is a number."""

    yaml_implicit_resolvers: dict[Any, Any] = {}
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _too_deep()
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[1-9][0-9]*(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def read_document(location: str) -> dict[str, Any]:
    """The keys and values of the job file at a path or URL, not yet validated."""
    if storage.is_local(location) and storage.filesystem(location)[0].isdir(location):
        raise InputError(f"{location} is a folder. Give the job's YAML file.")
    with storage.open_binary(location) as file:
        data = file.read(MAX_BYTES + 1)
    with about(storage.public(location)):
        if len(data) > MAX_BYTES:
            raise InputError("a job file may hold 1 MB at most. Name files by a glob or a catalog.")
        try:
            text = data.decode(unicode_encoding(data))
            content = parse_yaml(text.rstrip("\x1a\0"))  # the end-of-file mark of DOS, or padding
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None
        if not isinstance(content, dict):
            raise InputError("this is not a job. A job is YAML keys such as `id:` and `variable:`.")
        return content


def parse_yaml(text: str) -> Any:
    """Parse YAML by the rules of job files."""
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check_tree(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        fix = "Indent with spaces" if r"'\t'" in str(error.problem) else "Check quotes and indents"
        raise InputError(f"line {line} is not valid YAML: {error.problem}. {fix}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"this is not YAML text: {str(error).splitlines()[0]}.") from None


def apply_setting(content: dict[str, Any], setting: str) -> dict[str, Any]:
    """A copy of the job with one `dotted.key=YAML` set. A null value removes the key.

    >>> apply_setting({"grid": {"resolution": 2}}, "grid.bbox=[0, 0, 10, 10]")
    {'grid': {'resolution': 2, 'bbox': [0, 0, 10, 10]}}
    """
    key, equals, text = setting.partition("=")
    path = key.strip().split(".")
    with about(f"--set {key}"):
        if not equals or not all(path) or len(path) > MAX_DEPTH:
            raise InputError("write it as dotted.key=value, such as grid.resolution=0.5.")
        if path[0] == "method" and isinstance(content.get("method"), str):
            content = content | {"method": {"name": content["method"]}}
        return _with_value(content, path, parse_yaml(text))


def _with_value(mapping: Any, path: list[str], value: Any) -> dict[str, Any]:
    if not isinstance(mapping, dict):
        raise InputError(f"{path[0]!r} would go inside a value that has no keys. Set it whole.")
    key, *rest = path
    if value is None and key not in mapping:
        return mapping
    if rest:
        return mapping | {key: _with_value(mapping.get(key) or {}, rest, value)}
    if value is None:
        return {name: kept for name, kept in mapping.items() if name != key}
    return mapping | {key: value}


def _check_tree(root: yaml.Node) -> None:
    """Check the limits and the keys.

    An alias counts each time that it is used, since a few lines can expand without bound.
    """
    pending = [(root, 1)]
    value_count = 0
    while pending:
        node, depth = pending.pop()
        value_count += 1
        if depth > MAX_DEPTH:
            raise _too_deep()
        if value_count > MAX_VALUES:
            raise InputError(f"it expands to over {MAX_VALUES:,} values. Use fewer aliases.")
        if isinstance(node, yaml.SequenceNode):
            pending += [(child, depth + 1) for child in node.value]
        elif isinstance(node, yaml.MappingNode):
            _check_keys(node)
            pending += [(child, depth + 1) for _, child in node.value]


def _check_keys(mapping: yaml.MappingNode) -> None:
    seen: set[str] = set()
    for key, _ in mapping.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {line} has a list or mapping as a key. Use a name.")
        if key.value in seen:
            raise InputError(f"line {line} repeats the key {key.value!r}. Keep one.")
        seen.add(key.value)


def _too_deep() -> InputError:
    return InputError(f"it nests deeper than {MAX_DEPTH} levels, which no job needs.")
