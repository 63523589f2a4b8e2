//! What a plan costs in a month. An unknown price is never zero, and currencies are never added together.

mod estimate;
mod price;
mod total;
mod unit;

pub use self::{
    estimate::{Certainty, Estimate, Pricing},
    price::{decimal, has_price},
    total::Total,
};
