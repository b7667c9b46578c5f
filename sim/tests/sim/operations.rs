//! Files that say what each line does: only reads are requests, and writes tell sizes.

use crate::{formats::assert_reads, logs::assert_noted, refusals::assert_refused, requests};

/// Key, operation, size and count. Key 7 is missed, stored, hit three times and deleted.
const STEPS: [[&str; 4]; 7] = [
    ["7", "GET", "0", "1"],
    ["7", "SET", "300", "1"],
    ["7", "GET", "300", "3"],
    ["9", "SET_LEASE", "45", "1"],
    ["5", "SET", "60", "1"],
    ["7", "DELETE", "0", "2"],
    ["5", "GET_LEASE", "0", "1"],
];
const EXPECTED: [(u32, u64); 5] = [(0, 300), (0, 300), (0, 300), (0, 300), (1, 60)];

fn lines(template: &str) -> String {
    let fill = |values: [&str; 4]| {
        let names = ["$key", "$op", "$size", "$count"].into_iter().zip(values);
        names.fold(format!("{template}\n"), |line, (name, value)| {
            line.replace(name, value)
        })
    };
    STEPS.map(fill).concat()
}

#[test]
fn each_release_of_metas_traces_is_read_with_or_without_its_header() {
    let releases = [
        ("key,op,size,op_count,key_size", "$key,$op,$size,$count,31"),
        (
            "key,op,size,op_count,key_size,ttl",
            "$key,$op,$size,$count,31,0",
        ),
        (
            "op_time,key,key_size,op,op_count,size,cache_hits,ttl",
            "500,$key,31,$op,$count,$size,0,60",
        ),
        (
            "op_time,key,key_size,op,op_count,size,cache_hits,ttl,usecase,sub_usecase",
            "500,3fa$key,31,$op,$count,$size,0,60,12,13",
        ),
    ];
    for (header, template) in releases {
        let file = format!("{header}\n{}", lines(template));
        assert_reads("csv", &file, &EXPECTED);
        assert_reads("csv", lines(template), &EXPECTED);
        for arguments in ["--key-column key", "--reads-only", "--max-damaged 0"] {
            assert_eq!(requests(&file, arguments), EXPECTED, "{arguments}");
        }
        assert_noted(&file, "", r#"4 (2 "SET", 1 "SET_LEASE", 1 "DELETE";"#);
        assert_eq!(requests(&file, "--method any").len(), 10);
        assert_eq!(requests(&file, "--method get_lease,delete").len(), 3);
    }
}

#[test]
fn a_table_that_starts_with_the_time_is_not_taken_for_metas() {
    for file in [
        "1,GET,70,1,60\n2,SET,71,1,60\n3,GET,70,1,60\n",
        "1 GET 70\n2 SET 71\n",
    ] {
        assert_refused(file, "", "line 1:", "column 2 holds operations");
    }
}

#[test]
fn operations_are_read_in_every_syntax() {
    let files = [
        lines(r#"{"cmd":"$op","key":"$key","bytes":$size,"repeats":$count}"#),
        lines("type=$op key=$key size=$size op_count=$count"),
        lines("operation:$op\tkey:$key\tsize:$size\top_count:$count"),
        format!(
            "Method;Key;Size;Repeats\n{}",
            lines("$op;$key;$size;$count").to_lowercase()
        ),
    ];
    for file in files {
        assert_eq!(requests(file, ""), EXPECTED);
    }
}

#[test]
fn a_request_outranks_a_write_as_to_the_size() {
    let sizes = |rows: &str| requests(format!("op,key,size\n{}", rows.replace(' ', "\n")), "");
    assert_eq!(sizes("set,a,5 set,a,6 get,a,0 set,a,7"), [(0, 6)]);
    assert_eq!(sizes("get,a, set,a,5 set,a,6 delete,a"), [(0, 5)]);
    assert_eq!(sizes("set,a,5 get,a,0 get,a,8"), [(0, 8); 2]);
    assert_eq!(sizes("get,a,0 append,a,5"), [(0, 1)]);
    assert_eq!(
        requests("op,key,size\nset,a,5\nget,a,0\n", "--unit-size"),
        [(0, 1)]
    );
}

#[test]
fn writes_that_count_as_requests_are_reported() {
    let disk = "op,lba,size\nR,1,512\nW,2,512\nTrim,1,512\n";
    assert_eq!(requests(disk, ""), [(0, 512), (1, 512)]);
    assert_eq!(requests(disk, "--reads-only"), [(0, 512)]);
    for file in [disk, "0,a,1,9,7,get,0\n0,a,1,0,7,delete,0\n"] {
        assert_noted(file, "", "requests that are not reads: 1 (--reads-only");
    }
}

#[test]
fn a_column_that_is_ignored_is_reported_with_options_that_read_it() {
    let cases = [
        (
            "op,key\n28,a\n2a,b\n",
            "",
            "--method-column 1 --method",
            " 28",
        ),
        ("what,key\nget,a\nset,b\n", "", "--method-column 1", ""),
        ("method,url\nGET,/a\nPOST,/b\n", "", "--method-column 1", ""),
        ("a get\nb del\n", "--key-column 1", "--method-column 2", ""),
        (
            "{\"op\":1,\"key\":5}\n{\"op\":2,\"key\":6}",
            "",
            "--method-column op --method",
            " 1",
        ),
    ];
    for (file, picks, option, value) in cases {
        assert_eq!(requests(file, picks).len(), 2);
        assert_noted(file, picks, option);
        assert_eq!(
            requests(file, &format!("{picks} {option}{value}")),
            [(0, 1)]
        );
    }
    assert_noted("key,size,count\na,5,3\n", "", "\"count\" is ignored");
    let warm_up = format!("action,key\n{}get,a\n", "set,a\n".repeat(300));
    assert_noted(&warm_up, "", "--method-column 1 --method LIST");
    assert_eq!(
        requests(warm_up, "--method-column 1 --method get"),
        [(0, 1)]
    );
    // These are kinds of content.
    assert_eq!(requests("type,key\npost,a\nlist,b\n", "").len(), 2);
}

#[test]
fn a_count_is_bounded_and_may_be_zero() {
    let file = |count| format!("key,op_count\na,{count}\nb,\n");
    assert_eq!(requests(file("0"), ""), [(0, 1)]);
    assert_refused(file("99999999999"), "", "line 2:", "is over 1048576");
}

#[test]
fn ibms_gets_are_requests_for_whole_objects() {
    let file = "\
        70 REST.DELETE.OBJECT 1234\n\
        71 REST.PUT.OBJECT 77aa 900\n\
        72 REST.HEAD.OBJECT 5150 20\n\
        73 REST.GET.OBJECT 5150 4000 100 199\n\
        74 REST.GET.OBJECT 77aa\n\
        75 REST.COPY.OBJECT 5150 4000\n\
        76 REST.GET.OBJECT e0 0 0 -1\n\
        77 REST.GET.OBJECT 5150 4000 0 3999\n";
    assert_reads(
        "ibm-object-store",
        file,
        &[(0, 4000), (1, 900), (2, 1), (0, 4000)],
    );
    assert_eq!(requests(file, "--method get,head").len(), 5);
    assert_eq!(requests(file, "--key-column 3 --size-column 4").len(), 8);
    // Every id here is a number, as a size would be.
    assert_reads("ibm-object-store", "1 REST.GET.OBJECT 12 5\n", &[(0, 5)]);
}

#[test]
fn redis_reads_are_requests_and_its_writes_tell_sizes() {
    let file = r#"OK
1760000000.100000 [0 192.0.2.7:61000] "get" "a b"
1760000000.200000 [0 [::1]:61000] "SETEX" "a b" "60" "\x00\"\\ z"
1760000000.300000 [0 lua] "MSET" "c" "12" "d" "123"
1760000000.400000 [0 unix:/run/redis.sock] "MGET" "d" "a b" "c"
1760000000.500000 [0 192.0.2.7:61000] "SELECT" "2"
1760000000.600000 [2 192.0.2.7:61000] "GET" "c"
1760000000.700000 [0 192.0.2.7:61000] "PING"
1760000000.800000 [0 192.0.2.7:61000] "HSET" "h" "f" "GET /a HTTP/1.1"
1760000000.900000 [0 192.0.2.7:61000] "HGET" "h" "f"
1760000001.000000 [0 192.0.2.7:61000] "DEL" "c" "d"
1760000001.100000 [0 192.0.2.7:61000] "GET" "cu
"#;
    let expected = [(0, 5), (1, 3), (0, 5), (2, 2), (3, 1), (4, 16)];
    assert_reads("redis-monitor", file, &expected);
    assert_eq!(requests(file, "--key-column 5"), expected);
    assert_eq!(requests(file, "--method del").len(), 2);
    assert_noted(file, "", "1 damaged (line 12: it is cut short)");

    let old = "+1.5 \"GET\" \"a\"\n+1.6 (db 1) \"GET\" \"a\"\n+1.7 \"GET\" \"a\"\n";
    assert_reads("redis-monitor", old, &[(0, 1), (1, 1), (0, 1)]);
}

#[test]
fn a_redis_value_may_be_longer_than_other_lines() {
    let value = "\\xff".repeat(100_000);
    let file = format!("1.5 [0 lua] \"SET\" \"a\" \"{value}\"\n1.6 [0 lua] \"GET\" \"a\"\n");
    assert_eq!(requests(file, ""), [(0, 100_000)]);
}
