//! The command line: the verbs, each with the options that its file in `commands` defines.

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::{
    commands::{
        action, bind, catalog, completion, cost, explain, migrate, provision, tree, update,
        validate, version,
    },
    examples,
    flags::Global,
    naming::ObjectWords,
    write::{change::Target, delete::Removal},
};

/// Order services, such as databases, from service brokers, and manage them.
#[derive(Parser)]
#[command(name = "kubectl-osb", bin_name = "kubectl osb", version)]
pub struct Arguments {
    #[command(flatten)]
    pub global: Global,
    #[command(subcommand)]
    pub command: Command,
}

impl Arguments {
    /// The whole command line, with the examples.
    pub fn definition() -> clap::Command {
        Self::command()
            .mut_subcommands(examples::add_to)
            .after_help("For examples, add --help to any command.")
    }

    /// Exits after `--help`, and on a mistake.
    pub fn from_process() -> Self {
        Self::from_arg_matches(&Self::definition().get_matches())
            .unwrap_or_else(|error| error.exit())
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// List what this namespace can order, with costs
    Catalog(catalog::Options),
    /// Describe a plan and its parameters
    Explain(explain::Options),
    /// Order a new instance of a service
    Provision(provision::Options),
    /// Change an instance's plan or parameters
    Update(update::Options),
    /// Get credentials for an instance, and put them in a Secret
    Bind(bind::Options),
    /// Revoke a binding's credentials and delete its Secret
    Unbind(Removal),
    /// Destroy an instance and its data
    Deprovision(Removal),
    /// Replace a binding's credentials
    Rotate(Target),
    /// Suspend an instance
    Suspend {
        #[command(flatten)]
        target: Target,
        /// Do not ask for confirmation
        #[arg(short, long)]
        yes: bool,
    },
    /// Resume a suspended instance
    Resume(Target),
    /// Retry a failed request now, or have a broker's catalog read again
    ///
    /// For an instance with the reason FailureHeld, the operator deletes the failed instance at the broker and orders
    /// again.
    #[command(override_usage = "kubectl osb retry [OPTIONS] (KIND/NAME | KIND NAME)")]
    Retry(Target),
    /// Run an operation on an instance, once
    Action(action::Options),
    /// Show brokers, instances, bindings and Secrets with their health
    Tree(tree::Options),
    /// Explain why an object is not ready, and print the command that fixes it
    ///
    /// KIND is broker, instance, binding, action or secret.
    #[command(override_usage = "kubectl osb why [OPTIONS] (KIND/NAME | KIND NAME)")]
    Why(ObjectWords),
    /// Show what instances cost per month, and what they have used
    Cost(cost::Options),
    /// Check manifests against the catalog
    Validate(validate::Options),
    /// Take over from Kubernetes Service Catalog
    Migrate(migrate::Options),
    /// Show the versions of the plugin and the operator
    Version(version::Options),
    /// Print a script for shell completion
    Completion {
        /// What the script is for
        shell: completion::Shell,
    },
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::{commands::completion::Wanted, kind::Kind};

    #[test]
    fn no_flags_clash() {
        Arguments::definition().debug_assert();
    }

    #[test]
    fn every_verb_has_examples_that_parse() {
        for verb in Arguments::definition().get_subcommands() {
            let help = verb.clone().render_long_help().to_string();
            let (_, examples) = help.split_once("Examples:").unwrap();
            let lines: Vec<_> = examples
                .lines()
                .filter_map(|line| line.strip_prefix("  kubectl "))
                .collect();
            assert!(!lines.is_empty(), "{verb} has no example");
            for line in lines {
                let parsed = Arguments::try_parse_from(line.replace('\'', "").split(' '));
                assert_eq!(parsed.err().map(|error| error.to_string()), None, "{line}");
            }
        }
    }

    #[test]
    fn the_values_of_flags_are_not_arguments() {
        let after = |line: &str| {
            completion::wanted(
                Arguments::definition(),
                &line.split(' ').map(Into::into).collect::<Vec<_>>(),
                "",
            )
        };
        assert_eq!(after("provision -n shop --dry-run db"), Wanted::Plans);
        assert_eq!(after("-n unbind bind"), Wanted::Names(Kind::Instance));
        assert_eq!(after("why --as ann broker"), Wanted::Names(Kind::Broker));
        assert_eq!(after("unbind binding"), Wanted::Names(Kind::Binding));
        assert_eq!(after("action instance db"), after("action db"));
        assert_eq!(
            after("update instance db --plan"),
            Wanted::PlansOf("db".into())
        );
        assert_eq!(after("validate -f"), Wanted::Files);
        assert_eq!(
            after("tree -o"),
            Wanted::Words(vec![
                "json".into(),
                "yaml".into(),
                "wide".into(),
                "csv".into()
            ])
        );
    }
}
