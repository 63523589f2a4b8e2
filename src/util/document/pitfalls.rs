//! Finds text that is legal YAML, and means something other than its author thinks.
//!
//! Such text is doubted and never reinterpreted. Reading a stored Secret in a new way would send an update to its broker.

use serde_saphyr::granit_parser::{ErrorKind, ScanError};

const COMMENT_MARKS: [&str; 2] = ["//", "/*"];
/// What Python and JavaScript write where JSON has no word.
const FOREIGN_WORDS: [&str; 5] = ["NaN", "Infinity", "-Infinity", "None", "undefined"];
const CURLY_QUOTES: [char; 5] = ['“', '”', '„', '‘', '’'];
const NO_BREAK_AFTER_COLON: &str = ":\u{a0}";
const INVISIBLE: [char; 5] = ['\u{a0}', '\u{200b}', '\u{202f}', '\u{2060}', '\u{feff}'];
/// The ordinary space of Chinese and Japanese text.
const WIDE_SPACE: char = '\u{3000}';
const REMINDERS: [&str; 4] = ["TODO", "FIXME", "TBD", "XXX"];

/// A place that can be read, but probably not as its author meant.
#[derive(Debug)]
pub struct Doubt {
    /// The JSON Pointer of the node, or of an ancestor.
    pub pointer: String,
    pub line: usize,
    /// Completes "the file ...".
    pub message: String,
}

/// A mistake that changes what a file means.
#[derive(Clone, Copy)]
pub enum Pitfall {
    Comment,
    ForeignWord,
    Tag,
    WrongTag,
    Anchor,
    Hash,
    KeyWithoutColon,
    CurlyQuotes,
    InvisibleSpace,
    RepeatedKey,
    Merge,
    StrayText,
    MissingComma,
    TrailingComma,
    EmptyBlock,
}

impl Pitfall {
    pub fn doubt(self, pointer: &str, line: usize) -> Doubt {
        Doubt {
            pointer: pointer.into(),
            line,
            message: self.at(line),
        }
    }

    /// Completes "the file ...".
    pub fn at(self, line: usize) -> String {
        let (cause, fix) = match self {
            Self::Comment => (
                "has a // or /* */ comment",
                "JSON and YAML have no such comments, so remove it, or put the value in quotes if it is text",
            ),
            Self::ForeignWord => (
                "has NaN, Infinity, None or undefined as a value",
                "JSON has no such values, so write a number, null or a string in quotes",
            ),
            Self::Tag => (
                "has an unquoted value that starts with !",
                "YAML reads that as a tag, so put the value in quotes or remove the tag",
            ),
            Self::WrongTag => (
                "has a value that does not fit its !! tag",
                "remove the tag, and use quotes only if the value is a string",
            ),
            Self::Anchor => (
                "has an unquoted value that starts with &",
                "YAML reads that as an anchor, so put the value in quotes, or remove the anchor if no alias uses it",
            ),
            Self::Hash => (
                "has an unquoted value that starts with #",
                "YAML reads that as a comment, so put the value in quotes, or add a space after # if it is a comment",
            ),
            Self::KeyWithoutColon => (
                "has a key with no value between { and }",
                "write key: value with a space after the colon, and put quotes around a value that has a comma or a brace",
            ),
            Self::CurlyQuotes => (
                "has curly quotes",
                "they would become part of the text, so replace them with straight quotes",
            ),
            Self::InvisibleSpace => (
                "has a no-break space or another invisible character",
                "it would become part of a key or a value, so replace it with an ordinary space",
            ),
            Self::RepeatedKey => ("repeats a key", "keep only one of the two"),
            Self::StrayText => (
                "has a key with stray text or a stray quote",
                "it would become part of the key, so remove it, or put one pair of straight quotes around the key",
            ),
            Self::MissingComma => (
                "has an unquoted value that runs on into the text after it",
                "add the missing comma, remove the stray text, or put the value in quotes",
            ),
            Self::TrailingComma => (
                "has a comma after a value outside { and }",
                "it would become part of the value, so remove it, add the braces, or put the value in quotes",
            ),
            Self::EmptyBlock => (
                "has > or | with no text below it",
                "YAML reads that as an empty string, so indent the text below it, or put the value in quotes",
            ),
            Self::Merge => (
                "merges something other than a mapping with <<",
                "that is ignored, so remove it, or put << in quotes if it is a key",
            ),
        };
        format!("{cause} (line {line}): {fix}")
    }
}

/// A key or a value without quotes, and where it stands.
#[expect(
    clippy::struct_excessive_bools,
    reason = "the facts are independent of each other"
)]
pub struct Unquoted<'a> {
    pub text: &'a str,
    /// It is a key, or the whole document.
    pub is_key: bool,
    /// It is between braces or brackets.
    pub is_in_flow: bool,
    /// It runs to the end of a line, as a `//` comment does.
    pub ends_line: bool,
    /// The last key before it has quotes, as in JSON or Python.
    pub follows_quoted_key: bool,
    /// What is on its first line, if it has several.
    pub first_line: Option<&'a str>,
}

