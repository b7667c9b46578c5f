//! Each format, detected and named, gives the requests that its layout describes.

use crate::{archives, listing, options, oracle_general, read, requests};

#[track_caller]
pub fn assert_reads(format: &str, file: impl AsRef<[u8]>, expected: &[(u32, u64)]) {
    let detected = read(&file, "").unwrap();
    assert_eq!(detected.notes[0], format!("read as {format}"));
    assert_eq!(listing(&detected), expected);
    assert_eq!(requests(&file, &format!("--format {format}")), expected);
}

const MSR: &str = "\
128000000000000001,web,0,Read,4096,512,70
128000000000000002,web,1,Write,4096,512,70
128000000000000003,db,0,Read,4096,512,70
128000000000000004,web,0,Read,4096,1024,70
128000000000000005,WEB,0,Write,4096,512,70
";

const SYSTOR: &str = "\
Timestamp,Response,IOType,LUN,Offset,Size
1456000000.000001000,0.000100,R,0,8192,4096
1456000000.000002000,0.000100,W,2,8192,4096
1456000000.000003000,,,0,8192,4096
1456000000.000004000,0.000100,R,0,8192,4096
";

const TWITTER: &str = "\
0,u:a,3,0,7,get,0
0,u:a,3,100,7,set,60
1,u:b,c,5,20,8,gets,0
1,u:d,3,0,8,delete,0
2,u:b,c,5,20,8,get,0
";

#[test]
fn time_id_size_takes_text_keys_and_extra_features() {
    let expected = [(0, 10), (1, 20), (0, 10)];
    assert_reads("time-id-size", "1 7 10\n2 07 20\n2 7 10", &expected);
    assert_reads(
        "time-id-size",
        "0.5 /a 10 3\n1.5 /A 20 0\n2 /a 10 3\n",
        &expected,
    );
}

#[test]
fn clock_times_may_be_out_of_order() {
    let file = "1700000009 7 10\n1700000002 8 20\n1700000011 7 10\n1700000010 8 20\n";
    assert_reads("time-id-size", file, &[(0, 10), (1, 20), (0, 10), (1, 20)]);
}

#[test]
fn unused_columns_are_reported() {
    let notes = read("1 7 10 3\n2 7 10 3\n", "").unwrap().notes;
    assert!(notes[1].ends_with("later columns unused"), "{notes:?}");
}

#[test]
fn a_lirs_checkpoint_is_no_request() {
    assert_reads("keys", "*\n5\n6\n*\n5\n", &[(0, 1), (1, 1), (0, 1)]);
    assert_eq!(requests("*\n*\n", "--no-header"), [(0, 1); 2]);
}

#[test]
fn a_path_is_no_heading_and_a_heading_is_reported() {
    assert_reads("keys", "/item\n/url\n/item\n", &[(0, 1), (1, 1), (0, 1)]);
    let notes = read("item\na\na\n", "").unwrap().notes;
    assert_eq!(notes[1], "line 1 is taken for a header: \"item\"");
}

#[test]
fn an_msr_object_is_an_extent_of_one_disk_of_one_host() {
    assert_reads(
        "msr",
        MSR,
        &[(0, 512), (1, 512), (2, 512), (3, 1024), (0, 512)],
    );
}

#[test]
fn systor_keeps_luns_apart_and_leaves_out_unanswered_transactions() {
    let expected = [(0, 4096), (1, 4096), (0, 4096)];
    assert_reads("systor", SYSTOR, &expected);
    assert_reads("systor", SYSTOR.split_once('\n').unwrap().1, &expected);
    assert_eq!(
        read(SYSTOR, "").unwrap().notes[1],
        "transactions with no response left out: 1"
    );
}

#[test]
fn a_published_header_may_have_its_columns_moved_or_added_to() {
    let file = "size,offset,note,lun,iotype,response,timestamp\n9,1,x,0,R,0,1\n9,1,y,1,r,0,2\n";
    assert_reads("systor", file, &[(0, 9), (1, 9)]);
}

#[test]
fn a_twitter_object_weighs_its_key_and_its_value() {
    assert_reads(
        "twitter",
        TWITTER,
        &[(0, 103), (0, 103), (1, 25), (2, 3), (1, 25)],
    );
}

#[test]
fn a_tencent_object_is_one_format_and_size_of_a_photo() {
    let file = "\
        20160201000000 00ab 0 m 500 1 PHONE 3\n\
        20160201000000 00ab 5 m 400 0 PC 9\n\
        20160201000001 00ab 0 b 900 1 PHONE 0\n\
        20160201000001 00ab 0 m 500 1 PC 1\n";
    assert_reads(
        "tencent-photo",
        file,
        &[(0, 500), (1, 400), (2, 900), (0, 500)],
    );
}

