"""Rewrites the field reference at the end of each kind's page in docs/ from crds/."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped, unused-ignore]

ROOT = Path(__file__).resolve().parent.parent
MARKER = "<!-- The rest of this page is generated from crds/ by `make crds`. -->"
BOUNDS = {
    "minimum": "at least {}",
    "maximum": "at most {}",
    "maxLength": "up to {} characters",
    "maxItems": "up to {} items",
    "maxProperties": "up to {} keys",
}

# The kinds that have no page of their own.
SHARED_PAGES = {"serviceusage": "cost"}

Schema = dict[str, Any]


def type_of(schema: Schema) -> str:
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if any("must be a duration" in rule["message"] for rule in schema.get("x-kubernetes-validations", [])):
        return "duration"
    if schema.get("x-kubernetes-preserve-unknown-fields"):
        return "JSON object"
    if "items" in schema:
        kind = f"list of {type_of(schema['items'])}"
    elif "additionalProperties" in schema:
        kind = f"map of {type_of(schema['additionalProperties'])}"
    else:
        kind = "time" if schema.get("format") == "date-time" else schema["type"]
    # Every unsigned integer has the minimum 0, which says nothing.
    bounds = [words.format(schema[key]) for key, words in BOUNDS.items() if schema.get(key)]
    return f"{kind} ({', '.join(bounds)})" if bounds else kind


def rows(parent: Schema, prefix: str, mark_required: bool) -> Iterator[str]:
    for name, schema in parent.get("properties", {}).items():
        required = "**Required.** " if mark_required and name in parent.get("required", []) else ""
        description = re.sub(r"([|*<_])", r"\\\1", schema.get("description", ""))
        yield f"| `{prefix}{name}` | {type_of(schema)} | {required}{description} |"
        if "items" in schema:
            yield from rows(schema["items"], f"{prefix}{name}[].", mark_required)
        else:
            yield from rows(schema, f"{prefix}{name}.", mark_required)


def reference(crd: Schema) -> str:
    parts = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]
    lines: list[str] = []
    for part in ("spec", "status"):
        if part in parts:
            lines += ["", f"## Fields of `{part}`", "", "| Field | Type | Meaning |", "|---|---|---|"]
            lines += rows(parts[part], "", mark_required=part == "spec")
    return "\n".join(lines)


def pages() -> Iterator[tuple[Path, str]]:
    """Each kind's page, with the text that it should have."""
    for path in sorted(ROOT.glob("crds/*.yaml")):
        crd = yaml.safe_load(path.read_text())
        kind = crd["spec"]["names"]["singular"]
        page = ROOT / "docs" / f"{SHARED_PAGES.get(kind, kind)}.md"
        guide = page.read_text().partition(MARKER)[0].rstrip()
        yield page, f"{guide}\n\n{MARKER}\n{reference(crd)}\n"


if __name__ == "__main__":
    for page, text in pages():
        page.write_text(text)
