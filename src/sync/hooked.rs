//! Atomics that call a thread's hook before every operation, so that a test can freeze the
//! thread at each step of a protocol.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic;

thread_local! {
    static HOOK: Cell<Option<fn()>> = const { Cell::new(None) };
}

/// Makes the calling thread run `hook` before each of the cache's atomic operations.
pub fn set_step_hook(hook: Option<fn()>) {
    HOOK.set(hook);
}

pub(crate) struct Hooked<A>(A);

impl<A> Deref for Hooked<A> {
    type Target = A;

    #[inline]
    fn deref(&self) -> &A {
        if let Some(hook) = HOOK.get() {
            hook();
        }
        &self.0
    }
}

macro_rules! hooked {
    ($($name:ident$(<$parameter:ident>)?: $value:ty),*) => {$(
        pub(crate) type $name$(<$parameter>)? = Hooked<atomic::$name$(<$parameter>)?>;

        impl$(<$parameter>)? $name$(<$parameter>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }
        }
    )*};
}

hooked!(
    AtomicBool: bool, AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64,
    AtomicUsize: usize, AtomicPtr<T>: *mut T
);
