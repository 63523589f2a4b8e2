//! The plans of one broker: finding a service or a plan by its name or ID.

use std::{collections::HashMap, sync::Arc};

use super::plan::Plan;
use crate::{
    api::{Condition, Reason, Service, ServicePlan},
    util::text,
};

/// The plans of one broker.
#[derive(Default)]
pub struct Catalog {
    /// Those on offer, and then the removed ones.
    pub plans: Vec<Plan>,
    /// Positions in `plans`, by service ID.
    services: HashMap<String, Vec<usize>>,
    /// Positions in `plans`, by service ID and plan ID.
    by_id: HashMap<(String, String), usize>,
}

impl Catalog {
    /// Indexes the ServicePlans of one broker.
    pub fn new(mut objects: Vec<Arc<ServicePlan>>) -> Self {
        // Plans on offer come first, so that they win a name over removed ones.
        objects.sort_by(|a, b| {
            (a.spec.removed, &a.metadata.name).cmp(&(b.spec.removed, &b.metadata.name))
        });
        let mut catalog = Self::default();
        for (position, object) in objects.into_iter().enumerate() {
            let service_id = &object.spec.service.id;
            let ids = (service_id.clone(), object.spec.id.clone());
            catalog
                .services
                .entry(service_id.clone())
                .or_default()
                .push(position);
            catalog.by_id.entry(ids).or_insert(position);
            catalog.plans.push(Plan::new(object));
        }
        catalog
    }

    /// The plans of a service, removed ones last.
    pub fn plans_of(&self, service_id: &str) -> impl Iterator<Item = &Plan> + Clone + use<'_> {
        self.services
            .get(service_id)
            .into_iter()
            .flatten()
            .map(|position| &self.plans[*position])
    }

    /// The plan with these IDs, even if it is removed.
    pub fn plan(&self, service_id: &str, plan_id: &str) -> Option<&Plan> {
        self.by_id
            .get(&(service_id.to_owned(), plan_id.to_owned()))
            .map(|position| &self.plans[*position])
    }

    /// The service with this ID, even if all its plans are removed.
    pub fn service_by_id(&self, service_id: &str) -> Option<&Service> {
        Some(&self.plans_of(service_id).next()?.service)
    }

    /// The first plan of each service. It is removed only if all of that service's are.
    pub(super) fn first_plans(&self) -> impl Iterator<Item = &Plan> {
        self.services
            .values()
            .filter_map(|positions| Some(&self.plans[*positions.first()?]))
    }

    /// The services that a name or an ID stands for, by ID. One that has left the catalog counts only if no other does.
    pub(super) fn services_named(&self, name_or_id: &str) -> Vec<&Service> {
        if let Some(plan) = self.plans_of(name_or_id).next() {
            return vec![&plan.service];
        }
        let mut named: Vec<_> = self
            .first_plans()
            .filter(|plan| plan.service.name == name_or_id)
            .collect();
        if named.iter().any(|plan| !plan.removed) {
            named.retain(|plan| !plan.removed);
        }
        named.sort_by_key(|plan| &plan.service.id);
        named.into_iter().map(|plan| &plan.service).collect()
    }

    /// Whether any service has this name or ID.
    pub fn has_service(&self, name_or_id: &str) -> bool {
        !self.services_named(name_or_id).is_empty()
    }

    /// The service that `spec.service` names. Never guesses, since namesakes can differ in provider and price.
    pub fn choose_service(&self, name_or_id: &str) -> Result<&Service, Condition> {
        match self.services_named(name_or_id).as_slice() {
            [] => Err(Condition::waiting(
                Reason::ServiceNotFound,
                "the broker does not offer the service",
            )),
            [only] => Ok(only),
            several => {
                let ids: Vec<_> = several
                    .iter()
                    .map(|service| with_hint(&service.id, &service.provider()))
                    .collect();
                let message = format!(
                    "several services are named {name_or_id:?}; set spec.service to the ID of one: {}",
                    text::list(&ids)
                );
                Err(Condition::stalled(Reason::AmbiguousService, message))
            }
        }
    }

    /// The plan of a service that `wanted` names, which may have been removed.
    pub fn choose_plan(&self, service_id: &str, wanted: Option<&str>) -> Result<&Plan, Condition> {
        let offered: Vec<_> = self
            .plans_of(service_id)
            .filter(|plan| plan.is_orderable())
            .collect();
        let Some(wanted) = wanted else {
            return only_plan(&offered);
        };
        if let Some(plan) = self.plan(service_id, wanted) {
            return Ok(plan);
        }
        let named: Vec<_> = offered.iter().filter(|plan| plan.name == wanted).collect();
        match named.as_slice() {
            [only] => Ok(only),
            [] => match self.plans_of(service_id).find(|plan| plan.name == wanted) {
                Some(not_orderable) => Ok(not_orderable),
                None => Err(plan_not_found(wanted, &offered)),
            },
            several => {
                let ids: Vec<_> = several
                    .iter()
                    .map(|plan| with_hint(&plan.id, &plan.description))
                    .collect();
                let message = format!(
                    "several plans are named {wanted:?}; set spec.plan to the ID of one: {}",
                    text::list(&ids)
                );
                Err(Condition::stalled(Reason::AmbiguousPlan, message))
            }
        }
    }
}

