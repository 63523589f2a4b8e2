//! The sum of several estimates.

use rust_decimal::Decimal;

use super::{
    estimate::{Certainty, Estimate},
    price::Amounts,
};

/// A sum for each currency, and how many instances it says too little about.
#[derive(Default)]
pub struct Total {
    pub monthly: Amounts,
    pub instances: u32,
    pub unknown: u32,
    pub partial: u32,
    /// These are in the sum of each currency that their price is given in.
    pub in_several_currencies: u32,
}

impl Total {
    /// Adds `count` instances that each cost `estimate`.
    pub fn add(&mut self, estimate: &Estimate, count: u32) {
        for (currency, amount) in &estimate.monthly {
            let sum = self.monthly.entry(currency.clone()).or_default();
            *sum = sum.saturating_add(amount.saturating_mul(Decimal::from(count)));
        }
        self.instances += count;
        match estimate.certainty {
            Certainty::Unknown => self.unknown += count,
            Certainty::Partial => self.partial += count,
            Certainty::Free | Certainty::Complete => {}
        }
        if estimate.are_alternatives {
            self.in_several_currencies += count;
        }
    }
}
