//! The globs on `service/plan` names that a broker's spec uses to select plans.

use wildmatch::WildMatch;

/// A list of globs, with `*` and `?`.
pub struct PlanGlobs(Vec<WildMatch>);

impl PlanGlobs {
    pub fn new(patterns: &[String]) -> Self {
        Self(patterns.iter().map(|glob| WildMatch::new(glob)).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any of them matches the plan.
    pub fn matches(&self, service_name: &str, plan_name: &str) -> bool {
        let path = format!("{service_name}/{plan_name}");
        self.0.iter().any(|glob| glob.matches(&path))
    }
}
