//! What tables and logs call their fields, and which field that makes the key or the size.

use std::sync::OnceLock;

use anyhow::{Result, bail, ensure};
use foldhash::{HashMap, HashSet};

use super::{fields, lines::quoted, numbers};

/// The usual names for one thing, the most telling first, as [`normalise`] leaves them.
pub(super) struct Names {
    list: &'static str,
    ranks: OnceLock<HashMap<&'static str, usize>>,
}

impl Names {
    pub(super) const fn new(list: &'static str) -> Self {
        Self {
            list,
            ranks: OnceLock::new(),
        }
    }

    fn rank(&self, name: &str) -> Option<usize> {
        let ranks = self
            .ranks
            .get_or_init(|| self.list.split(' ').zip(0..).collect());
        ranks.get(name).copied()
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.rank(name).is_some()
    }
}

/// Those that have the query come before those that may lack it.
pub(super) static URL: Names = Names::new(
    "originalrequesturiwithargs requesturi clientrequesturi requesturl originalurl urloriginal \
     requrl requri csuri httptarget urlfull httpurl fullurl requestline request req url uri \
     csuristem uristem requestpath clientrequestpath xenvoyoriginpath reqpath urlpath uripath \
     httppath path resource target endpoint",
);
/// Those among them that name a URL only if their values bear it out.
pub(super) static MAYBE_URL: Names = Names::new("request req resource target endpoint");
pub(super) static QUERY: Names =
    Names::new("csuriquery uriquery urlquery requestquery querystring querystr query args");
/// What names an object where no URL does.
pub(super) static KEY: Names = Names::new(
    "cachekey objectkey key keys objectid objid object obj itemid item blockid block lbn lba \
     hashedhostpathquery hashedpathquery ids id",
);
/// A body's size comes before a size that counts the headers, unless it is often left blank.
pub(super) static SIZE: Names = Names::new(
    "bodybytessent bodybytes responsebodybytes responsebodysize edgeresponsebodybytes \
     downstreamcontentsize scbytes edgeresponsebytes bytessent sentbytes responsesize \
     responsebytes responselength respbytes respsize ressize resbytes bytesout byteswritten \
     responsewritten objectsize objsize valuesize sizebytes sizeinbytes size bytes \
     sccontentlen responsecontentlength senthttpcontentlength contentlength length weight",
);
/// A request line has the method for its first word.
pub(super) static METHOD: Names = Names::new(
    "requestmethod clientrequestmethod csmethod httpmethod reqmethod requestverb method verb \
     requestline request req",
);
pub(super) static STATUS: Names = Names::new(
    "edgeresponsestatus downstreamstatus scstatus elbstatuscode responsestatuscode responsestatus \
     responsecode httpstatuscode httpstatus httpcode statuscode status response code",
);
pub(super) static TIME: Names =
    Names::new("time timestamp ts clocktime date datetime relativeunix optime");
/// How many times in a row a line's request is made.
static REPEATS: Names = Names::new("opcount operationcount repeats repeatcount");
/// These may as well count blocks, or an object's requests in all.
static MAYBE_REPEATS: Names = Names::new("count requests requestcount repeat frequency");
static OPERATION: Names = Names::new("op operation type iotype command cmd method");

/// A nested field under one of these is about something else, like `log.file.path`.
static FOREIGN: Names = Names::new(
    "file referer referrer upstream origin backend cookie cookies params query args labels \
     annotations agent useragent process container error err tls",
);
static REQUEST: Names = Names::new("request req httprequest");
static VAGUE: Names = Names::new("size bytes length contentlength");
static CONTENTS: Names = Names::new("headers header body");

static METHODS: Names =
    Names::new("GET HEAD POST PUT DELETE PATCH OPTIONS CONNECT TRACE PURGE PROPFIND");

/// How many of a field's values are looked at.
const EXAMPLES: usize = 200;

/// Leaves `Object ID`, `object_id` and `objectId` the same.
pub(super) fn normalise(name: &str) -> String {
    let mut name = name.to_lowercase();
    name.retain(char::is_alphanumeric);
    name
}

/// Whether a value is none, which logs write as `-`.
pub(super) fn is_missing(value: &[u8]) -> bool {
    matches!(value, b"" | b"-")
}

pub(super) fn is_method(word: &[u8]) -> bool {
    str::from_utf8(word).is_ok_and(|word| METHODS.contains(word))
}

/// The status in `200`, `200.0` or `200 OK`.
pub(super) fn status(value: &[u8]) -> Option<&[u8]> {
    let digits = value
        .iter()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    (digits == 3 && matches!(value.get(3), None | Some(b' ' | b'.'))).then(|| &value[..3])
}

/// A column of a table or a field of a log, with some of its first values.
pub(super) struct Field {
    written: String,
    name: String,
    /// Where in `name` each inner part of a name like `request.uri` starts.
    inner_parts: Vec<usize>,
    examples: Vec<Vec<u8>>,
}

