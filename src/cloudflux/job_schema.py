"""The JSON schema of job files, with each method's options."""

from typing import Any

from cloudflux.job import Job
from cloudflux.methods import METHODS, method_class


def job_schema() -> dict[str, Any]:
    schema: dict[str, Any] = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    schema |= Job.model_json_schema()
    definitions = schema["$defs"]
    label = definitions["MethodChoice"]["properties"]["label"]
    choices = []
    for name in METHODS:
        kind = method_class(name)
        options = kind.Options.model_json_schema()
        definitions |= options.pop("$defs", {})
        options["properties"] |= {"name": {"const": name}, "label": label}
        about = (kind.__doc__ or "").splitlines()[0]
        choices.append(options | {"title": name, "description": about, "required": ["name"]})
    definitions["MethodChoice"] = {"anyOf": [{"enum": list(METHODS)}, *choices]}
    method = {"$ref": "#/$defs/MethodChoice"}
    forms_by_key = {"method": [method], "compare": [method, {"type": "array", "items": method}]}
    for key, forms in forms_by_key.items():
        schema["properties"][key] = {
            "description": schema["properties"][key]["description"],
            "anyOf": forms,
        }
    return schema
