//! Decides what moves and what stays.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    adopted_plans, adoption,
    duplicates::{Claim, Ids},
    inventory::{Inventory, Objects},
    legacy,
    migration::{BrokerGroup, Duplicate, InstanceGroup, Migration, Unmoved},
    obstacles, successor,
};
use crate::{
    api::{Adoption, Key, Tenancy, names},
    cli::{
        json::{key_of, list_at, text_at},
        kind::Kind,
    },
};

pub fn plan(inventory: &Inventory, inlines_secrets: bool) -> Migration<'_> {
    let mut planner = Planner {
        inventory,
        inlines_secrets,
        instance_ids: Ids::new(inventory, Kind::Instance),
        binding_ids: Ids::new(inventory, Kind::Binding),
        broker_groups: BTreeMap::new(),
        migration: Migration::default(),
    };
    planner.add_brokers();
    let mut bindings = BTreeMap::<_, Vec<_>>::new();
    for binding in planner.in_scope(&inventory.bindings) {
        let instance = legacy::instance_of(binding);
        bindings.entry(instance).or_default().push(binding);
    }
    // What is a duplicate is known only when all that moves is.
    let mut unmoved = Vec::new();
    for old in planner.in_scope(&inventory.instances) {
        let own_bindings = bindings.remove(&key_of(old)).unwrap_or_default();
        unmoved.extend(planner.add_instance(old, own_bindings));
    }
    for orphan in bindings.into_values().flatten() {
        unmoved.push((Kind::Binding, orphan, obstacles::lacks_instance(orphan)));
    }
    for (kind, old, why) in unmoved {
        planner.remove_or_leave(kind, old, why);
    }
    planner.warn_of_other_namespaces();
    planner.finish()
}

/// An old instance or binding that does not move, with the reason in case it is no duplicate.
type Stuck<'a> = (Kind, &'a Value, String);

struct Planner<'a> {
    inventory: &'a Inventory,
    inlines_secrets: bool,
    instance_ids: Ids<'a>,
    binding_ids: Ids<'a>,
    /// By the old broker's name.
    broker_groups: BTreeMap<Key, BrokerGroup<'a>>,
    migration: Migration<'a>,
}

impl<'a> Planner<'a> {
    /// The oldest come first, so that of two objects with one ID the original moves.
    fn in_scope(&self, objects: &'a Objects) -> Vec<&'a Value> {
        let mut found: Vec<_> = objects.values().collect();
        found.retain(|old| self.inventory.is_in_scope(&key_of(old)));
        found.sort_by_key(|old| legacy::created_at(old));
        found
    }

    fn ids(&self, kind: Kind) -> &Ids<'a> {
        match kind {
            Kind::Instance => &self.instance_ids,
            _ => &self.binding_ids,
        }
    }

    fn add_brokers(&mut self) {
        let inventory = self.inventory;
        let instances = self.in_scope(&inventory.instances).into_iter();
        let used: BTreeSet<_> = instances
            .filter_map(|old| inventory.broker_of(old))
            .collect();
        for (key, old) in &inventory.brokers {
            if !inventory.is_in_scope(key) && !used.contains(key) {
                continue;
            }
            match successor::translate(inventory, key, old) {
                Ok((broker, login)) => {
                    let broker_group = BrokerGroup {
                        broker,
                        login,
                        instance_groups: Vec::new(),
                        keeps_old_broker: !inventory.is_in_scope(key),
                    };
                    self.broker_groups.insert(key.clone(), broker_group);
                }
                Err(why) => self.migration.left.push(Unmoved::new(old, why)),
            }
        }
    }

    /// Whether the operator has the object's ID, or gets it in this run, or has had it and is done with it.
    fn is_duplicate(&self, kind: Kind, old: &Value) -> bool {
        match self.ids(kind).holder(old) {
            Some(holder) => holder.claim != Claim::Unconfirmed,
            None => self.ids(kind).is_leftover(old),
        }
    }

    /// Whether an object of another name has the ID, so that adopting it again cannot work.
    fn is_taken(&self, kind: Kind, old: &Value) -> bool {
        let holder = self.ids(kind).holder(old);
        holder.is_some_and(|holder| holder.key != key_of(old))
    }

