//! What is broken or ambiguous gets an error with its line and cause.

use std::io::{self, Read};

use larder_sim::trace::Trace;

use crate::{archives, oracle_general, read};

#[track_caller]
pub fn assert_refused(file: impl AsRef<[u8]>, arguments: &str, place: &str, cause: &str) {
    let message = format!(
        "{:#}",
        read(file, arguments).expect_err("the file was accepted")
    );
    assert!(
        message.starts_with(place) && message.contains(cause),
        "{message}"
    );
}

#[test]
fn a_bad_line_is_named_wherever_it_is() {
    let cases = [
        ("5 a big", "\"big\" in column 3 is not a whole number"),
        ("5 a -1", "is negative"),
        ("5 a 1.5", "is not a whole number"),
        ("5 a 1.024", "is ambiguous"),
        ("5 a 1.5E+09", "is not a whole number"),
        ("5 a 99999999999999999999", "is too large"),
        ("5 1.23457E+11 1", "has lost digits"),
        ("5 a", "expected 3 fields, found 2"),
        ("5 a 1 b", "expected 3 fields, found 4"),
        ("5 a\0 1", "binary data"),
    ];
    for (bad, cause) in cases {
        for before in [0, 1, 500] {
            let file = format!(
                "{}{bad}\r\n6 a 1\r\n7 a 1\r\n",
                "1 a 1\r\n\r\n".repeat(before)
            );
            assert_refused(file, "", &format!("line {}:", 2 * before + 1), cause);
        }
    }
}

#[test]
fn a_bad_row_of_a_table_is_named() {
    let table = |row: &str| format!("op,key,size\nr,a,1\n{row}\nr,b,2\n");
    assert_refused(
        table("r,,1"),
        "",
        "line 3:",
        "key \"\" in column 2 is empty",
    );
    assert_refused(
        table("r,a,1,024"),
        "",
        "line 3:",
        "expected 3 fields, found 4",
    );
    assert_refused(table("r,a,\"1,024\""), "", "line 3:", "thousands separator");
    assert_refused(
        table("r,\"a,1"),
        "",
        "line 3:",
        "a quote is opened and not closed",
    );
    assert_refused(table("r,\"a,1\nr,b\",2"), "", "line 3:", "spans lines");
    assert_refused(table(",-,-"), "", "line 3:", "is not a whole number");
    assert_refused(table("Total,7,3"), "", "line 3:", "a row of totals");
    assert_refused(
        "1,h,0,Read,0,1,1\n2,h,0,Trim,0,1,1\n",
        "",
        "line 2:",
        "\"Trim\" in column 4",
    );
    assert_refused("a\nb\nc 5\nd\n", "", "line 3:", "--format keys");
}

#[test]
fn ambiguous_columns_are_not_guessed() {
    assert_refused(
        "9 100 1\n3 200 2\n9 100 3\n1 50 4\n",
        "",
        "line 1:",
        "ambiguous",
    );
    assert_refused(
        "1 8 5 0\n2 8 5 1\n3 8 5 2\n",
        "",
        "line 1:",
        "arc or time-id-size",
    );
    assert_refused("1 100\n2 200\n", "", "line 1:", "--key-column");
    assert_refused("a,b,c\n1,2,3\n2,2,3\n", "", "line 1:", "no usual names");
    assert_refused(
        "id,url,size\n1,a,3\n",
        "",
        "line 1:",
        "\"id\", \"url\"; pick it with --key-column",
    );
    assert_refused(
        "key,size (KB)\na,3\n",
        "",
        "line 1:",
        "is the size in \"size (KB)\"?",
    );
    assert_refused("a,b;1\nc,d;2\n", "--key-column 1", "line 1:", "--separator");
}

#[test]
fn a_row_number_is_not_taken_for_the_key() {
    let table = "id,product,size\n1,pen,5\n2,ink,6\n3,pen,5\n";
    assert_refused(table, "", "line 1:", "Is the key in \"product\"?");
    let json = "{\"id\":\"f3\",\"page\":\"/a\"}\n{\"id\":\"9c\",\"page\":\"/a\"}\n";
    assert_refused(json, "", "line 1:", "Is the key in \"page\"?");
    assert!(read(table.replace("product", "op"), "").is_ok());
}

