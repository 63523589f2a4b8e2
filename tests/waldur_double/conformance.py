"""Checks requests against waldur-api-client, which is generated from Waldur's schema."""

import inspect
import re
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType, UnionType
from typing import Any, ForwardRef, Union, get_args, get_origin
from urllib.parse import parse_qs

import attrs
import waldur_api_client

ROOT = Path(waldur_api_client.__file__).parent
DASHED = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

# The package's own __init__ imports thousands of models, which takes many seconds.
_models = ModuleType("waldur_api_client.models")
_models.__path__ = [str(ROOT / "models")]
sys.modules.setdefault(_models.__name__, _models)


@cache
def operations(group):
    """The method, path pattern and module of a group's operations, literals first."""
    found = []
    for file in (ROOT / "api" / group).glob("*.py"):
        match = re.search(r'"method": "(\w+)",\s+"url": f?"([^"]+)"', file.read_text())
        if match:
            pattern = re.sub(r"\{\w+\}", "[^/]+", match[2])
            module = f"waldur_api_client.api.{group}.{file.stem}"
            found.append((match[1].upper(), pattern, module))
    return sorted(found, key=lambda operation: operation[1].count("["))


def parameters_of(method, path):
    group = re.match(r"/(?:api/)?([\w-]*)", path)[1].replace("-", "_")
    for verb, pattern, module in operations(group):
        if verb == method and re.fullmatch(pattern, path):
            return inspect.signature(import_module(module).sync_detailed).parameters
    return None


def alternatives(annotation):
    union = get_origin(annotation) in (Union, UnionType)
    return get_args(annotation) if union else (annotation,)


def has_type(value, annotation):
    if annotation is Any:
        return True
    if isinstance(annotation, ForwardRef):
        annotation = annotation.__forward_arg__
    if isinstance(annotation, str):
        return type(value).__name__ == annotation
    if get_origin(annotation) is list:
        (inner,) = get_args(annotation)
        return isinstance(value, list) and all(fits(item, inner) for item in value)
    if isinstance(value, bool):
        return annotation is bool
    if annotation is float:
        return isinstance(value, int | float)
    return isinstance(value, get_origin(annotation) or annotation)


def fits(value, annotation):
    return any(has_type(value, one) for one in alternatives(annotation))


def type_faults(model, prefix=""):
    """The generated `from_dict` passes most values through unchecked."""
    for field in attrs.fields(type(model)):
        value = getattr(model, field.name)
        if field.name == "additional_properties":
            entries = [(k, v, get_args(field.type)[1]) for k, v in value.items()]
        else:
            entries = [(field.name, value, field.type)]
        for name, entry, annotation in entries:
            if not fits(entry, annotation):
                yield f"{prefix}{name} has the wrong type: {entry!r}"
            for item in entry if isinstance(entry, list) else [entry]:
                if attrs.has(type(item)):
                    yield from type_faults(item, f"{prefix}{name}.")


def canonical(value):
    """The client writes UUIDs with dashes, and the server takes either form."""
    if isinstance(value, dict):
        return {key: canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [canonical(item) for item in value]
    if isinstance(value, str) and DASHED.fullmatch(value):
        return value.replace("-", "")
    return value


def body_faults(model, body):
    if not isinstance(body, dict):
        return ["the body is not a JSON object"]
    try:
        parsed = model.from_dict(body)
        written = parsed.to_dict()
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        return [f"{model.__name__} refuses the body: {error!r}"]
    unknown = getattr(parsed, "additional_properties", ())
    found = [f"{model.__name__} has no field {name}" for name in unknown]
    found += type_faults(parsed)
    # The client adds the schema's defaults, which the server would assume anyway.
    found += [
        f"{name} does not round-trip: {written.get(name)!r}"
        for name, value in body.items()
        if canonical(written.get(name)) != canonical(value)
    ]
    return found


def faults(method, target, body):
    path, _, query = target.partition("?")
    parameters = parameters_of(method, path)
    if parameters is None:
        return ["the client has no such operation"]
    # The generator appends an underscore to names that Python reserves.
    known = {
        name.rstrip("_")
        for name, parameter in parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in ("client", "body")
    }
    found = [f"unknown query parameter {name}" for name in parse_qs(query, keep_blank_values=True) if name not in known]
    if "body" in parameters:
        # The JSON model comes before the form and multipart ones.
        model = alternatives(parameters["body"].annotation)[0]
        found += body_faults(model, {} if body is None else body)
    elif body:
        found.append("the operation takes no body")
    return found
