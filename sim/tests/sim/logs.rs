//! Web logs, as servers write them and as they come to be damaged.

use crate::{archives, listing, read, refusals::assert_refused, requests};

/// Method, path, query, status and size.
const VISITS: [[&str; 5]; 8] = [
    ["GET", "/a", "", "200", "100"],
    ["GET", "/a", "x=1,2", "200", "250"],
    ["POST", "/a", "", "200", "7"],
    ["GET", "/b", "", "304", "0"],
    ["GET", "/gone", "", "404", "9"],
    ["GET", "/empty", "", "200", "0"],
    ["HEAD", "/a", "", "200", "0"],
    ["GET", "/a", "", "200", "100"],
];
const EXPECTED: [(u32, u64); 3] = [(0, 100), (1, 250), (0, 100)];

const COMBINED: &str = r#"192.0.2.7 - - [10/Oct/2025:13:55:07 +0000] "$method $url HTTP/1.1" $status $dashed "-" "Mozilla/5.0 (X11; Linux) AppleWebKit (KHTML, like Gecko)""#;
const IIS: &str = "#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n\
    #Fields: date time cs-method cs-uri-stem cs-uri-query cs(User-Agent) sc-status sc-substatus sc-bytes cs-bytes\n\
    2025-10-10 13:55:07 $method $path $query \"Mozilla/5.0+(X11;+Linux) $status 0 $size 412";
const CADDY: &str = r#"{"level":"info","ts":1.5,"request":{"method":"$method","host":"h","uri":"$url","headers":{"Content-Length":["3"]}},"bytes_read":3,"size":$size,"status":$status}"#;

/// The template's last line once for each visit, below its other lines.
fn log(template: &str) -> String {
    let (head, line) = template.split_at(template.rfind('\n').map_or(0, |end| end + 1));
    let fill = |[method, path, query, status, size]: [&str; 5]| {
        let url = format!("{path}?{query}");
        let values = [
            ("$method", method),
            ("$url", url.trim_end_matches('?')),
            ("$path", path),
            ("$query", if query.is_empty() { "-" } else { query }),
            ("$status", status),
            ("$size", size),
            ("$dashed", if size == "0" { "-" } else { size }),
        ];
        let filled = |line: String, (name, value)| line.replace(name, value);
        values.into_iter().fold(format!("{line}\n"), filled)
    };
    head.to_owned() + &VISITS.map(fill).concat()
}

#[track_caller]
fn assert_all_read(format: &str, templates: &[&str]) {
    for template in templates {
        let trace = read(log(template), "").expect(template);
        assert_eq!(trace.notes[0], format!("read as {format}"), "{template}");
        assert_eq!(listing(&trace), EXPECTED, "{template}");
        assert!(!trace.notes.concat().contains("damaged"), "{template}");
        assert_eq!(
            requests(log(template), &format!("--format {format}")),
            EXPECTED
        );
    }
}

#[track_caller]
pub fn assert_noted(file: impl AsRef<[u8]>, arguments: &str, note: &str) {
    let notes = read(file, arguments).unwrap().notes.join("\n");
    assert!(notes.contains(note), "{notes}");
}

