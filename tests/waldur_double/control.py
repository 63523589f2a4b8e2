"""Routes through which a test inspects and steers the double. They need no login."""

from . import fields, lifecycle, render
from .provider import endpoint
from .wire import Call, Reply, find, require_state, route
from .world import OPEN, RESOURCE_STATES


def strictly(body, required=(), **parsers):
    """A misspelt key would otherwise leave a test steering nothing."""
    values = fields.parse(body, required, **parsers)
    if unknown := sorted(set(body) - set(parsers)):
        raise fields.Invalid(f"Unknown keys: {', '.join(unknown)}")
    return values


@route("GET", "/_control/state", public=True)
def state(call):
    world, violations = call.world, []
    if call.parameter("check") == "1":
        # Imported late, because most tests never pay for the client library.
        from .conformance import faults

        for request in world.requests:
            method, path = request["method"], request["path"]
            found = faults(method, path, request["body"])
            violations += [f"{method} {path}: {fault}" for fault in found]
    resources = world.resources.values()
    return Reply(
        200,
        {
            "resources": [render.resource(call, r, single=True) for r in resources],
            "orders": [render.order(call, o) for o in world.orders.values()],
            "keys": [render.revealed_key(call, k) for k in world.keys.values()],
            "requests": world.requests,
            "violations": violations,
        },
    )


@route("GET", "/_control/live/{}", public=True)
def live(call, what):
    """Only the resources or keys that have not ended, which stays small in a long test."""
    show = {"resources": render.resource, "keys": render.revealed_key}[what]
    things = getattr(call.world, what).values()
    return Reply(200, [show(call, thing) for thing in things if thing.state not in ("Terminated", "Deleted")])


@route("GET", "/_control/writes", public=True)
def writes(call):
    return Reply(200, [request for request in call.world.requests if request["method"] != "GET"])


@route("POST", "/_control/settings", public=True)
def settings(call):
    world = call.world
    values = strictly(call.body, autoApprove=fields.boolean, maxPageSize=fields.integer(least=1))
    world.auto_approve = values.get("autoApprove", world.auto_approve)
    world.max_page_size = values.get("maxPageSize", world.max_page_size)
    return Reply(200, {})


@route("POST", "/_control/orders/{}", public=True)
def move_order(call, uuid):
    order = find(call.world.orders, uuid, "Order")
    states = ("done", "erred", "rejected", "canceled", "pending-provider", "executing")
    values = strictly(
        call.body, ["state"], state=fields.choice(states), error_message=fields.text, comments=fields.mapping
    )
    if not order.canceled_while_executing:
        require_state(order, *OPEN)
    order.comments |= values.get("comments", {})
    order.due = None
    order.error_message = values.get("error_message", "")
    match values["state"]:
        case "done":
            lifecycle.finish(call.world, order)
        case "erred":
            lifecycle.fail(order, order.error_message)
        case "executing":
            lifecycle.execute(order)
        case "pending-provider":
            lifecycle.pass_consumer(order)
        case ending:
            lifecycle.withdraw(call.world, order, ending)
    return Reply(200, render.order(call, order))


@route("POST", "/_control/resources/{}", public=True)
def edit_resource(call, uuid):
    resource = find(call.world.resources, uuid, "Resource")
    values = strictly(
        call.body,
        backend_metadata=fields.mapping,
        current_usages=fields.mapping,
        endpoints=fields.list_of(endpoint),
        username=lambda value: None if value is None else fields.text(value),
        backend_id=fields.text,
        state=fields.choice(RESOURCE_STATES),
        hidden=fields.boolean,
        invoiced=fields.boolean,
        limits=fields.mapping,
        end_date=fields.optional_day,
        created=fields.text,
        ignores_changes=fields.boolean,
    )
    vars(resource).update(values)
    return Reply(200, render.resource(call, resource, single=True))


@route("POST", "/_control/projects/{}", public=True)
def edit_project(call, uuid):
    project = find(call.world.projects, uuid, "Project")
    vars(project).update(strictly(call.body, hidden=fields.boolean, end_date=fields.optional_day))
    return Reply(200, render.project(call, project))


@route("POST", "/_control/offerings/{}", public=True)
def edit_offering(call: Call, uuid: str) -> Reply:
    offering = find(call.world.offerings, uuid, "Offering")
    values = strictly(call.body, state=fields.text, name=fields.text, archive=fields.text)
    archived = values.pop("archive", None)
    for plan in offering.plans:
        plan.archived |= plan.name == archived
    vars(offering).update(values)
    return Reply(200, render.offering(call, offering))
