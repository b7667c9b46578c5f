//! Reads any bytes as a cache's settings and a list of operations.

use larder::Policy;

use crate::parts::{Hashes, OWN_POLICIES, policies};

pub const NEVER: u64 = u64::MAX;
const SECOND: u64 = 1_000_000_000;

#[derive(Clone, Debug)]
pub struct Setup {
    pub capacity: Option<u64>,
    pub initial_capacity: usize,
    pub policy: Policy,
    /// The paper's policies may evict from a cache that has never been full.
    pub evicts_early: bool,
    pub hashes: Hashes,
    pub weighs: bool,
    pub listens: bool,
    pub has_expiry_rule: bool,
    // In nanoseconds.
    pub time_to_live: u64,
    pub time_to_idle: u64,
    pub refresh_after: u64,
}

/// What the weigher and the expiry rule say of a value.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub weight: u64,
    pub lifetime: u64,
}

/// What a loader can return besides a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loader {
    Plain,
    Fallible,
    Optional,
}

#[derive(Clone, Copy, Debug)]
pub struct Form {
    pub loader: Loader,
    pub is_by_ref: bool,
    pub is_async: bool,
}

/// What to do with a key after looking at it. An `Entry` has no `Update`, and puts instead.
#[derive(Clone, Copy, Debug)]
pub enum Answer {
    Keep,
    Remove,
    Put(Shape),
    Update(Shape),
    PutWithTtl(Shape, u64),
}

/// What happens while an `Entry` is held.
#[derive(Clone, Copy, Debug)]
pub enum Meanwhile {
    Nothing,
    Insert(Shape),
    Invalidate,
    InsertAnother(Shape),
    Advance(u64),
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Get(u32),
    /// Reads this many keys from the given one on, borrowing them if the number is even.
    GetMany(u32, u32),
    /// Borrows the key's value, and holds the guard over this many further steps.
    Pin(u32, u8),
    Insert(u32, Shape),
    InsertWithTtl(u32, Shape, u64),
    /// Inserts this many keys from the given one on.
    Fill(u32, u32, Shape),
    Remove(u32),
    Invalidate(u32),
    SetTtl(u32, u64),
    Compute(u32, Answer),
    /// The flag asks for the async form.
    Entry(u32, bool, Meanwhile, Answer),
    /// `None` makes the loader fail, if it can.
    Load(u32, Form, Option<Shape>),
    /// A loader that inserts its own key, or with `None` invalidates it.
    LoadOvertaken(u32, Shape, Option<Shape>),
    /// Loads four keys from the given one on, of which the mask says which exist.
    /// `None` makes the loader fail, if it can, and else find nothing.
    LoadAll(u32, Form, u8, Option<Shape>),
    /// Keeps the keys that are multiples of this.
    Retain(u32),
    InvalidateAll,
    Iterate,
    Hottest(usize),
    Snapshot,
    SetCapacity(u64),
    Advance(u64),
    Settle,
}

pub struct Script<'a> {
    bytes: std::slice::Iter<'a, u8>,
    keys: u32,
    capacity: u64,
    longest_fill: u32,
}

impl<'a> Script<'a> {
    pub fn read(bytes: &'a [u8]) -> (Setup, Self) {
        let mut script = Self {
            bytes: bytes.iter(),
            keys: 1,
            capacity: 0,
            longest_fill: 0,
        };
        let policies = policies();
        let choices = script.pick(&[OWN_POLICIES, policies.len()]);
        let policy = usize::from(script.byte()) % choices;
        let hashes = script.pick(&[1, 3, 40, u64::MAX, u64::MAX]);
        script.keys = script.pick(&[1, 3, 8, 8, 40, 256]);
        script.longest_fill = if hashes < 40 { 40 } else { 600 };
        script.capacity = script.capacity();
        let setup = Setup {
            capacity: (script.byte() % 8 != 0).then_some(script.capacity),
            initial_capacity: script.pick(&[0, 0, 1, 300]),
            policy: policies[policy],
            evicts_early: policy >= OWN_POLICIES,
            hashes: Hashes(hashes),
            weighs: script.byte() % 4 != 0,
            listens: script.byte() % 2 != 0,
            has_expiry_rule: script.byte() % 4 == 1,
            time_to_live: script.rare_duration(),
            time_to_idle: script.rare_duration(),
            refresh_after: script.rare_duration(),
        };
        (setup, script)
    }

