//! The output of Redis's `MONITOR`: a time, `[database client]`, and a command's quoted words.
//!
//! An object is a key in one database, since Redis evicts whole keys. Replies are not shown, so
//! only a write tells a size.

use std::{borrow::Cow, ops::Range};

use anyhow::{Result, bail};

use super::syntax::{self, Damage, Parsed, Syntax};
use crate::read::{
    names::{self, Field, Names},
    numbers, operation,
    options::Column,
};

const FIELDS: [&str; 4] = ["command", "key", "size", "client"];
const COMMAND: usize = 0;
const KEY: usize = 1;
const SIZE: usize = 2;
const CLIENT: usize = 3;

/// Commands whose first argument is no key. What a script does has lines of its own.
static KEYLESS: Names = Names::new(
    "auth hello select ping echo info client cluster config command debug memory object slowlog \
     latency acl eval evalsha eval_ro evalsha_ro fcall fcall_ro script function publish spublish \
     subscribe psubscribe ssubscribe unsubscribe punsubscribe pubsub scan keys flushdb flushall \
     replconf wait xread xreadgroup xgroup xinfo",
);

/// Where a command has its keys and its values.
#[derive(Clone, Copy)]
enum Shape {
    /// `GET key ...`
    OneKey,
    /// `MGET key key ...`
    Keys,
    /// `JSON.MGET key key ... path`
    KeysAndPath,
    /// `SET key value ...`, with the value so many words after the key
    Value(usize),
    /// `MSET key value key value ...`
    KeysAndValues,
    /// `HSET key field value ...`
    Members,
}

impl Shape {
    fn of(command: &str) -> Self {
        match command {
            "mget" | "del" | "unlink" | "exists" | "touch" => Self::Keys,
            "json.mget" => Self::KeysAndPath,
            "set" | "setnx" | "getset" => Self::Value(1),
            "setex" | "psetex" | "json.set" => Self::Value(2),
            "mset" | "msetnx" => Self::KeysAndValues,
            "hset" | "hmset" | "lpush" | "rpush" | "sadd" | "zadd" => Self::Members,
            _ => Self::OneKey,
        }
    }

    /// Among `count` words, those that are the value of the key at `key`.
    fn value(self, key: usize, count: usize) -> Range<usize> {
        match self {
            Self::Value(distance) => key + distance..key + distance + 1,
            Self::KeysAndValues => key + 1..key + 2,
            Self::Members => key + 1..count,
            Self::OneKey | Self::Keys | Self::KeysAndPath => 0..0,
        }
    }

    fn next_key(self, key: usize, count: usize) -> Option<usize> {
        match self {
            Self::Keys => Some(key + 1).filter(|&next| next < count),
            Self::KeysAndPath => Some(key + 1).filter(|&next| next + 1 < count),
            Self::KeysAndValues => Some(key + 2).filter(|&next| next < count),
            Self::OneKey | Self::Value(_) | Self::Members => None,
        }
    }
}

/// A line, cut before its command.
struct Parts<'a> {
    database: &'a [u8],
    client: &'a [u8],
    command: &'a [u8],
}

fn cut(line: &[u8]) -> Option<Parts<'_>> {
    let (head, command) = line.split_at(memchr::memchr(b'"', line)?);
    let mut words = head
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    words.next().filter(|time| numbers::is_number(time))?;
    // Before Redis 2.6, a line had no client, and `(db 1)` for any database but the first.
    let (database, client) = match (words.next(), words.next_back()) {
        (None, _) => (&b"0"[..], &b""[..]),
        (Some(b"(db"), Some([database @ .., b')'])) => (database, &b""[..]),
        (Some([b'[', database @ ..]), Some([client @ .., b']'])) => (database, client),
        _ => return None,
    };
    numbers::is_number(database).then_some(Parts {
        database,
        client,
        command,
    })
}

/// Whether the line is surely `MONITOR`'s. `1.5 "a" "7"` may be a trace's.
pub(super) fn is_telling(line: &[u8]) -> bool {
    cut(line).is_some_and(|parts| {
        let name = parts.command.split(|&byte| byte == b'"').nth(1);
        !parts.client.is_empty() || name.is_some_and(operation::is_telling)
    })
}

