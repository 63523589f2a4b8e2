//! Plain data and text handling that every layer shares. Nothing here does I/O.

pub mod crd;
pub mod digest;
pub mod document;
pub mod duration;
pub mod shared_values;
pub mod stack;
pub mod text;
