//! Access logs that are lines of words, as Apache, nginx and most proxies write them.
//!
//! Operators add fields before and after the usual ones, so nothing is counted from the start of a
//! line. The request line is looked for, and the status and the size are found from there.

use std::borrow::Cow;

use anyhow::{Result, bail};
use memchr::{memchr_iter, memmem};

use super::{
    syntax::{self, Damage, Parsed, Syntax},
    timing,
};
use crate::read::{
    cost::{self, CostField, Scale},
    fields::{unquoted, words},
    names::{self, Field},
    numbers,
    options::{Column, TimeUnit},
};

const FIELDS: [&str; 4] = ["request", "status", "path", "bytes"];
const REQUEST: usize = 0;
const STATUS: usize = 1;
const PATH: usize = 2;
const SIZE: usize = 3;
/// The response time, which only some logs have.
const TIME: usize = 4;
const VALUES: usize = 5;

/// Where the status and the size stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dialect {
    /// `"GET / HTTP/1.1" 200 512`
    Common,
    /// `REST.GET.OBJECT key "GET / HTTP/1.1" 200 error 512`
    S3,
    /// `[time] "GET / HTTP/1.1" 200 flags... received 512`, also from Istio
    Envoy,
    /// `0/0/1/2/3 200 512 ... "GET / HTTP/1.1"`
    HaProxy,
    /// `200 backend's received 512 "GET / HTTP/1.1"`
    AwsLoadBalancer,
    /// `200 "GET / HTTP/1.1" 512`
    StatusFirst,
    /// `TCP_MISS/200 512 GET http://a/`
    Squid,
    /// `"GET / HTTP/1.1" 200`, with no size that can be told
    Sizeless,
}

/// The first that fits is taken.
const WITH_SIZES: [Dialect; 7] = [
    Dialect::Common,
    Dialect::S3,
    Dialect::Envoy,
    Dialect::HaProxy,
    Dialect::AwsLoadBalancer,
    Dialect::StatusFirst,
    Dialect::Squid,
];

/// A line, cut at its request.
#[derive(Clone, Copy)]
struct Parts<'a> {
    before: &'a [u8],
    request: &'a [u8],
    after: &'a [u8],
}

fn is_count(word: &[u8]) -> bool {
    numbers::whole_number(word).is_ok()
}

fn is_timers(word: &[u8]) -> bool {
    memchr_iter(b'/', word).count() == 4
}

impl Dialect {
    /// The status and the size.
    fn answer(self, Parts { before, after, .. }: Parts<'_>) -> Option<(&[u8], &[u8])> {
        let mut later = words(after).map(unquoted);
        let earlier = before.rsplit(u8::is_ascii_whitespace);
        let mut earlier = earlier.filter(|word| !word.is_empty()).map(unquoted);
        let (status, size) = match self {
            Self::Common => (later.next()?, later.next()?),
            Self::Sizeless => (later.next()?, &b""[..]),
            Self::StatusFirst => (earlier.next()?, later.next()?),
            Self::S3 => {
                let is_operation =
                    |word: &[u8]| word.starts_with(b"REST.") || word.starts_with(b"WEBSITE.");
                earlier.nth(1).filter(|word| is_operation(word))?;
                (later.next()?, later.nth(1)?)
            }
            Self::Envoy => {
                memmem::find(before, b"Z]")?;
                let (status, _flags) =
                    (later.next()?, later.next().filter(|word| !is_count(word))?);
                (status, later.skip_while(|word| !is_count(word)).nth(1)?)
            }
            Self::HaProxy => {
                let mut rest = words(before).skip_while(|word| !is_timers(word));
                (rest.nth(1)?, rest.next()?)
            }
            Self::AwsLoadBalancer => {
                let (size, _received) = (
                    earlier.next()?,
                    earlier.next().filter(|word| is_count(word))?,
                );
                (earlier.nth(1)?, size)
            }
            Self::Squid => {
                let size = earlier.next()?;
                (earlier.next()?.split(|&byte| byte == b'/').nth(1)?, size)
            }
        };
        // A request that got no answer has 0, -1 or a dash.
        let is_status = names::status(status).is_some() || matches!(status, b"0" | b"-1" | b"-");
        is_status.then_some((status, size))
    }

