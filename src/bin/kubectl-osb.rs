//! The kubectl plugin.

fn main() -> std::process::ExitCode {
    osb_operator::plugin_main()
}
