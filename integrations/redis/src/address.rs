//! What `connect` takes for an address.

use std::borrow::Cow;
use std::sync::Arc;

use redis::{ConnectionInfo, IntoConnectionInfo, RedisResult};

/// A server's address: any [`IntoConnectionInfo`], such as a URL in a `&str` or a `String`, or a
/// reference to a string or to a [`ConnectionInfo`].
///
/// The compiler infers `Form`. It is there because Rust would otherwise not let one trait cover
/// both the client's types and further ones. For a type of your own, implement
/// [`IntoConnectionInfo`].
pub trait Address<Form>: Convert<Form> {}

impl<A: Convert<Form>, Form> Address<Form> for A where
    dyn for<'a> Guess<&'a str, Fits = ()>: Guess<A, Fits = ()>
{
}

/// Lets `connect(url.as_ref())` compile, though several kinds of reference are addresses. Every
/// type fits, but to find `Fits` for a type that is still open, the compiler takes the one that the
/// `dyn` above names.
pub trait Guess<A> {
    type Fits;
}

impl<T: ?Sized, A> Guess<A> for T {
    type Fits = ();
}

pub trait Convert<Form> {
    fn convert(self) -> RedisResult<ConnectionInfo>;
}

/// The form of an address that the client takes as it is.
pub enum Native {}

/// The form of a reference that the client does not take.
pub enum Borrowed {}

impl<A: IntoConnectionInfo> Convert<Native> for A {
    fn convert(self) -> RedisResult<ConnectionInfo> {
        self.into_connection_info()
    }
}

impl Convert<Borrowed> for &ConnectionInfo {
    fn convert(self) -> RedisResult<ConnectionInfo> {
        Ok(self.clone())
    }
}

macro_rules! borrowed_urls {
    ($($text:ty),*) => {$(
        impl Convert<Borrowed> for &$text {
            fn convert(self) -> RedisResult<ConnectionInfo> {
                self[..].into_connection_info()
            }
        }
    )*};
}

borrowed_urls!(String, &str, Box<str>, Arc<str>, Cow<'_, str>);
