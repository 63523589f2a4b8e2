//! The controller.

fn main() -> std::process::ExitCode {
    osb_operator::operator_main()
}
