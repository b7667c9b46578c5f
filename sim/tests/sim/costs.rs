//! Finding what a miss costs, in tables and in logs.

use larder_sim::{
    replay::{self, Setup},
    synthetic,
};

use crate::read;

/// Each object's cost in microseconds, if the costs are times.
#[track_caller]
fn times(file: &str, arguments: &str) -> Option<Vec<u64>> {
    let trace = read(file, arguments).expect(file);
    let unit = trace.seconds_per_cost()?;
    let micros = |&cost: &u64| (cost as f64 * unit * 1e6).round() as u64;
    Some(trace.costs()?.iter().map(micros).collect())
}

/// Each object's cost, which is in no known unit.
#[track_caller]
fn amounts(file: &str, arguments: &str) -> Option<Vec<u64>> {
    let trace = read(file, arguments).expect(file);
    assert_eq!(trace.seconds_per_cost(), None, "{file}");
    Some(trace.costs()?.to_vec())
}

/// A log of two lines, for `/a` and `/b`, with these values for `$t`.
fn log(head: &str, line: &str, values: [&str; 2]) -> String {
    let line = |url, time| line.replace("$u", url).replace("$t", time) + "\n";
    head.to_owned() + &line("/a", values[0]) + &line("/b", values[1])
}

/// 250 ms and 12 ms.
const S: [&str; 2] = ["0.250", "0.012"];
const MS: [&str; 2] = ["250", "12"];
const US: [&str; 2] = ["250000", "12000"];
const NS: [&str; 2] = ["250000000", "12000000"];

const COMBINED: &str =
    r#"h - - [10/Oct/2025:13:55:07 +0000] "GET $u HTTP/1.1" 200 5 "-" "curl/8.5""#;

#[track_caller]
fn assert_timed(head: &str, line: &str, values: [&str; 2]) {
    let file = log(head, line, values);
    assert_eq!(times(&file, ""), Some(vec![250_000, 12_000]), "{file}");
    assert_eq!(amounts(&file, "--no-cost"), None);
}

