//! The published text formats, column by column. `docs/simulator.md` gives each one's source.

use super::{layout::Role, options::Format};

pub(super) const ARC_BLOCK_BYTES: u64 = 512;

/// The formats that have fixed columns and can be detected.
pub(super) const PUBLISHED: [Format; 7] = [
    Format::Msr,
    Format::Systor,
    Format::Twitter,
    Format::TencentPhoto,
    Format::Arc,
    Format::TimeIdSize,
    Format::IbmObjectStore,
];

pub(super) fn columns(format: Format) -> &'static [(&'static str, Role)] {
    use Role::*;
    match format {
        Format::TimeIdSize => &[("time", Number), ("id", Key), ("size", Size)],
        Format::Msr => &[
            ("Timestamp", Number),
            ("Hostname", Label),
            ("DiskNumber", Address),
            ("Type", Operation(&["Read", "Write"])),
            ("Offset", Address),
            ("Size", Length(1)),
            ("ResponseTime", Unused),
        ],
        Format::Systor => &[
            ("Timestamp", Number),
            ("Response", Unused),
            ("IOType", Operation(&["R", "W", ""])),
            ("LUN", Address),
            ("Offset", Address),
            ("Size", Length(1)),
        ],
        Format::Twitter => &[
            ("timestamp", Number),
            ("anonymized key", Key),
            ("key size", Overhead),
            ("value size", Size),
            ("client id", Unused),
            ("operation", Operation(TWITTER_OPERATIONS)),
            ("TTL", Number),
        ],
        Format::TencentPhoto => &[
            ("timestamp", Number),
            ("photo id", Key),
            ("image format", Label),
            ("size category", Label),
            ("return size", Size),
            ("cache hit", Number),
            ("terminal type", Unused),
            ("response time", Number),
        ],
        Format::Arc | Format::ArcBlocks => &[
            ("starting block", Address),
            ("number of blocks", Length(ARC_BLOCK_BYTES)),
            ("ignore", Number),
            ("request number", Number),
        ],
        Format::IbmObjectStore => &[
            ("timestamp", Number),
            ("request type", Operation(IBM_OPERATIONS)),
            ("object id", Key),
            ("size", LooseSize),
            ("beginning offset", Unused),
            ("ending offset", Unused),
        ],
        Format::Keys => &[("key", Key)],
        Format::Csv
        | Format::OracleGeneral
        | Format::AccessLog
        | Format::W3c
        | Format::JsonLines
        | Format::Logfmt
        | Format::Ltsv
        | Format::RedisMonitor => &[],
    }
}

const IBM_OPERATIONS: &[&str] = &[
    "REST.GET.OBJECT",
    "REST.PUT.OBJECT",
    "REST.HEAD.OBJECT",
    "REST.DELETE.OBJECT",
    "REST.COPY.OBJECT",
    "REST.POST.OBJECT",
];

const TWITTER_OPERATIONS: &[&str] = &[
    "get", "gets", "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];
