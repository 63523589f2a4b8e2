"""Filters, ordering, field selection and pages. Unknown filters are ignored."""

from operator import attrgetter
from urllib.parse import urlencode
from uuid import UUID

from .wire import Refusal, Reply, detail


def with_uuids(call, items, **paths):
    """Filters by each named parameter, against the entity at an attribute path."""
    for name, path in paths.items():
        if not call.parameter(name):
            continue
        try:
            wanted = UUID(call.parameter(name)).hex
        except ValueError:
            raise Refusal(400, {name: ["Enter a valid UUID."]}) from None
        items = [item for item in items if attrgetter(path)(item).uuid == wanted]
    return items


def with_choice(call, items, name, choices):
    wanted = [value for value in call.query.get(name, []) if value]
    for value in wanted:
        if value not in choices:
            text = f"Select a valid choice. {value} is not one of the available choices."
            raise Refusal(400, {name: [text]})
    return [item for item in items if not wanted or getattr(item, name) in wanted]


def with_name(call, items):
    exact, part = call.parameter("name_exact"), call.parameter("name").lower()
    return [i for i in items if exact in ("", i.name) and part in i.name.lower()]


def ordered(call, items, *keys):
    wanted = call.parameter("o")
    if wanted.lstrip("-") not in keys:
        return items
    items = sorted(items, key=attrgetter(wanted.lstrip("-")))
    return items[::-1] if wanted.startswith("-") else items


def trimmed(call, rendered):
    wanted = call.query.get("field")
    return {k: v for k, v in rendered.items() if not wanted or k in wanted}


def page(call, items, render):
    size = call.parameter("page_size")
    size = int(size) if size.isdecimal() and int(size) else 10
    size = min(size, call.world.max_page_size)
    last = max(1, -(-len(items) // size))
    number = call.parameter("page") or "1"
    if not number.isdecimal() or not 1 <= int(number) <= last:
        raise detail(404, "Invalid page.")
    number = int(number)

    def link(relation, target):
        query = call.query | {"page": [target] if target > 1 else []}
        text = urlencode(sorted(query.items()), doseq=True)
        return f'<{call.base}{call.path}{"?" if text else ""}{text}>; rel="{relation}"'

    targets = {"first": 1, "prev": number - 1, "next": number + 1, "last": last}
    links = [link(name, to) for name, to in targets.items() if 1 <= to <= last]
    shown = items[(number - 1) * size : number * size]
    return Reply(
        200,
        [trimmed(call, render(call, item)) for item in shown],
        {"X-Result-Count": str(len(items)), "Link": ", ".join(links)},
    )
