//! `action`: creates a ServiceAction.

use anyhow::{Result, bail};
use serde_json::{Value, json};

use crate::{
    cli::{
        checks::shape,
        flags::{DryRun, Format, Global, WriteFlags},
        kind::Kind,
        naming::ObjectWords,
        object::Object,
        session::Session,
        terminal,
        write::{create, parameters::ParameterFlags},
    },
    protocol::action::Action,
    util::text,
};

/// The options of `action`.
#[derive(clap::Args)]
pub struct Options {
    /// The ServiceInstance to act on, also as instance/NAME, instance NAME or NAMESPACE/NAME
    instance: String,
    /// The action, which is a field of a ServiceAction's spec: for example renew, pull, set-end-date or report=team
    action: String,
    #[arg(value_name = "ACTION", hide = true)]
    third_word: Option<String>,
    /// The name of the new ServiceAction [default: made from the instance and the action]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    parameters: ParameterFlags,
    /// Do not ask for confirmation
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    writing: WriteFlags,
}

pub async fn run(global: &Global, mut options: Options) -> Result<()> {
    // With three words, the first two name the instance.
    let words = ObjectWords {
        first: options.instance,
        second: options
            .third_word
            .take()
            .map(|action| std::mem::replace(&mut options.action, action)),
    };
    let instance = words.read(Some(Kind::Instance))?;
    let global = &instance.scope(global)?;
    options.instance = instance.name;
    let (field, spec) = action_spec(&options)?;
    let name = match &options.name {
        Some(name) => name.clone(),
        None => fresh_name(&options.instance, field),
    };
    let manifest = create::manifest(global, Kind::Action, &name, spec)?;
    let session = if options.writing.dry_run == DryRun::Client {
        None
    } else {
        Some(Session::open_in_namespace(global).await?)
    };
    if let Some(session) = &session {
        let instance = session.existing(Kind::Instance, &options.instance).await?;
        let action: Action = serde_json::from_value(manifest["spec"].clone())?;
        let is_harmless = action.only_reads() || action.pull.is_some();
        if options.writing.is_real() && !options.yes && !is_harmless {
            terminal::confirm(&format!(
                "Run {field} on instance {}? This may cost money or destroy data.",
                instance.key
            ))?;
        }
    }
    let object = Object::new(Kind::Action, manifest);
    let done = create::create(global, session.as_ref(), &options.writing, object).await?;
    if let Some(result) = done.value.pointer("/status/result")
        && *result != json!({})
        && global.structured().is_none()
    {
        terminal::show(Format::Yaml, result)?;
    }
    Ok(())
}

fn fresh_name(instance: &str, action: &str) -> String {
    let stem = text::slug(&format!("{instance}-{action}"), 200);
    format!("{stem}-{:05x}", fastrand::u32(..1 << 20))
}

fn action_spec(options: &Options) -> Result<(&'static str, Value)> {
    let (word, choice) = options
        .action
        .split_once('=')
        .unwrap_or((&options.action, ""));
    let Some((field, schema)) = shape::action_fields()
        .find(|(field, _)| field.eq_ignore_ascii_case(&word.replace('-', "")))
    else {
        let fields: Vec<_> = shape::action_fields()
            .map(|(field, _)| field.as_str())
            .collect();
        bail!(
            "there is no action {word:?}; choose one of {}",
            fields.join(", ")
        );
    };
    let settings = match (schema.get("enum"), choice) {
        (Some(choices), "") => bail!("write {word}=NAME, with one of {choices}"),
        (Some(_), choice) => json!(choice),
        (None, "") => options.parameters.read(schema)?,
        (None, _) => bail!("{word} takes its settings as --param KEY=VALUE"),
    };
    Ok((
        field,
        json!({"instanceRef": {"name": options.instance}, field: settings}),
    ))
}
