//! A file or a folder for each verb. No verb uses another.

pub mod action;
pub mod bind;
pub mod catalog;
pub mod completion;
pub mod cost;
pub mod deprovision;
pub mod explain;
pub mod migrate;
pub mod provision;
pub mod resume;
pub mod retry;
pub mod rotate;
pub mod suspend;
pub mod tree;
pub mod unbind;
pub mod update;
pub mod validate;
pub mod version;
pub mod why;
