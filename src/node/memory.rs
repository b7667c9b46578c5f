//! Allocating, destroying and recycling nodes without knowing their types.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};

use super::{FILLED, Header, Node, TIMED, Times, Unlinked, prefetch_to_write};
use crate::sync::contain;

/// What the untyped layers need to know about one cache's nodes.
#[derive(Clone, Copy)]
pub(crate) struct NodeKind {
    plain: Layout,
    timed: Layout,
    /// Whether the cache's nodes are timed as a rule. Only the usual shape is recycled.
    usually_timed: bool,
    /// The most nodes in a pool.
    pool_size: usize,
    drop_contents: Option<unsafe fn(NonNull<Header>, filled: bool)>,
}

impl NodeKind {
    pub(crate) fn of<K, V>(usually_timed: bool) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let plain = Layout::new::<Node<K, V>>();
        let (timed, _) = Layout::new::<Times>()
            .extend(plain)
            .expect("a node is smaller than the address space");
        Self {
            plain,
            timed,
            usually_timed,
            pool_size: Pool::BYTES / if usually_timed { timed } else { plain }.size(),
            drop_contents: (needs_drop::<K>() || needs_drop::<V>())
                .then_some(drop_contents::<K, V>),
        }
    }

    /// The bytes in a node, if it has no destructor and so owns no more than those.
    pub(crate) fn whole_size(&self) -> Option<usize> {
        let (layout, _) = self.shape(self.usually_timed);
        self.drop_contents.is_none().then_some(layout.size())
    }

    /// An allocation's layout, and the header's offset in it.
    #[inline]
    fn shape(&self, timed: bool) -> (Layout, usize) {
        let layout = if timed { self.timed } else { self.plain };
        (layout, layout.size() - self.plain.size())
    }

    /// Uninitialised room for a node, as a pointer to its header.
    #[inline]
    pub(super) fn allocate(&self, timed: bool, pool: &Pool) -> NonNull<Header> {
        if timed == self.usually_timed {
            if let Some(recycled) = pool.pop() {
                return recycled;
            }
        }
        self.allocate_afresh(timed)
    }

    fn allocate_afresh(&self, timed: bool) -> NonNull<Header> {
        let (layout, offset) = self.shape(timed);
        // SAFETY: the layout holds a header, so it is not empty.
        let Some(start) = NonNull::new(unsafe { alloc::alloc(layout) }) else {
            alloc::handle_alloc_error(layout)
        };
        // SAFETY: the offset is within the layout.
        unsafe { start.add(offset).cast() }
    }

    /// # Safety
    /// `header` came from `allocate` with the same `timed`, and is not used again.
    unsafe fn deallocate(&self, header: NonNull<Header>, timed: bool) {
        let (layout, offset) = self.shape(timed);
        // SAFETY: this undoes `allocate`.
        unsafe { alloc::dealloc(header.cast::<u8>().sub(offset).as_ptr(), layout) }
    }

    /// Drops a node's key and value, which runs users' code, and leaves its memory.
    ///
    /// # Safety
    /// The node is of this kind, and no other thread can still hold it.
    #[inline]
    pub(crate) unsafe fn empty(&self, node: Unlinked) -> Husk {
        let timed = node.node().has(TIMED);
        if let Some(drop_contents) = self.drop_contents {
            // SAFETY: the function is for this kind's types, and the token is spent here.
            unsafe { drop_contents(node.0, node.node().has(FILLED)) };
        }
        Husk(node.0, timed)
    }

    /// Destroys a node and frees its memory.
    ///
    /// # Safety
    /// As for [`empty`](Self::empty).
    pub(crate) unsafe fn destroy(&self, node: Unlinked) {
        // SAFETY: the caller vouches for the node, and the husk is its memory.
        unsafe {
            let Husk(header, timed) = self.empty(node);
            self.deallocate(header, timed);
        }
    }

    /// Keeps an emptied node's memory for the next write, or frees it.
    ///
    /// # Safety
    /// The husk and the pool are of this kind.
    #[inline]
    pub(crate) unsafe fn recycle(&self, Husk(header, timed): Husk, pool: &Pool) {
        if timed == self.usually_timed && pool.len.get() < self.pool_size {
            // SAFETY: the husk is spent here.
            unsafe { pool.push(header) }
        } else {
            // SAFETY: the husk was allocated by this kind, and is spent here.
            unsafe { self.deallocate(header, timed) }
        }
    }

    pub(crate) fn is_half_full(&self, pool: &Pool) -> bool {
        pool.len.get() > self.pool_size / 2
    }

    /// Frees all that a pool holds.
    ///
    /// # Safety
    /// The pool is of this kind.
    pub(crate) unsafe fn release(&self, pool: &Pool) {
        while let Some(header) = pool.pop() {
            // SAFETY: a pool owns emptied nodes of the usual shape.
            unsafe { self.deallocate(header, self.usually_timed) }
        }
    }
}

/// # Safety
/// `header` is an exclusively owned `Node<K, V>`, with a value if `filled`.
unsafe fn drop_contents<K, V>(header: NonNull<Header>, filled: bool) {
    let node = header.cast::<Node<K, V>>().as_ptr();
    // SAFETY: the caller owns the key, and it is dropped once.
    contain(|| unsafe { ptr::drop_in_place(&raw mut (*node).key) });
    if filled {
        // SAFETY: likewise for the value.
        contain(|| unsafe { (*node).value.assume_init_drop() });
    }
}

/// The memory of a node whose contents are dropped, and whether it is timed.
pub(crate) struct Husk(NonNull<Header>, bool);

/// One thread's spare node memory. Nodes are freed in batches, often by another thread than
/// allocated them, which is the case that general allocators serve worst.
#[derive(Default)]
pub(crate) struct Pool {
    /// Each spare node holds the link to the next in the place of its header.
    first: Cell<Link>,
    len: Cell<usize>,
}

type Link = Option<NonNull<Header>>;

impl Pool {
    /// Recycling would hide a use after free from AddressSanitizer and the loom models.
    const BYTES: usize = if cfg!(any(larder_asan, larder_loom)) {
        0
    } else {
        160 << 10
    };

    pub(crate) fn is_small(&self) -> bool {
        self.len.get() <= 16
    }

    /// # Safety
    /// The caller owns the memory of this node, and gives it up.
    #[inline]
    unsafe fn push(&self, spare: NonNull<Header>) {
        // SAFETY: a header is larger than a link, and as aligned.
        unsafe { spare.cast::<Link>().write(self.first.replace(Some(spare))) };
        self.len.set(self.len.get() + 1);
    }

    #[inline]
    fn pop(&self) -> Link {
        let spare = self.first.get()?;
        // SAFETY: the pool owns the node, and `push` wrote the link.
        let next = unsafe { spare.cast::<Link>().read() };
        self.first.set(next);
        self.len.set(self.len.get() - 1);
        prefetch_to_write(next.unwrap_or(spare).as_ptr());
        Some(spare)
    }
}
