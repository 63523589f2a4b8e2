//! Text for messages, names and URLs.

use std::error::Error;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// Encodes all but the characters that mean nothing anywhere in a URL.
pub fn percent_encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// Whether a terminal or a reader could take the character as something other than text.
pub fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{200e}' | '\u{200f}')
}

/// One printable line of at most `limit` bytes.
pub fn fit(text: &str, limit: usize) -> String {
    let mut line = String::new();
    for word in text
        .split(|c: char| c.is_whitespace() || is_unprintable(c))
        .filter(|word| !word.is_empty())
    {
        if !line.is_empty() {
            line.push(' ');
        }
        line.push_str(word);
        if line.len() > limit {
            line.truncate(line.floor_char_boundary(limit.saturating_sub(3)));
            line.push_str("...");
            break;
        }
    }
    line
}

/// An error and its causes on one line.
pub fn with_causes(error: &dyn Error) -> String {
    let mut text = error.to_string();
    let mut source = error.source();
    while let Some(cause) = source {
        let words = cause.to_string();
        if !text.contains(&words) {
            text = format!("{text}: {words}");
        }
        source = cause.source();
    }
    text
}

/// The first few names, and how many more there are.
pub fn list(names: &[String]) -> String {
    const SHOWN: usize = 5;
    match names.split_at_checked(SHOWN) {
        Some((shown, rest)) if !rest.is_empty() => {
            format!("{} and {} more", shown.join(", "), rest.len())
        }
        _ => names.join(", "),
    }
}

/// The few of `offered` that are most like `wanted`, as a list.
pub fn nearest<'a>(wanted: &str, offered: impl IntoIterator<Item = &'a str>) -> String {
    let wanted = wanted.to_lowercase();
    let mut ranked: Vec<_> = offered
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&wanted, &name.to_lowercase()), name))
        .collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    ranked.dedup_by_key(|(_, name)| *name);
    let names: Vec<_> = ranked.iter().map(|(_, name)| fit(name, 80)).collect();
    list(&names)
}

/// Says that a Secret lacks `key`, and which keys it does have. The words follow the Secret's name.
pub fn missing_key<'a>(key: &str, existing: impl IntoIterator<Item = &'a String>) -> String {
    let existing = nearest(key, existing.into_iter().map(String::as_str));
    if existing.is_empty() {
        format!("has no key {key}; it is empty")
    } else {
        format!("has no key {key}; its keys are {existing}")
    }
}

/// Lower-case letters, digits and single dashes: what a Kubernetes name may hold.
pub fn slug(text: &str, limit: usize) -> String {
    let words: Vec<_> = text
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let mut slug = words.join("-").to_ascii_lowercase();
    slug.truncate(limit);
    slug.trim_end_matches('-').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fit_gives_one_printable_line() {
        assert_eq!(fit("a\r\n\u{1b}[31m b\u{202e}c\0", 99), "a [31m b c");
        assert_eq!(fit("ééééé", 8), "éé...");
    }

    #[test]
    fn nearest_puts_the_likely_name_first() {
        assert!(nearest("postgress", ["redis", "postgres", "mysql"]).starts_with("postgres, "));
    }
}
