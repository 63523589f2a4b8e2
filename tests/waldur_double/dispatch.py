"""Takes a request to its handler, refusing in the order that Django does."""

import json
import time
from urllib.parse import urlencode

# Importing a module registers its routes.
from . import (  # noqa: F401
    accounts,
    catalog,
    changes,
    control,
    keys,
    lifecycle,
    orders,
    provider,
    reports,
    resources,
)
from .wire import ROUTES, Refusal, detail, page_of_html


def matches(world, path):
    return [
        (route, match.groups())
        for route in ROUTES
        if route.since <= world.version and (match := route.pattern.fullmatch(path))
    ]


def decode(call, content):
    if not content:
        return {}
    kind = call.headers.get("Content-Type", "")
    # Tests may steer the double with any HTTP client.
    if "json" not in kind and not call.path.startswith("/_control/"):
        raise detail(415, f'Unsupported media type "{kind}" in request.')
    try:
        return json.loads(content)
    except ValueError as error:
        raise detail(400, f"JSON parse error - {error}") from None


def handle(call, content):
    found = matches(call.world, call.path)
    if not found and matches(call.world, call.path + "/"):
        query = urlencode(call.query, doseq=True)
        location = f"{call.path}/?{query}" if query else f"{call.path}/"
        html = "text/html; charset=utf-8"
        raise Refusal(301, None, {"Location": location, "Content-Type": html})
    if not found:
        raise page_of_html(404, "Not Found")
    call.user = accounts.authenticate(call)
    if call.user is None and not found[0][0].public:
        raise detail(401, "Authentication credentials were not provided.")
    for route, arguments in found:
        if route.method == call.method:
            call.body = decode(call, content)
            return route.handler(call, *arguments)
    raise detail(405, f'Method "{call.method}" not allowed.')


def answer(call, content):
    lifecycle.run_worker(call.world, time.monotonic())
    try:
        return handle(call, content)
    except Refusal as refusal:
        return refusal.reply
