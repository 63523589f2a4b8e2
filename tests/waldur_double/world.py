"""The server's data, and who may see or change it."""

import re
import time
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from uuid import uuid4

BASIC = "Marketplace.Basic"
SLURM = "Marketplace.Slurm"

# 7.0.7 does not count pending-project as in progress.
IN_PROGRESS = ("pending-consumer", "pending-provider", "executing")
OPEN = (*IN_PROGRESS, "pending-project", "pending-start-date")
ORDER_STATES = (*OPEN, "done", "erred", "canceled", "rejected")
RESOURCE_STATES = ("Creating", "OK", "Erred", "Updating", "Terminating", "Terminated")


def new_id():
    return uuid4().hex


def now():
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def today():
    return datetime.now(UTC).date()


def slug_stem(name):
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:8]


entity = dataclass(eq=False, kw_only=True, repr=False)


@entity
class Entity:
    uuid: str = field(default_factory=new_id)
    created: str = field(default_factory=now)


@entity
class Named(Entity):
    name: str

    @property
    def slug(self):
        return f"{slug_stem(self.name)}-1"


@entity
class User(Named):
    staff: bool = False
    token: str = field(default_factory=new_id)
    token_lifetime: float = 3600
    last_seen: float = field(default_factory=time.monotonic)

    @property
    def expired(self):
        return time.monotonic() - self.last_seen > self.token_lifetime


@entity
class Customer(Named):
    owner: User | None = None

    def run_by(self, user):
        return user.staff or user is self.owner


@entity
class Project(Named):
    customer: Customer
    roles: dict[User, str] = field(default_factory=dict)
    started: bool = True
    hidden: bool = False
    end_date: date | None = None

    def visible_to(self, user):
        return not self.hidden and (user in self.roles or self.customer.run_by(user))

    def managed_by(self, user):
        return self.roles.get(user) == "admin" or self.customer.run_by(user)


@entity
class Plan(Named):
    archived: bool = False
    price: float = 1.0


@entity
class Charge(Named):
    """A component that is not a monthly limit. It costs the same in every plan."""

    billing_type: str
    price: float
    measured_unit: str = ""
    limit_period: str | None = None
    quota: int = 0


@entity
class Offering(Named):
    provider: Customer
    plans: list[Plan]
    # The least and the most of each limit component; None is no bound.
    limits: dict[str, tuple]
    charges: list[Charge] = field(default_factory=list)
    # One that is not shared is for its provider's own organization, and for `project`.
    shared: bool = True
    project: Project | None = None
    type: str = BASIC
    state: str = "Active"
    description: str = ""
    terms: str = ""
    prepaid: bool = False
    options: dict = field(default_factory=dict)
    resource_options: dict = field(default_factory=dict)
    plugin_options: dict = field(default_factory=dict)
    endpoints: list = field(default_factory=list)
    users_enabled: bool = False
    usernames: dict[User, str] = field(default_factory=dict)


@entity
class Resource(Entity):
    name: str
    slug: str
    project: Project
    offering: Offering
    plan: Plan | None
    attributes: dict
    limits: dict
    state: str = "Creating"
    description: str = ""
    end_date: date | None = None
    options: dict | None = None
    backend_id: str = ""
    backend_metadata: dict = field(default_factory=dict)
    current_usages: dict = field(default_factory=dict)
    endpoints: list = field(default_factory=list)
    report: list | None = None
    # Overrides the caller's offering account.
    username: str | None = None
    paused: bool = False
    downscaled: bool = False
    restrict_member_access: bool = False
    plan_periods: list = field(default_factory=list)
    robots: list = field(default_factory=list)
    cached_creation_order: dict | None = None
    invoiced: bool = False
    switched_plan: bool = False
    # Changes are answered with success and have no effect.
    ignores_changes: bool = False
    hidden: bool = False

    def visible_to(self, user):
        return not self.hidden and self.project.visible_to(user)

    def provided_by(self, user):
        hidden = self.hidden or self.project.hidden
        return not hidden and self.offering.provider.run_by(user)


@entity
class Order(Entity):
    type: str
    state: str
    resource: Resource
    creator: User
    plan: Plan | None
    old_plan: Plan | None
    attributes: dict
    limits: dict
    resource_state_before: str
    error_message: str = ""
    modified: str = field(default_factory=now)
    consumer_reviewed_at: str | None = None
    provider_reviewed_at: str | None = None
    # What people wrote, by field name. Only later versions show it.
    comments: dict[str, str] = field(default_factory=dict)
    # Canceling does not stop the worker.
    canceled_while_executing: bool = False
    # When the task worker finishes the order, if it is the worker's to finish.
    due: float | None = None

    def visible_to(self, user):
        return self.resource.visible_to(user) or self.resource.provided_by(user)


@entity
class Key(Entity):
    resource: Resource
    state: str = "Creating"
    secret: str = field(default_factory=lambda: f"key-{new_id()}")
    reads: int = 0

    def visible_to(self, user):
        return self.resource.visible_to(user)


@entity
class World:
    version: int
    users: dict[str, User]
    projects: dict[str, Project]
    offerings: dict[str, Offering]
    resources: dict[str, Resource] = field(default_factory=dict)
    orders: dict[str, Order] = field(default_factory=dict)
    keys: dict[str, Key] = field(default_factory=dict)
    requests: list = field(default_factory=list)
    auto_approve: bool = False
    max_page_size: int = 300
    worker_delay: float = 0.05

    def orders_of(self, resource, states=ORDER_STATES):
        orders = self.orders.values()
        return [o for o in orders if o.resource is resource and o.state in states]


def by_uuid(entities):
    return {item.uuid: item for item in entities}
