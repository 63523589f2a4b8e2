//! The command line: the verbs, each with the options that its file in `commands` defines.

use clap::{Parser, Subcommand};

use super::{
    commands::{
        action, bind, catalog, completion, cost, explain, migrate, provision, tree, validate,
    },
    flags::{Global, WriteFlags},
    kind::Named,
    write::{change::Target, delete::Removal},
};

/// Browse, order and diagnose brokered services.
#[derive(Parser)]
#[command(name = "kubectl-osb", bin_name = "kubectl osb", version)]
pub struct Arguments {
    #[command(flatten)]
    pub global: Global,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// List what this namespace can order, with costs
    Catalog(catalog::Options),
    /// Describe a plan and its parameters
    Explain(explain::Options),
    /// Order a service
    Provision(provision::Options),
    /// Get credentials for an instance, in a Secret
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
        /// Do not ask
        #[arg(short, long)]
        yes: bool,
    },
    /// Resume a suspended instance
    Resume(Target),
    /// Try a failed request again now, or read a broker's catalog again
    Retry {
        /// A broker, instance, binding or action, such as instance/orders-db
        #[arg(value_name = "KIND/NAME")]
        object: Named,
        #[command(flatten)]
        writing: WriteFlags,
    },
    /// Run an operation on an instance, once
    Action(action::Options),
    /// Show brokers, instances, bindings and Secrets with their health
    Tree(tree::Options),
    /// Find the root cause of a problem, and the command that mends it
    Why {
        /// A broker, instance, binding, action or secret, such as binding/shop
        #[arg(value_name = "KIND/NAME")]
        object: Named,
    },
    /// Show what instances cost per month, and what they have used
    Cost(cost::Options),
    /// Check manifests against the catalog
    Validate(validate::Options),
    /// Take over from Kubernetes Service Catalog
    Migrate(migrate::Options),
    /// Print a completion script
    Completion { shell: completion::Shell },
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::cli::{commands::completion::Wanted, kind::Kind};

    #[test]
    fn no_flags_clash() {
        Arguments::command().debug_assert();
    }

    #[test]
    fn the_values_of_flags_are_not_arguments() {
        let after = |line: &str| {
            completion::wanted(
                Arguments::command(),
                &line.split(' ').map(Into::into).collect::<Vec<_>>(),
                "",
            )
        };
        assert_eq!(after("provision -n shop --dry-run db"), Wanted::Plans);
        assert_eq!(after("-n unbind bind"), Wanted::Names(Kind::Instance));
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
