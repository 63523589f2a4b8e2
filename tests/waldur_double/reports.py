"""The read-only views of one resource."""

from . import render
from .fields import Invalid
from .wire import Reply, find_resource, route, server_error
from .world import BASIC

PATH = "/api/marketplace-resources/{}/"
PLAIN = {"Content-Type": "text/plain; charset=utf-8"}


@route("GET", PATH + "details/")
def details(call, uuid):
    resource = find_resource(call, uuid)
    if resource.offering.type == BASIC:
        return Reply(404)
    return Reply(200, {"name": resource.name, "backend_id": resource.backend_id})


@route("GET", PATH + "offering/")
def offering(call, uuid):
    return Reply(200, render.offering(call, find_resource(call, uuid).offering))


@route("GET", PATH + "offering_for_subresources/")
def offering_for_subresources(call, uuid):
    if find_resource(call, uuid).offering.type == BASIC and call.world.version < 8:
        raise server_error()
    return Reply(200, [])


@route("GET", PATH + "plan_periods/")
def plan_periods(call, uuid):
    return Reply(200, find_resource(call, uuid).plan_periods)


@route("GET", PATH + "team/")
def team(call, uuid):
    resource = find_resource(call, uuid)
    accounts = resource.offering.usernames
    members = [
        render.user(call, user) | {"role": role, "offering_user_username": accounts.get(user)}
        for user, role in resource.project.roles.items()
    ]
    return Reply(200, members)


@route("GET", PATH + "glauth_users_config/")
def glauth_users_config(call, uuid):
    accept = call.headers.get("Accept", "*/*")
    if not any(kind in accept for kind in ("*/*", "text/*", "text/plain")):
        text = "Could not satisfy the request Accept header."
        return Reply(406, {"detail": text}, PLAIN)
    resource = find_resource(call, uuid)
    if not resource.offering.users_enabled:
        raise Invalid("Offering users are not enabled for this offering.")
    accounts = resource.offering.usernames
    names = [accounts[u] or u.name for u in resource.project.roles if u in accounts]
    names += [robot["username"] for robot in resource.robots]
    config = "".join(
        f'\n[[users]]\n  name = "{name}"\n  uidnumber = {number}\n'
        f"  primarygroup = {number}\n"
        f'\n[[groups]]\n  name = "{name}"\n  gidnumber = {number}\n'
        for number, name in enumerate(names, 5001)
    )
    return Reply(200, config.encode(), PLAIN)
