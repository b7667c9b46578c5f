//! The listener and destructors: users' code that runs because an entry has left.
//!
//! Both run outside every lock, and never nest within one cache. The listener hears of one key's
//! values in the order of their removal, and never of two at once.
//!
//! 1. Whoever is about to unlink an entry first reserves a place in the queue of its hash. The key's
//!    next value cannot be linked, and so get a place, until this one is unlinked. So the queue has
//!    the order of removal, though no lock is held across the CAS.
//! 2. After the CAS the place holds a *notice*, or is given up. Either way the thread now *owes* the
//!    queue a visit, which it pays before its call returns, also if that unwinds.
//! 3. A visitor delivers the queue's first notice if nobody is at it, and otherwise waits, until
//!    its own has been delivered. So the writers of one key take turns, and the queue stays short.
//! 4. A visitor leaves a queue that is not empty only if somebody else is delivering, waiting or
//!    about to visit. So no notice is stranded.
//!
//! A visitor stops waiting for a call that seems stuck. Its notice then falls to the thread that is
//! in that call. A load waits for the notices that were queued before it began, and for no others.
//!
//! A listener that removes entries makes more notices. The call delivers those too, but only about a
//! thousand of the ones that they lead to in turn. Later calls take on the rest.

#![allow(unsafe_code)]

mod callbacks;
mod queues;

pub(crate) use callbacks::Callbacks;
pub(crate) use queues::{Listen, Listener};
