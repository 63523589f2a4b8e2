//! The ServiceBroker that replaces an old broker.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::{inventory::Inventory, legacy, migration::Move, obstacles};
use crate::{
    api::{Adoption, Key},
    cli::{
        json::{list_at, text_at},
        kind::Kind,
    },
    util::duration::Period,
};

/// What Service Catalog's last release speaks.
const OSB_VERSION: &str = "2.14";
/// What the CRD allows.
const MAX_INCLUDES: usize = 1000;

/// The new broker's name. A cluster-wide broker goes to the operator's namespace.
pub fn key_for(inventory: &Inventory, old: &Key) -> Key {
    Key::new(
        if old.namespace.is_empty() {
            &inventory.operator_namespace
        } else {
            &old.namespace
        },
        &old.name,
    )
}

/// The move, and the copy of its login Secret if one must be made.
pub fn translate<'a>(
    inventory: &Inventory,
    key: &Key,
    old: &'a Value,
) -> Result<(Move<'a>, Option<Value>), String> {
    let target = key_for(inventory, key);
    let url = text_at(old, "/spec/url");
    if legacy::is_deleting(old) {
        return Err(format!("it is being deleted; {}", obstacles::LET_FINISH));
    }
    if !key.namespace.is_empty()
        && target == key_for(inventory, &Key::new("", &key.name))
        && inventory.brokers.contains_key(&Key::new("", &key.name))
    {
        return Err(format!(
            "the ClusterServiceBroker of the same name needs the name {target}. Create a ServiceBroker with another name for this one, and adopt its instances by hand"
        ));
    }
    if let Some(existing) = inventory.new_brokers.get(&target) {
        return if legacy::url(existing) == legacy::url(old) {
            Ok((Move::finishing(Kind::Broker, old, existing), None))
        } else {
            Err(format!(
                "the operator already has a ServiceBroker {target} with another URL. If both are the same broker, set the old one's spec.url to the new one's. If not, create a ServiceBroker with another name, and adopt the instances by hand"
            ))
        };
    }
    let version = inventory
        .controllers
        .iter()
        .find_map(|controller| controller.flag("osb-api-preferred-version"));
    let mut spec = json!({"url": url, "osbVersion": version.unwrap_or(OSB_VERSION)});
    let mut remarks = Vec::new();
    if key.namespace.is_empty() {
        spec["allowedNamespaces"] = json!({"from": "All"});
    }
    if url.starts_with("http://") {
        spec["allowInsecureHTTP"] = json!(true);
    }
    if let Some(encoded) = old["spec"]["caBundle"]
        .as_str()
        .filter(|encoded| !encoded.is_empty())
    {
        let pem = BASE64_STANDARD
            .decode(encoded)
            .ok()
            .and_then(|bytes| String::from_utf8(bytes).ok());
        spec["tls"]["caBundle"] =
            json!(pem.ok_or("its spec.caBundle is not a PEM certificate; fix it")?);
    }
    if old["spec"]["insecureSkipTLSVerify"] == true {
        remarks.push(
            "insecureSkipTLSVerify is dropped, because the operator always verifies certificates. If this broker uses a private CA, set spec.tls on the new ServiceBroker"
                .into(),
        );
    }
    translate_catalog(inventory, key, old, &mut spec, &mut remarks)?;
    let mut copy = None;
    if let Some((scheme, login)) = legacy::login_of(old) {
        let secret = inventory
            .secrets
            .get(&login)
            .ok_or_else(|| format!("its login Secret {login} does not exist; create it again"))?;
        let mut name = login.name.clone();
        if login.namespace != target.namespace {
            let copy_key = inventory.login_copy(key);
            copy = copy_login(inventory, scheme, secret, &copy_key)?;
            remarks.push(format!(
                "its login is copied from Secret {login} to Secret {copy_key}. From now on, update the copy when the login changes"
            ));
            name = copy_key.name;
        }
        spec["auth"][scheme]["secretName"] = json!(name);
    }
    Ok((
        Move {
            remarks,
            ..Move::new(Kind::Broker, old, &target, spec)
        },
        copy,
    ))
}

