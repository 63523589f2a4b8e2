"""The JSON of each entity: the fields that a consumer has a use for."""

from uuid import NAMESPACE_OID, uuid5

from .world import BASIC, IN_PROGRESS, Charge

OFFERINGS = "marketplace-public-offerings"


def iso(day):
    return day and day.isoformat()


def user(call, item):
    return {
        "url": call.link("users", item.uuid),
        "uuid": item.uuid,
        "username": item.name,
    }


def project(call, item):
    return {
        "url": call.link("projects", item.uuid),
        "uuid": item.uuid,
        "name": item.name,
        "slug": item.slug,
        "customer_uuid": item.customer.uuid,
        "customer_name": item.customer.name,
    }


def plan(call, parent, item):
    return {
        "url": call.link(OFFERINGS, parent.uuid, "plans", item.uuid),
        "uuid": item.uuid,
        "name": item.name,
        "description": "",
        "archived": item.archived,
        # True even of an archived plan.
        "is_active": True,
        "unit": "month",
        "unit_price": "0.0000000000",
        "prices": dict.fromkeys(parent.limits, item.price) | {c.name: c.price for c in parent.charges},
        "quotas": dict.fromkeys(parent.limits, 0) | {c.name: c.quota for c in parent.charges},
        "plan_type": "limit",
        "backend_id": "",
    }


def plans(call, parent):
    return [plan(call, parent, p) for p in sorted(parent.plans, key=lambda p: p.name)]


def component(call, parent, name):
    least, most = parent.limits[name]
    label, unit = ("CPU", "cores") if name == "cpu" else (name.capitalize(), "GB")
    prepaid = {"is_prepaid": parent.prepaid} if call.world.version >= 8 else {}
    return prepaid | {
        "uuid": uuid5(NAMESPACE_OID, parent.uuid + name).hex,
        "billing_type": "limit",
        "type": name,
        "name": label,
        "description": "",
        "measured_unit": unit,
        "limit_period": "month",
        "min_value": least,
        "max_value": most,
        "default_limit": None,
    }


def charge(item: Charge) -> dict[str, object]:
    return {
        "uuid": item.uuid,
        "billing_type": item.billing_type,
        "type": item.name,
        "name": item.name.capitalize(),
        "measured_unit": item.measured_unit,
        "limit_period": item.limit_period,
        "min_value": None,
        "max_value": None,
    }


def offering(call, item):
    return {
        "url": call.link(OFFERINGS, item.uuid),
        "uuid": item.uuid,
        "created": item.created,
        "name": item.name,
        "slug": item.slug,
        "description": item.description,
        "full_description": "",
        "type": item.type,
        "state": item.state,
        "shared": item.shared,
        "billable": True,
        "terms_of_service": item.terms,
        "customer_uuid": item.provider.uuid,
        "customer_name": item.provider.name,
        "category_title": "Databases",
        "attributes": {},
        "backend_id": "",
        "backend_metadata": {},
        "options": item.options,
        "resource_options": item.resource_options,
        "plugin_options": item.plugin_options,
        "endpoints": item.endpoints,
        "components": [component(call, item, name) for name in item.limits] + [charge(c) for c in item.charges],
        "plans": plans(call, item),
    }


def plan_names(prefix, item):
    """Without a plan the keys are absent, not null."""
    if item is None:
        return {}
    return {f"{prefix}_uuid": item.uuid, f"{prefix}_name": item.name}


def purchase(call, item, bought):
    """What an order and a resource have in common."""
    offered, home = bought.offering, bought.project
    return plan_names("plan", item.plan) | {
        "uuid": item.uuid,
        "created": item.created,
        "state": item.state,
        "attributes": item.attributes,
        "limits": item.limits,
        "plan": item.plan and call.link(OFFERINGS, offered.uuid, "plans", item.plan.uuid),
        "offering": call.link(OFFERINGS, offered.uuid),
        "offering_uuid": offered.uuid,
        "offering_name": offered.name,
        "offering_type": offered.type,
        "offering_plugin_options": offered.plugin_options,
        "provider_uuid": offered.provider.uuid,
        "provider_name": offered.provider.name,
        "project_uuid": home.uuid,
        "project_name": home.name,
        "customer_uuid": home.customer.uuid,
        "customer_name": home.customer.name,
        # These name a back-end object, not the marketplace resource.
        "resource_uuid": None,
        "resource_type": None,
    }


def order_summary(call, item):
    return purchase(call, item, item.resource) | {
        "type": item.type,
        "marketplace_resource_uuid": item.resource.uuid,
        "resource_name": item.resource.name,
        "error_message": item.error_message,
        "modified": item.modified,
        "output": "",
    }


def new_order(call, item):
    return order_summary(call, item) | {
        "url": call.link("marketplace-orders", item.uuid),
        "project": call.link("projects", item.resource.project.uuid),
        "created_by_username": item.creator.name,
    }


def order(call, item):
    cancelable = item.state in IN_PROGRESS and item.resource.offering.type == BASIC
    return {
        **order_summary(call, item),
        **plan_names("old_plan", item.old_plan),
        **plan_names("new_plan", item.plan),
        **(item.comments if call.world.version >= 8 else {}),
        "consumer_reviewed_at": item.consumer_reviewed_at,
        "provider_reviewed_at": item.provider_reviewed_at,
        "can_terminate": cancelable,
        "backend_id": "",
    }


def resource(call, item, single=False):
    orders = call.world.orders_of(item)
    running = [o for o in orders if o.state in IN_PROGRESS]
    username = item.username
    if username is None:
        username = item.offering.usernames.get(call.user)
    plain = (
        "name slug description options backend_id backend_metadata endpoints report "
        "paused downscaled restrict_member_access current_usages"
    )
    rendered = purchase(call, item, item) | {
        **{name: getattr(item, name) for name in plain.split()},
        "url": call.link("marketplace-resources", item.uuid),
        "project": call.link("projects", item.project.uuid),
        "end_date": iso(item.end_date),
        "project_end_date": iso(item.project.end_date),
        "username": username,
        "effective_id": "",
        # The reason for a failure is only on the order.
        "error_message": "",
        "can_terminate": item.state in ("OK", "Erred") and not running,
    }
    if call.world.version >= 8 or (single and "field" not in call.query):
        creation = [o for o in orders if o.type == "Create"]
        rendered["order_in_progress"] = order(call, running[0]) if running else None
        rendered["creation_order"] = order(call, creation[0]) if creation else None
    return rendered


def key(_call, item):
    pending = {"Creating": "create", "Deleting": "delete"}
    nulls = "user_uuid user_full_name limits allowed_models current_usages usage_period"
    return dict.fromkeys(nulls.split()) | {
        "uuid": item.uuid,
        "resource_uuid": item.resource.uuid,
        "resource_backend_id": item.resource.backend_id,
        "state": item.state,
        "pending_action": pending.get(item.state, ""),
        "modified": item.created,
        "paused_by_limit": False,
        "client_id": "" if item.state == "Creating" else f"client-{item.uuid[:8]}",
        "error_message": "",
    }


def revealed_key(call, item):
    return key(call, item) | {"api_key": item.secret}
