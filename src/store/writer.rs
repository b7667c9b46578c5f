//! A write from its beginning to its end, apart from its step on the table.

use std::ops::{Deref, DerefMut};

use super::untyped::Core;
use crate::cause::RemovalCause;
use crate::local::{Drain, Local, LocalHandle, Retired, Write};
use crate::maintenance::{Demand, Runner, Urgency};
use crate::node::Unlinked;
use crate::policy::{Arrival, Name, Ticket};
use crate::reclaim::{Guard, LightGuard};

/// What a step on the table leaves for [`Writer::finish`].
#[derive(Clone, Copy, Default)]
#[must_use]
pub(crate) struct Change {
    /// The ticket of a new entry, which is neither queued nor counted yet.
    pub(super) ticket: Option<Ticket>,
    pub(super) arrival: Arrival,
    /// Why an entry has left, if one has.
    pub(super) cause: Option<RemovalCause>,
    pub(super) drops_value: bool,
}

impl Change {
    #[inline(always)]
    pub(super) fn unlinking(cause: RemovalCause) -> Self {
        Self {
            cause: Some(cause),
            ..Self::dropping_a_value()
        }
    }

    /// That of a value which was retired without ever being an entry.
    #[inline(always)]
    pub(crate) fn dropping_a_value() -> Self {
        Self {
            drops_value: true,
            ..Self::default()
        }
    }
}

/// A thread that is writing to a cache.
#[derive(Clone, Copy)]
pub(crate) struct Writer<'a> {
    pub(super) core: &'a Core,
    local: Local<'a>,
    pub(crate) urgency: Urgency,
}

/// One call that writes. However it ends, the listener hears of what it has removed.
pub(crate) struct WriteCall<'a> {
    writer: Writer<'a>,
    _handle: LocalHandle<'a>,
}

impl Core {
    /// Without a listener, a thread that has a stripe needs no [`WriteCall`].
    #[inline(always)]
    pub(super) fn writer_with<'a>(&'a self, local: Local<'a>) -> Writer<'a> {
        Writer {
            core: self,
            local,
            urgency: Urgency::Usual,
        }
    }

    /// No copy of the `Writer` may be used after the call is dropped.
    #[inline(always)]
    pub(crate) fn writer(&self) -> WriteCall<'_> {
        let handle = self.local();
        WriteCall {
            writer: self.writer_with(*handle),
            _handle: handle,
        }
    }
}

impl Writer<'_> {
    #[inline(always)]
    pub(crate) fn local(&self) -> Local<'_> {
        self.local
    }

    #[inline(always)]
    pub(crate) fn runner(&self) -> Runner<'_> {
        self.core.runner(self.local())
    }

    #[inline(always)]
    fn drain(&self) -> impl Drain {
        let (core, local) = (self.core, self.local);
        move |is_full: &dyn Fn() -> bool| core.runner(local).drain(is_full)
    }

    #[inline(always)]
    pub(super) fn push(&self, guard: &Guard<'_>, write: Write) {
        self.runner().begin_writing();
        self.local.push_write(guard, write, self.drain());
    }

    #[inline(always)]
    pub(super) fn push_ticket(&self, guard: &Guard<'_>, ticket: Ticket, arrival: Arrival) {
        self.push(guard, self.local().in_order(ticket, arrival));
    }

    /// `cause` is why the node has left, unless it never was an entry.
    #[inline(always)]
    pub(crate) fn retire(&self, guard: &Guard<'_>, node: Unlinked, cause: Option<RemovalCause>) {
        self.runner().begin_writing();
        let (weight, retired) = (node.node().weight(), Retired { node, cause });
        self.local.retire(guard, retired, weight, self.drain());
    }

    #[inline(always)]
    fn record_entry(&self, guard: &Guard<'_>, ticket: Ticket, arrival: Arrival) {
        self.push_ticket(guard, ticket, arrival);
        self.local().count_linked(guard, ticket.weight);
    }

    /// Records a change, lets go of the guard, and does or waits for what is then due. That may run
    /// users' code. `now` is the time, if the write has set a deadline.
    #[inline(always)]
    pub(crate) fn finish(&self, guard: LightGuard<'_>, change: Change, now: Option<u64>) {
        let runner = self.runner();
        let flushes = now.is_some_and(|now| self.core.maintenance().is_flush_due(now));
        if let Some(ticket) = change.ticket {
            if flushes || runner.is_eviction_due(self.urgency) {
                drop(guard);
                // Passed whole, the ticket would go through memory in every write.
                let (entry, deadline) = ((ticket.name, ticket.weight), ticket.deadline);
                let rest = (change.arrival, change.drops_value, flushes);
                return self.evict_and_finish(entry, deadline, rest);
            }
            self.record_entry(&guard, ticket, change.arrival);
        }
        let has_callbacks = self.core.nodes.whole_size().is_none() || self.local().owes_notices();
        let may_have_garbage = change.ticket.is_none() || change.drops_value;
        if has_callbacks || flushes || may_have_garbage && runner.is_collection_due() {
            self.let_go(guard, change.drops_value, flushes);
        }
    }

    /// The pass comes before the new entry's ticket, and so cannot evict that entry.
    #[inline(never)]
    fn evict_and_finish(
        self,
        (name, weight): (Name, u64),
        deadline: u64,
        (arrival, drops_value, flushes): (Arrival, bool, bool),
    ) {
        let ticket = Ticket {
            name,
            weight,
            deadline,
        };
        let (runner, local) = (self.runner(), self.local());
        let record = || self.record_entry(&local.pin(), ticket, arrival);
        let is_usual = self.urgency == Urgency::Usual && !local.is_in_callback();
        if is_usual || runner.is_eviction_due(self.urgency) {
            runner.evict(flushes, ticket.weight > 0, record);
            self.let_go(local.pin(), drops_value, false);
        } else {
            record();
            self.let_go(local.pin(), drops_value, flushes);
        }
    }

    /// Tells the listener of what the write has removed, and drops that or one older value.
    #[inline(never)]
    fn let_go(self, guard: LightGuard<'_>, drops_value: bool, flushes: bool) {
        let (runner, callbacks) = (self.runner(), self.core.callbacks(self.local()));
        let droppable = callbacks.take_droppable(&guard);
        drop(guard);
        if let Some(droppable) = droppable {
            droppable.destroy();
        }
        callbacks.notify();
        let has_flushed = drops_value && runner.drops_promptly() && runner.flush(Demand::Removal);
        if !has_flushed && (flushes || runner.is_collection_due()) {
            runner.collect(flushes);
        }
    }
}

impl<'a> Deref for WriteCall<'a> {
    type Target = Writer<'a>;

    #[inline(always)]
    fn deref(&self) -> &Writer<'a> {
        &self.writer
    }
}

impl DerefMut for WriteCall<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.writer
    }
}

/// An attempt that failed or was cut short by a panic may have stood in the way of another's notice.
impl Drop for WriteCall<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.core.callbacks(self.local()).notify();
    }
}
