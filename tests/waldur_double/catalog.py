"""Public offerings and their plans, which need no login."""

from . import listing, render
from .wire import Reply, find, route
from .world import by_uuid

PATH = "/api/marketplace-public-offerings/"


def published(offering):
    return offering.state in ("Active", "Paused")


def find_offering(call, uuid):
    return find(call.world.offerings, uuid, "Offering", published)


@route("GET", PATH, public=True)
def list_offerings(call):
    items = sorted(filter(published, call.world.offerings.values()), key=lambda o: o.name)
    states = ("Draft", "Active", "Paused", "Archived")
    items = listing.with_name(call, listing.with_choice(call, items, "state", states))
    items = listing.ordered(call, items, "name", "created")
    return listing.page(call, items, render.offering)


@route("GET", PATH + "{}/", public=True)
def get_offering(call, uuid):
    rendered = render.offering(call, find_offering(call, uuid))
    return Reply(200, listing.trimmed(call, rendered))


@route("GET", PATH + "{}/plans/", public=True)
def list_plans(call, uuid):
    return Reply(200, render.plans(call, find_offering(call, uuid)))


@route("GET", PATH + "{}/plans/{}/", public=True)
def get_plan(call, uuid, plan):
    offering = find_offering(call, uuid)
    plan = find(by_uuid(offering.plans), plan, "Plan")
    return Reply(200, render.plan(call, offering, plan))
