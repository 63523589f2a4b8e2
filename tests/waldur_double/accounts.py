"""Logins, users and projects."""

import time

from . import fields, listing, render
from .wire import Reply, detail, find, route
from .world import new_id


def authenticate(call):
    """The caller, or None if no scheme that this version knows was used."""
    scheme, _, token = call.headers.get("Authorization", "").partition(" ")
    scheme = scheme.lower()
    if scheme == "bearer" and call.world.version >= 8 and token.startswith("w_"):
        token = token.removeprefix("w_")
    elif scheme != "token":
        return None
    for user in call.world.users.values():
        if user.token == token:
            if user.expired:
                raise detail(401, "Token has expired.")
            user.last_seen = time.monotonic()
            return user
    raise detail(401, "Invalid token.")


@route("POST", "/api-auth/password/", public=True)
def log_in(call):
    """Everybody's password is their name."""
    name = fields.one(call.body, "username", fields.text)
    user = call.world.users.get(name)
    if user is None or fields.one(call.body, "password", fields.text) != name:
        raise detail(401, "Invalid username/password.")
    if user.expired:
        user.token = new_id()
    user.last_seen = time.monotonic()
    return Reply(200, {"token": user.token})


@route("GET", "/api/users/me/")
def me(call):
    return Reply(200, listing.trimmed(call, render.user(call, call.user)))


@route("GET", "/api/projects/")
def list_projects(call):
    projects = [p for p in call.world.projects.values() if p.visible_to(call.user)]
    return listing.page(call, listing.with_name(call, projects), render.project)


@route("GET", "/api/projects/{}/")
def get_project(call, uuid):
    item = find(call.world.projects, uuid, "Project", lambda p: p.visible_to(call.user))
    return Reply(200, listing.trimmed(call, render.project(call, item)))