#[test]
fn access_logs_are_read_whatever_stands_around_the_request() {
    assert_all_read(
        "access-log",
        &[
            COMBINED,
            r#"host.example - - [01/Jul/1995:00:00:01 -0400] "$method $url HTTP/1.0" $status $dashed"#,
            r#"host.example [29:23:53:25] "$method $url" $status $size"#,
            r#"site:443 ::1 - Ann Lee [10/Oct/2025:13:55:07 +0000] "$method $url HTTP/2.0" $status $size "" "a \"b\" 200 c\\""#,
            r#"Oct 10 13:55:07 web nginx: 192.0.2.7, 192.0.2.8 - "" [10/Oct/2025:13:55:07 +0000] "$method $url HTTP/1.1" $status $size "-" "-" 81 0.003 [web-80] [] 200"#,
            r#"[10/Oct/2025:13:55:07 +0000] "site" "$method $url HTTP/1.1" "$status" "$size" "-""#,
            r#"192.0.2.7 - - [10/Oct/2025:13:55:07 +0000] 412 "$method $url HTTP/1.1" $status $dashed"#,
            "192.0.2.7\t[10/Oct/2025:13:55:07 +0000]\t\"$method $url HTTP/1.1\"\t$status\t$size",
            r#"192.0.2.7 - - [10/Oct/2009:13:55:07 +0000] $method $url HTTP/1.1 "$status" $size "-" "curl""#,
            r#"192.0.2.7 - - [10/Oct/2025:13:55:07 +0000] $status "$method $url HTTP/1.1" $size "-""#,
        ],
    );
}

#[test]
fn proxies_and_load_balancers_keep_the_size_elsewhere() {
    assert_all_read(
        "access-log",
        &[
            r#"[2025-10-10T13:55:07.000Z] "$method $url HTTP/2" $status - 31 $size 5 4 "-" "curl" "id" "site" "192.0.2.1:80""#,
            r#"[2025-10-10T13:55:07.000Z] "$method $url HTTP/1.1" $status - via_upstream - "-" 0 $size 5 4 "-" "curl""#,
            r#"79a5 bucket [10/Oct/2025:13:55:07 +0000] 192.0.2.7 - 3E57 REST.GET.OBJECT a "$method $url HTTP/1.1" $status - $dashed 999 7 6 "-" "curl" -"#,
            r#"h2 2025-10-10T13:55:07.1Z app/lb/50dc 192.0.2.7:81 192.0.2.1:80 0.000 0.001 0.000 $status 200 340 $size "$method https://site:443$url HTTP/2.0" "curl" - -"#,
            r#"Oct 10 13:55:07 lb haproxy[14]: 192.0.2.7:81 [10/Oct/2025:13:55:07.655] in web/a 10/0/30/69/109 $status $size - - ---- 1/1/1/1/0 0/0 {site} "$method $url HTTP/1.1""#,
            "1760104507.123    812 192.0.2.7 TCP_MISS/$status $size $method http://site$url - HIER_DIRECT/192.0.2.1 text/html",
        ],
    );
}

#[test]
fn w3c_logs_go_by_their_fields_line() {
    assert_all_read(
        "w3c",
        &[
            IIS,
            "#Version: 1.0\n#Fields: date sc-bytes cs-method cs(Host) cs-uri-stem sc-status cs(User-Agent) cs-uri-query cs-bytes sc-content-len\n\
             2025-10-10\t$size\t$method\tsite\t$path\t$status\ta b, c\t$query\t412\t-",
            "#Fields: cs(User-Agent) cs-method cs-uri sc-status bytes\n\"a \"\"b\"\" c\" $method \"$url\" $status $dashed",
        ],
    );
}

#[test]
fn a_w3c_log_may_change_its_fields_and_may_have_no_sizes() {
    let sizeless = "#Fields: cs-uri-stem sc-status time-taken\n/a 200 15\n/b 404 15\n/a 200 0\n";
    assert_eq!(requests(sizeless, ""), [(0, 1); 2]);
    assert_noted(sizeless, "", "a capacity counts entries");
    let joined = requests(format!("{sizeless}{}", log(IIS)), "");
    assert_eq!(joined, [&[(0, 100); 2][..], &EXPECTED].concat());
}

