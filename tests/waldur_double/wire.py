"""Requests, replies, routes and refusals in Django REST framework's shapes."""

import re
from dataclasses import dataclass, field

from .world import User, World

NO_PERMISSION = "You do not have permission to perform this action."
ROUTES = []


@dataclass
class Call:
    world: World
    base: str
    method: str
    path: str
    query: dict[str, list[str]]
    headers: dict
    body: object = None
    user: User | None = None

    def parameter(self, name):
        """The last value of a query parameter; an empty one counts as absent."""
        return self.query.get(name, [""])[-1]

    def link(self, *parts):
        return f"{self.base}/api/{'/'.join(parts)}/"


@dataclass
class Reply:
    """A body of bytes is sent as it is, None as nothing, anything else as JSON."""

    status: int
    body: object = None
    headers: dict = field(default_factory=dict)


class Refusal(Exception):
    def __init__(self, status, body=None, headers=None):
        self.reply = Reply(status, body, headers or {})


@dataclass
class Route:
    method: str
    pattern: re.Pattern
    handler: object
    since: int
    public: bool


def route(method, path, since=7, public=False):
    """Registers a handler; each `{}` of the path becomes one of its arguments."""

    def register(handler):
        pattern = re.compile(path.replace("{}", "([^/]+)"))
        ROUTES.append(Route(method, pattern, handler, since, public))
        return handler

    return register


def detail(status, text):
    return Refusal(status, {"detail": text})


def page_of_html(status, title):
    page = f"<!doctype html>\n<title>{title}</title>\n<h1>{title}</h1>\n"
    return Refusal(status, page.encode(), {"Content-Type": "text/html; charset=utf-8"})


def server_error():
    return page_of_html(500, "Server Error (500)")


def allow(permitted):
    if not permitted:
        raise detail(403, NO_PERMISSION)


def require_state(item, *states):
    if item.state not in states:
        raise detail(409, f"Valid states for operation: {', '.join(states)}.")


def find(table, uuid, kind, visible=lambda _: True):
    item = table.get(uuid.replace("-", ""))
    if item is None or not visible(item):
        raise detail(404, f"No {kind} matches the given query.")
    return item


def find_resource(call, uuid):
    return find(call.world.resources, uuid, "Resource", lambda r: r.visible_to(call.user))
