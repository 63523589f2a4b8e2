//! Making outside text fit to show: no secrets, no control characters, a bounded length.

mod format;
mod redactor;

pub use self::{
    format::{fit, is_unprintable, list, missing_key, nearest, percent_encode, slug, with_causes},
    redactor::Redactor,
};
