//! `bind`: creates a ServiceBinding.

use anyhow::{Result, anyhow, bail};
use serde_json::json;

use crate::{
    api::{Key, MergePolicy, Reference},
    catalog::Purpose,
    cli::{
        catalogs::Catalogs,
        failure::permitted,
        flags::{self, Global},
        kind::Kind,
        naming::ObjectWords,
        object::Object,
        session::Session,
        write::{create, order::OrderFlags},
    },
    credentials::template,
    util::duration::Period,
};

/// The options of `bind`.
#[derive(clap::Args)]
pub struct Options {
    /// The ServiceInstance to bind to, also as instance/NAME or instance NAME. The binding goes into your namespace
    #[arg(value_name = "[NAMESPACE/]INSTANCE")]
    instance: String,
    #[arg(value_name = "NAME", hide = true)]
    after_kind: Option<String>,
    /// The name of the new ServiceBinding [default: the instance's name]
    #[arg(long)]
    name: Option<String>,
    /// The name of the Secret [default: the binding's name]
    #[arg(long, value_name = "NAME")]
    secret: Option<String>,
    /// A key of the Secret and the template for its value, such as 'URL={{ credentials.uri }}'
    #[arg(long, value_name = "KEY=TEMPLATE", value_parser = flags::pair::<'='>)]
    template: Vec<(String, String)>,
    /// Whether the keys from --template replace the default keys, or are added to them [default: Replace]
    #[arg(long, value_name = "POLICY", value_parser = ["Replace", "Merge"], ignore_case = true)]
    merge_policy: Option<String>,
    /// Replace the credentials when they are this old
    #[arg(long, value_name = "DURATION")]
    rotate_every: Option<Period>,
    #[command(flatten)]
    common: OrderFlags,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let session = options.common.session(global).await?;
    let instance = instance_reference(&options, session.as_ref()).await?;
    let known = match &session {
        Some(session) if options.common.validate => bound_to(session, &instance, &options).await?,
        _ => None,
    };
    let plan = known
        .as_ref()
        .and_then(|(instance, catalogs)| catalogs.plan_of(instance));
    if let Some(plan) = plan.filter(|plan| !plan.bindable) {
        bail!(
            "plan {}/{} cannot be bound, because the broker gives no credentials for it",
            plan.service.name,
            plan.name
        );
    }
    let mut spec = json!({"instanceRef": instance});
    if let Some(name) = &options.secret {
        spec["secret"]["name"] = json!(name);
    }
    for (key, source) in &options.template {
        template::check(&[(key.clone(), source.clone())].into()).map_err(|cause| anyhow!(cause))?;
        spec["secret"]["template"][key] = json!(source);
    }
    if let Some(policy) = &options.merge_policy {
        let merges = policy.eq_ignore_ascii_case("Merge");
        spec["secret"]["mergePolicy"] = json!(if merges {
            MergePolicy::Merge
        } else {
            MergePolicy::Replace
        });
    }
    if let Some(every) = options.rotate_every {
        spec["rotation"] = json!({"every": every});
    }
    options.common.fill(
        &mut spec,
        plan,
        known.as_ref().map(|(_, catalogs)| catalogs),
        Purpose::Bind,
    )?;
    let name = options.name.as_ref().unwrap_or(&instance.name);
    let object = Object::new(
        Kind::Binding,
        create::manifest(global, Kind::Binding, name, spec)?,
    );
    create::create(global, session.as_ref(), &options.common.writing, object).await?;
    Ok(())
}

/// Here a first part is a namespace, unless it spells the kind ServiceInstance and no such namespace has the instance.
async fn instance_reference(options: &Options, session: Option<&Session>) -> Result<Reference> {
    if options.after_kind.is_none()
        && let Ok(reference) = flags::reference(&options.instance)
    {
        let namespace = reference.namespace.as_deref().unwrap_or_default();
        if Kind::parse(namespace) != Some(Kind::Instance) {
            return Ok(reference);
        }
        let key = Key::new(namespace, &reference.name);
        if let Some(session) = session
            && let Ok(Some(_)) = permitted(session.object(Kind::Instance, &key).await)?
        {
            return Ok(reference);
        }
    }
    let words = ObjectWords {
        first: options.instance.clone(),
        second: options.after_kind.clone(),
    };
    let named = words.read(Some(Kind::Instance))?;
    Ok(Reference {
        name: named.name,
        namespace: named.namespace,
    })
}

/// The instance, if it can be seen, and the plans that it may be on.
async fn bound_to(
    session: &Session,
    instance: &Reference,
    options: &Options,
) -> Result<Option<(Object, Catalogs)>> {
    let Reference { namespace, name } = instance;
    let key = Key::new(namespace.as_deref().unwrap_or(&session.namespace), name);
    let instance = match permitted(session.object(Kind::Instance, &key).await)? {
        Ok(Some(instance)) => instance,
        Ok(None) if options.common.writing.is_real() => {
            let cause = if session.lacks_namespace(&key.namespace).await? {
                format!("namespace {} does not exist", key.namespace)
            } else {
                format!("there is no ServiceInstance {key}")
            };
            bail!(
                "{cause}; check the name, or provision the instance first. With --validate=false, the binding is created and waits for it"
            )
        }
        // The instance's manifest may be on its way to the same commit.
        Ok(None) => {
            session.warn_if_missing(&key.namespace).await?;
            return Ok(None);
        }
        Err(_) => return Ok(None),
    };
    let broker = instance.broker().unwrap_or(key);
    let catalogs = Catalogs::load(session, &session.namespace, &[&broker.namespace]).await?;
    Ok(Some((instance, catalogs)))
}