#[test]
fn json_fields_are_found_by_their_names_at_any_depth() {
    assert_all_read(
        "json-lines",
        &[
            CADDY,
            &format!(
                "{{\"level\":\"info\",\"msg\":\"serving\"}}\n2025/10/10 13:55:07 INFO {CADDY}"
            ),
            r#"{"request":"$method $url HTTP/1.1","uri":"/index.php","status":"$status","bytes_sent":"999","body_bytes_sent":"$size","agent":"\x22é"}"#,
            r#"{"request":"$method $url HTTP/1.1","response":$status,"bytes":$size}"#,
            r#"{"id":7,"request_method":"$method","uri":"$path","args":"$query","upstream_status":502,"status":$status,"request_length":9,"bytes_sent":$size}"#,
            r#"{"DownstreamContentSize":$size,"DownstreamStatus":$status,"OriginStatus":0,"RequestContentSize":9,"RequestMethod":"$method","RequestPath":"$url"}"#,
            r#"{"ClientRequestBytes":9,"ClientRequestMethod":"$method","ClientRequestPath":"$path","ClientRequestURI":"$url","EdgeResponseBytes":$size,"EdgeResponseStatus":$status}"#,
            r#"{"method":"$method","path":"$url","response_code":$status,"bytes_received":9,"bytes_sent":$size,"upstream_host":null}"#,
            r#"{"httpRequest":{"requestMethod":"$method","requestUrl":"https://site$url","requestSize":"9","status":$status,"responseSize":"$size"},"insertId":"x"}"#,
            r#"{"sc-bytes":"$size","cs-method":"$method","cs-uri-stem":"$path","sc-status":"$status","cs-uri-query":"$query","sc-content-len":"-"}"#,
            r#"{"log":{"file":{"path":"/log"}},"status":"info","url":{"path":"$path","query":"$query"},"http":{"request":{"method":"$method","body":{"bytes":9}},"response":{"status_code":$status,"body":{"bytes":$size}}}}"#,
            r#"{"url.path":"$path","url.query":"$query","http.request.method":"$method","http.response.status_code":$status,"http.response.body.size":$size}"#,
            r#"{"request":{"method":"$method","uri":"$url","size":9},"response":{"status":$status,"size":$size}}"#,
            r#"{"req":{"id":1,"method":"$method","url":"$url","headers":{"content-length":"9"}},"res":{"statusCode":$status,"headers":{"content-length":"$size"}}}"#,
            r#"{"request_uri":"","body_bytes_sent":null,"verb":"$method","resource":"$url","code":$status,"length":$size}"#,
            &format!("[\n  {CADDY},"),
        ],
    );
}

const ROUTER: &str = r#"2025-10-10T13:55:07.1+00:00 heroku[router]: at=info method=$method path="$url" host=site fwd="192.0.2.7, 192.0.2.8" dyno=web.1 service=4ms status=$status bytes=$size protocol=https"#;

#[test]
fn logfmt_fields_are_found_by_their_labels() {
    assert_all_read(
        "logfmt",
        &[
            ROUTER,
            r#"level=info msg="served \"x\" path=/no status=500" cached http.method=$method http.url=$url http.status_code=$status size=$dashed err="#,
            r#"request="$method $url HTTP/1.1" status=$status body_bytes_sent=$size dir="C:\\""#,
            "INFO method=$method, path=$path, query=$query, status=$status, bytes=$size",
        ],
    );
    let quoted_or_not = "key=a\\b size=4\nkey=\"a\\\\b\" size=4\nkey=\"a b\" size=5\n";
    assert_eq!(requests(quoted_or_not, ""), [(0, 4), (0, 4), (1, 5)]);
    let cut = log(ROUTER) + "method=GET status=200 bytes=5 path=\"/ne\n";
    assert_noted(cut, "", "1 damaged (line 9: a quote is opened");
}

#[test]
fn a_programs_own_lines_may_stand_among_a_routers() {
    for other in ["Rendered layout in 3 ms", COMBINED, CADDY] {
        let file = log(&format!("app[web.1]: {other}")) + &log(ROUTER);
        assert_eq!(requests(&file, ""), EXPECTED);
        assert_noted(&file, "", "8 with no request in them");
    }
}

