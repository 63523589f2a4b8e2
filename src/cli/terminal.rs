//! All output goes through here, so that no text from a broker or a cluster can act on the terminal.

use std::{
    fmt::Write as _,
    io::{self, IsTerminal, Write},
    sync::OnceLock,
};

use anyhow::{Result, bail};
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use super::flags::Format;
use crate::util::{document, text};

static WRITE_ERROR: OnceLock<io::Error> = OnceLock::new();

/// A colour, by its ANSI code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
}

fn printable(line: &str) -> String {
    line.replace(text::is_unprintable, " ")
}

fn paint(text: String, colour: Option<Colour>) -> String {
    match colour {
        Some(colour) if wants_colour() => format!("\x1b[{}m{text}\x1b[0m", colour as u8),
        _ => text,
    }
}

fn wants_colour() -> bool {
    io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// A reader that has gone away is no reason to leave work half done.
pub fn write_trusted(text: &str) {
    if let Err(error) = io::stdout().write_all(text.as_bytes())
        && error.kind() != io::ErrorKind::BrokenPipe
    {
        WRITE_ERROR.get_or_init(|| error);
    }
}

pub fn check_written() -> Result<()> {
    match WRITE_ERROR.get() {
        Some(error) => bail!("cannot write the output: {error}"),
        None => Ok(()),
    }
}

/// One line on standard output.
pub fn say(line: &str) {
    say_in(None, line);
}

pub fn say_in(colour: Option<Colour>, line: &str) {
    write_trusted(&(paint(printable(line), colour) + "\n"));
}

/// One line on standard error.
pub fn tell(line: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

pub fn confirm(question: &str) -> Result<()> {
    let _ = write!(io::stderr(), "{} [y/N] ", printable(question));
    let mut answer = String::new();
    let _ = io::stdin().read_line(&mut answer);
    if !io::stdin().is_terminal() || answer.is_empty() {
        tell("");
    }
    if !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
        bail!("nothing was changed; to go ahead, answer y or pass --yes");
    }
    Ok(())
}

pub fn show(format: Format, value: &Value) -> Result<()> {
    write_trusted(&serialize(format, value)?);
    Ok(())
}

fn serialize(format: Format, value: &Value) -> Result<String> {
    let is_raw = |c: char| c != '\n' && text::is_unprintable(c);
    if format == Format::Yaml {
        let yaml = document::to_yaml(value)?;
        if !yaml.contains(is_raw) {
            return Ok(yaml);
        }
    }
    // JSON is YAML too, and can escape any character.
    let mut escaped = String::new();
    for c in serde_json::to_string_pretty(value)?.chars() {
        if is_raw(c) {
            write!(escaped, "\\u{:04x}", c as u32)?;
        } else {
            escaped.push(c);
        }
    }
    Ok(escaped + "\n")
}

/// Columns as kubectl prints them.
#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<(String, Option<Colour>)>>,
}

impl Table {
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.rows.push(
            cells
                .into_iter()
                .map(|cell| (printable(cell.as_ref()), None))
                .collect(),
        );
    }

    /// Colours a cell of the last row.
    pub fn colour(&mut self, column: usize, colour: Option<Colour>) {
        if let Some(cell) = self.rows.last_mut().and_then(|row| row.get_mut(column)) {
            cell.1 = colour;
        }
    }

    pub fn print(self) {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let widest = |column| {
            self.rows
                .iter()
                .filter_map(|row| Some(row.get::<usize>(column)?.0.width()))
                .max()
        };
        let widths: Vec<_> = (0..columns).filter_map(widest).collect();
        for row in self.rows {
            let padded = row.into_iter().zip(&widths).map(|((cell, colour), width)| {
                let padding = " ".repeat(width + 3 - cell.width());
                paint(cell, colour) + &padding
            });
            write_trusted(&format!("{}\n", padded.collect::<String>().trim_end()));
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn data_keeps_its_control_characters_only_as_escapes() {
        let value =
            json!({"a\u{1b}": "\u{1b}[2J \u{9b}31m \u{7f} \u{202e}\r\nnext", "number": 1.5});
        for format in [Format::Json, Format::Yaml] {
            let printed = serialize(format, &value).unwrap();
            assert!(
                !printed.contains(|c| c != '\n' && text::is_unprintable(c)),
                "{printed:?}"
            );
            assert_eq!(
                document::documents(printed.as_bytes()).unwrap()[0].value,
                value
            );
        }
    }
}