/// How many bytes a word stands for, in which `\x00` and `\n` are one each.
fn unescaped_length(mut word: &[u8]) -> usize {
    let mut length = 0;
    while let Some(at) = memchr::memchr(b'\\', word) {
        let escape = if word.get(at + 1) == Some(&b'x') {
            4
        } else {
            2
        };
        word = word.get(at + escape..).unwrap_or_default();
        length += at + 1;
    }
    length + word.len()
}

pub(super) struct Monitor {
    fields: Vec<Field>,
    database: Vec<u8>,
    client: Vec<u8>,
    command: Vec<u8>,
    /// In `command`, without their quotes.
    words: Vec<Range<usize>>,
    shape: Shape,
    /// The word that is the present entry's key.
    key: usize,
}

impl Monitor {
    /// `is_named` if the user says that this is the format.
    pub(super) fn detect(lines: &[&[u8]], is_named: bool) -> Option<Self> {
        let telling = lines.iter().filter(|line| is_telling(line)).count();
        (is_named || syntax::is_enough(telling, lines.len())).then(|| {
            let mut fields = Vec::from(FIELDS.map(|name| Field::new(name.as_bytes())));
            fields[COMMAND].add_example(b"GET");
            Self {
                fields,
                database: Vec::new(),
                client: Vec::new(),
                command: Vec::new(),
                words: Vec::new(),
                shape: Shape::OneKey,
                key: 1,
            }
        })
    }

    fn word(&self, index: usize) -> &[u8] {
        &self.command[self.words[index].clone()]
    }
}

impl Syntax for Monitor {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        let line = line.trim_ascii();
        let Some(parts) = cut(line) else {
            // The command as it was typed, and the server's answer to it.
            let last = line.rsplit(|byte| b" +".contains(byte)).next();
            return match last.unwrap_or(line).to_ascii_lowercase().as_slice() {
                b"ok" | b"monitor" => Ok(Parsed::Filler),
                _ => Err("it has no time and command".into()),
            };
        };
        parts.database.clone_into(&mut self.database);
        parts.client.clone_into(&mut self.client);
        parts.command.clone_into(&mut self.command);
        self.words.clear();
        let mut rest = parts.command;
        while !rest.is_empty() {
            let length = syntax::quoted_length(rest).ok_or("it is cut short")?;
            let start = parts.command.len() - rest.len();
            self.words.push(start + 1..start + length - 1);
            rest = rest[length..].trim_ascii_start();
        }
        let name = String::from_utf8_lossy(self.word(0)).to_ascii_lowercase();
        (self.shape, self.key) = (Shape::of(&name), 1);
        match self.words.len() < 2 || KEYLESS.contains(&name) {
            true => Ok(Parsed::NoRequest),
            false => Ok(Parsed::Entry),
        }
    }

    fn advance(&mut self) -> bool {
        let next = self.shape.next_key(self.key, self.words.len());
        self.key = next.unwrap_or(self.key);
        next.is_some()
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn find(&self, column: &Column) -> Result<usize> {
        match column {
            Column::Name(name) => names::find(&self.fields, name, "the log"),
            // As the words of a line are counted.
            Column::Number(number) => match number.get() {
                3 => Ok(CLIENT),
                4 => Ok(COMMAND),
                5 => Ok(KEY),
                _ => bail!(
                    "MONITOR's output needs no columns to be picked; its fields are {}",
                    names::list(&self.fields, 0..self.fields.len())
                ),
            },
        }
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        match index {
            COMMAND => self.word(0).into(),
            // Redis has one way to escape each byte, so keys compare as they are written.
            KEY => [&self.database, &b" "[..], self.word(self.key)]
                .concat()
                .into(),
            SIZE => {
                let count = self.words.len();
                let words = self
                    .shape
                    .value(self.key, count)
                    .filter(|&word| word < count);
                let size: usize = words.map(|word| unescaped_length(self.word(word))).sum();
                size.to_string().into_bytes().into()
            }
            _ => self.client.as_slice().into(),
        }
    }
}
