//! Where there is no barrier on all threads, a lookup takes the back end's guard like any call.

use super::{Participant, Pin};

pub(crate) struct Periods(());

impl Periods {
    pub(crate) fn new() -> Self {
        Self(())
    }

    pub(crate) fn admit_reader(&self) {}

    pub(crate) fn begin(
        &self,
        _period: u64,
        _usual_batch: Option<usize>,
        _readers: impl FnOnce() -> usize,
    ) {
    }
}

pub(crate) struct Section(());

impl Section {
    pub(crate) fn new() -> Self {
        Self(())
    }

    #[inline(always)]
    pub(crate) fn enter<'a>(&self, _: &Periods, resident: &'a Participant) -> Option<Brief<'a>> {
        Some(resident.enter(false))
    }

    pub(crate) fn is_entered(&self) -> bool {
        false
    }

    pub(crate) fn is_past(&self, _period: u64) -> bool {
        true
    }
}

pub(crate) type Brief<'a> = Pin<'a>;
