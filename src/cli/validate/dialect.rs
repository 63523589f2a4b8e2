//! kubectl reads YAML 1.1, where a bare `yes` is a boolean and `0644` is octal. So must a check of what it will send.

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle};

fn meaning(word: &str) -> Option<String> {
    match word {
        "y" | "Y" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" => return Some("true".into()),
        "n" | "N" | "no" | "No" | "NO" | "off" | "Off" | "OFF" => return Some("false".into()),
        _ => {}
    }
    let unsigned = word.strip_prefix(['+', '-']).unwrap_or(word);
    let digits = Some(unsigned).filter(|digits| digits.starts_with(|c: char| c.is_ascii_digit()))?.replace('_', "");
    let prefixes = [("0x", 16), ("0o", 8), ("0b", 2), ("0", 8), ("", 10)];
    let whole = prefixes.into_iter().find_map(|(prefix, radix)| {
        u64::from_str_radix(digits.strip_prefix(prefix).filter(|rest| !rest.starts_with('+'))?, radix).ok()
    })?;
    Some(format!("{}{whole}", if word.starts_with('-') { "-" } else { "" }))
}

/// Spells such words as every YAML reads them. Each stays on its line.
pub fn respell(text: &str) -> String {
    let (mut respelled, mut characters, mut position) = (String::new(), text.chars(), 0);
    for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
        if let Event::Scalar(word, ScalarStyle::Plain, _, None) = event
            && let Some(meaning) = meaning(&word)
        {
            respelled.extend(characters.by_ref().take(span.start.index().saturating_sub(position)));
            position = position.max(span.start.index());
            if let Some(rest) = characters.as_str().strip_prefix(&*word) {
                (characters, position) = (rest.chars(), position + word.len());
                respelled += &meaning;
            }
        }
    }
    respelled + characters.as_str()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_bare_words_are_respelled() {
        let text =
            "# é yes\r\né: [yes, 'yes', !!str no, Off, 0644, 0x1F, +1_000, 09, 0, 1.0, 1h]\r\nb: yes sir\nc: &a no";
        let expected =
            "# é yes\r\né: [true, 'yes', !!str no, false, 420, 31, 1000, 9, 0, 1.0, 1h]\r\nb: yes sir\nc: &a false";
        assert_eq!(super::respell(text), expected);
    }
}
