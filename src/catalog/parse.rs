//! Turns a catalog into plans. One odd entry is skipped with a warning, and never costs the others.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, value::RawValue};

use super::{
    cost,
    defaults::Defaults,
    entry::{Entry, MAX_DESCRIPTION_BYTES, storable},
    globs::PlanGlobs,
    schema::Schema,
};
use crate::{
    api::{CLOSED_PLAN, Schemas, Service, ServiceBroker, ServicePlanSpec},
    util::{crd::Json, digest, document, text},
};

const MAX_PLANS: usize = 20_000;

/// What a broker's status says of its catalog.
#[derive(Clone, Default, PartialEq)]
pub struct Summary {
    /// How many plans are on offer.
    pub offered: u32,
    pub warnings: Vec<String>,
}

/// The name of a plan's ServicePlan: readable words, and a digest of the IDs that keeps namesakes apart.
pub fn object_name(plan: &ServicePlanSpec) -> String {
    let words = [
        text::slug(&plan.broker, 60),
        text::slug(&plan.service.name, 60),
        text::slug(&plan.name, 60),
    ];
    let digest = digest::short([&plan.broker, &plan.service.id, &plan.id]);
    text::slug(&format!("{}-{digest:.10}", words.join("-")), 253)
}

/// Collects the plans and the warnings of one catalog.
struct Reader<'a> {
    broker: &'a ServiceBroker,
    can_fetch: bool,
    has_maintenance: bool,
    has_predecessors: bool,
    suspension_plan: Option<&'a str>,
    include: PlanGlobs,
    exclude: PlanGlobs,
    defaults: Defaults<'a>,
    /// Many plans share a schema, and compiling one is the costly part.
    compile_errors: HashMap<String, Option<String>>,
    /// The service and plan IDs so far.
    seen: HashSet<(String, String)>,
    plans: Vec<ServicePlanSpec>,
    warnings: Vec<String>,
}

/// Reads a catalog's plans. Those that the filters leave out come back as removed.
///
/// The error completes "the catalog ...".
pub fn plans(
    body: &[u8],
    broker: &ServiceBroker,
) -> Result<(Vec<ServicePlanSpec>, Summary), String> {
    let catalog: Entry = serde_json::from_slice(document::without_bom(body)).map_err(|error| {
        format!(
            "is not a JSON object (line {}, column {})",
            error.line(),
            error.column()
        )
    })?;
    let services = catalog.list("services").ok_or("has no list of services")?;
    if nesting(body) > document::MAX_DEPTH {
        return Err(format!(
            "is nested more than {} levels deep",
            document::MAX_DEPTH
        ));
    }

    let filters = &broker.spec.catalog;
    let protocol = broker.spec.protocol();
    let mut reader = Reader {
        broker,
        can_fetch: protocol.can_fetch(),
        has_maintenance: protocol.osb_version().has_maintenance(),
        has_predecessors: protocol.osb_version().has_predecessors(),
        suspension_plan: protocol.suspension_plan(),
        include: PlanGlobs::new(&filters.include),
        exclude: PlanGlobs::new(&filters.exclude),
        defaults: Defaults::new(&broker.spec),
        compile_errors: HashMap::new(),
        seen: HashSet::new(),
        plans: Vec::new(),
        warnings: Vec::new(),
    };
    for (position, service) in services.into_iter().enumerate() {
        if let Err(cause) = reader.service(service) {
            reader.warn(&format!("service {}: {cause}", position + 1));
        }
        if reader.plans.len() > MAX_PLANS {
            return Err(format!("has more than {MAX_PLANS} plans"));
        }
    }
    let offered = reader.plans.iter().filter(|plan| !plan.removed).count();
    let summary = Summary {
        offered: u32::try_from(offered).unwrap_or(u32::MAX),
        warnings: reader.warnings,
    };
    Ok((reader.plans, summary))
}