/// The plan of an instance that names none.
fn only_plan<'a>(offered: &[&'a Plan]) -> Result<&'a Plan, Condition> {
    match offered {
        [] => Err(Condition::waiting(
            Reason::PlanNotFound,
            "the service has no available plans",
        )),
        [only] => Ok(only),
        _ => {
            let names = nearest_names("", offered);
            let message = format!("the service has several plans; set spec.plan to one of {names}");
            Err(Condition::stalled(Reason::PlanRequired, message))
        }
    }
}

fn plan_not_found(wanted: &str, offered: &[&Plan]) -> Condition {
    let instead = if offered.is_empty() {
        "it has no available plans".into()
    } else {
        format!("available plans: {}", nearest_names(wanted, offered))
    };
    let message = format!("the service has no plan {wanted:?}; {instead}");
    Condition::waiting(Reason::PlanNotFound, message)
}

fn nearest_names(wanted: &str, plans: &[&Plan]) -> String {
    text::nearest(wanted, plans.iter().map(|plan| plan.name.as_str()))
}

/// An ID, with what tells it from its namesakes.
fn with_hint(id: &str, hint: &str) -> String {
    if hint.is_empty() {
        id.into()
    } else {
        format!("{id} ({})", text::fit(hint, 60))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Map, json};

    use super::*;
    use crate::{
        api::{Schemas, ServicePlanSpec},
        catalog::plan::Purpose,
        util::crd::Json,
    };

    #[test]
    fn a_name_that_two_share_is_never_guessed() {
        let catalog = |plans: &[(&str, &str, bool)]| {
            let plan = |(service, id, removed): &(&str, &str, bool)| {
                let service = Service {
                    id: (*service).into(),
                    name: "db".into(),
                    ..Default::default()
                };
                let spec = ServicePlanSpec {
                    service,
                    id: (*id).into(),
                    name: "small".into(),
                    removed: *removed,
                    ..Default::default()
                };
                Arc::new(ServicePlan::new(id, spec))
            };
            Catalog::new(plans.iter().map(plan).collect())
        };
        let twins = catalog(&[("a", "1", false), ("a", "2", false), ("b", "3", false)]);
        assert!(
            twins
                .choose_service("db")
                .unwrap_err()
                .message
                .ends_with("ID of one: a, b")
        );
        assert!(
            twins
                .choose_plan("a", Some("small"))
                .err()
                .unwrap()
                .message
                .ends_with("one: 1, 2")
        );
        assert_eq!(
            [
                &twins.choose_service("b").unwrap().id,
                &twins.choose_plan("a", Some("2")).unwrap().id
            ],
            ["b", "2"]
        );
        let successors = catalog(&[("a", "1", true), ("b", "2", true), ("b", "3", false)]);
        assert_eq!(successors.choose_service("db").unwrap().id, "b");
        assert_eq!(successors.choose_plan("b", Some("small")).unwrap().id, "3");
    }

    #[test]
    fn schemas_that_loop_or_run_deep_do_not_overflow_the_stack() {
        let link = |n: usize| {
            (
                n.to_string(),
                if n < 1800 {
                    json!({"$ref": format!("#/d/{}", n + 1)})
                } else {
                    json!({"required": ["a"]})
                },
            )
        };
        let chain =
            json!({"$ref": "#/d/0", "d": (0..=1800).map(link).collect::<serde_json::Map<_, _>>()});
        for (schema, faults) in [
            (json!({"$ref": "#"}), 0),
            (json!({"allOf": [{"$ref": "#"}], "required": ["a"]}), 1),
            (chain, 1),
        ] {
            let schemas = Schemas {
                create: Some(Json::new(&schema)),
                ..Schemas::default()
            };
            let catalog = Catalog::new(vec![Arc::new(ServicePlan::new(
                "plan",
                ServicePlanSpec {
                    schemas,
                    ..Default::default()
                },
            ))]);
            assert_eq!(
                catalog.plans[0]
                    .faults_as_sent(Purpose::Create, None, Map::new())
                    .len()
                    .min(1),
                faults
            );
        }
    }
}