impl Field {
    pub(super) fn new(written: &[u8]) -> Self {
        let written = String::from_utf8_lossy(written).into_owned();
        let mut parts = written.split('.').map(normalise);
        let (mut name, mut inner_parts) = (parts.next().unwrap_or_default(), Vec::new());
        for part in parts {
            inner_parts.push(name.len());
            name.push_str(&part);
        }
        Self {
            written,
            name,
            inner_parts,
            examples: Vec::new(),
        }
    }

    fn last_part(&self) -> &str {
        &self.name[self.inner_parts.last().copied().unwrap_or(0)..]
    }

    pub(super) fn written(&self) -> &str {
        &self.written
    }

    /// The name, normalised.
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn add_example(&mut self, value: &[u8]) {
        if self.examples.len() < EXAMPLES && !is_missing(value) {
            self.examples.push(value.to_vec());
        }
    }

    pub(super) fn examples(&self) -> impl Iterator<Item = &[u8]> {
        self.examples.iter().map(Vec::as_slice)
    }

    /// Whether the name, or its end, is one of `names`.
    pub(super) fn is_named(&self, names: &Names) -> bool {
        self.fit(names, Side::Request).is_some()
    }

    /// How well the name, or its end, is one of `names` for a field of the answer. The least is best.
    pub(super) fn rank_in(&self, names: &Names) -> Option<(usize, usize)> {
        let fit = self.fit(names, Side::Response)?;
        Some((fit.rank, fit.depth))
    }

    /// Whether the values may be HTTP's methods.
    pub(super) fn may_be_method(&self) -> bool {
        self.may_be(starts_with_method)
    }

    /// Whether some value passes `test`. With no values to go by, the name is trusted.
    fn may_be(&self, test: impl Fn(&[u8]) -> bool) -> bool {
        self.examples.is_empty() || self.examples.iter().any(|value| test(value))
    }

    pub(super) fn distinct_values(&self) -> usize {
        HashSet::from_iter(&self.examples).len()
    }

    /// Whether this is an `id` that may name the row and not the object.
    pub(super) fn is_unique_id(&self) -> bool {
        self.last_part() == "id"
            && self.examples.len() > 1
            && self.distinct_values() == self.examples.len()
    }

    /// How well the name, or its end, is one of `names`.
    fn fit(&self, names: &Names, side: Side) -> Option<Fit> {
        let (mut best, mut in_request, mut start) = (None, false, 0);
        let ends = self.inner_parts.iter().copied().chain([self.name.len()]);
        for (depth, end) in ends.enumerate() {
            let (part, rest) = (&self.name[start..end], &self.name[start..]);
            // What the client put in its headers or its body says nothing of the answer.
            if CONTENTS.contains(part) && (in_request || side == Side::Request) {
                break;
            }
            let is_doubtful = self.examples.is_empty()
                || (side == Side::Response && in_request && VAGUE.contains(rest));
            let fit = names.rank(rest).map(|rank| Fit {
                is_doubtful,
                rank,
                depth,
            });
            best = best.into_iter().chain(fit).min();
            if FOREIGN.contains(part) {
                break;
            }
            in_request = REQUEST.contains(part);
            start = end;
        }
        best
    }
}

/// The half of an exchange that a field is about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Request,
    Response,
}

/// The least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// A field that is always blank, or `request.size` for the answer's size, is a last resort.
    is_doubtful: bool,
    rank: usize,
    depth: usize,
}

/// The fields that have one of `names` and values that allow it, with their fits, the best first.
fn ranked(
    fields: &[Field],
    names: &Names,
    side: Side,
    is_possible: impl Fn(&Field) -> bool,
) -> Vec<(Fit, usize)> {
    let fit = |(field, index): (&Field, usize)| {
        Some((
            field.fit(names, side).filter(|_| is_possible(field))?,
            index,
        ))
    };
    let mut ranked: Vec<_> = fields.iter().zip(0..).filter_map(fit).collect();
    ranked.sort_unstable();
    ranked
}

fn first(ranked: &[(Fit, usize)]) -> Option<usize> {
    ranked.first().map(|&(_, index)| index)
}

/// The best of `ranked`, unless another fits as well and has other values.
fn winner(fields: &[Field], ranked: &[(Fit, usize)], what: &str) -> Result<Option<usize>> {
    if let [(fit, one), (next_fit, other), ..] = *ranked {
        ensure!(
            fit != next_fit || fields[one].examples == fields[other].examples,
            "the {what} could be any of {}; pick it with --{what}-column",
            list(fields, [one, other])
        );
    }
    Ok(first(ranked))
}

pub(super) fn url(fields: &[Field]) -> Result<Option<usize>> {
    let is_possible = |field: &Field| {
        let is_url = |value: &[u8]| looks_like_url(value) || starts_with_method(value);
        !MAYBE_URL.contains(field.last_part()) || field.may_be(is_url)
    };
    winner(
        fields,
        &ranked(fields, &URL, Side::Request, is_possible),
        "key",
    )
}

