//! From a broker's answer to the data of a binding's Secret. Nothing here does I/O.

mod answer;
mod missing_names;
pub mod shape;
pub mod stored;
pub mod template;

pub use self::answer::Credentials;
