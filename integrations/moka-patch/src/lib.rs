//! [`larder_moka`] under moka's name, since Cargo patches a package only with one of the same name.

pub use larder_moka::*;
