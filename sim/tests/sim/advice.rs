//! An option that a message suggests works on the file that caused the message.

use crate::{read, requests};

/// Each option that a message may suggest, with a value for the files below.
const OPTIONS: [(&str, &str); 7] = [
    ("--max-damaged", "--max-damaged 100"),
    ("--unit-size", "--unit-size"),
    ("--key-column", "--key-column 2"),
    ("--format time-id-size", "--format time-id-size"),
    ("--format keys", "--format keys"),
    ("--skip-lines", "--skip-lines 1"),
    ("--method", "--method any"),
];

#[test]
fn every_option_that_an_error_suggests_gets_past_it() {
    let files = [
        "key,size\na,1\nb,big\n",
        "key,size\na,1 KB\nb,2 KB\n",
        "key,size\na,1\nb,2,3\n",
        "key,size\na,1\n,2\n",
        "op,key\nset,a\n",
        "path=/a size=1kB\npath=/b size=2kB\n",
        "page=/a n=1\npage=/b n=2\n",
        "x y z\nx y\nx y z w\n",
        "1 GET a 10\n2 DEL b\n3 GET a 10 0 9\n",
        "1 a 2\n2 a 2.5\n",
        "1 a 2.5\n2 a 2\n3 b 4\n",
        "a\nb\nc d\n",
        "{\"key\":1}\n{\n{\n{\n{\n",
    ];
    for file in files {
        let message = format!("{:#}", read(file, "").expect_err(file));
        let suggested = Vec::from_iter(OPTIONS.iter().filter(|(name, _)| message.contains(name)));
        assert!(!suggested.is_empty(), "{message}");
        for (_, arguments) in suggested {
            assert!(read(file, arguments).is_ok(), "{message}: {arguments}");
        }
    }
}

#[test]
fn a_status_is_suggested_only_where_there_is_one() {
    let notes = read("key,status\na,hit\n", "").unwrap().notes.concat();
    assert!(!notes.contains("--status"), "{notes}");
}

#[test]
fn skipping_damaged_lines_skips_a_row_of_totals() {
    let file = "day,key,size\n1,a,5\n1,b,big\nTotal,2,5\n";
    assert_eq!(requests(file, "--max-damaged 100"), [(0, 5)]);
}