    fn byte(&mut self) -> u8 {
        self.bytes.next().copied().unwrap_or(0)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    fn capacity(&mut self) -> u64 {
        let (huge, most) = (1 << 48, u64::MAX);
        self.pick(&[
            0,
            1,
            2,
            3,
            10,
            10,
            100,
            100,
            1000,
            50_000,
            huge,
            most - 1,
            most,
        ])
    }

    fn duration(&mut self) -> u64 {
        let unit = self.pick(&[1, 1 << 20, SECOND, SECOND, SECOND, 3600 * SECOND, 1 << 52]);
        unit * self.pick(&[0, 1, 1, 2, 3, 10, 64])
    }

    fn rare_duration(&mut self) -> u64 {
        match self.byte() % 4 {
            1 => self.duration(),
            _ => NEVER,
        }
    }

    fn shape(&mut self) -> Shape {
        let whole = self.capacity;
        let weight = match self.byte() % 16 {
            0 => self.pick(&[1 << 32, (1 << 48) - 1, 1 << 48, 1 << 63, u64::MAX]),
            1 => self.pick(&[whole.saturating_sub(1), whole, whole.saturating_add(1)]),
            2 | 3 => whole / self.pick(&[2, 3, 10, 64, 100]),
            4 => 0,
            _ => self.pick(&[1, 1, 1, 2, 3, 7]),
        };
        let lifetime = self.rare_duration();
        Shape { weight, lifetime }
    }

    fn shape_or_none(&mut self) -> Option<Shape> {
        (self.byte() % 3 != 0).then(|| self.shape())
    }

    fn form(&mut self) -> Form {
        let bits = self.byte();
        Form {
            loader: [Loader::Plain, Loader::Fallible, Loader::Optional][usize::from(bits / 4 % 3)],
            is_by_ref: bits & 1 != 0,
            is_async: bits & 2 != 0,
        }
    }

    fn answer(&mut self) -> Answer {
        match self.byte() % 6 {
            0 => Answer::Keep,
            1 => Answer::Remove,
            2 => Answer::Put(self.shape()),
            3 => Answer::PutWithTtl(self.shape(), self.duration()),
            _ => Answer::Update(self.shape()),
        }
    }

    fn meanwhile(&mut self) -> Meanwhile {
        match self.byte() % 6 {
            0 => Meanwhile::Insert(self.shape()),
            1 => Meanwhile::Invalidate,
            2 => Meanwhile::InsertAnother(self.shape()),
            3 => Meanwhile::Advance(self.duration()),
            _ => Meanwhile::Nothing,
        }
    }

    fn rare_step(&mut self, key: u32) -> Step {
        match self.byte() % 10 {
            0 => Step::InvalidateAll,
            1 => Step::Retain(self.pick(&[1, 2, 3, 50])),
            2 => Step::Iterate,
            3 => Step::Snapshot,
            4 => Step::Hottest(self.pick(&[0, 1, 5, usize::MAX])),
            5 => {
                self.capacity = self.capacity();
                Step::SetCapacity(self.capacity)
            }
            6 if self.byte() == 0 => Step::Advance(NEVER),
            6 => Step::Pin(key, self.byte() % 32),
            _ => Step::Fill(key, self.pick(&[5, 40, self.longest_fill]), self.shape()),
        }
    }
}

impl Iterator for Script<'_> {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        let kind = *self.bytes.next()?;
        let key = u32::from(self.byte()) % self.keys;
        Some(match kind % 37 {
            0..=6 => Step::Get(key),
            7 => Step::Pin(key, self.byte() % 4),
            8..=15 => Step::Insert(key, self.shape()),
            16 => Step::InsertWithTtl(key, self.shape(), self.duration()),
            17 => Step::Remove(key),
            18 => Step::Invalidate(key),
            19 | 20 => Step::Compute(key, self.answer()),
            21..=24 => Step::Load(key, self.form(), self.shape_or_none()),
            25 => Step::LoadOvertaken(key, self.shape(), self.shape_or_none()),
            26 => Step::LoadAll(key, self.form(), self.byte(), self.shape_or_none()),
            27 | 28 => Step::Advance(self.duration()),
            29 => Step::Settle,
            30 | 31 => Step::Entry(key, self.byte() % 2 != 0, self.meanwhile(), self.answer()),
            32 => Step::SetTtl(key, self.duration()),
            33 => Step::SetTtl(key, self.rare_duration()),
            34 => Step::GetMany(key, self.pick(&[0, 1, 2, 3, 4, 5, 33, 34])),
            _ => self.rare_step(key),
        })
    }
}