impl Unquoted<'_> {
    pub fn pitfall(&self) -> Option<Pitfall> {
        let text = self.text;
        if self.has_comment() || self.has_unspaced_comment() {
            Some(Pitfall::Comment)
        } else if is_in_curly_quotes(text) {
            Some(Pitfall::CurlyQuotes)
        } else if self.has_invisible_space() {
            Some(Pitfall::InvisibleSpace)
        } else if self.is_key {
            self.has_stray_text().then_some(Pitfall::StrayText)
        } else if self.runs_on() {
            Some(Pitfall::MissingComma)
        } else if text.strip_suffix(',').is_some_and(is_json) {
            Some(Pitfall::TrailingComma)
        } else if self.is_in_flow && self.follows_quoted_key && FOREIGN_WORDS.contains(&text) {
            Some(Pitfall::ForeignWord)
        } else {
            None
        }
    }

    /// An apostrophe inside a word is no quote.
    fn has_stray_text(&self) -> bool {
        let has_quote =
            self.text.contains(['"', '“', '”', '„', '‘']) || self.text.ends_with(['\'', '’']);
        self.is_in_flow && (has_quote || self.first_line.is_some())
    }

    /// Outside brackets, prose may well start with a number and go on in the next line.
    fn runs_on(&self) -> bool {
        if !self.is_in_flow {
            return self.first_line.is_some_and(is_json);
        }
        let words: Vec<_> = self.text.split_whitespace().collect();
        match words[..] {
            [] | [_] => false,
            [first, .., last] if self.first_line.is_some() => is_json(first) || is_json(last),
            _ => words.into_iter().all(is_json),
        }
    }

    fn has_invisible_space(&self) -> bool {
        let text = self.text;
        let trimmed = text.trim_matches(WIDE_SPACE);
        text.starts_with(INVISIBLE)
            || text.ends_with(INVISIBLE)
            || text.contains(NO_BREAK_AFTER_COLON)
            || (trimmed != text && (self.is_key || is_json(trimmed)))
    }

    /// As in `size: 20//disk` and `//size: 20`, and unlike `10//3`, `2024/*/*/` and the key `//host/path`.
    fn has_unspaced_comment(&self) -> bool {
        let Some((before, rest)) = self.text.split_once('/') else {
            return false;
        };
        let inside = rest
            .strip_prefix('*')
            .and_then(|rest| rest.strip_suffix("*/"));
        let Some(comment) = rest.strip_prefix('/').or(inside) else {
            return false;
        };
        let is_placed_like_one = if self.is_key {
            before.is_empty()
        } else {
            is_json(before.trim_end_matches(','))
        };
        is_placed_like_one && !comment.is_empty() && !comment.contains('/') && !is_number(comment)
    }

    /// URLs, globs such as `/*`, and free text such as `a // b` are not comments.
    fn has_comment(&self) -> bool {
        let Some((before, comment)) = split_at_comment(self.text) else {
            return false;
        };
        if before.is_empty() && !comment.contains([' ', '\t', '"']) {
            return false;
        }
        let is_whole_comment = if comment.starts_with("//") {
            self.ends_line
        } else {
            comment.contains("*/") && (before.is_empty() || comment.ends_with("*/"))
        };
        let is_division = comment.strip_prefix("//").is_some_and(is_number);
        let follows_literal = is_json(before.trim_end().trim_end_matches(',')) && !is_division;
        follows_literal
            || (self.is_key && before.is_empty())
            || (self.is_in_flow && is_whole_comment)
    }
}