#[test]
fn ltsv_fields_are_found_by_their_labels() {
    assert_all_read(
        "ltsv",
        &[
            "time:[10/Oct/2025:13:55:07 +0000]\treq:$method $url HTTP/1.1\tstatus:$status\tsize:$dashed\treferer:http://site/?a=1 b=2\tua:a \"b",
            "reqsize:412\tsize:$size\tstatus:$status\turi:$url\tmethod:$method\tcache:\t",
            "Oct 10 13:55:07 web nginx: uri:$url\tmethod:$method\tstatus:$status\tsize:$size",
        ],
    );
}

#[test]
fn labelled_fields_are_picked_by_name_or_number() {
    for file in ["page=/a n=7\npage=/b n=8\n", "page:/a\tn:7\npage:/b\tn:8\n"] {
        assert_refused(file, "", "line 1:", "which of \"page\", \"n\" is the key?");
        for picks in [
            "--key-column page --size-column n",
            "--key-column 1 --size-column 2",
        ] {
            assert_eq!(requests(file, picks), [(0, 7), (1, 8)]);
        }
    }
    // These are a table's values, and no labels.
    for table in [
        "user:1\tzone:2\nteam:1\tzone:2\n",
        "user:1\titem:2\t5\nteam:1\titem:2\t5\n",
    ] {
        assert_eq!(requests(table, "--key-column 1"), [(0, 1), (1, 1)]);
    }
}

#[test]
fn an_odd_value_in_an_unused_json_field_costs_nothing() {
    let odd = [
        "NaN",
        "-Infinity",
        "nan",
        "+Inf",
        "None",
        "undefined",
        "1e999",
        "007",
        "-",
        "",
        "[1,NaN,]",
        r#""\ud83d""#,
        r#""\q\u12""#,
        "\"a\tb\"",
        "1,",
    ];
    for value in odd {
        let line =
            |value| format!("{{\"url\":\"/é\\ud83d\\ude00:NaN,\",\"size\":5,\"t\":{value}}}\n");
        let file = [line(value), line("1"), line(value)].concat();
        assert_eq!(requests(file, ""), [(0, 5); 3], "{value}");
    }
}

#[test]
fn a_log_is_found_inside_a_containers_json() {
    for inner in [COMBINED, CADDY, ROUTER] {
        let line = serde_json::json!({"log": format!("{inner}\n"), "stream": "stdout"});
        assert_all_read("json-lines", &[&line.to_string()]);
    }
    let own_key =
        "{\"key\":\"a\",\"msg\":\"id=1 took=2\"}\n{\"key\":\"a\",\"msg\":\"id=2 took=2\"}";
    assert_eq!(requests(own_key, ""), [(0, 1); 2]);
}

