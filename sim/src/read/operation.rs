//! What traces call their operations, and which of those are requests.
//!
//! A replay inserts what it misses. So the `set` that follows a missed `get` is no request of its
//! own: it would be a hit that no client had. A disk's write is one, since it goes through the
//! cache.

use super::{
    lines::quoted,
    names::{Field, Names},
    options::ANY,
};

/// One damaged line must not turn into hours of requests.
pub(super) const MOST_REQUESTS_IN_A_LINE: u64 = 1 << 20;

/// How many different operations a note names.
const MOST_NAMED: usize = 12;

/// The longest word that can be a known one.
const LONGEST_WORD: usize = 24;

static READS: Names = Names::new(
    "get gets gat gats getq getk getkq mg getlease leaseget getmulti multiget r rd read lookup \
     fetch hit miss mget getex getdel getrange substr getbit hget hmget hgetall hkeys hvals \
     hrandfield hgetex hgetdel lrange lindex smembers sismember smismember srandmember zrange \
     zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscore zmscore zrank \
     zrevrank xrange xrevrange jsonget jsonmget",
);
static WRITES: Names = Names::new("w wr write");
static STORES: Names = Names::new(
    "set add replace cas ms setlease leaseset put insert update store setex psetex setnx getset \
     mset msetnx hset hmset lpush rpush sadd zadd jsonset",
);
static OTHERS: Names = Names::new(
    "delete del md remove unlink evict invalidate purge trim discard flush append prepend incr \
     decr incrby decrby touch expire pexpire exists ttl pttl hdel head post patch options copy list",
);

/// A field with one of these names holds operations, whether or not its words are known.
static SURE_NAMES: Names =
    Names::new("op operation optype opname opcode operationtype iotype command cmd rw readwrite");
/// A field with one of these holds operations only if its values bear that out.
static LIKELY_NAMES: Names =
    Names::new("type requesttype reqtype accesstype action event eventname kind method verb");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    /// Asks for the object.
    Read,
    /// Writes to a disk.
    Write,
    /// Stores a whole value, and so tells the object's size.
    Store,
    /// Deletes the object, changes a part of it, or asks about it.
    Other,
}

impl Operation {
    pub(super) fn of(word: &[u8]) -> Option<Self> {
        let mut buffer = [0; LONGEST_WORD];
        let verb = verb(word, &mut buffer)?;
        let kinds = [
            (&READS, Self::Read),
            (&WRITES, Self::Write),
            (&STORES, Self::Store),
            (&OTHERS, Self::Other),
        ];
        let found = kinds.into_iter().find(|(words, _)| words.contains(verb));
        found.map(|(_, kind)| kind)
    }
}

/// Leaves `GET`, `GetObject` and `REST.GET.OBJECT` the same.
fn verb<'a>(word: &[u8], buffer: &'a mut [u8; LONGEST_WORD]) -> Option<&'a str> {
    let mut length = 0;
    for byte in word.iter().filter(|byte| !b"._- ".contains(byte)) {
        *buffer.get_mut(length)? = byte.to_ascii_lowercase();
        length += 1;
    }
    let word = str::from_utf8(&buffer[..length]).ok()?;
    let verb = word.strip_suffix("object");
    Some(verb.map_or(word, |verb| verb.strip_prefix("rest").unwrap_or(verb)))
}

fn is_same(one: &[u8], other: &[u8]) -> bool {
    one.eq_ignore_ascii_case(other)
        || verb(one, &mut [0; LONGEST_WORD])
            .is_some_and(|one| verb(other, &mut [0; LONGEST_WORD]) == Some(one))
}

/// Whether the word is a known operation, and too long to be one by chance.
pub(super) fn is_telling(word: &[u8]) -> bool {
    word.len() > 2 && Operation::of(word).is_some()
}

/// Whether the values are mostly known operations, with a read among them.
pub(super) fn are_operations<'a>(values: impl IntoIterator<Item = &'a [u8]>) -> bool {
    let kinds = Vec::from_iter(values.into_iter().map(Operation::of));
    10 * kinds.iter().flatten().count() >= 9 * kinds.len() && kinds.contains(&Some(Operation::Read))
}

fn is_half_known(field: &Field) -> bool {
    let known = field.examples().filter_map(Operation::of).count();
    known > 0 && 2 * known >= field.examples().count()
}

