//! Finds the response time among the words that an operator has added to an access log's lines.

use crate::read::{
    cost::{self, Scale},
    fields::unquoted,
    names::Field,
    options::TimeUnit,
};

/// Which of the words after the size has the time, and its scale. `trailers` has those words for
/// each of a log's first lines.
pub(super) fn find(trailers: &[Vec<&[u8]>]) -> Option<(usize, Scale)> {
    let width = trailers.iter().map(Vec::len).max()?;
    let column = |place: usize| trailers.iter().filter_map(move |words| words.get(place));
    let mostly = |place: usize, test: &dyn Fn(&[u8]) -> bool| {
        let values = || column(place).map(|word| unquoted(word));
        2 * values().filter(|word| test(word)).count() > trailers.len() && cost::are_costs(values())
    };
    let first = |test: &dyn Fn(&[u8]) -> bool| (0..width).find(|&place| mostly(place, test));

    if let Some(place) = first(&|word| label(word).is_some_and(cost::is_name)) {
        let name = column(place).find_map(|word| label(unquoted(word)))?;
        let mut field = Field::new(name.as_bytes());
        column(place).for_each(|word| field.add_example(word));
        return Some((place, cost::scale(&field, &[])));
    }
    // Traefik's.
    if let Some(place) = first(&|word| label(word).is_none() && cost::has_unit(word)) {
        return Some((place, Scale::Unknown));
    }
    // nginx's `$request_time`.
    if let Some(place) = first(&has_three_decimals) {
        return Some((place, Scale::Of(TimeUnit::S)));
    }
    // Apache's `%D`. Two numbers are more likely its `%I %O`, and one that never changes a port.
    let place = first(&is_digits)?;
    let is_alone = !(place + 1..width).any(|other| mostly(other, &is_digits));
    let varies = column(place).min() != column(place).max();
    (is_alone && varies).then_some((place, Scale::Of(TimeUnit::Us)))
}

/// The `rt` of `rt=0.25`.
fn label(word: &[u8]) -> Option<&str> {
    Some(str::from_utf8(word).ok()?.split_once('=')?.0)
}

fn is_digits(word: &[u8]) -> bool {
    !word.is_empty() && word.iter().all(u8::is_ascii_digit)
}

fn has_three_decimals(word: &[u8]) -> bool {
    matches!(word, [whole @ .., b'.', a, b, c] if is_digits(whole) && is_digits(&[*a, *b, *c]))
}