/// The depth of text that is known to be JSON.
fn nesting(json: &[u8]) -> usize {
    let mut depth = 0usize;
    let mut deepest = 0;
    let mut in_string = false;
    let mut escaped = false;
    for byte in json {
        if escaped {
            escaped = false;
            continue;
        }
        match (byte, in_string) {
            (b'\\', true) => escaped = true,
            (b'"', _) => in_string = !in_string,
            (b'{' | b'[', false) => depth += 1,
            (b'}' | b']', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

impl Reader<'_> {
    fn warn(&mut self, warning: &str) {
        if self.warnings.len() < 100 {
            self.warnings.push(text::fit(warning, 400));
        }
    }

    fn service(&mut self, raw: &RawValue) -> Result<(), String> {
        let entry: Entry = serde_json::from_str(raw.get()).map_err(|_| "it is not an object")?;
        let can = |key| self.can_fetch && entry.get(key) == true;
        let mut warnings = Vec::new();
        let service = Service {
            id: entry.identifier("id")?,
            name: entry.identifier("name")?,
            description: entry.description(),
            tags: entry.words("tags"),
            requires: entry.words("requires"),
            instances_retrievable: can("instances_retrievable"),
            bindings_retrievable: can("bindings_retrievable"),
            metadata: entry.metadata(&mut warnings),
        };
        for warning in warnings {
            self.warn(&format!("{}: {warning}", service.name));
        }
        let plans = entry.list("plans").ok_or("it has no list of plans")?;
        for (position, plan) in plans.into_iter().take(MAX_PLANS + 1).enumerate() {
            match self.plan(&service, &entry, plan) {
                Ok(plan) => {
                    for warning in &plan.warnings {
                        self.warn(&format!("{}/{}: {warning}", service.name, plan.name));
                    }
                    self.plans.push(plan);
                }
                Err(cause) => {
                    self.warn(&format!("{}, plan {}: {cause}", service.name, position + 1));
                }
            }
        }
        Ok(())
    }

    fn plan(
        &mut self,
        service: &Service,
        service_entry: &Entry,
        raw: &RawValue,
    ) -> Result<ServicePlanSpec, String> {
        let entry: Entry = serde_json::from_str(raw.get()).map_err(|_| "it is not an object")?;
        let id = entry.identifier("id")?;
        let name = entry.identifier("name")?;
        if !self.seen.insert((service.id.clone(), id.clone())) {
            return Err("an earlier plan of this service has the same id".into());
        }
        let inherited = |key| match entry.get(key) {
            Value::Bool(own) => own,
            _ => service_entry.get(key) == true,
        };
        let suspension = self
            .suspension_plan
            .is_some_and(|wanted| wanted == id || wanted == name);
        let is_filtered_out = self.is_filtered_out(&service.name, &name);
        let removed = !suspension && (is_filtered_out || entry.get(CLOSED_PLAN) == true);
        let maintenance = if self.has_maintenance {
            entry.get("maintenance_info")
        } else {
            Value::Null
        };
        let mut warnings = Vec::new();
        let defaults = self
            .defaults
            .of_plan(&service.name, &name)
            .unwrap_or_else(|cause| {
                warnings.push(format!("new instances cannot be ordered, because {cause}"));
                None
            });
        let is_called_free = entry.get("free").as_bool();
        Ok(ServicePlanSpec {
            broker: self.broker.metadata.name.clone().unwrap_or_default(),
            service: service.clone(),
            description: entry.description(),
            // OSB's default for `free` is true, but brokers leave it out of plans that cost money.
            free: is_called_free == Some(true) && !cost::has_price(&entry.get("metadata")),
            free_unknown: Some(is_called_free.is_none()),
            bindable: inherited("bindable"),
            updatable: inherited("plan_updateable"),
            binding_rotatable: self.has_predecessors && inherited("binding_rotatable"),
            maximum_polling_duration: entry.polling_duration(),
            maintenance_version: maintenance["version"]
                .as_str()
                .filter(|version| (1..=256).contains(&version.len()))
                .map(str::to_owned),
            maintenance_description: maintenance["description"]
                .as_str()
                .map(|words| text::fit(words, MAX_DESCRIPTION_BYTES)),
            metadata: entry.metadata(&mut warnings),
            schemas: self.schemas(&entry, &mut warnings),
            id,
            name,
            removed,
            suspension,
            defaults,
            warnings,
        })
    }

    /// Whether the broker's `spec.catalog` leaves out the plan.
    fn is_filtered_out(&self, service: &str, plan: &str) -> bool {
        let is_included = self.include.is_empty() || self.include.matches(service, plan);
        !is_included || self.exclude.matches(service, plan)
    }

    /// A plan's schemas. One that cannot be used is left out with a warning.
    fn schemas(&mut self, plan: &Entry, warnings: &mut Vec<String>) -> Schemas {
        let all = match plan.value("schemas") {
            Ok(all) => all,
            Err(cause) => {
                warnings.push(format!(
                    "parameters are not checked, because schemas {cause}"
                ));
                return Schemas::default();
            }
        };
        let mut usable = |resource: &str, action: &str| match self
            .schema(&all[resource][action]["parameters"])
        {
            Ok(schema) => schema,
            Err(cause) => {
                warnings.push(format!(
                    "parameters are not checked, because the schema for {resource}.{action} {cause}"
                ));
                None
            }
        };
        Schemas {
            create: usable("service_instance", "create"),
            update: usable("service_instance", "update"),
            bind: usable("service_binding", "create"),
        }
    }

    /// One schema, if it can be stored and compiled.
    fn schema(&mut self, schema: &Value) -> Result<Option<Json>, String> {
        let Some(json) = storable(schema)? else {
            return Ok(None);
        };
        let error = self
            .compile_errors
            .entry(digest::short([json.text()]))
            .or_insert_with(|| Schema::compile(schema).err());
        match error {
            Some(cause) => Err(format!("is invalid ({cause})")),
            None => Ok(Some(json)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::api::ServiceBrokerSpec;

    fn parsed(version: &str, catalog: &Value) -> Result<(Vec<ServicePlanSpec>, Summary), String> {
        let spec = ServiceBrokerSpec {
            osb_version: Some(version.into()),
            ..Default::default()
        };
        plans(
            catalog.to_string().as_bytes(),
            &ServiceBroker::new("b", spec),
        )
    }

    #[test]
    fn a_plan_overrides_its_service_in_both_directions() {
        let plans = json!([{"id": "1", "name": "a", "bindable": false, "plan_updateable": true}, {"id": "2", "name": "b"}]);
        let (plans, _) = parsed(
            "2.17",
            &json!({"services": [{"id": "s", "name": "s", "bindable": true, "plans": plans}]}),
        )
        .unwrap();
        assert_eq!(
            plans
                .iter()
                .map(|plan| [plan.bindable, plan.updatable])
                .collect::<Vec<_>>(),
            [[false, true], [true, false]]
        );
    }

    #[test]
    fn a_plan_is_free_only_if_the_catalog_says_so_and_lists_no_price() {
        let costs = json!({"costs": [{"amount": {"usd": 1}, "unit": "HOUR"}]});
        let plans = json!([
            {"id": "1", "name": "a", "free": true},
            {"id": "2", "name": "b"},
            {"id": "3", "name": "c", "free": true, "metadata": costs},
        ]);
        let catalog = json!({"services": [{"id": "s", "name": "s", "plans": plans}]});
        let (plans, _) = parsed("2.17", &catalog).unwrap();
        let free: Vec<_> = plans.iter().map(|plan| plan.free).collect();
        assert_eq!(free, [true, false, false]);
    }

    #[test]
    fn features_newer_than_the_version_are_dropped() {
        let plan = json!({"id": "1", "name": "a", "binding_rotatable": true, "maintenance_info": {"version": "1.0.0"}});
        let catalog = json!({"services": [{"id": "s", "name": "s", "instances_retrievable": true, "plans": [plan]}]});
        let features = |version| {
            parsed(version, &catalog).unwrap().0.pop().map(|plan| {
                [
                    plan.service.instances_retrievable,
                    plan.maintenance_version.is_some(),
                    plan.binding_rotatable,
                ]
            })
        };
        assert_eq!(
            ["2.13", "2.14", "2.15", "2.17"].map(features),
            [
                [false; 3],
                [true, false, false],
                [true, true, false],
                [true; 3]
            ]
            .map(Some)
        );
    }

    #[test]
    fn odd_entries_are_skipped_with_a_warning() {
        let remote = json!({"service_instance": {"create": {"parameters": {"$ref": "http://127.0.0.1:1/schema"}}}});
        let plans = json!([5, {"id": "", "name": "a"}, {"id": "1", "name": "a", "schemas": remote, "metadata": 3}, {"id": "1", "name": "twin"}]);
        let (plans, summary) = parsed("2.17", &json!({"services": [null, {"id": "s", "name": "s", "plans": plans, "dashboard_client": {"secret": "hunter2"}}]})).unwrap();
        assert_eq!(
            (plans.len(), summary.warnings.len()),
            (1, 6),
            "{:?}",
            summary.warnings
        );
        assert!(plans[0].schemas.create.is_none() && !json!(plans).to_string().contains("hunter2"));
    }

    #[test]
    fn what_is_no_catalog_is_refused_whole() {
        let deep = (0..70).fold(json!(1), |inner, _| json!([inner]));
        for (catalog, cause) in [
            (json!([]), "not a JSON object"),
            (json!({}), "no list of services"),
            (json!({"services": [], "x": deep}), "64 levels"),
        ] {
            assert!(parsed("2.17", &catalog).err().unwrap().contains(cause));
        }
        assert!(parsed("2.17", &json!({"services": [], "x": "[[[\\\"".repeat(99)})).is_ok());
    }
}