/// The key of a log that has no URL.
pub(super) fn key(fields: &[Field]) -> Result<Option<usize>> {
    let found = winner(
        fields,
        &ranked(fields, &KEY, Side::Request, |_| true),
        "key",
    )?;
    found.map(|key| check_key(fields, key)).transpose()
}

pub(super) fn size(fields: &[Field]) -> Result<Option<usize>> {
    let is_possible = |field: &Field| field.may_be(|value| value[0].is_ascii_digit());
    winner(
        fields,
        &ranked(fields, &SIZE, Side::Response, is_possible),
        "size",
    )
}

pub(super) fn query(fields: &[Field]) -> Option<usize> {
    first(&ranked(fields, &QUERY, Side::Request, |_| true))
}

pub(super) fn method(fields: &[Field]) -> Option<usize> {
    first(&ranked(
        fields,
        &METHOD,
        Side::Request,
        Field::may_be_method,
    ))
}

pub(super) fn repeats(fields: &[Field]) -> Option<usize> {
    first(&ranked(fields, &REPEATS, Side::Request, |_| true))
}

/// A note, if a field outside `used` may say how often each request is made.
pub(super) fn ignored_repeats(fields: &[Field], used: &[usize]) -> Option<String> {
    let is_count = |field: &Field| field.examples().all(numbers::is_number);
    let found = first(&ranked(fields, &MAYBE_REPEATS, Side::Request, is_count));
    let index = found.filter(|index| !used.contains(index) && repeats(fields).is_none())?;
    Some(format!(
        "{} is ignored; if it says how often a request is made, rename it op_count",
        list(fields, [index])
    ))
}

/// Whether some field has a name for a URL.
pub(super) fn has_url(fields: &[Field]) -> bool {
    !matches!(url(fields), Ok(None))
}

/// Whether some field has a name for a URL or for another key.
pub(super) fn has_key(fields: &[Field]) -> bool {
    has_url(fields) || !matches!(key(fields), Ok(None))
}

/// Whether the fields are about HTTP.
pub(super) fn is_web(fields: &[Field]) -> bool {
    has_url(fields) || status_field(fields).is_some()
}

pub(super) fn status_field(fields: &[Field]) -> Option<usize> {
    let is_possible = |field: &Field| field.may_be(|value| status(value).is_some());
    first(&ranked(fields, &STATUS, Side::Response, is_possible))
}

fn starts_with_method(value: &[u8]) -> bool {
    fields::words(value)
        .next()
        .is_some_and(|word| is_method(&word.to_ascii_uppercase()))
}

fn looks_like_url(value: &[u8]) -> bool {
    [&b"/"[..], b"http://", b"https://"]
        .iter()
        .any(|start| value.starts_with(start))
}

/// Refuses an `id` that names the row, where a field of an unknown name could name the object.
pub(super) fn check_key(fields: &[Field], key: usize) -> Result<usize> {
    let id = &fields[key];
    if !id.is_unique_id() {
        return Ok(key);
    }
    let number = |value: &[u8]| numbers::whole_number(value).ok();
    let counts_up = id.examples.windows(2).all(|pair| {
        let both = number(&pair[0]).zip(number(&pair[1]));
        both.is_some_and(|(one, next)| one.checked_add(1) == Some(next))
    });
    let is_rival = |field: &Field| {
        let (first, distinct) = (field.examples.first(), field.distinct_values());
        let is_text = first.is_some_and(|value| value[0].is_ascii_alphabetic())
            && !OPERATION.contains(&field.name)
            && !TIME.contains(&field.name);
        distinct < field.examples.len()
            && (first.is_some_and(|value| looks_like_url(value))
                || (counts_up && is_text && distinct > 1))
    };
    match fields.iter().position(is_rival) {
        Some(rival) => bail!(
            "{} never repeats, as if it named the row. Is the key in {}? Pass --key-column",
            list(fields, [key]),
            list(fields, [rival])
        ),
        None => Ok(key),
    }
}

/// The field that the user calls `name`: by its exact name, by a like one, or by its end.
pub(super) fn find(fields: &[Field], name: &str, owner: &str) -> Result<usize> {
    let (normal, ending) = (normalise(name), format!(".{name}"));
    let tests: [&dyn Fn(&Field) -> bool; 3] = [
        &|field| field.written == name,
        &|field| field.name == normal,
        &|field| field.written.ends_with(&ending),
    ];
    for test in tests {
        match Vec::from_iter((0..fields.len()).filter(|&index| test(&fields[index])))[..] {
            [] => {}
            [index] => return Ok(index),
            ref several => bail!(
                "several columns are named {name:?}: {}; pick one by its number or its full name",
                list(fields, several.iter().copied())
            ),
        }
    }
    bail!(
        "no column is named {name:?}; {owner} has {}",
        list(fields, 0..fields.len())
    )
}

/// Some fields' names, for a message.
pub(super) fn list(fields: &[Field], indices: impl IntoIterator<Item = usize>) -> String {
    let names = indices
        .into_iter()
        .map(|index| quoted(fields[index].written.as_bytes()));
    names.take(40).collect::<Vec<_>>().join(", ")
}