#[test]
fn json_needs_only_a_key_and_takes_picks_by_name() {
    assert_eq!(
        requests(r#"{"ts":1,"path":"/a","bytes":100}"#, ""),
        [(0, 100)]
    );
    assert_eq!(
        requests("{\"key\":7,\"status\":\"hit\"}\n{\"key\":\"7\"}\n", ""),
        [(0, 1); 2]
    );
    let nested =
        "{\"a\":{\"who\":\"x\",\"n\":5},\"b\":1}\n{\"a\":{\"who\":\"x\",\"n\":6},\"b\":2}\n";
    assert_eq!(
        requests(nested, "--key-column a.who,b --size-column n"),
        [(0, 5), (1, 6)]
    );
    assert_refused(
        nested,
        "",
        "line 1:",
        "which of \"a.who\", \"a.n\", \"b\" is the key?",
    );
    assert_refused(nested, "--key-column 1", "line 1:", "go by name");
    assert_refused(
        r#"{"a":{"url":"/a"},"b":{"url":"/b"}}"#,
        "",
        "line 1:",
        "could be any of",
    );
    assert_refused(
        "[\n  {\n    \"url\": \"/a\"\n  }\n]\n",
        "",
        "this JSON",
        "jq -c",
    );
}

#[test]
fn what_is_left_out_is_counted_by_its_reason() {
    let scanner = "192.0.2.9 - - [10/Oct/2025:13:55:07 +0000] \"\\x16\\x03\" 400 157 \"-\" \"-\"\n\
        192.0.2.9 - - [10/Oct/2025:13:55:07 +0000] \"-\" 408 - \"-\" \"-\"\n";
    assert_eq!(
        read(log(COMBINED) + scanner, "").unwrap().notes[2..],
        [
            "lines left out: 7 of 10",
            "  3 with a method other than GET (--method)",
            "  2 with a status other than 200 (--status)",
            "  1 with no body (--keep-empty)",
            "  1 with no request in them"
        ]
    );
    let unmodified =
        r#"192.0.2.7 - - [10/Oct/2025:13:55:07 +0000] "GET /p.html HTTP/1.1" 304 - "-" "curl/8.0""#;
    assert_refused(
        unmodified,
        "",
        "there are no requests",
        "1 with a status other than 200",
    );
}

#[test]
fn options_choose_the_lines_and_the_key() {
    for file in [COMBINED, IIS, CADDY].map(log) {
        let count = |arguments| requests(&file, arguments).len();
        assert_eq!(count("--status 200,304"), 4);
        assert_eq!(count("--status 4xx"), 1);
        assert_eq!(count("--method get,HEAD"), 4);
        assert_eq!(count("--keep-empty"), 4);
        assert_eq!(count("--method any --status any --keep-empty"), 8);
        assert_eq!(requests(&file, "--ignore-query"), [(0, 100); 3]);
        assert_eq!(requests(&file, "--unit-size"), [(0, 1), (1, 1), (0, 1)]);
    }
    assert_eq!(requests(log(COMBINED), "--key-column path"), [(0, 100); 3]);
    assert_eq!(
        requests(
            log(COMBINED),
            "--key-column request_uri --size-column body_bytes_sent"
        ),
        EXPECTED
    );
    assert_refused(
        r#"{"url":"/a"}"#,
        "--status 304",
        "line 1:",
        "--status needs a field",
    );
    assert_refused("1 a 1\n", "--status 200", "the options for web logs", "");
}

#[test]
fn an_access_logs_words_go_by_number() {
    let picks = "--key-column 6 --size-column 8";
    assert_eq!(
        requests(log(COMBINED), &format!("{picks} --status 200")),
        EXPECTED
    );
    let all = [
        (0, 100),
        (1, 250),
        (2, 7),
        (3, 1),
        (4, 9),
        (5, 1),
        (6, 1),
        (0, 100),
    ];
    assert_eq!(requests(log(COMBINED), picks), all);
    assert_eq!(
        requests(log(COMBINED), &format!("{picks} --format csv")),
        all
    );

    let custom = log(r#"192.0.2.7 [10/Oct/2025] "$method $url HTTP/1.1" $status 0.003 $size"#);
    assert_noted(&custom, "", "no size");
    assert_eq!(requests(&custom, "--size-column 6"), EXPECTED);
}

#[test]
fn a_table_is_a_log_only_on_request() {
    let table = log("method,request_uri,status,body_bytes_sent\n$method,\"$url\",$status,$dashed");
    assert_eq!(requests(&table, "").len(), 8);
    assert_noted(&table, "", "--status 200");
    assert_eq!(
        requests(table.repeat(2) + "GET,/a\n", "--status 200"),
        EXPECTED.repeat(2)
    );
    let bare = log("13:55|$url|$status|$size|$method") + "13:56|/a|200|100|GET|ann\n13:5\n";
    let picks = "--key-column 2 --size-column 4 --status-column 3 --method-column 5";
    assert_eq!(requests(bare, picks), [&EXPECTED[..], &[(0, 100)]].concat());
    let with_requests = "key size request status\na 5 \"GET /x HTTP/1.1\" 200\n";
    assert_eq!(requests(with_requests, ""), [(0, 5)]);
}

#[test]
fn a_line_cut_anywhere_is_skipped_or_still_read_right() {
    for template in [COMBINED, IIS, CADDY] {
        let (file, mut skipped) = (log(template).repeat(2), 0);
        let (last, number) = (file.lines().last().unwrap(), file.lines().count() + 1);
        let line = last.replace("/a", "/new");
        for length in 1..line.len() {
            let trace = read(format!("{file}{}\n{file}", &line[..length]), "").unwrap();
            let is_named = trace
                .notes
                .concat()
                .contains(&format!("1 damaged (line {number}: "));
            skipped += usize::from(is_named);
            let sizes = if is_named {
                &[100, 250][..]
            } else {
                &[100, 250, 100]
            };
            assert_eq!(trace.sizes(), sizes, "{}", &line[..length]);
        }
        assert!(skipped >= line.len() - 8);
    }
}

#[test]
fn any_kind_of_damage_costs_one_line() {
    let (long, zeros) = ("x".repeat(200_000), "\0".repeat(100_000));
    let glued = format!(
        "192.0.2.7 - - [10/Oct/2025] \"GET /x{}",
        log(COMBINED).lines().next().unwrap()
    );
    for damage in [
        &long,
        &zeros,
        &glued,
        "2025/10/10 [error] 7#7: open() failed",
    ] {
        for template in [COMBINED, IIS, CADDY] {
            let file = format!("{damage}\n{0}{damage}\n{0}", log(template));
            assert_eq!(requests(&file, ""), EXPECTED.repeat(2));
            assert_noted(&file, "", "2 damaged (line 1: ");
        }
    }
}

#[test]
fn a_log_is_refused_past_a_share_of_damaged_lines() {
    let file = |damaged| log(COMBINED).repeat(9) + &"192.0.2.7 - - [10/Oc\n".repeat(damaged);
    assert_eq!(requests(file(8), "").len(), 27);
    assert_refused(
        file(9),
        "",
        "line 73:",
        "9 of the 81 lines are damaged, which is over 10%",
    );
    assert_eq!(requests(file(72), "--max-damaged 50%").len(), 27);
    assert_refused(file(1), "--max-damaged 0", "line 73:", "over 0%");
}

#[test]
fn common_and_combined_lines_may_be_mixed() {
    let common = log(COMBINED.split_once(" \"-\"").unwrap().0);
    assert_eq!(
        requests((common + &log(COMBINED)).repeat(2), ""),
        EXPECTED.repeat(4)
    );
}

#[test]
fn a_path_may_hold_spaces_quotes_and_any_bytes() {
    let line = |path: &[u8]| [b"h - - [1/Jul/1995] \"GET ", path, b" HTTP/1.0\" 200 5\n"].concat();
    let paths = [
        &b"/a b"[..],
        b"/a c",
        b"/a\"b",
        b"/a\\\" 200 9 ",
        b"/\xe9",
        b"/\xe8",
        b"/a b",
    ];
    assert_eq!(
        requests(paths.map(line).concat(), ""),
        [0, 1, 2, 3, 4, 5, 0].map(|id| (id, 5))
    );
    assert_eq!(
        requests(b"{\"url\":\"/\xe9\"}\n{\"url\":\"/\xe8\"}\n", ""),
        [(0, 1), (1, 1)]
    );
}

#[test]
fn logs_survive_editors_and_archives() {
    for file in [COMBINED, IIS, CADDY, ROUTER].map(log) {
        let windows = format!("\u{feff}# saved\r\n{}\x1a", file.replace('\n', " \r\n\r\n"));
        let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
        let [gzip, xz, zstd] = archives(file.as_bytes()).map(|(_, bytes)| bytes);
        for saved in [windows.into_bytes(), utf16, gzip, xz, zstd] {
            assert_eq!(requests(saved, ""), EXPECTED);
        }
    }
}
