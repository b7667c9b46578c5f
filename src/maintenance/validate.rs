//! The check of every invariant, for tests.

use std::collections::HashMap;

use super::Engine;
use super::state::State;
use crate::node::{HEAVY, NEVER};
use crate::policy::Id;

impl Engine {
    /// Checks a quiet cache, after `run_pending_tasks` and with no guard held.
    pub(crate) fn validate(&self) -> Result<(), String> {
        self.with_state(|state| {
            state.policy.validate()?;
            state.wheel.validate()?;
            self.check_nothing_is_pending(state)?;
            self.check_table_against_policy(state)
        })
    }

    fn check_nothing_is_pending(&self, state: &mut State) -> Result<(), String> {
        let mut queued = 0;
        self.lanes.edit_writes(&mut state.drainer, |_| queued += 1);
        let policy = &state.policy;
        let within = |capacity: u64| policy.weight() <= u128::from(capacity);
        let totals = (policy.len(), policy.weight().min(u64::MAX.into()) as u64);
        let checks = [
            (queued == 0, "writes are queued"),
            (
                state.untold.is_empty(),
                "the listener has not heard of everything",
            ),
            (
                state.limbo.is_empty() && state.ruins.is_empty(),
                "garbage is left",
            ),
            (
                policy.allocated() == policy.len(),
                "an id is neither in use nor free",
            ),
            (
                self.capacity().is_none_or(within),
                "the weight exceeds the capacity",
            ),
            (
                (self.entry_count(), self.weighted_size()) == totals,
                "the published totals are stale",
            ),
        ];
        let failed = checks.into_iter().find(|(holds, _)| !holds);
        failed.map_or(Ok(()), |(_, fault)| Err(fault.to_owned()))
    }

    fn check_table_against_policy(&self, state: &State) -> Result<(), String> {
        let entries = state.policy.entries().into_iter();
        let mut known: HashMap<Id, (u32, u64)> = entries
            .map(|(id, hash, weight)| (id, (hash, weight.min(HEAVY))))
            .collect();
        let visit = self.lanes.visit();
        let guard = visit.pin();
        let mut words = Vec::new();
        let mut cursor = Some(0);
        while let Some(hash) = cursor {
            self.table.validate_chain(&guard, hash)?;
            cursor = self.table.scan(&guard, hash, &mut words);
        }
        let mut timers = 0;
        for word in words {
            let node = word.node();
            let id = node.id().filter(|_| word.is_live());
            let id = id.ok_or("the table links a load, or a node without an id")?;
            if known.remove(&id) != Some((node.hash(), node.weight())) {
                return Err(format!("the table and the policy disagree on entry {id}"));
            }
            let timer = state.wheel.deadline(id);
            if timer.unwrap_or(NEVER) > node.deadline() && node.deadline() != 0 {
                return Err(format!("entry {id} has no timer by its deadline"));
            }
            timers += usize::from(timer.is_some());
        }
        if !known.is_empty() {
            return Err(format!(
                "the table lacks {} of the policy's entries",
                known.len()
            ));
        }
        if timers != state.wheel.len() {
            return Err("a timer belongs to no entry".to_owned());
        }
        Ok(())
    }
}