    /// Where the response time stands, and its scale, if lines like `cuts` have one.
    fn timing(self, cuts: &[Parts<'_>]) -> Option<(Place, Scale)> {
        let added = |usual: usize| {
            let trailers = cuts
                .iter()
                .map(|cut| words(cut.after).skip(usual).collect());
            let (place, scale) = timing::find(&Vec::from_iter(trailers))?;
            Some((Place::After(usual + place), scale))
        };
        let (place, unit) = match self {
            Self::Common => return added(2),
            Self::Sizeless | Self::StatusFirst => return added(1),
            Self::S3 => (Place::After(4), TimeUnit::Ms),
            Self::Envoy => (Place::AfterSize, TimeUnit::Ms),
            Self::HaProxy => (Place::LastTimer, TimeUnit::Ms),
            Self::AwsLoadBalancer => (Place::Before(5), TimeUnit::S),
            Self::Squid => (Place::Before(3), TimeUnit::Ms),
        };
        let times = || cuts.iter().filter_map(|&parts| place.word(parts));
        (times().next().is_some() && cost::are_costs(times())).then_some((place, Scale::Of(unit)))
    }
}

/// Where a line has its response time.
#[derive(Clone, Copy)]
enum Place {
    /// So many words lie between it and the request.
    Before(usize),
    After(usize),
    /// Envoy's.
    AfterSize,
    /// The end of HAProxy's `0/0/1/2/3`.
    LastTimer,
}

impl Place {
    fn word(self, Parts { before, after, .. }: Parts<'_>) -> Option<&[u8]> {
        let earlier = before.rsplit(u8::is_ascii_whitespace);
        let word = match self {
            Self::Before(count) => earlier.filter(|word| !word.is_empty()).nth(count),
            Self::After(count) => words(after).nth(count),
            Self::AfterSize => words(after).skip(2).skip_while(|it| !is_count(it)).nth(2),
            Self::LastTimer => {
                let timers = words(before).find(|word| is_timers(word))?;
                timers.rsplit(|&byte| byte == b'/').next()
            }
        };
        word.map(unquoted)
    }
}

/// Whether `text` starts with a method and a space.
fn starts_request(text: &[u8]) -> bool {
    let length = text
        .iter()
        .take_while(|byte| byte.is_ascii_uppercase())
        .count();
    length > 2 && text.get(length) == Some(&b' ') && names::is_method(&text[..length])
}

fn unescaped_quotes(text: &[u8]) -> impl Iterator<Item = usize> {
    let backslashes = |end: usize| {
        text[..end]
            .iter()
            .rev()
            .take_while(|&&byte| byte == b'\\')
            .count()
    };
    memchr_iter(b'"', text).filter(move |&at| backslashes(at) % 2 == 0)
}

fn cut(line: &[u8]) -> Option<Parts<'_>> {
    let starts_word = |&at: &usize| at == 0 || line[at - 1].is_ascii_whitespace();
    let openings = || memchr_iter(b'"', line).filter(starts_word);
    let quoted = |open: usize| {
        let rest = &line[open + 1..];
        // Old servers do not escape a quote in a path.
        let ends_word = |&at: &usize| rest.get(at + 1).is_none_or(u8::is_ascii_whitespace);
        let close = unescaped_quotes(rest).find(ends_word)?;
        Some(Parts {
            before: &line[..open],
            request: &rest[..close],
            after: &rest[close + 1..],
        })
    };
    if let Some(open) = openings().find(|&at| starts_request(&line[at + 1..])) {
        return quoted(open);
    }
    // A scanner's bytes, or a `-`, stand where the request would.
    let after_time = openings().find(|&at| line[..at].ends_with(b"] "));
    after_time.map_or_else(
        || cut_unquoted(line).or_else(|| quoted(openings().next()?)),
        quoted,
    )
}

/// Squid and old versions of nginx put no quotes around the request.
fn cut_unquoted(line: &[u8]) -> Option<Parts<'_>> {
    let start = 1 + memchr_iter(b' ', line).find(|&at| starts_request(&line[at + 1..]))?;
    let (before, rest) = line.split_at(start);
    let mut parts = rest.split(|&byte| byte == b' ');
    let mut length = parts.next()?.len() + 1 + parts.next()?.len();
    if let Some(protocol) = parts.next().filter(|word| word.starts_with(b"HTTP/")) {
        length += 1 + protocol.len();
    }
    let (request, after) = rest.split_at(length);
    Some(Parts {
        before,
        request,
        after,
    })
}

/// Whether the line is surely a log's. `1 "GET /a" 200 7` may be a trace's.
fn is_telling(parts: Parts<'_>) -> bool {
    starts_request(parts.request)
        && (parts.before.contains(&b']')
            || memmem::find(parts.request, b" HTTP/").is_some()
            || memmem::find(parts.before, b" TCP_").is_some())
}

/// Whether nothing follows the status and the size.
fn ends_at_size(parts: Parts<'_>) -> bool {
    words(parts.after).nth(2).is_none()
}

