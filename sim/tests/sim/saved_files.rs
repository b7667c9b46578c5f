//! A file as editors and spreadsheets save it gives the clean file's requests.

use crate::{read, requests};

const TABLE: &str = "time,key,size\n1,é,1536\n2,b,20\n3,é,1536\n";
const EXPECTED: [(u32, u64); 3] = [(0, 1536), (1, 20), (0, 1536)];

const CLEAN: [&str; 6] = [
    TABLE,
    "op,url,bytes\nr,/a,10\nw,/b,20\nr,/a,10\n",
    "1 a 10\n2 b 20\n3 a 10\n",
    "1,web,0,Read,4096,512,70\n2,web,0,Write,4096,512,70\n",
    "30 2 0 0\n11 1 0 1\n30 2 0 2\n",
    "5\n6\n5\n7\n8\n",
];

#[track_caller]
fn assert_changes_nothing<T: AsRef<[u8]>>(save: impl Fn(&str) -> T) {
    for clean in CLEAN {
        assert_eq!(requests(save(clean), ""), requests(clean, ""), "{clean:?}");
    }
}

#[test]
fn a_byte_order_mark_changes_nothing() {
    assert_changes_nothing(|file| format!("\u{feff}{file}"));
}

#[test]
fn utf16_changes_nothing_in_either_order_with_or_without_a_mark() {
    for mark in ["\u{feff}", ""] {
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_changes_nothing(|file| {
                Vec::from_iter(format!("{mark}{file}").encode_utf16().flat_map(bytes))
            });
        }
    }
}

#[test]
fn a_legacy_code_page_keeps_its_keys_apart() {
    assert_eq!(
        requests(b"key,size\n\xe9,1536\n\xe8,20\n\xe9,1536\n", ""),
        EXPECTED
    );
}

#[test]
fn line_ends_blank_lines_and_padding_change_nothing() {
    for end in [
        "\r\n", "\r", "\r\r\n", "\n\n", " \t\n", "\n,,\n", "\n  ", "\u{a0}\n",
    ] {
        assert_changes_nothing(|file| file.replace('\n', end));
    }
    assert_changes_nothing(|file| format!("\n\n{}", file.trim_end()));
    assert_eq!(requests(TABLE.replace('\n', ",,\n"), ""), EXPECTED);
}

#[test]
fn titles_and_comments_change_nothing() {
    let comments = "# about the trace\n".repeat(300);
    for title in [
        "Trace\n",
        "Cache requests of March, by size\n\n",
        "Export,,\nsep=,\n",
        &comments,
    ] {
        assert_changes_nothing(|file| format!("{title}{file}"));
    }
    assert_changes_nothing(|file| format!("{file}# the end\n"));
    assert_eq!(
        requests("Cache key trace\ntime id size\n1 a 9\n", ""),
        [(0, 9)]
    );
    assert_eq!(requests(format!("2024 requests\n{TABLE}"), ""), EXPECTED);
    assert_eq!(requests("Trace\nKey\na\nb\n", ""), [(0, 1), (1, 1)]);
    assert_eq!(
        requests("2024 was a year\n1 a 9\n", "--skip-lines 1"),
        [(0, 9)]
    );
    assert_eq!(
        requests("My trace\nx,y\na,9\n", "--key-column x --size-column y"),
        [(0, 9)]
    );
}

#[test]
fn a_skipped_title_is_reported() {
    let notes = read("Trace\n1 a 9\n2 a 9\n", "").unwrap().notes;
    assert_eq!(notes[1], "line 1 is taken for a title: \"Trace\"");
}

#[test]
fn other_separators_change_nothing() {
    for separator in [",", ";", "\t", "|", " ", "   ", ", "] {
        assert_changes_nothing(|file| file.replace([',', ' '], separator));
    }
    assert_eq!(requests("0,5;a;1536\n1,5;b;20\n2,5;a;1536\n", ""), EXPECTED);
}

#[test]
fn the_case_of_headers_and_operations_changes_nothing() {
    assert_changes_nothing(str::to_uppercase);
    assert_changes_nothing(str::to_lowercase);
}

#[test]
fn quotes_around_every_field_change_nothing() {
    assert_changes_nothing(|file| {
        let line = |line: &str| format!("\"{}\"\n", line.replace([',', ' '], "\",\""));
        file.lines().map(line).collect::<String>()
    });
}

#[test]
fn a_size_may_be_spelled_in_any_exact_way() {
    for size in ["1536.0", "1536.000", "+1536", "01536", "1.536E+03"] {
        assert_eq!(requests(TABLE.replace("1536", size), ""), EXPECTED);
    }
}

#[test]
fn joined_files_may_repeat_their_mark_and_header() {
    assert_eq!(
        requests(format!("\u{feff}{TABLE}").repeat(2), ""),
        EXPECTED.repeat(2)
    );
}
