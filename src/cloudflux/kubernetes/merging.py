"""Merging a job's `cluster.pod` into the PodSpecs that cloudflux makes."""

from typing import Any

from cloudflux.errors import InputError


def merged(base: Any, patch: Any, key: str = "cluster.pod") -> Any:
    """The base with the patch applied. `key` names the place in the job, for messages.

    Mappings merge, and null removes a key. Lists of mappings merge by `name`, or are joined if
    their items have no names. Anything else is replaced.

    >>> merged({"env": [{"name": "A", "value": "1"}], "x": 1}, {"env": [{"name": "B"}], "x": None})
    {'env': [{'name': 'A', 'value': '1'}, {'name': 'B'}]}
    """
    if isinstance(base, dict):
        return _merged_mappings(base, patch, key)
    if not (isinstance(base, list) and base and isinstance(base[0], dict)):
        return patch
    if "name" in base[0]:
        return _merged_by_name(base, patch, key)
    if not _is_list_of_mappings(patch):
        raise InputError(f"{key} should be a list of mappings.")
    return base + patch


def _merged_mappings(base: dict, patch: Any, key: str) -> dict:
    if not isinstance(patch, dict):
        raise InputError(f"{key} should be a mapping, as in a Kubernetes PodSpec.")
    result = dict(base)
    for name, value in patch.items():
        if value is not None:
            result[name] = merged(base.get(name), value, f"{key}.{name}")
    return {name: value for name, value in result.items() if patch.get(name, value) is not None}


def _merged_by_name(base: list[dict], patch: Any, key: str) -> list[dict]:
    if not _is_list_of_mappings(patch) or not all(
        isinstance(item.get("name"), str) for item in patch
    ):
        raise InputError(f"{key} should be a list of mappings, each with a `name`.")
    base_items = {item["name"]: item for item in base}
    patch_items = {item["name"]: item for item in patch}
    updated = [merged(item, patch_items.get(name, {}), key) for name, item in base_items.items()]
    added = [item for item in patch if item["name"] not in base_items]
    return updated + added


def _is_list_of_mappings(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)
