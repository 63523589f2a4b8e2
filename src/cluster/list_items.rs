//! Cuts the items out of a list as it arrives, so that a page of large objects is never in memory at once.

/// The depth of the items' surroundings: the list's object, and its array.
const ITEM_DEPTH: usize = 2;

/// Follows the JSON text of one list. It leaves checking that text to whoever parses the parts.
#[derive(Default)]
pub struct ListItems {
    /// The list without its items.
    envelope: Vec<u8>,
    item: Vec<u8>,
    depth: usize,
    is_in_array: bool,
    is_in_string: bool,
    is_escaped: bool,
}

impl ListItems {
    /// Takes the next bytes, and calls `on_item` for each item that they complete.
    pub fn push(&mut self, bytes: &[u8], mut on_item: impl FnMut(&[u8])) {
        for &byte in bytes {
            let depth_before = self.depth;
            self.follow(byte);
            if !self.is_in_array || depth_before < ITEM_DEPTH {
                self.envelope.push(byte);
            } else if depth_before.max(self.depth) > ITEM_DEPTH {
                self.item.push(byte);
                if self.depth == ITEM_DEPTH {
                    on_item(&self.item);
                    self.item.clear();
                }
            }
        }
    }

    fn follow(&mut self, byte: u8) {
        if self.is_in_string {
            self.is_in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            return;
        }
        match byte {
            b'"' => self.is_in_string = true,
            b'{' | b'[' => {
                self.depth += 1;
                self.is_in_array |= byte == b'[' && self.depth == ITEM_DEPTH;
            }
            b'}' | b']' => {
                self.is_in_array &= self.depth != ITEM_DEPTH;
                self.depth = self.depth.saturating_sub(1);
            }
            _ => {}
        }
    }

    /// The list with an empty array of items. It is valid JSON only if the whole list has arrived.
    pub fn envelope(&self) -> &[u8] {
        &self.envelope
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn items_come_out_whole_however_the_text_is_cut() {
        let items = json!([{"a": "]}\\", "b": [{"c": "\"{["}, []]}, {}, {"é": {"d": 1}}]);
        let metadata = json!({"continue": "[{", "other": [{"not": "an item"}]});
        let list = json!({"items": items, "kind": "List", "metadata": metadata});
        for text in [list.to_string(), format!("{list:#}")] {
            for size in 1..20 {
                let (mut splitter, mut found) = (ListItems::default(), Vec::<Value>::new());
                for chunk in text.as_bytes().chunks(size) {
                    assert!(serde_json::from_slice::<Value>(splitter.envelope()).is_err());
                    splitter.push(chunk, |item| {
                        found.push(serde_json::from_slice(item).unwrap());
                    });
                }
                assert_eq!(json!(found), items);
                let envelope: Value = serde_json::from_slice(splitter.envelope()).unwrap();
                assert_eq!(
                    envelope,
                    json!({"items": [], "kind": "List", "metadata": metadata})
                );
            }
        }
    }
}