#[test]
fn oracle_general_is_little_endian_with_64_bit_ids() {
    let file = oracle_general(&[(1, 70_000, 3), (1 << 40 | 1, 5, -1), (1, 70_000, i64::MAX)]);
    assert_reads("oracle-general", file, &[(0, 70_000), (1, 5), (0, 70_000)]);
}

#[test]
fn an_arc_line_is_an_extent_or_a_run_of_blocks() {
    let file = "10 2 0 0\n11 1 0 1\n10 2 0 2\n10 1 0 3\n";
    assert_reads("arc", file, &[(0, 1024), (1, 512), (0, 1024), (2, 512)]);
    assert_eq!(
        requests(file, "--format arc-blocks"),
        [0, 1, 1, 0, 1, 0].map(|id| (id, 512))
    );
    assert_reads(
        "arc",
        "1 1 0 0\n2 1 0 0\n3 1 0 0\n",
        &[(0, 512), (1, 512), (2, 512)],
    );
}

#[test]
fn a_list_of_keys_has_unit_sizes() {
    let expected = [(0, 1), (1, 1), (0, 1)];
    assert_reads("keys", "5\n6\n5\n", &expected);
    assert_reads("keys", "#rust\nuser:1\n#rust\n", &expected);
    assert_eq!(requests("a b\na, c\na b\n", "--format keys"), expected);
    assert_eq!(
        requests("id\n# 1\nid\n", "--format keys --no-header"),
        expected
    );
}

#[test]
fn usual_column_names_are_found_in_any_order() {
    let expected = [(0, 10), (1, 20), (0, 10)];
    assert_reads(
        "csv",
        "Size (bytes),op,Object ID\n10,r,a\n20,w,b\n10,r,a\n",
        &expected,
    );
    assert_reads(
        "csv",
        "url\tbytes\n/a b\t10\n/a,b\t20\n/a b\t10\n",
        &expected,
    );
    assert_reads("csv", "time,key\n1,a\n2,a\n", &[(0, 1), (0, 1)]);
    assert_reads(
        "time-id-size",
        "id size time\n1 10 5\n2 20 6\n1 10 7\n",
        &expected,
    );
    assert_eq!(
        requests("# id size time\n1 10 5\n2 20 6\n3 10 7\n", ""),
        [(0, 10), (1, 20), (2, 10)]
    );
}

#[test]
fn columns_are_picked_by_name_or_number() {
    let (header, body) = ("n,shard,thing\n", "10,1,a\n20,2,a\n10,1,a\n");
    let (apart, together) = ([(0, 10), (1, 20), (0, 10)], [(0, 10); 3]);
    let file = format!("{header}{body}");
    assert_eq!(
        requests(&file, "--key-column THING --size-column n"),
        together
    );
    assert_eq!(
        requests(&file, "--key-column thing,2 --size-column 1"),
        apart
    );
    assert_eq!(requests(&file, "--key-column 2 --size-column 1"), apart);
    assert_eq!(requests(body, "--key-column 2 --size-column 1"), apart);
    assert_eq!(requests(body, "--key-column 3"), [(0, 1); 3]);
    assert_eq!(
        requests(
            body.replace(',', ":"),
            "--separator : --key-column 2 --size-column 1"
        ),
        apart
    );
    assert_eq!(
        requests("ab,c\na,bc\n", "--key-column 1,2"),
        [(0, 1), (1, 1)]
    );
}

#[test]
fn quoted_fields_hold_separators_quotes_and_line_ends() {
    let file = "key,size,note\n\"a,\"\"b\",10,\"one\n\ntwo\"\n \"a,\"\"b\" , \"10\",\na,20,x\n";
    assert_eq!(requests(file, ""), [(0, 10), (0, 10), (1, 20)]);
}

#[test]
fn a_quoted_word_is_one_field_whatever_it_holds() {
    let picks = "--key-column 2 --size-column 3";
    for first in [
        r#""""#,
        r#"" ""#,
        r#""a, b; c|d""#,
        r#""a \" b""#,
        r#""a "" b""#,
        r#""C:\""#,
    ] {
        for space in [" ", "\t", " \t "] {
            let line = [first, "/a", "100", "7\n"].join(space);
            let picks = format!(
                "{picks} {}",
                if first.contains('\\') {
                    "--separator space"
                } else {
                    ""
                }
            );
            assert_eq!(requests(line.repeat(2), &picks), [(0, 100); 2]);
        }
    }
    assert_eq!(
        requests("x /a 100 \"\"\nx /a 100 7\nx /a 100 7\n", picks),
        [(0, 100); 3]
    );
}