#[test]
fn a_time_is_found_after_the_usual_fields_of_an_access_log() {
    for (trailer, values) in [
        ("$t", S),
        (r#""10.0.0.1" "$t" 0.001"#, S),
        ("412 $t [web-80] [] 10.0.0.1:80 5 0.002 200 9f", S),
        (r#"uct="0.001" rt=$t urt="0.002""#, S),
        ("1760104507.123 $t", S),
        ("$t", US),
        ("duration_ms=$t", MS),
        (r#"7 "web@docker" "http://10.0.0.1" $tms"#, MS),
    ] {
        assert_timed("", &format!("{COMBINED} {trailer}"), values);
    }
}

#[test]
fn other_numbers_in_an_access_log_are_no_time() {
    for trailer in ["", "443", "$t 1$t", "ratio=$t", "1760104$t.000"] {
        let file = log("", &format!("{COMBINED} {trailer}"), ["250", "120"]);
        assert_eq!(amounts(&file, ""), None, "{file}");
    }
}

#[test]
fn proxies_have_their_times_in_fixed_places() {
    for (line, values) in [
        (
            r#"[2025-10-10T13:55:07.1Z] "GET $u HTTP/2" 200 - 0 5 $t 3 "-""#,
            MS,
        ),
        (
            r#"[2025-10-10T13:55:07.1Z] "GET $u HTTP/2" 200 - via_upstream - "-" 0 5 $t 3"#,
            MS,
        ),
        (
            r#"h:1 [10/Oct/2025:13:55:07.1] in web/a 0/0/1/2/$t 200 5 - - ---- 1/1/0/0/0 0/0 "GET $u HTTP/1.1""#,
            MS,
        ),
        (
            r#"http 2025-10-10T13:55:07Z lb h:1 t:80 0.001 $t 0.000 200 200 34 5 "GET $u HTTP/1.1" "-""#,
            S,
        ),
        (
            r#"o b [10/Oct/2025:13:55:07 +0000] h - id REST.GET.OBJECT k "GET $u HTTP/1.1" 200 - 5 5 $t 3"#,
            MS,
        ),
        (
            "1760104507.123 $t h TCP_MISS/200 5 GET http://site$u - DIRECT/h text/html",
            MS,
        ),
    ] {
        assert_timed("", line, values);
    }
}

#[test]
fn a_named_time_has_the_unit_of_its_server_its_name_or_its_value() {
    let w3c = "#Fields: cs-uri-stem sc-status sc-bytes time-taken\n";
    assert_timed(w3c, "$u 200 5 $t", S);
    assert_timed(w3c, "$u 200 5 $t", MS);
    assert_timed("key,size,Load time (ms)\n", "$u,5,$t", MS);
    assert_timed("key,latency_us\n", "$u,$t", US);
    assert_timed("key;size;latency_s\n", "$u;5;$t", ["0,25", "0,012"]);
    for (line, values) in [
        (
            r#"{"uri":"$u","size":5,"upstream_response_time":"0.001","request_time":$t}"#,
            S,
        ),
        (
            r#"{"uri":"$u","size":5,"upstream_response_time":"$t"}"#,
            ["0.200, 0.050", "- : 0.012"],
        ),
        (
            r#"{"request":{"uri":"$u"},"bytes_read":0,"size":5,"duration":$t}"#,
            S,
        ),
        (
            r#"{"RequestPath":"$u","DownstreamStatus":200,"Duration":$t}"#,
            NS,
        ),
        (
            r#"{"path":"$u","response_flags":"-","bytes_sent":5,"duration":$t}"#,
            MS,
        ),
        (
            r#"{"ClientRequestURI":"$u","EdgeResponseBytes":5,"OriginResponseDurationMs":$t}"#,
            MS,
        ),
        (
            r#"{"ClientRequestURI":"$u","EdgeResponseBytes":5,"OriginResponseTime":$t}"#,
            NS,
        ),
        (
            r#"{"reqPath":"$u","bytes":5,"turnAroundTimeMSec":"$t"}"#,
            MS,
        ),
        (
            r#"{"httpRequest":{"requestUrl":"$u","responseSize":"5","latency":"$ts"}}"#,
            S,
        ),
        (r#"{"log":"h - - [t] \"GET $u HTTP/1.1\" 200 5 $t"}"#, S),
        (
            "method=GET path=$u connect=1ms service=$tms status=200 bytes=5",
            MS,
        ),
        ("path=$u bytes=5 took=$t", ["0m0.25s", "12000µs"]),
        ("uri:$u\tstatus:200\tsize:5\treqtime:$t", S),
        (
            "uri:$u\tstatus:200\tsize:5\tapptime:1\treqtime_microsec:$t",
            US,
        ),
    ] {
        assert_timed("", line, values);
    }
}

#[test]
fn a_date_or_a_name_is_no_cost() {
    for (field, values) in [
        ("request_time", ["1760104507", "1760104508"]),
        ("request_time", ["2025-10-10", "2025-10-11"]),
        ("service", ["7", "8"]),
        ("tls.duration", ["7", "8"]),
    ] {
        let file = log("", &format!("path=$u bytes=5 {field}=$t"), values);
        assert_eq!(amounts(&file, ""), None, "{file}");
    }
}

#[test]
fn a_fourth_column_is_a_cost_unless_it_looks_like_a_code() {
    let file = log("", "1 $u 5 $t", MS);
    assert_eq!(amounts(&file, ""), Some(vec![250, 12]));
    assert_eq!(times(&file, "--cost-unit us"), Some(vec![250, 12]));
    let codes = log("", "1 $u 5 $t", ["3", "7"]);
    assert_eq!(amounts(&codes, ""), None);
    assert_eq!(amounts(&codes, "--cost-column 4"), Some(vec![3, 7]));
    let named = log("time id size cost\n", "1 $u 5 $t", ["3", "7"]);
    assert_eq!(amounts(&named, ""), Some(vec![3, 7]));
}

#[test]
fn any_field_can_be_picked_and_a_table_stays_a_table() {
    let file = log("url,status,bytes,cents\n", "$u,404,5,$t", MS);
    assert_eq!(amounts(&file, ""), None);
    for arguments in ["--cost-column cents", "--cost-column 4 --status 404"] {
        assert_eq!(amounts(&file, arguments), Some(vec![250, 12]));
    }
    let file = log("", &format!("{COMBINED} 9 $t"), MS);
    let picked = times(&file, "--cost-column 12 --cost-unit ms");
    assert_eq!(picked, Some(vec![250_000, 12_000]));
}

#[test]
fn a_picked_field_without_costs_is_refused() {
    for (column, cause) in [
        ("key", "no field with a cost above 0"),
        ("price", "no column is named \"price\""),
        ("3", "there is no column 3"),
    ] {
        let error = read("key,size\na,5\n", &format!("--cost-column {column}")).unwrap_err();
        assert!(format!("{error:#}").contains(cause), "{error:#}");
    }
}

#[test]
fn an_object_keeps_its_first_cost_above_zero_or_else_has_the_median() {
    let file = "key,size,cost\na,5,0\na,5,30\na,5,2\nb,5,\nc,5,0\nd,5,900\ne,5,slow\n";
    assert_eq!(amounts(file, ""), Some(vec![30, 30, 0, 900, 30]));
    let notes = read(file, "").unwrap().notes.join("\n");
    assert!(notes.contains("costs that cannot be read: 1"), "{notes}");
    assert!(notes.contains("objects with no cost: 2"), "{notes}");
}

#[test]
fn a_policy_that_weighs_costs_saves_more_than_its_blind_twin() {
    let mut trace = synthetic::cdn(20_000, 0).unwrap();
    trace.set_costs(|id| if id % 10 == 0 { 1000 } else { 1 });
    let run = |policy: &str, threads| {
        let capacity = trace.unique_bytes() / 50;
        let setup = Setup {
            capacity,
            threads,
            seed: 0,
        };
        replay::run(&trace, policy.parse().unwrap(), setup, &|_| ()).unwrap()
    };
    for (weighing, blind) in [("miss-cost", "hit-ratio"), ("gdsf-cost", "gdsf")] {
        assert!(run(weighing, 1).hit_cost > run(blind, 1).hit_cost);
    }
    assert_eq!(run("miss-cost", 2).cost, run("gdsf", 1).cost);
}