pub(super) struct AccessLog {
    dialect: Dialect,
    fields: Vec<Field>,
    timing: Option<(Place, Scale)>,
    values: [Vec<u8>; VALUES],
    /// Its words can be picked by number. Their indices follow those of `values`.
    line: Vec<u8>,
    /// Whether nearly all lines go on after the size, so that one that ends there is cut short.
    has_trailer: bool,
    /// Two such lines in a row are a change of format.
    last_ended_at_size: bool,
}

impl AccessLog {
    /// `is_named` if the user says that this is the format.
    pub(super) fn detect(lines: &[&[u8]], is_named: bool) -> Option<Self> {
        let is_sure = |parts: &Parts<'_>| is_named || is_telling(*parts);
        let cuts: Vec<_> = lines
            .iter()
            .filter_map(|line| cut(line))
            .filter(is_sure)
            .collect();
        let count = |dialect: Dialect, is_size: fn(&[u8]) -> bool| {
            let answers = cuts.iter().filter_map(|&parts| dialect.answer(parts));
            answers
                .filter(|(status, size)| names::status(status).is_some() && is_size(size))
                .count()
        };
        let fits_most =
            |dialect| 2 * count(dialect, |size| is_count(size) || size == b"-") >= cuts.len();
        let has_sizes = |&dialect: &Dialect| count(dialect, is_count) > 0 && fits_most(dialect);
        let dialect = WITH_SIZES.into_iter().find(has_sizes).unwrap_or_else(|| {
            if fits_most(Dialect::Common) {
                Dialect::Common
            } else {
                Dialect::Sizeless
            }
        });
        let short = cuts.iter().filter(|&&parts| ends_at_size(parts)).count();
        let known = if dialect == Dialect::Sizeless {
            SIZE
        } else {
            FIELDS.len()
        };
        (is_named || syntax::is_enough(count(dialect, |_| true), lines.len())).then(|| Self {
            dialect,
            fields: FIELDS[..known]
                .iter()
                .map(|name| Field::new(name.as_bytes()))
                .collect(),
            timing: dialect.timing(&cuts),
            values: Default::default(),
            line: Vec::new(),
            has_trailer: dialect == Dialect::Common && 10 * short <= cuts.len(),
            last_ended_at_size: false,
        })
    }

    fn is_cut_short(&mut self, parts: Parts<'_>) -> bool {
        let ends_at_size = self.has_trailer && ends_at_size(parts);
        let is_first = !std::mem::replace(&mut self.last_ended_at_size, ends_at_size);
        (ends_at_size && is_first)
            || unescaped_quotes(parts.after).count() % 2 == 1
            // The next line has been written on to what there is of this one.
            || (parts.request.contains(&b'"') && memmem::find(parts.request, b"] \"").is_some())
    }
}

impl Syntax for AccessLog {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        let parts = cut(line).ok_or("it has no whole request line")?;
        let (status, size) = self
            .dialect
            .answer(parts)
            .ok_or("it lacks the status or the size")?;
        if self.is_cut_short(parts) {
            return Err("it is cut short".into());
        }
        let time = self.timing.and_then(|(place, _)| place.word(parts));
        let time = time.unwrap_or_default();
        for (index, value) in [
            (REQUEST, parts.request),
            (STATUS, status),
            (SIZE, size),
            (TIME, time),
        ] {
            value.clone_into(&mut self.values[index]);
        }
        line.clone_into(&mut self.line);
        Ok(Parsed::Entry)
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        Cow::Borrowed(match index.checked_sub(VALUES) {
            Some(column) => words(&self.line).nth(column).map_or(&[], unquoted),
            None if index == PATH => syntax::without_query(syntax::target(&self.values[REQUEST])),
            None => &self.values[index],
        })
    }

    fn find(&self, column: &Column) -> Result<usize> {
        let name = match column {
            Column::Number(number) => return Ok((number.get() - 1).saturating_add(VALUES)),
            Column::Name(name) => name,
        };
        match names::normalise(name).as_str() {
            "path" => Ok(PATH),
            name if names::URL.contains(name) => Ok(REQUEST),
            name if names::STATUS.contains(name) => Ok(STATUS),
            name if names::SIZE.contains(name) && self.dialect != Dialect::Sizeless => Ok(SIZE),
            _ if cost::is_name(name) && self.timing.is_some() => Ok(TIME),
            _ => bail!(
                "no column is named {name:?}; this log has {}, and its words go by number",
                names::list(&self.fields, 0..self.fields.len())
            ),
        }
    }

    fn cost(&self) -> Option<CostField> {
        let (_, scale) = self.timing?;
        Some(CostField { index: TIME, scale })
    }

    fn label(&self, index: usize) -> String {
        match index.checked_sub(VALUES) {
            None if index == TIME => "the response time".into(),
            Some(column) => format!("column {}", column + 1),
            None => names::list(&self.fields, [index]),
        }
    }
}