fn is_json(text: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

fn is_number(text: &str) -> bool {
    text.trim().parse::<serde_json::Number>().is_ok()
}

/// Whether one pair encloses all of it, unlike in `“a” or “b”`.
fn is_in_curly_quotes(text: &str) -> bool {
    let Some(rest) = text.strip_prefix(CURLY_QUOTES) else {
        return false;
    };
    let Some(inner) = rest.strip_suffix(CURLY_QUOTES) else {
        return false;
    };
    let closing = &rest[inner.len()..];
    // The single closing quote is an apostrophe too.
    let separator = if closing == "’" { "‘" } else { closing };
    !inner.contains(separator)
}

/// Splits before the first word that starts like a comment.
fn split_at_comment(text: &str) -> Option<(&str, &str)> {
    let mut slashes = text.match_indices('/').map(|(at, _)| text.split_at(at));
    slashes.find(|(before, rest)| {
        let starts_word = before.is_empty() || before.ends_with([' ', '\t', '\n']);
        starts_word && COMMENT_MARKS.iter().any(|mark| rest.starts_with(mark))
    })
}

/// A pitfall in text that is JSON up to there.
pub fn in_json(text: &str) -> Option<Doubt> {
    if !text.trim_start().starts_with(['{', '[']) {
        return None;
    }
    let error = serde_json::from_str::<serde::de::IgnoredAny>(text).err()?;
    let earlier_lines = text
        .split_inclusive('\n')
        .take(error.line().checked_sub(1)?);
    let at = earlier_lines.map(str::len).sum::<usize>() + error.column().checked_sub(1)?;
    let (before, rest) = text.split_at_checked(at)?;
    let is_comment = match rest.strip_prefix("//") {
        // In YAML, `//cdn.example/x` is a value.
        Some(after) => {
            let word = after
                .split(|c: char| c.is_whitespace() || ",]}".contains(c))
                .next()?;
            let is_address = word.contains(['.', '/']) || before.trim_end().ends_with(':');
            word.is_empty() || !is_address
        }
        None => rest.starts_with("/*") && rest.contains("*/"),
    };
    if is_comment {
        return Some(Pitfall::Comment.doubt("", error.line()));
    }
    let word = rest.split([',', '}', ']', '\n']).next()?.trim_end();
    let is_foreign = FOREIGN_WORDS.contains(&word);
    is_foreign.then(|| Pitfall::ForeignWord.doubt("", error.line()))
}

/// Whether `#word` follows the colon or the dash of a missing value. Several words, or a reminder, are a comment.
pub fn is_hidden_by_hash(place: &str) -> bool {
    let Some(rest) = place.trim_start().strip_prefix([':', '-']) else {
        return false;
    };
    let Some(comment) = rest.trim_start_matches([' ', '\t']).strip_prefix('#') else {
        return false;
    };
    let word = comment
        .split(['\r', '\n'])
        .next()
        .unwrap_or_default()
        .trim_end();
    let is_reminder = REMINDERS
        .iter()
        .any(|reminder| word.eq_ignore_ascii_case(reminder));
    !word.is_empty() && !word.contains(char::is_whitespace) && !is_reminder
}

/// Whether the keys of a mapping, none of which has a colon after it, are meant as a set such as `{x, y}`.
pub fn is_set(fields: &serde_json::Map<String, serde_json::Value>) -> bool {
    fields.len() > 1 && fields.keys().all(|key| !key.contains([':', '=']))
}

/// Explains a syntax error. The parser's own message is not used, since it may quote the input.
pub fn syntax_error(text: &str, error: &ScanError) -> String {
    let (line, column) = (error.marker().line(), error.marker().col() + 1);
    let cause = match error.kind() {
        ErrorKind::UnknownAnchor => {
            "YAML reads an unquoted value that starts with * as an alias, so put the value in quotes"
        }
        ErrorKind::MissingAnchorOrAliasName => "a value that starts with * or & must be in quotes",
        ErrorKind::UndeclaredTagHandle
        | ErrorKind::InvalidTagTerminator
        | ErrorKind::InvalidTagEscape
        | ErrorKind::MissingTagUri
        | ErrorKind::UnclosedVerbatimTag => return Pitfall::Tag.at(line),
        ErrorKind::UnexpectedCharacter { .. } | ErrorKind::InvalidBlockScalarHeader => {
            "a value that starts with a symbol such as @, `, %, | or > must be in quotes"
        }
        ErrorKind::TabNotAllowed
        | ErrorKind::TabInBlockIndentation
        | ErrorKind::TabInIndentation
        | ErrorKind::TabInPlainScalar => "indent YAML with spaces, not tabs",
        ErrorKind::UnknownQuotedScalarEscape | ErrorKind::InvalidQuotedScalarHexEscape => {
            "between double quotes, write each backslash twice"
        }
        ErrorKind::UnclosedQuotedScalar => "a quote is never closed",
        ErrorKind::UnclosedFlowCollection { .. } => "a bracket or a brace is never closed",
        _ => match pitfall_near(text, line) {
            Some(message) => return message,
            None => {
                "check the indentation, commas, colons and quotes there, and put quotes around a value that has symbols"
            }
        },
    };
    format!("is not valid JSON or YAML (line {line}, column {column}): {cause}")
}

/// The parser often notices a mistake only on the line after it.
fn pitfall_near(text: &str, line: usize) -> Option<String> {
    for (number, text) in (1..=line).zip(text.lines()).skip(line.saturating_sub(2)) {
        if split_at_comment(text).is_some() {
            return Some(Pitfall::Comment.at(number));
        }
        if text.contains(NO_BREAK_AFTER_COLON) {
            return Some(Pitfall::InvisibleSpace.at(number));
        }
    }
    None
}
