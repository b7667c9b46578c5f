//! A cache's capacity as the user writes it.

use std::{fmt, str::FromStr};

use anyhow::{Context, Error, Result, ensure};

/// The least that a percentage comes to. A smaller cache has no room for a policy's segments.
const SMALLEST_SHARE: u64 = 20;

const MILLION: u128 = 1_000_000;

/// A capacity like `5%`, `64MiB` or `1000`.
///
/// ```
/// use larder_sim::capacity::Capacity;
///
/// assert_eq!("5%".parse::<Capacity>()?.resolve(1_019), 50);
/// assert_eq!("64MiB".parse::<Capacity>()?.resolve(1_019), 64 << 20);
/// # anyhow::Ok(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capacity {
    /// A share of the trace's unique bytes, in millionths of a percent.
    Share(u64),
    /// Bytes, or entries where every size is 1.
    Absolute(u64),
}

impl Capacity {
    /// The capacity for a trace. A share is rounded down, and is at least 20.
    pub fn resolve(self, unique_bytes: u64) -> u64 {
        match self {
            Self::Absolute(bytes) => bytes,
            Self::Share(share) => {
                let bytes = u128::from(unique_bytes) * u128::from(share) / (100 * MILLION);
                u64::try_from(bytes).unwrap_or(u64::MAX).max(SMALLEST_SHARE)
            }
        }
    }

    /// The share in percent, if this is one.
    pub fn percent(self) -> Option<f64> {
        match self {
            Self::Share(share) => Some(share as f64 / MILLION as f64),
            Self::Absolute(_) => None,
        }
    }
}

impl FromStr for Capacity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const EXPECTED: &str = "expected a capacity like 5%, 64MiB, 1.5GB or 1000";
        let text = text.trim();
        let capacity = if let Some(percent) = text.strip_suffix('%') {
            let percent: f64 = percent.trim().parse().ok().context(EXPECTED)?;
            ensure!(percent.is_finite(), EXPECTED);
            Self::Share((percent * MILLION as f64).round() as u64)
        } else {
            let bytes = text
                .parse::<bytesize::ByteSize>()
                .ok()
                .context(EXPECTED)?
                .as_u64();
            ensure!(bytes < u64::MAX, "a capacity must be under 16 EiB");
            Self::Absolute(bytes)
        };
        ensure!(
            !matches!(capacity, Self::Share(0) | Self::Absolute(0)),
            "a capacity must be above 0"
        );
        Ok(capacity)
    }
}

impl fmt::Display for Capacity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Share(share) => write!(formatter, "{}%", share as f64 / MILLION as f64),
            Self::Absolute(bytes) => write!(formatter, "{bytes}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(text: &str, unique_bytes: u64) -> u64 {
        text.parse::<Capacity>().unwrap().resolve(unique_bytes)
    }

    #[test]
    fn a_percentage_is_exact_rounded_down_and_at_least_twenty() {
        assert_eq!(resolve("29%", 100), 29);
        assert_eq!(resolve("0.1%", 99_999), 99);
        assert_eq!(resolve("1%", 1_011), 20);
        assert_eq!(resolve("50%", u64::MAX), u64::MAX / 2);
        assert_eq!(resolve("200%", u64::MAX), u64::MAX);
    }

    #[test]
    fn units_are_decimal_or_binary_and_a_bare_number_stands() {
        assert_eq!(resolve("1.5GB", 0), 1_500_000_000);
        assert_eq!(resolve("2 kib", 0), 2048);
        assert_eq!(resolve("3", 0), 3);
    }

    #[test]
    fn nonsense_is_refused() {
        for text in [
            "", "%", "0", "0%", "-5%", "-5", "nan%", "inf%", "5 apples", "0.5", "99EiB",
        ] {
            assert!(text.parse::<Capacity>().is_err(), "{text:?}");
        }
    }
}