/// The field that says what each line does, in words that are known.
pub(super) fn field(fields: &[Field]) -> Option<usize> {
    let is_sure = |field: &Field| field.is_named(&SURE_NAMES) && is_half_known(field);
    let is_likely =
        |field: &Field| field.is_named(&LIKELY_NAMES) && are_operations(field.examples());
    let sure = fields.iter().position(is_sure);
    sure.or_else(|| fields.iter().position(is_likely))
}

pub(super) fn is_name(name: &str) -> bool {
    SURE_NAMES.contains(name)
}

/// A field outside `used` that seems to hold operations, by its name or by its values.
pub(super) fn ignored_field(fields: &[Field], used: &[usize]) -> Option<usize> {
    (0..fields.len()).find(|index| {
        let field = &fields[*index];
        let is_named = field.is_named(&SURE_NAMES) && field.examples().next().is_some();
        // A file may open with nothing but writes. `post` and `list` alone may mean anything.
        let is_access = |word| Operation::of(word).is_some_and(|kind| kind != Operation::Other);
        let has_values = is_half_known(field) && field.examples().any(is_access);
        !used.contains(index) && (is_named || has_values)
    })
}

/// Says that `field` is ignored, and how to read by it. `pick` is what to call it in an option.
pub(super) fn ignored_note(field: &Field, label: &str, pick: &str) -> String {
    let words = match are_operations(field.examples()) {
        true => "goes by them",
        false => "--method LIST keeps only those listed",
    };
    format!(
        "the operations in {label} are ignored, so writes and deletions count as requests; \
         --method-column {pick} {words}"
    )
}

/// Decides by their operations which lines are requests, and accounts for the others.
pub(super) struct Selection {
    wanted: Vec<String>,
    reads_only: bool,
    counts_all: bool,
    kept_writes: u64,
    /// The first few operations that were left out, and how often each was.
    left_out: Vec<(Vec<u8>, u64)>,
    left_out_unnamed: u64,
}

impl Selection {
    /// `wanted` is the user's list. Without one, `counts_all` makes every operation a request.
    pub(super) fn new(wanted: &[String], reads_only: bool, counts_all: bool) -> Self {
        Self {
            wanted: wanted.to_vec(),
            reads_only,
            counts_all,
            kept_writes: 0,
            left_out: Vec::new(),
            left_out_unnamed: 0,
        }
    }

    /// Counts the line, and returns whether it is a request.
    pub(super) fn keeps(&mut self, word: &[u8]) -> bool {
        let kind = Operation::of(word);
        let is_read = kind == Some(Operation::Read);
        let is_wanted = match &self.wanted[..] {
            [] => is_read || self.counts_all || kind == Some(Operation::Write),
            wanted => wanted
                .iter()
                .any(|wanted| wanted == ANY || is_same(wanted.as_bytes(), word)),
        };
        if is_wanted && (is_read || !self.reads_only) {
            self.kept_writes += u64::from(!is_read);
            return true;
        }
        let is_word = |(own, _): &(Vec<u8>, u64)| own.eq_ignore_ascii_case(word);
        match self.left_out.iter().position(is_word) {
            Some(index) => self.left_out[index].1 += 1,
            None if self.left_out.len() < MOST_NAMED => self.left_out.push((word.to_vec(), 1)),
            None => self.left_out_unnamed += 1,
        }
        false
    }

    /// How many lines were left out, and a phrase that lists their operations.
    pub(super) fn left_out(&self) -> (u64, String) {
        let named = self.left_out.iter();
        let total = named.clone().map(|(_, count)| count).sum::<u64>() + self.left_out_unnamed;
        let mut parts = Vec::from_iter(named.map(|(word, n)| format!("{n} {}", quoted(word))));
        if self.left_out_unnamed > 0 {
            parts.push(format!("{} others", self.left_out_unnamed));
        }
        let option = match self.reads_only {
            true => "as --reads-only asks",
            false => "--method any keeps them",
        };
        (total, format!("({}; {option})", parts.join(", ")))
    }

    /// A note, if writes were taken for requests though the user did not ask for them.
    pub(super) fn kept_writes(&self) -> Option<String> {
        let count = self.kept_writes;
        (count > 0 && self.wanted.is_empty())
            .then(|| format!("requests that are not reads: {count} (--reads-only leaves them out)"))
    }
}
