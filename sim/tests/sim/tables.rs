//! Tables whose rows differ in length, or whose sizes have fractions.

use crate::{logs::assert_noted, refusals::assert_refused, requests};

#[test]
fn rows_may_omit_their_empty_last_columns() {
    let file = "client,url,status,bytes,referer,agent\nc,/a,200,10\nc,/b,200,20,/a\nc,/a,200,10\n";
    for separator in ["\t", ",", ";", " "] {
        let file = file.replace(',', separator);
        for arguments in [
            "",
            "--key-column url --size-column bytes",
            "--key-column 2 --size-column 4",
            "--status 200",
        ] {
            assert_eq!(requests(&file, arguments), [(0, 10), (1, 20), (0, 10)]);
        }
        assert_noted(&file, "", "taken for empty: 3");
    }
    let late = format!("key,size,note\n{}b,7\n", "a,5,x\n".repeat(2000));
    assert_eq!(requests(late, "").last(), Some(&(1, 7)));
}

#[test]
fn a_row_may_lack_its_size_only_where_others_do() {
    let file = "time,key,size,note\n1,a\n2,a,5\n3,b\n";
    assert_eq!(requests(file, ""), [(0, 5), (0, 5), (1, 1)]);
    let cut = "time,key,size,note\n1,a,5,x\n2,b\n";
    assert_refused(cut, "", "line 3:", "expected 4 fields, found 2");
    assert_refused(format!("{file}The end\n"), "", "line 5:", "found 1");
}

#[test]
fn a_header_that_is_too_narrow_is_not_said_to_be_missing() {
    let file = "name,n\na,5,x\nb,6,y\n";
    let cause =
        "names \"name\" among 2 columns, but line 2 has 3 fields; pick the columns by number";
    assert_refused(file, "--key-column name", "line 1:", cause);
    assert_eq!(
        requests(file, "--key-column 1 --size-column 2"),
        [(0, 5), (1, 6)]
    );
}

#[test]
fn columns_are_picked_from_lines_of_any_length() {
    let file = "a 5 x y\nb 6\na 5 x y z\nc 7 x\n";
    let picks = "--key-column 1 --size-column 2";
    assert_eq!(requests(file, picks), [(0, 5), (1, 6), (0, 5), (2, 7)]);
}

#[test]
fn a_size_with_a_fraction_is_rounded_up() {
    let sizes = ["17.25", "0.004", "3.125", "8.000", "1.75e1", "2e-5"];
    let expected = [(0, 18), (1, 1), (2, 4), (3, 8), (4, 18), (5, 1)];
    let file = |header: &str, template: &str| {
        let line =
            |(size, key): (&str, char)| template.replace('K', &key.to_string()).replace('S', size);
        sizes
            .into_iter()
            .zip('a'..)
            .map(line)
            .fold(header.to_owned(), |file, line| file + &line + "\n")
    };
    let files = [
        file("key,size\n", "K,S"),
        file("key;size\n", "K;S").replace('.', ","),
        file("time,id,size\n", "1,K,S"),
        file("", "1 K S"),
        file("", "key=K size=S"),
        file("", r#"{"key":"K","size":S}"#),
    ];
    for file in files {
        assert_eq!(requests(&file, ""), expected);
        assert_noted(&file, "", "sizes rounded up to whole bytes: 5");
    }
    assert_refused("key,size\na,3.125\nb,20\n", "", "line 2:", "is ambiguous");
    assert_refused("key;size\na;3.125\nb;2,5\n", "", "line 2:", "is ambiguous");
}
