//! One plan: whether it can be ordered, and whether parameters fit its schemas.

use std::sync::{Arc, OnceLock};

use serde_json::{Map, Value, json};

use super::{
    cost::Pricing,
    schema::{Schema, implied_update_schema},
};
use crate::{
    api::{Condition, Reason, ServicePlan, ServicePlanSpec},
    util::crd::Json,
};

/// The request that parameters are for. A plan has a schema for each.
#[derive(Clone, Copy)]
pub enum Purpose {
    Create,
    Update,
    Bind,
}

/// A ServicePlan with its schemas, each compiled when it is first needed. It dereferences to the plan's spec.
pub struct Plan {
    pub object: Arc<ServicePlan>,
    validators: [OnceLock<Option<Box<Schema>>>; 3],
    pricing: OnceLock<Box<Pricing>>,
}

impl std::ops::Deref for Plan {
    type Target = ServicePlanSpec;

    fn deref(&self) -> &ServicePlanSpec {
        &self.object.spec
    }
}

impl Plan {
    pub(super) fn new(object: Arc<ServicePlan>) -> Self {
        Self {
            object,
            validators: Default::default(),
            pricing: OnceLock::new(),
        }
    }

    pub fn pricing(&self) -> &Pricing {
        self.pricing
            .get_or_init(|| Box::new(Pricing::of(&self.object)))
    }

    /// The schema as the broker published it.
    pub fn schema(&self, purpose: Purpose) -> Option<&Json> {
        match purpose {
            Purpose::Create => self.schemas.create.as_ref(),
            Purpose::Update => self.schemas.update.as_ref(),
            Purpose::Bind => self.schemas.bind.as_ref(),
        }
    }

    /// The schema to check parameters against. For an update, the create schema may imply one.
    pub fn compiled(&self, purpose: Purpose) -> Option<&Schema> {
        self.validators[purpose as usize]
            .get_or_init(|| self.compile(purpose).map(Box::new))
            .as_deref()
    }

    fn compile(&self, purpose: Purpose) -> Option<Schema> {
        let schema = match (self.schema(purpose), purpose) {
            (Some(schema), _) => schema.parse().ok()?,
            (None, Purpose::Update) => {
                let create = self.schema(Purpose::Create)?.parse().ok()?;
                implied_update_schema(&create)?
            }
            (None, _) => return None,
        };
        Schema::compile(&schema).ok()
    }

    /// Each fault's JSON Pointer and cause. Values are left out, since they may be secret.
    /// `added` is what the protocol adds to the parameters. A broker expects those keys even if its schema lacks them.
    pub fn faults_as_sent(
        &self,
        purpose: Purpose,
        parameters: Option<&Value>,
        added: Map<String, Value>,
    ) -> Vec<(String, String)> {
        let Some(schema) = self.compiled(purpose) else {
            return Vec::new();
        };
        let mut sent = parameters
            .and_then(Value::as_object)
            .cloned()
            .unwrap_or_default();
        for (key, value) in added {
            let alone = json!({&key: value});
            if !schema.faults(&alone).iter().any(|fault| fault.unexpected) {
                sent.entry(key).or_insert(value);
            }
        }
        schema
            .faults(&sent.into())
            .into_iter()
            .map(|fault| (fault.pointer, fault.cause))
            .collect()
    }

    /// Fails if no instance may be ordered on this plan, or changed to it.
    pub fn check_orderable(&self) -> Result<(), Condition> {
        if self.suspension {
            return Err(Condition::stalled(
                Reason::PlanNotOrderable,
                format!(
                    "plan {} is only for suspended instances and cannot be ordered. Choose another plan; to suspend an instance, set spec.state: Suspended",
                    self.name
                ),
            ));
        }
        if self.removed {
            return Err(Condition::waiting(
                Reason::PlanRemoved,
                format!(
                    "plan {} is no longer in the catalog. Choose another plan, or wait until the broker offers it again",
                    self.name
                ),
            ));
        }
        Ok(())
    }
}