#[test]
fn other_tables_of_numbers_do_not_pass_for_time_id_size() {
    // The ids are numbered as they appear, so they fall only once.
    let id_size_time = (0..40).map(|time| format!("{} 512 {time}\n", time % 30));
    let block_trace = "1538323199,1057,584,1,1576\n1538323199,2096,8,0,1360\n";
    for file in [&id_size_time.collect::<String>(), block_trace] {
        assert_refused(file, "", "line 1:", "pass --format time-id-size, or");
        assert!(read(file, "--format time-id-size").is_ok());
    }
}

#[test]
fn options_that_do_not_fit_the_file_are_refused() {
    let table = "x,y,y\na,1,2\n";
    assert_refused(
        table,
        "--key-column z",
        "line 1:",
        "the header has \"x\", \"y\", \"y\"",
    );
    assert_refused(
        table,
        "--key-column x --size-column y",
        "line 1:",
        "several columns",
    );
    assert_refused(table, "--key-column 4", "line 1:", "no column 4");
    assert_refused(
        "1 a 1\n",
        "--format msr",
        "line 1:",
        "is not msr: expected 7 fields, found 3",
    );
    assert_refused(
        "1 a 1\n",
        "--format msr --key-column 1",
        "--key-column",
        "--format csv",
    );
    assert_refused(
        "1 a 1\n",
        "--reads-only",
        "--reads-only",
        "msr, systor or twitter",
    );
    assert_refused(
        "1 a 1\n".repeat(8),
        "--format oracle-general",
        "record 1:",
        "not oracleGeneral",
    );
    assert_refused(
        "1 9999999999 0 0\n",
        "--format arc-blocks",
        "line 1:",
        "too long",
    );
}

#[test]
fn a_file_without_requests_is_refused() {
    for file in [
        "",
        "\n \n",
        "\u{feff}",
        "# nothing\n",
        "time id size\n",
        "url,size\n",
        "key\n",
    ] {
        assert_refused(file, "", "there are no requests", "");
    }
}

#[test]
fn sizes_whose_sum_overflows_are_refused() {
    assert_refused(
        format!("1 a {0}\n2 b {0}\n", u64::MAX),
        "",
        "line 2:",
        "16 EiB",
    );
}

#[test]
fn an_archive_cut_anywhere_is_refused() {
    let text: String = (0..3_000)
        .map(|time| format!("{time} {} 10\n", time % 77))
        .collect();
    for (kind, archive) in archives(text.as_bytes()) {
        for length in [8, archive.len() / 2, archive.len() - 4, archive.len() - 1] {
            assert_refused(
                &archive[..length],
                "",
                "line ",
                &format!("{kind} archive is truncated"),
            );
        }
    }
}

#[test]
fn cut_binary_and_utf16_files_are_refused() {
    let records = oracle_general(&[(1, 1, -1), (2, 1, -1)]);
    assert_refused(&records[..40], "", "record 2:", "truncated");
    assert_refused(
        b"\xff\xfea\0\n\0b",
        "",
        "line 2:",
        "UTF-16 text is truncated",
    );
}

#[test]
fn other_containers_are_named() {
    assert_refused(b"PK\x03\x04 and so on", "", "this is a zip", "unpack it");
    let tar = [&[b'a'; 257][..], b"ustar\0"].concat();
    assert_refused(&archives(&tar)[0].1, "", "this is a tar", "unpack it");
}

#[test]
fn an_endless_line_is_refused_without_being_read() {
    let endless = b"1 a 1\n".chain(io::repeat(b'7'));
    let error = Trace::read("", endless, &Default::default()).unwrap_err();
    assert_eq!(
        format!("{error:#}"),
        "line 2: the line is too long: over 65536 bytes"
    );
}
