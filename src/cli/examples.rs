//! The examples at the end of each verb's `--help`.

/// The verb, what the example does, and the verb's arguments.
#[rustfmt::skip]
const EXAMPLES: &[(&str, &str, &str)] = &[
    ("catalog", "List the plans that this namespace can order", ""),
    ("catalog", "Search for a word, and show the IDs too", "postgres -o wide"),
    ("explain", "Compare the plans of a service", "postgres"),
    ("explain", "Show the parameters that a plan accepts", "postgres/small"),
    ("cost", "Estimate the monthly cost of this namespace's instances", ""),
    ("cost", "Export the costs of all namespaces for a spreadsheet", "-A -o csv"),
    ("provision", "Order a database, and wait until it is ready", "orders-db postgres/small -p version=17 --wait"),
    ("provision", "Print a manifest to commit, and order nothing", "orders-db postgres/small --dry-run -o yaml"),
    ("update", "Move an instance to another plan, and wait for the broker", "orders-db --plan large --wait"),
    ("update", "Change one parameter, and keep the others", "orders-db -p backup.days=14"),
    ("update", "Print the changed manifest, and change nothing", "orders-db --unset backup --dry-run -o yaml"),
    ("bind", "Put credentials for an instance into the Secret orders-db", "orders-db --wait"),
    ("bind", "Add a key of your own to the default ones", "orders-db --template 'URL={{credentials.uri}}' --merge-policy Merge"),
    ("bind", "Bind to an instance that another namespace shares", "data/orders-db --name orders --rotate-every 30d"),
    ("unbind", "Revoke a binding's credentials, and delete its Secret", "orders-db"),
    ("unbind", "Do that in namespace shop, without being asked to confirm", "binding orders-db -n shop --yes --wait"),
    ("deprovision", "Check that an instance can be deleted, and delete nothing", "orders-db --dry-run=server"),
    ("deprovision", "Destroy an instance and its data, after you confirm", "orders-db --wait"),
    ("rotate", "Get new credentials, and wait until the Secret has them", "orders-db --wait"),
    ("suspend", "Suspend an instance, after you confirm", "orders-db --wait"),
    ("resume", "Resume an instance, and wait until it is ready", "orders-db --wait"),
    ("retry", "Send a failed order again", "instance orders-db --wait"),
    ("retry", "Have the operator read a broker's catalog again", "broker/databases"),
    ("action", "Extend a Waldur resource by three months", "orders-db renew -p extensionMonths=3 --wait"),
    ("action", "Print a report", "instance orders-db report=team --wait"),
    ("tree", "Show this namespace", ""),
    ("tree", "Show all namespaces, with IDs and whole messages", "-A -o wide"),
    ("why", "Find out why a binding is not ready", "binding orders-db"),
    ("why", "See the answer that another user would get", "instance/orders-db -n shop --as jane"),
    ("validate", "Check a folder of manifests against the cluster's catalog", "-f apps/"),
    ("validate", "Check them without a cluster", "-f apps/ --catalog catalog.json"),
    ("migrate", "Show what would move, and change nothing", "-A"),
    ("migrate", "Move one namespace", "-n shop --apply"),
    ("version", "Show the versions of the plugin and the operator", ""),
    ("version", "Show only the plugin's, without contacting a cluster", "--client"),
    ("completion", "Print the script to save on your PATH as kubectl_complete-osb", "kubectl"),
    ("completion", "Print a Bash script, for calling kubectl-osb directly", "bash"),
];

pub fn add_to(verb: clap::Command) -> clap::Command {
    let mut blocks = Vec::new();
    for (name, purpose, arguments) in EXAMPLES {
        if *name == verb.get_name() {
            let line = format!("kubectl osb {name} {arguments}");
            blocks.push(format!("  # {purpose}\n  {}", line.trim_end()));
        }
    }
    verb.after_help(format!("Examples:\n{}", blocks.join("\n\n")))
}