    /// Whether it is the object that an unfinished run has adopted, and not a later copy. Its bindings still need it.
    fn is_half_moved(&self, old: &Value) -> bool {
        let new = self.inventory.new_instances.get(&key_of(old));
        new.is_some_and(|new| legacy::created_at(old) < legacy::created_at(new))
            && !self.is_taken(Kind::Instance, old)
            && obstacles::check_at_rest(old).is_ok()
    }

    /// Splits an instance's bindings into those that it must take along, and duplicates.
    fn split_bindings(&self, mut bindings: Vec<&'a Value>) -> (Vec<&'a Value>, Vec<&'a Value>) {
        bindings.sort_by_key(|binding| obstacles::check_at_rest(binding).is_err());
        let mut seen = BTreeSet::new();
        bindings.into_iter().partition(|binding| {
            let id = legacy::id(binding);
            !self.is_duplicate(Kind::Binding, binding)
                && !self.is_taken(Kind::Binding, binding)
                && (id.is_empty() || seen.insert(id))
        })
    }

    /// Moves the instance with all its bindings, or with none. Gives what does not move.
    fn add_instance(&mut self, old: &'a Value, bindings: Vec<&'a Value>) -> Vec<Stuck<'a>> {
        let (bindings, copies) = self.split_bindings(bindings);
        let with_instance = format!("it stays with its instance {}", key_of(old).name);
        let mut stuck: Vec<_> = copies
            .into_iter()
            .map(|copy| (Kind::Binding, copy, with_instance.clone()))
            .collect();
        let is_duplicate = self.is_duplicate(Kind::Instance, old);
        let outcomes: Vec<_> = bindings
            .iter()
            .map(|binding| adoption::binding(self.inventory, binding, self.inlines_secrets))
            .collect();
        let blocker = bindings
            .iter()
            .zip(&outcomes)
            .find(|(_, outcome)| outcome.is_err());
        let old_broker = self.inventory.broker_of(old).unwrap_or_default();
        let broker_group = self.broker_groups.get(&old_broker);
        let broker = broker_group.map(|group| key_of(&group.broker.new));
        let why = match (adoption::instance(self.inventory, old, broker), blocker) {
            (Err(why), _) => why,
            (Ok(_), Some((binding, _))) => {
                format!("it stays with its binding {}", key_of(binding).name)
            }
            _ if self.is_taken(Kind::Instance, old) || (is_duplicate && bindings.is_empty()) => {
                "another object has its ID".into()
            }
            (Ok(mut instance_group), None) => {
                instance_group.bindings = outcomes.into_iter().flatten().collect();
                self.admit(&old_broker, instance_group);
                return stuck;
            }
        };
        let is_needed = !bindings.is_empty() && self.is_half_moved(old);
        for (binding, outcome) in bindings.into_iter().zip(outcomes) {
            let why = if is_duplicate && !is_needed {
                obstacles::lacks_instance(binding)
            } else {
                outcome.err().unwrap_or_else(|| with_instance.clone())
            };
            stuck.push((Kind::Binding, binding, why));
        }
        if is_needed {
            self.leave(Kind::Instance, old, why);
        } else {
            stuck.insert(0, (Kind::Instance, old, why));
        }
        stuck
    }

    fn admit(&mut self, old_broker: &Key, instance_group: InstanceGroup<'a>) {
        let Some(broker_group) = self.broker_groups.get_mut(old_broker) else {
            return;
        };
        let broker = key_of(&broker_group.broker.new);
        self.instance_ids
            .add_planned(&instance_group.instance, &broker);
        for binding in &instance_group.bindings {
            self.binding_ids.add_planned(binding, &broker);
        }
        broker_group.admit(self.inventory, instance_group);
    }

    fn remove_or_leave(&mut self, kind: Kind, old: &'a Value, why: String) {
        if !self.is_duplicate(kind, old) {
            return self.leave(kind, old, why);
        }
        let holder = self.ids(kind).holder(old).map(|holder| holder.key.clone());
        self.migration
            .duplicates
            .push(Duplicate { kind, old, holder });
    }

    fn leave(&mut self, kind: Kind, old: &Value, why: String) {
        let why = match (self.ids(kind).holder(old), self.ids(kind).twin(old)) {
            (Some(holder), _) => obstacles::shares_id_with_new(kind, old, holder, &why),
            (None, Some(twin)) => obstacles::shares_id_with_old(kind, old, twin, &why),
            (None, None) => why,
        };
        self.migration.left.push(Unmoved::new(old, why));
        // An order that Service Catalog has not resolved yet may be for any broker.
        let broker = self.inventory.broker_of(old);
        let may_need_any =
            kind == Kind::Instance && broker.is_none() && legacy::is_unprocessed(old);
        for (key, broker_group) in &mut self.broker_groups {
            broker_group.keeps_old_broker |= may_need_any || broker.as_ref() == Some(key);
        }
    }

    /// `-n` changes nothing elsewhere, but a duplicate there is a danger all the same.
    fn warn_of_other_namespaces(&mut self) {
        let inventory = self.inventory;
        for (kind, objects) in [
            (Kind::Instance, &inventory.instances),
            (Kind::Binding, &inventory.bindings),
        ] {
            for (key, old) in objects {
                if !inventory.is_in_scope(key) && self.is_duplicate(kind, old) {
                    let why = format!(
                        "it is a duplicate in another namespace. {}",
                        obstacles::remove_from_its_namespace(old)
                    );
                    self.leave(kind, old, why);
                }
            }
        }
    }

    fn finish(mut self) -> Migration<'a> {
        for mut group in self.broker_groups.into_values() {
            if !group.broker.exists || !group.instance_groups.is_empty() {
                adopted_plans::add(&mut group.broker.new, &group.instance_groups);
            }
            self.migration.broker_groups.push(group);
        }
        let duplicates = &mut self.migration.duplicates;
        duplicates.sort_by_key(|duplicate| duplicate.kind != Kind::Binding);
        self.migration
    }
}