/// Sets how often the catalog is read, and which of its plans are taken.
fn translate_catalog(
    inventory: &Inventory,
    key: &Key,
    old: &Value,
    spec: &mut Value,
    remarks: &mut Vec<String>,
) -> Result<(), String> {
    let target = key_for(inventory, key);
    let interval = text_at(old, "/spec/relistDuration")
        .parse::<Period>()
        .ok()
        .filter(|period| !period.0.is_zero());
    if old["spec"]["relistBehavior"] == "Manual" {
        remarks
            .push("Service Catalog read its catalog only on request; the operator reads it every 15 minutes".into());
    } else if let Some(interval) = interval {
        spec["catalog"]["refreshInterval"] = json!(interval);
    }
    if ["serviceClass", "servicePlan"]
        .iter()
        .any(|kind| !list_at(old, &format!("/spec/catalogRestrictions/{kind}")).is_empty())
    {
        match allowed_plans(inventory, key) {
            names if names.is_empty() => spec["catalog"]["exclude"] = json!(["*"]),
            names if names.len() > MAX_INCLUDES => {
                return Err(format!(
                    "its catalogRestrictions allow more than {MAX_INCLUDES} plans, which is too many to list. Create ServiceBroker {target} yourself, with globs in spec.catalog.include, then run migrate again"
                ));
            }
            names => spec["catalog"]["include"] = json!(names),
        }
        remarks
            .push("its catalogRestrictions become a list of the plans that they allow today. To offer a plan that the broker adds later, add it to spec.catalog.include".into());
    }
    Ok(())
}

/// The plans that passed the broker's restrictions.
fn allowed_plans(inventory: &Inventory, broker: &Key) -> Vec<String> {
    let name = |plan: &Value| {
        let class = inventory
            .classes
            .get(&legacy::class_of(plan))
            .filter(|class| legacy::broker_of(class) == *broker)?;
        (!legacy::is_removed(class) && !legacy::is_removed(plan))
            .then(|| format!("{}/{}", legacy::name(class), legacy::name(plan)))
    };
    let mut names: Vec<_> = inventory.plans.values().filter_map(name).collect();
    names.sort();
    names
}

fn copy_login(
    inventory: &Inventory,
    scheme: &str,
    secret: &Value,
    target: &Key,
) -> Result<Option<Value>, String> {
    let keys: &[_] = if scheme == "basic" {
        &["username", "password"]
    } else {
        &["token"]
    };
    let data: Value = keys
        .iter()
        .filter_map(|key| Some((*key, secret["data"].get(key)?.clone())))
        .collect();
    let metadata = json!({"name": target.name, "namespace": target.namespace});
    match inventory.secrets.get(target) {
        None => Ok(Some(
            json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data}),
        )),
        Some(existing) if existing["data"] == data => Ok(None),
        Some(_) => Err(format!(
            "migrate copies its login to Secret {target}, which already exists with other data. Create the new ServiceBroker yourself, with the same name and URL and a login Secret of your choice, then run migrate again"
        )),
    }
}

/// Adds IDs to the entry of their namespace and context. The first entry that lists an ID decides its context.
pub fn grant(adoptions: &mut Vec<Adoption>, wanted: Adoption) {
    let is_same =
        |entry: &Adoption| entry.namespace == wanted.namespace && entry.context == wanted.context;
    let first_of_namespace = adoptions
        .iter_mut()
        .find(|entry| entry.namespace == wanted.namespace);
    match first_of_namespace
        .filter(|entry| is_same(entry))
        .map(|entry| &mut entry.ids)
    {
        Some(Some(ids)) => {
            ids.extend(wanted.ids.into_iter().flatten());
            ids.sort();
            ids.dedup();
        }
        Some(None) => {}
        None => adoptions.insert(0, wanted),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grant_comes_before_an_open_entry_and_is_made_once() {
        let entry = |ids: Value| json!({"namespace": "shop", "ids": ids, "context": {"clusterID": "c", "spaceGUID": "s"}});
        let mut adoptions = serde_json::from_value(json!([{"namespace": "shop"}])).unwrap();
        for ids in [json!(["a"]), json!(["b", "a"])] {
            grant(&mut adoptions, serde_json::from_value(entry(ids)).unwrap());
        }
        assert_eq!(
            json!(adoptions),
            json!([entry(json!(["a", "b"])), {"namespace": "shop"}])
        );
    }
}
