//! The steps that read a key and then write it.

use futures_executor::block_on;
use larder::Op;
use larder::RemovalCause::Explicit;

use super::script::{Answer, Meanwhile, Shape};
use super::{Run, Value, duration};
use crate::parts::Id;

impl Run {
    /// Makes a value, and writes it in the model only.
    fn written(&mut self, key: u32, shape: Shape, time_to_live: Option<u64>) -> Value {
        let value = self.value(shape);
        self.oracle.write(key, value.serial, shape, time_to_live);
        value
    }

    /// Applies an answer to the model only.
    fn op(&mut self, key: u32, answer: Answer) -> Op<Value> {
        match answer {
            Answer::Keep => Op::Keep,
            Answer::Remove => {
                self.oracle.remove(key, &[Explicit]);
                Op::Remove
            }
            Answer::Put(shape) => Op::Put(self.written(key, shape, None)),
            Answer::Update(shape) => {
                let value = self.value(shape);
                self.oracle.update(key, value.serial, shape);
                Op::Update(value)
            }
            Answer::PutWithTtl(shape, ttl) => {
                Op::PutWithTtl(self.written(key, shape, Some(ttl)), duration(ttl))
            }
        }
    }

    pub(super) fn compute(&mut self, key: u32, answer: Answer) {
        let old = self.observe(key);
        self.oracle.access(key);
        let mut op = Some(self.op(key, answer));
        let result = self.cache.compute(self.key(key), |seen| {
            assert_eq!(seen.map(Value::serial), old);
            op.take().expect("with no rival, one answer is enough")
        });
        let expected = match answer {
            Answer::Keep => old,
            Answer::Remove => None,
            _ => Some(self.serials),
        };
        assert_eq!(result.map(|value| value.serial()), expected);
        self.observe_after(key, !matches!(answer, Answer::Keep));
    }

    pub(super) fn entry(&mut self, key: u32, is_async: bool, meanwhile: Meanwhile, answer: Answer) {
        self.observe(key);
        self.oracle.access(key);
        let entry = match is_async {
            true => block_on(self.cache.entry_async(self.key(key))),
            false => self.cache.entry(self.key(key)),
        };
        match meanwhile {
            Meanwhile::Nothing => {}
            Meanwhile::Insert(shape) => self.insert(key, shape, None),
            Meanwhile::Invalidate => self.invalidate(key),
            Meanwhile::InsertAnother(shape) => self.insert(key + 1, shape, None),
            Meanwhile::Advance(by) => {
                self.advance(by);
                self.cache.run_pending_tasks();
            }
        }
        assert_eq!(entry.get().map(|value| value.serial()), self.observe(key));

        let is_in_time = !matches!(meanwhile, Meanwhile::Insert(_) | Meanwhile::Invalidate);
        let mut value = |shape, time_to_live| match is_in_time {
            true => self.written(key, shape, time_to_live),
            false => self.value(shape),
        };
        match answer {
            Answer::Keep => drop(entry),
            Answer::Remove => {
                entry.remove();
                if is_in_time {
                    self.oracle.remove(key, &[Explicit]);
                }
            }
            Answer::Put(shape) | Answer::Update(shape) => {
                assert_eq!(entry.insert(value(shape, None)), is_in_time)
            }
            Answer::PutWithTtl(shape, ttl) => {
                let value = value(shape, Some(ttl));
                assert_eq!(entry.insert_with_ttl(value, duration(ttl)), is_in_time);
            }
        }
        self.observe_after(key, is_in_time && !matches!(answer, Answer::Keep));
    }

    pub(super) fn set_ttl(&mut self, key: u32, time_to_live: u64) {
        let has_value = self.observe(key).is_some();
        assert_eq!(
            self.cache.set_ttl(&Id(key), duration(time_to_live)),
            has_value
        );
        self.oracle.set_time_to_live(key, time_to_live);
        self.observe(key);
    }
}
