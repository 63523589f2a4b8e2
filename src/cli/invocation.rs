//! Completes the commands that the plugin prints, so that they reach the same cluster, as the same user, when pasted.

use parking_lot::Mutex;

use super::{
    flags::{DEFAULT_OPERATOR_NAMESPACE, Global, OPERATOR_NAMESPACE_VARIABLE},
    shell,
};

static FLAGS: Mutex<Option<Global>> = Mutex::new(None);

/// Commands that are printed from now on repeat these flags.
pub fn remember(global: &Global) {
    *FLAGS.lock() = Some(global.clone());
}

/// `line` is a whole command of kubectl or of this plugin.
pub fn command(line: &str) -> String {
    let global = FLAGS.lock().clone().unwrap_or_default();
    let mut line = command_for_others(line);
    add(&mut line, "--as", global.as_user.as_deref());
    for group in &global.as_group {
        add(&mut line, "--as-group", Some(group));
    }
    add(&mut line, "--as-uid", global.as_uid.as_deref());
    line
}

/// As `command`, for a line that names no namespace of its own.
pub fn command_in_namespace(line: &str) -> String {
    let global = FLAGS.lock().clone().unwrap_or_default();
    let mut line = line.to_owned();
    add(&mut line, "-n", global.namespace.as_deref());
    command(&line)
}

/// As `command`, but without impersonation.
pub fn command_for_others(line: &str) -> String {
    let mut line = line.to_owned();
    let Some(global) = FLAGS.lock().clone() else {
        return line;
    };
    let implied = std::env::var(OPERATOR_NAMESPACE_VARIABLE)
        .unwrap_or_else(|_| DEFAULT_OPERATOR_NAMESPACE.into());
    if line.starts_with("kubectl osb ") && global.operator_namespace != implied {
        add(
            &mut line,
            "--operator-namespace",
            Some(&global.operator_namespace),
        );
    }
    let kubeconfig = global
        .kubeconfig
        .as_ref()
        .map(|path| path.to_string_lossy());
    add(&mut line, "--kubeconfig", kubeconfig.as_deref());
    add(&mut line, "--context", global.context.as_deref());
    line
}

fn add(line: &mut String, flag: &str, value: Option<&str>) {
    if let Some(value) = value.filter(|value| !value.is_empty()) {
        *line = format!("{line} {flag} {}", shell::quote(value));
    }
}
