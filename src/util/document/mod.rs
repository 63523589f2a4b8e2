//! Reads JSON and YAML as people save them. Numbers stay digit for digit, and errors never quote the input.

mod api_object;
mod file;
mod json;
mod output;
mod pitfalls;
mod yaml;

pub use self::{
    api_object::api_object,
    file::{decode, documents, object, object_with_doubt, typed_json},
    json::{MAX_DEPTH, is_storable, json, repeated_key, without_bom},
    output::to_yaml,
    pitfalls::Doubt,
    yaml::Document,
};
