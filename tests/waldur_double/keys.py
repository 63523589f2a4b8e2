"""Per-resource API keys. The site agent acts on a key between its first two reads."""

from . import fields, listing, render
from .wire import Reply, allow, find, require_state, route
from .world import Key

PATH = "/api/marketplace-resource-api-keys/"
STATES = ("Creating", "OK", "Updating", "Paused", "Erred", "Deleting", "Deleted")


def find_key(call, uuid):
    return find(call.world.keys, uuid, "ResourceApiKey", lambda k: k.visible_to(call.user))


def read(key):
    key.reads += 1
    if key.reads >= 2:
        key.state = {"Creating": "OK", "Deleting": "Deleted"}.get(key.state, key.state)
    return key


@route("GET", PATH, since=8)
def list_keys(call):
    items = [key for key in call.world.keys.values() if key.visible_to(call.user)]
    items = listing.with_uuids(call, items, resource_uuid="resource")
    items = listing.with_choice(call, [read(key) for key in items], "state", STATES)
    if not call.parameter("state"):
        items = [key for key in items if key.state != "Deleted"]
    return listing.page(call, items, render.key)


@route("POST", PATH, since=8)
def create(call):
    resource = call.world.resources.get(fields.one(call.body, "resource", fields.uuid))
    if resource is None or not resource.visible_to(call.user):
        raise fields.invalid("resource", "Object does not exist.")
    allow(resource.project.managed_by(call.user))
    if not resource.offering.plugin_options.get("enable_api_key_provisioning"):
        raise fields.invalid("resource", "The offering does not provision API keys.")
    key = Key(resource=resource)
    call.world.keys[key.uuid] = key
    return Reply(201, render.key(call, key))


@route("GET", PATH + "{}/", since=8)
def get(call, uuid):
    return Reply(200, render.key(call, read(find_key(call, uuid))))


@route("GET", PATH + "{}/reveal/", since=8)
def reveal(call, uuid):
    key = find_key(call, uuid)
    require_state(key, "OK")
    return Reply(200, render.revealed_key(call, key))


@route("DELETE", PATH + "{}/", since=8)
def delete(call, uuid):
    key = find_key(call, uuid)
    allow(key.resource.project.managed_by(call.user))
    require_state(key, "Creating", "OK")
    # A key that the agent has not made yet needs no revoking.
    key.state = "Deleted" if key.state == "Creating" else "Deleting"
    key.reads = 0
    return Reply(202, {"status": "API key deletion has been requested."})