#[test]
fn a_url_goes_before_a_row_number() {
    for names in [
        "request_uri,bytes",
        "url,body_bytes_sent",
        "cs-uri-stem,sc-bytes",
        "request,size",
    ] {
        let file = format!("id,timestamp,{names}\n1,5,/a,10\n2,6,/b,20\n3,7,/a,-\n");
        assert_reads("csv", file, &[(0, 10), (1, 20), (0, 10)]);
    }
    let file =
        "cs-uri-stem,cs-uri-query,content_length,bytes_sent\n/a,,1,10\n/a,x,1,20\n/a,-,1,10\n";
    assert_reads("csv", file, &[(0, 10), (1, 20), (0, 10)]);
}

#[test]
fn reads_only_leaves_out_other_operations() {
    assert_eq!(
        requests(MSR, "--reads-only"),
        [(0, 512), (1, 512), (2, 1024)]
    );
    assert_eq!(requests(SYSTOR, "--reads-only"), [(0, 4096); 2]);
    assert_eq!(
        requests(TWITTER, "--reads-only"),
        [(0, 3), (1, 25), (1, 25)]
    );
}

#[test]
fn unit_size_makes_any_trace_count_entries() {
    assert_eq!(
        requests("1 a 10\n2 b 20\n", "--unit-size"),
        [(0, 1), (1, 1)]
    );
}

#[test]
fn an_object_keeps_the_first_size_stated_for_it() {
    let trace = read("1 a 10\n2 b 0\n3 a 99\n4 b 7\n5 c 0\n6 a 0\n", "").unwrap();
    assert_eq!(
        listing(&trace),
        [(0, 10), (1, 7), (0, 10), (1, 7), (2, 1), (0, 10)]
    );
    assert_eq!(trace.unique_bytes(), 18);
    assert!(trace.notes[1].starts_with("requests that change a size: 1 "));
    assert!(trace.notes[2].starts_with("objects only seen with size 0: 1 "));
}

#[test]
fn archives_are_told_by_content_and_may_be_joined() {
    for file in [MSR.as_bytes(), &oracle_general(&[(1, 2, -1), (2, 3, -1)])] {
        for (kind, archive) in archives(file) {
            assert_eq!(requests(&archive, ""), requests(file, ""), "{kind}");
            assert_eq!(
                requests(archive.repeat(2), ""),
                requests(file.repeat(2), ""),
                "{kind}"
            );
        }
    }
}

#[test]
fn a_trace_too_long_for_memory_comes_back_whole_from_its_spool() {
    let ids = (0..100_000_u32).map(|index| index % 999);
    let file: String = ids.clone().map(|id| format!("{id}\n")).collect();
    assert_eq!(requests(file, ""), Vec::from_iter(ids.map(|id| (id, 1))));
}

#[test]
fn mangled_files_never_make_a_reader_panic() {
    let mut random = fastrand::Rng::with_seed(7);
    let files = [
        MSR,
        SYSTOR,
        TWITTER,
        "# a\n1 2 3 4\n2 2 3 5\n",
        "key,size\n\"a\",1\n",
        "a\nb\n",
        "key,op,size,op_count\na,GET,2.5,2\nb,SET\n",
        "path=\"/a\" size=1\n",
        "uri:/a\tsize:1\n",
        "1.5 [0 lua] \"MSET\" \"a\" \"\\x00\"\n1.6 \"GET\" \"a\"\n",
        "{\"key\":\"\\ud83d\\x22\",\"a\":NaN}\n",
    ];
    let choices = [
        "",
        "--format twitter",
        "--key-column 2",
        "--format keys",
        "--no-header",
    ]
    .map(options);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..5_000 {
        let mut file = files[random.usize(..files.len())].as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..file.len());
            let byte = *random.choice(b"\",; \t\n\r#.e-09\0\xff\xfe").unwrap();
            file.splice(place..place + random.usize(..2), [byte]);
        }
        let options = &choices[random.usize(..choices.len())];
        match larder_sim::read::records(&file[..], options, &mut |_| Ok(())) {
            Ok(_) => accepted += 1,
            Err(_) => refused += 1,
        }
    }
    assert!(
        accepted > 500 && refused > 500,
        "{accepted} accepted, {refused} refused"
    );
}
