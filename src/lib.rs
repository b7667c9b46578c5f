//! A concurrent in-process cache.
