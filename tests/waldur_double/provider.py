"""What a provider publishes for consumers: metadata, endpoints and accounts."""

from . import fields, listing
from .resources import assign
from .wire import Reply, allow, find, route
from .world import by_uuid, new_id

PATH = "/api/marketplace-provider-resources/{}/"


def provided(call, uuid):
    return find(call.world.resources, uuid, "Resource", lambda r: r.provided_by(call.user))


def endpoint(value):
    values = fields.parse(value, ["name", "url"], uuid=fields.text, name=fields.text, url=fields.text)
    return {"uuid": new_id()} | values


@route("POST", PATH + "set_backend_id/")
def set_backend_id(call, uuid):
    resource = provided(call, uuid)
    value = fields.one(call.body, "backend_id", fields.text)
    return assign(resource, "backend_id", value)


@route("POST", PATH + "set_backend_metadata/")
def set_backend_metadata(call, uuid):
    resource = provided(call, uuid)
    resource.backend_metadata = fields.one(call.body, "backend_metadata", fields.mapping)
    return Reply(200, {"status": "The backend metadata is updated"})


@route("POST", PATH + "submit_report/")
def submit_report(call, uuid):
    resource = provided(call, uuid)
    resource.report = fields.one(call.body, "report", fields.list_of(fields.mapping))
    return Reply(200, {"status": "Report is submitted"})


@route("POST", "/api/marketplace-provider-offerings/{}/add_endpoint/")
def add_endpoint(call, uuid):
    offering = find(call.world.offerings, uuid, "Offering", lambda o: o.provider.run_by(call.user))
    offering.endpoints.append(endpoint(call.body))
    return Reply(201, {"uuid": offering.endpoints[-1]["uuid"]})


@route("GET", "/api/marketplace-offering-users/")
def list_own_accounts(call):
    offerings = call.world.offerings
    accounts = [
        {"username": o.usernames[call.user], "user_username": call.user.name}
        for uuid, o in offerings.items()
        if call.user in o.usernames and call.parameter("offering_uuid") in ("", uuid)
    ]
    return listing.page(call, accounts, lambda _, account: account)


@route("POST", "/api/marketplace-offering-users/")
def create_account(call):
    world = call.world
    offering_link = fields.link_to("marketplace-provider-offerings", world.offerings)
    offering = fields.one(call.body, "offering", offering_link)
    user_link = fields.link_to("users", by_uuid(world.users.values()))
    user = fields.one(call.body, "user", user_link)
    allow(offering.provider.run_by(call.user))
    name = offering.usernames[user] = fields.one(call.body, "username", fields.text)
    return Reply(201, {"username": name, "user_username": user.name})


@route("GET", "/api/marketplace-robot-accounts/")
def list_robots(call):
    robots = [
        robot | {"project_uuid": resource.project.uuid}
        for uuid, resource in call.world.resources.items()
        if resource.visible_to(call.user) and call.parameter("resource_uuid") in ("", uuid)
        for robot in resource.robots
    ]
    return listing.page(call, robots, lambda _, robot: robot)


@route("POST", "/api/marketplace-robot-accounts/")
def create_robot(call):
    link = fields.link_to("marketplace-resources", call.world.resources)
    resource = fields.one(call.body, "resource", link)
    allow(resource.provided_by(call.user))
    robot = fields.parse(call.body, ["type", "username"], type=fields.text, username=fields.text)
    if any(other["type"] == robot["type"] for other in resource.robots):
        text = "The fields resource, type must make a unique set."
        raise fields.invalid("non_field_errors", text)
    resource.robots.append(robot | {"uuid": new_id(), "backend_id": ""})
    return Reply(201, resource.robots[-1])
