"""A program, command line or job file that was written for a release still works."""

import json
from pathlib import Path

import pytest
from releases import surface

from cloudflux.methods import method_class

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem, scope="module")
def released(request):
    return json.loads(request.param.read_text())


def breaks_in_parameters(then, now):
    """Parameters keep their names, kinds, order and defaults, and new ones are optional."""

    def positional(parameters):
        return [each for each in parameters if " positional" in each]

    if positional(now)[: len(positional(then))] != positional(then):
        yield f"its positional parameters were {positional(then)}"
    yield from (f"it lost `{each}`" for each in then if each not in now)
    for each in now:
        if each not in then and " = " not in each and " var_" not in each:
            yield f"it now requires `{each}`"


def breaks_in_name(then, now):
    yield from breaks_in_parameters(then.get("parameters", []), now.get("parameters", []))
    for method in set(now.get("abstract", ())) - set(then.get("abstract", ())):
        yield f"subclasses must now define {method}"
    for name, member in then.get("members", {}).items():
        if name not in now["members"]:
            yield f"it lost {name}"
        else:
            yield from (f"{name}: {x}" for x in breaks_in_name(member, now["members"][name]))


def test_every_name_imports_and_takes_the_same_arguments(released):
    breaks = {
        path: list(breaks_in_name(then, surface.describe_name(path)))
        for path, then in released["names"].items()
    }
    assert {path: found for path, found in breaks.items() if found} == {}


def test_every_exported_name_is_still_exported(released):
    for module in ("cloudflux", "cloudflux.analysis"):
        then = {path for path in released["names"] if path.startswith(f"{module}:")}
        assert then <= surface.public_names()


def test_every_command_takes_the_same_arguments_and_flags(released):
    commands = dict(surface.describe_commands())
    for name, then in released["commands"].items():
        now = commands[name]
        assert len(now["arguments"]) >= len(then["arguments"]), name
        assert len(now["required"]) <= len(then["required"]), name
        for flag, rules in then["flags"].items():
            found = now["flags"][flag]
            assert found["takes_a_value"] == rules["takes_a_value"], (name, flag)
            assert found["repeats"] >= rules["repeats"], (name, flag)
            assert set(found["choices"]) >= set(rules["choices"]), (name, flag)


def former_default(key):
    """A method's option may get a better default, if earlier models and runs keep the old one."""
    method, _, option = key.removeprefix("method ").partition(".")
    former = method_class(method).former_defaults if key.startswith("method ") else {}
    return [json.loads(json.dumps(former[option]))] if option in former else []


def test_every_job_key_keeps_its_default_and_its_choices(released):
    keys = surface.describe_job_keys()
    for key, then in released["job_keys"].items():
        default = keys[key]["default"]
        if isinstance(default, dict) and then["default"]:  # a section may gain keys
            default = {name: default[name] for name in then["default"]}
        assert then["default"] in (default, *former_default(key)), key
        assert set(keys[key]["choices"]) >= set(then["choices"]), key
    sections = {key.rpartition(".")[0] for key in released["job_keys"]}
    for key, now in keys.items():
        if now["required"] and key.rpartition(".")[0] in sections:
            assert released["job_keys"][key]["required"], key


@pytest.mark.parametrize(
    ("now", "is_a_break"),
    [
        (["a positional_or_keyword", "b keyword_only = 1", "c keyword_only = 2"], False),
        (["a positional_or_keyword", "b keyword_only = 1", "c keyword_only"], True),
        (["renamed positional_or_keyword", "b keyword_only = 1"], True),
        (["c positional_or_keyword = 0", "a positional_or_keyword", "b keyword_only = 1"], True),
        (["a positional_or_keyword", "b keyword_only = 2"], True),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(now, is_a_break):
    then = ["a positional_or_keyword", "b keyword_only = 1"]
    assert any(breaks_in_parameters(then, now)) == is_a_break
