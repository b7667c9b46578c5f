//! Makes JSON of what programs write as JSON, so that one odd value does not cost its line.

use std::fmt::Write;

/// What languages write for a number that is none, or for no value.
const NOTHING: [&str; 8] = [
    "",
    "nan",
    "inf",
    "infinity",
    "none",
    "nil",
    "<nil>",
    "undefined",
];

/// The text with its strings and bare values mended, and no comma before a closing bracket. A line
/// that is cut short or garbled stays so.
pub(super) fn mended(bytes: &[u8]) -> String {
    // nginx writes a client's bytes as they come. One that is not UTF-8 becomes the character of
    // its number.
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    let (mut rest, mut json) = (text.as_str(), String::with_capacity(text.len()));
    while let Some(next) = take(&mut rest) {
        if next == ',' && rest.trim_start().starts_with(['}', ']']) {
            continue;
        }
        json.push(next);
        match next {
            '"' => mend_string(&mut rest, &mut json),
            ':' | '[' | ',' => mend_bare_value(&mut rest, next == ':', &mut json),
            _ => {}
        }
    }
    json
}

fn take(rest: &mut &str) -> Option<char> {
    let next = rest.chars().next()?;
    *rest = &rest[next.len_utf8()..];
    Some(next)
}

/// Moves a string, from after its opening quote, out of `rest`.
fn mend_string(rest: &mut &str, json: &mut String) {
    while let Some(next) = take(rest) {
        match next {
            '"' => return json.push(next),
            '\\' => mend_escape(rest, json),
            ..' ' => write!(json, "\\u{:04x}", u32::from(next)).expect("a string takes any text"),
            _ => json.push(next),
        }
    }
}

/// Moves an escape, from after its backslash, out of `rest`. One that JSON lacks becomes text.
fn mend_escape(rest: &mut &str, json: &mut String) {
    let number = |start, end| u16::from_str_radix(rest.get(start..end)?, 16).ok();
    let is_pair = rest.get(5..7) == Some("\\u") && matches!(number(7, 11), Some(0xdc00..=0xdfff));
    let (opening, taken) = match (rest.as_bytes().first(), number(1, 5)) {
        (Some(b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't'), _) => ("\\", 0..1),
        (Some(b'x'), _) if number(1, 3).is_some() => ("\\u00", 1..3),
        (Some(b'u'), Some(0xd800..=0xdbff)) if is_pair => ("\\", 0..11),
        (Some(b'u'), Some(..0xd800 | 0xe000..)) => ("\\", 0..5),
        _ => ("\\\\", 0..0),
    };
    json.push_str(opening);
    json.push_str(&rest[taken.clone()]);
    *rest = &rest[taken.end..];
}

/// Moves a value without quotes, like `NaN`, `-` or `007`, out of `rest` if one stands there.
fn mend_bare_value(rest: &mut &str, is_due: bool, json: &mut String) {
    let is_part = |next: char| next.is_ascii_alphanumeric() || "+-._<>/".contains(next);
    let start = rest.trim_start();
    let (value, after) = start.split_at(start.find(|next| !is_part(next)).unwrap_or(start.len()));
    if !after.trim_start().starts_with([',', '}', ']']) || (value.is_empty() && !is_due) {
        return;
    }
    let unsigned = value.trim_start_matches(['+', '-']);
    if NOTHING
        .iter()
        .any(|word| word.eq_ignore_ascii_case(unsigned))
    {
        json.push_str("null");
    } else if serde_json::from_str::<serde_json::Value>(value).is_ok() {
        json.push_str(value);
    } else {
        json.extend(["\"", value, "\""]);
    }
    *rest = after;
}