impl<'a> BrokerGroup<'a> {
    /// Adds the instance, and lets its namespace adopt its IDs at the broker.
    fn admit(&mut self, inventory: &Inventory, instance_group: InstanceGroup<'a>) {
        let namespace = key_of(instance_group.instance.old).namespace;
        let uid = inventory
            .namespaces
            .get(&Key::new("", &namespace))
            .map(|namespace| text_at(namespace, "/metadata/uid"));
        let context = Tenancy {
            cluster_id: inventory.cluster_id.clone(),
            space_guid: uid.unwrap_or_default().into(),
        };
        let ids = instance_group
            .moves()
            .map(|moved| legacy::id(moved.old).to_owned())
            .collect();
        let listed = &mut self.broker.new["spec"]["adoptions"];
        let mut adoptions = serde_json::from_value(listed.take()).unwrap_or_default();
        successor::grant(
            &mut adoptions,
            Adoption {
                namespace,
                ids: Some(ids),
                context: Some(context),
            },
        );
        *listed = json!(adoptions);
        self.instance_groups.push(instance_group);
    }
}

/// The patches that keep the garbage collector from the bindings' Secrets, and hand over those that move.
pub fn secret_patches(inventory: &Inventory, plan: &Migration) -> Vec<(Key, Value)> {
    let moving = plan.moves().filter(|moved| moved.kind == Kind::Binding);
    let ids: BTreeMap<_, _> = moving
        .map(|moved| (legacy::secret_of(moved.old), legacy::id(moved.old)))
        .collect();
    let patch = |(key, secret): (&Key, &Value)| {
        let (old, kept): (Vec<_>, Vec<_>) = list_at(secret, "/metadata/ownerReferences")
            .iter()
            .partition(|owner| legacy::is_owner(owner));
        let mut metadata = json!({"resourceVersion": secret["metadata"]["resourceVersion"], "ownerReferences": kept});
        let id = ids
            .get(key)
            .filter(|id| secret["metadata"]["annotations"][names::ADOPTED_ID] != **id);
        if let Some(id) = id {
            metadata["annotations"][names::ADOPTED_ID] = json!(id);
        }
        (id.is_some() || !old.is_empty()).then(|| (key.clone(), json!({"metadata": metadata})))
    };
    inventory
        .secrets
        .iter()
        .filter(|(key, _)| inventory.is_in_scope(key))
        .filter_map(patch)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(objects: &mut BTreeMap<Key, Value>, namespace: &str, name: &str, mut object: Value) {
        object["metadata"]["name"] = json!(name);
        object["metadata"]["namespace"] = json!(namespace);
        objects.insert(Key::new(namespace, name), object);
    }

    /// A broker, the instance `shop/db` and its binding `shop/app`.
    fn inventory() -> Inventory {
        let mut inventory = Inventory {
            operator_namespace: "osb".into(),
            ..Inventory::default()
        };
        let class = json!({"name": "c"});
        let status = json!({"conditions": [{"type": "Ready", "status": "True"}]});
        put(&mut inventory.namespaces, "", "shop", json!({}));
        put(
            &mut inventory.brokers,
            "",
            "b",
            json!({"spec": {"url": "https://b"}}),
        );
        put(
            &mut inventory.classes,
            "",
            "c",
            json!({"spec": {"clusterServiceBrokerName": "b", "externalID": "s", "externalName": "db"}}),
        );
        for name in ["small", "large"] {
            put(
                &mut inventory.plans,
                "",
                name,
                json!({"spec": {"clusterServiceClassRef": class, "externalID": format!("{name}-id"), "externalName": name}}),
            );
        }
        let spec = json!({"externalID": "i", "clusterServiceClassRef": class, "clusterServicePlanRef": {"name": "large"}});
        put(
            &mut inventory.instances,
            "shop",
            "db",
            json!({"spec": spec, "status": status}),
        );
        put(
            &mut inventory.bindings,
            "shop",
            "app",
            json!({"spec": {"externalID": "k", "instanceRef": {"name": "db"}}, "status": status}),
        );
        put(&mut inventory.secrets, "shop", "app", json!({}));
        inventory
    }

    fn only(objects: &mut BTreeMap<Key, Value>) -> &mut Value {
        objects.values_mut().next().unwrap()
    }

    #[test]
    fn an_instance_keeps_the_plan_that_the_broker_has() {
        let mut inventory = inventory();
        only(&mut inventory.instances)["status"]["externalProperties"] =
            json!({"clusterServicePlanExternalID": "small-id", "parameterChecksum": "0"});
        let plan = plan(&inventory, false);
        let instance = &plan.broker_groups[0].instance_groups[0].instance;
        assert_eq!(
            (&instance.new["spec"]["plan"], instance.remarks.len()),
            (&json!("small"), 2)
        );
    }

    #[test]
    fn one_obstacle_keeps_an_instance_its_bindings_and_its_broker() {
        type Change = fn(&mut Inventory);
        let cases: [(Change, &str); 6] = [
            (|inventory| inventory.secrets.clear(), "Secret app is gone"),
            (
                |inventory| {
                    only(&mut inventory.secrets)["metadata"]["annotations"] =
                        json!({names::ADOPTED_ID: "other"});
                },
                "belongs to",
            ),
            (
                |inventory| put(&mut inventory.new_instances, "shop", "db", json!({})),
                "another ServiceInstance",
            ),
            (
                |inventory| {
                    put(
                        &mut inventory.new_brokers,
                        "osb",
                        "b",
                        json!({"spec": {"url": "https://c"}}),
                    );
                },
                "another URL",
            ),
            (
                |inventory| {
                    only(&mut inventory.bindings)["status"]["asyncOpInProgress"] = json!(true);
                },
                "in flight",
            ),
            (
                |inventory| {
                    only(&mut inventory.instances)["spec"]["parametersFrom"] =
                        json!([{"secretKeyRef": {"name": "x", "key": "y"}}]);
                },
                "Secret x",
            ),
        ];
        for (change, words) in cases {
            let mut inventory = inventory();
            change(&mut inventory);
            let plan = plan(&inventory, false);
            assert!(
                plan.left.iter().any(|left| left.why.contains(words)),
                "{words}: {:?}",
                plan.left
            );
            assert!(
                plan.broker_groups
                    .iter()
                    .all(|broker_group| broker_group.instance_groups.is_empty()
                        && broker_group.keeps_old_broker),
                "{words}"
            );
        }
    }

    /// The old objects that move, those that are removed as duplicates, and why each of the others stays.
    fn outcome(inventory: &Inventory) -> [Vec<String>; 3] {
        let plan = plan(inventory, false);
        let moves = plan.moves().filter(|moved| moved.kind != Kind::Broker);
        [
            moves.map(|moved| key_of(moved.old).name).collect(),
            plan.duplicates
                .iter()
                .map(|duplicate| key_of(duplicate.old).name)
                .collect(),
            plan.left.iter().map(|left| left.why.clone()).collect(),
        ]
    }

    fn adopted(id: &str, presence: &str) -> Value {
        json!({"spec": {"adopt": {"id": id}}, "status": {"id": id, "presence": presence}})
    }

    #[test]
    fn an_old_object_whose_id_the_operator_holds_is_removed_in_any_state() {
        let failed = json!({"conditions": [{"type": "Failed", "status": "True"}]});
        let ready = only(&mut inventory().instances)["status"].take();
        for status in [Value::Null, failed, ready] {
            for (name, is_deleting) in [("db", false), ("db", true), ("renamed", false)] {
                let mut inventory = inventory();
                inventory.classes.clear();
                put(
                    &mut inventory.new_instances,
                    "shop",
                    name,
                    adopted("i", "Present"),
                );
                put(&mut inventory.new_bindings, "shop", "app", adopted("k", ""));
                for old in [
                    only(&mut inventory.instances),
                    only(&mut inventory.bindings),
                ] {
                    old["status"] = status.clone();
                    old["metadata"]["deletionTimestamp"] = json!(is_deleting.then_some("now"));
                }
                assert_eq!(outcome(&inventory), [vec![], vec!["app", "db"], vec![]]);
            }
        }
    }

    #[test]
    fn an_old_object_stays_until_the_operator_really_holds_its_id() {
        let mut inventory = inventory();
        inventory.bindings.clear();
        only(&mut inventory.instances)["metadata"]["deletionTimestamp"] = json!("now");
        put(
            &mut inventory.new_instances,
            "shop",
            "db",
            adopted("i", "Absent"),
        );
        let [moves, duplicates, left] = outcome(&inventory);
        assert!(moves.is_empty() && duplicates.is_empty());
        assert!(
            left[0].contains("Keep both") && !left[0].contains("controller finish"),
            "{left:?}"
        );
    }

    #[test]
    fn the_same_id_at_another_broker_is_no_duplicate() {
        let mut inventory = inventory();
        let mut other = adopted("i", "Present");
        other["status"]["brokerRef"] = json!({"namespace": "osb", "name": "other"});
        put(&mut inventory.new_instances, "shop", "other", other);
        put(
            &mut inventory.new_brokers,
            "osb",
            "other",
            json!({"spec": {"url": "https://c"}}),
        );
        assert_eq!(outcome(&inventory), [vec!["db", "app"], vec![], vec![]]);
    }

    #[test]
    fn of_two_old_objects_with_one_id_one_moves_and_the_other_is_removed() {
        let mut inventory = inventory();
        let instance = only(&mut inventory.instances).clone();
        let mut binding = only(&mut inventory.bindings).clone();
        binding["status"] = Value::Null;
        put(&mut inventory.instances, "shop", "twin", instance);
        put(&mut inventory.bindings, "shop", "a-twin", binding);
        assert_eq!(
            outcome(&inventory),
            [vec!["db", "app"], vec!["a-twin", "twin"], vec![]]
        );

        inventory.classes.clear();
        let [_, duplicates, left] = outcome(&inventory);
        assert!(
            duplicates.is_empty() && left.iter().all(|why| why.contains("Keep both")),
            "{left:?}"
        );
    }

    #[test]
    fn a_half_moved_instance_waits_for_its_binding() {
        let mut inventory = inventory();
        let mut new = adopted("i", "Present");
        new["metadata"]["creationTimestamp"] = json!("2");
        put(&mut inventory.new_instances, "shop", "db", new);
        only(&mut inventory.instances)["metadata"]["creationTimestamp"] = json!("1");
        assert_eq!(outcome(&inventory), [vec!["db", "app"], vec![], vec![]]);
        inventory.secrets.clear();
        assert_eq!(outcome(&inventory).map(|names| names.len()), [0, 0, 2]);
        only(&mut inventory.instances)["metadata"]["creationTimestamp"] = json!("3");
        assert_eq!(outcome(&inventory).map(|names| names.len()), [0, 1, 1]);
    }

    #[test]
    fn restrictions_become_the_plans_that_passed_them() {
        let mut inventory = inventory();
        only(&mut inventory.brokers)["spec"]["catalogRestrictions"] =
            json!({"servicePlan": ["spec.free=true"]});
        only(&mut inventory.plans)["status"] = json!({"removedFromBrokerCatalog": true});
        assert_eq!(
            plan(&inventory, false).broker_groups[0].broker.new["spec"]["catalog"],
            json!({"include": ["db/small"]})
        );
    }
}
