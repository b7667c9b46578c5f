//! The command, from its arguments to its output.

use std::{
    fs,
    io::Write,
    process::{Command, Stdio},
};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::archives;

/// With room for two objects, LRU hits the third request and the fifth.
const TRACE: &str = "1 a 100\n2 b 300\n3 a 100\n4 c 300\n5 a 100\n6 b 300\n";

struct Ran {
    succeeded: bool,
    out: String,
    messages: String,
    folder: TempDir,
}

/// Runs `replay` in a new folder that holds `files`.
fn replay<'a>(
    arguments: impl IntoIterator<Item = &'a str>,
    files: &[(&str, &str)],
    input: &[u8],
) -> Ran {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let mut child = Command::new(env!("CARGO_BIN_EXE_larder-sim"))
        .arg("replay")
        .args(arguments)
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran {
        succeeded: output.status.success(),
        out: text(output.stdout),
        messages: text(output.stderr),
        folder,
    }
}

fn replay_file(arguments: &str) -> Ran {
    let files = [
        ("web.txt", TRACE),
        ("web.csv", "1,a,100\n2,a,100\n"),
        ("keys.txt", "a\nb\na\nb\na\n"),
        ("huge.txt", "1 a 4294967296\n2 b 1\n3 b 1\n"),
        ("bad.txt", "1 a 1\n2 b x\n"),
    ];
    replay(arguments.split(' '), &files, b"")
}

fn parse_json(ran: &Ran) -> Vec<Value> {
    serde_json::from_str(&ran.out).expect(&ran.messages)
}

fn svg_texts(ran: &Ran) -> Vec<String> {
    let svg = fs::read_to_string(ran.folder.path().join("p.svg")).expect(&ran.messages);
    assert!(!svg.contains("NaN"));
    let document = roxmltree::Document::parse(&svg).unwrap();
    let texts = document
        .descendants()
        .filter(|node| node.has_tag_name("text"));
    texts
        .map(|node| node.text().unwrap().trim().to_owned())
        .collect()
}

#[test]
fn with_no_arguments_it_replays_a_synthetic_workload_and_says_so() {
    let ran = replay([], &[], b"");
    assert!(
        ran.messages.contains("synthetic CDN-like workload"),
        "{}",
        ran.messages
    );
    let hits = |policy| -> Vec<f64> {
        let rows = ran
            .out
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()));
        let own = rows.filter(|row| row.first() == Some(&"synthetic") && row[4] == policy);
        own.map(|row| row[5].parse().unwrap()).collect()
    };
    let (default, lru) = (hits("hit-ratio"), hits("lru"));
    assert_eq!(default.len(), 3, "{}", ran.out);
    assert!(
        default.iter().zip(&lru).all(|(default, lru)| default > lru),
        "{}",
        ran.out
    );
}

#[test]
fn csv_has_a_header_and_ratios_in_percent() {
    let ran = replay_file("web.txt --capacity 500 --policy lru --output csv");
    let expected = "trace,policy,capacity,requests,hit_ratio,byte_hit_ratio,space_used,\
        victims_per_request,ns_per_request,ns_above_lru,percent,threads\n\
        web,lru,500,6,33.3333,16.6667,80,0.3333,,,,1\n";
    assert_eq!(ran.out, expected);
    // Standard error is no terminal here, so it has no progress bar.
    assert_eq!(
        ran.messages,
        "web: 6 requests for 3 objects (700 B); read as time-id-size\n"
    );
}

/// `a` is dear, and is hit if it stays. The cheap `b` and `c` are asked for more often.
const TIMED: &str = "key,size,latency_ms\na,10,900\nb,10,10\nb,10,10\nc,10,10\nc,10,10\na,10,900\n";

fn replay_timed(arguments: &str) -> Ran {
    let files = [("timed.csv", TIMED), ("web.txt", TRACE)];
    replay(arguments.split(' '), &files, b"")
}

#[test]
fn what_was_saved_follows_the_other_fields() {
    let ran = replay_timed("timed.csv -c 20 -p gdsf,gdsf-cost -o csv");
    let lines = Vec::from_iter(ran.out.lines());
    assert!(lines[0].ends_with(",percent,threads,cost_saved,seconds_saved"));
    assert!(lines[1].ends_with(",1,1.087,0.02"), "{}", ran.out);
    assert!(lines[2].ends_with(",1,50,0.92"), "{}", ran.out);
    let table = replay_timed("timed.csv -c 20 -p gdsf-cost --mean").out;
    assert!(table.contains("cost saved %  seconds saved"), "{table}");
    assert!(table.contains("50.00          0.920"), "{table}");
}

#[test]
fn the_policies_that_weigh_costs_run_where_there_are_costs() {
    let weighing = |arguments: &str| {
        let rows = parse_json(&replay_timed(&format!("{arguments} -o json")));
        let weighs = |row: &&Value| row["policy"].as_str().unwrap().ends_with("-cost");
        let traces = rows.iter().filter(weighs).map(|row| row["trace"].clone());
        Vec::from_iter(traces)
    };
    assert_eq!(weighing("timed.csv web.txt -c 20"), ["timed", "timed"]);
    assert_eq!(weighing("timed.csv -c 20 -p all"), ["timed", "timed"]);
    for arguments in ["timed.csv -p lru", "timed.csv --no-cost", "web.txt -p all"] {
        assert!(weighing(arguments).is_empty(), "{arguments}");
    }
    let ran = replay_timed("web.txt -p miss-cost");
    assert!(!ran.succeeded && ran.messages.contains("it needs costs"));
}

#[test]
fn json_has_the_same_fields_as_numbers() {
    let expected = json!({
        "trace": "web", "policy": "model-lru", "capacity": 420, "requests": 6, "hit_ratio": 33.3333,
        "byte_hit_ratio": 16.6667, "space_used": 95.2381, "victims_per_request": 0.3333,
        "ns_per_request": null, "ns_above_lru": null, "percent": 60.0, "threads": 1,
    });
    assert_eq!(
        parse_json(&replay_file(
            "web.txt -c 60% -p model-lru --threads 2 -o json"
        )),
        [expected]
    );
}

#[test]
fn the_table_lines_up_its_columns() {
    let expected = "\
        trace  capacity      policy  hits %  byte hits %  space used %  victims/request\n\
        web    500 B         lru      33.33        16.67          80.0             0.33\n\
        \n\
        web    100% (700 B)  lru      50.00        41.67         100.0             0.00\n";
    assert_eq!(
        replay_file("web.txt -c 500,100%,500 -p lru,LRU").out,
        expected
    );
}

#[test]
fn means_weigh_every_trace_and_capacity_alike_and_keep_unit_sizes_apart() {
    let arguments = "web.txt keys.txt web.csv -c 500,1000 -p lru --mean";
    let ran = replay_file(&format!("{arguments} -o markdown --plot p.svg"));
    assert_eq!(
        Vec::from_iter(ran.out.lines().skip(2)),
        [
            "| 2 sized | lru | 45.83 | 39.58 | 45.0 | 0.08 |",
            "| 1 unit-size | lru | 60.00 | 60.00 | 0.3 | 0.00 |"
        ]
    );
    let texts = svg_texts(&ran);
    assert!(texts.contains(&"mean of 2 sized traces".into()) && texts.contains(&"keys".into()));
    let csv = replay_file(&format!("{arguments} -o csv")).out;
    assert!(csv.starts_with("kind,traces,policy,hit_ratio,"), "{csv}");
    assert!(csv.contains("\nsized,2,lru,45.8333,"), "{csv}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_gets_a_progress_bar() {
    use std::io::Read;

    use rustix::pty::{self, OpenptFlags};

    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let screen = pty::openpt(flags).unwrap();
    pty::unlockpt(&screen).unwrap();
    let child = Command::new(env!("CARGO_BIN_EXE_larder-sim"))
        .args(["replay", "-c", "1%", "-p", "model-lru", "-o", "csv"])
        .env("TERM", "xterm")
        .env_remove("NO_COLOR")
        .stdout(Stdio::piped())
        .stderr(pty::ioctl_tiocgptpeer(&screen, flags).unwrap())
        .spawn()
        .unwrap();
    let mut shown = Vec::new();
    // A terminal's end is an error, which comes after all that was written to it.
    let _ = fs::File::from(screen).read_to_end(&mut shown);
    let shown = String::from_utf8_lossy(&shown);
    assert!(
        shown.contains("replaying") && shown.contains("left"),
        "{shown}"
    );
    let report = child.wait_with_output().unwrap().stdout;
    assert!(report.starts_with(b"trace,policy,"));
}

#[test]
fn time_is_reported_above_that_of_lru() {
    let rows = parse_json(&replay_file(
        "web.txt -c 500 -p lru,hit-ratio,gdsf --time -o json",
    ));
    let figure = |row: usize, name: &str| rows[row][name].as_f64().unwrap();
    let difference = figure(1, "ns_per_request") - figure(0, "ns_per_request");
    assert!((figure(1, "ns_above_lru") - difference).abs() < 0.2);
    assert!(figure(2, "ns_above_lru") < figure(2, "ns_per_request"));
    assert_eq!((rows.len(), figure(0, "ns_above_lru")), (3, 0.0));
}

#[test]
fn standard_input_serves_percentages_and_several_policies() {
    let arguments = "-c 60%,100% -p hit-ratio,lru,belady-size -o csv";
    let expected = replay_file(&format!("web.txt {arguments}"))
        .out
        .replace("web,", "stdin,");
    assert_eq!(expected.lines().count(), 7);
    for input in archives(TRACE.as_bytes())
        .map(|(_, bytes)| bytes)
        .into_iter()
        .chain([TRACE.into()])
    {
        assert_eq!(
            replay(["-"].into_iter().chain(arguments.split(' ')), &[], &input).out,
            expected
        );
    }
}

#[test]
fn a_target_gets_the_least_capacity_or_the_most_that_any_gives() {
    // 400 bytes give two hits and 399 none. But below 300 only `a` fits, and it hits twice.
    let arguments = "web.txt -p lru --target-hit-ratio 30,90%";
    let expected = "\
        trace  target                          policy  least capacity  % of all objects  hits %  byte hits %\n\
        web    30%                             lru              100 B             14.29   33.33        16.67\n\
        \n\
        web    90% is out of reach; the most:  lru              700 B            100.00   50.00        41.67\n";
    assert_eq!(replay_file(arguments).out, expected);
    let rows = parse_json(&replay_file(&format!("{arguments} -o json")));
    let answer = |row: &Value| json!([row["target_hit_ratio"], row["reached"], row["capacity"]]);
    assert_eq!(
        Vec::from_iter(rows.iter().map(answer)),
        [json!([30.0, true, 100]), json!([90.0, false, 700])]
    );
}

#[test]
fn a_targets_capacity_reaches_it_under_every_policy_and_one_byte_less_does_not() {
    for row in parse_json(&replay_file("web.txt -p all --target-hit-ratio 50 -o json")) {
        let (policy, least) = (
            row["policy"].as_str().unwrap(),
            row["capacity"].as_u64().unwrap(),
        );
        let check = format!("web.txt -p {policy} -c {least},{} -o json", least - 1);
        let runs = parse_json(&replay_file(&check));
        assert!(
            row["reached"] == true && runs[0]["hit_ratio"] == 50.0,
            "{row}"
        );
        assert_ne!(runs[1]["hit_ratio"], 50.0, "{row}");
    }
}

#[test]
#[cfg(feature = "peers")]
fn a_policy_that_cannot_replay_a_trace_loses_only_its_own_rows() {
    let arguments = "huge.txt web.txt -c 500 -p moka,lru";
    for more in ["-o json", "-o json --time=1 --plot p.svg"] {
        let ran = replay_file(&format!("{arguments} {more}"));
        let cell = |row: &Value| json!([row["trace"], row["policy"]]);
        let cells = Value::from_iter(parse_json(&ran).iter().map(cell));
        assert_eq!(
            cells,
            json!([["huge", "lru"], ["web", "moka"], ["web", "lru"]])
        );
        assert!(
            ran.messages
                .contains("moka is left out: it cannot weigh an object of 4 GiB")
        );
    }
    let means = replay_file(&format!("{arguments} --mean -o csv --plot p.svg"));
    assert!(means.out.contains("sized,2,lru,") && means.out.contains("sized,1,moka,"));
    assert!(svg_texts(&means).contains(&"moka".into()));
    assert!(!replay_file("huge.txt -p moka").succeeded);
}

#[test]
fn lrb_says_what_it_needs() {
    let messages = replay_file("web.txt -p lrb").messages;
    let need = if cfg!(feature = "lrb") {
        "lrb: it is LRU until"
    } else {
        "--features lrb"
    };
    assert!(messages.contains(need), "{messages}");
}

#[test]
fn traces_of_one_name_go_by_their_paths() {
    let rows = parse_json(&replay_file("web.txt web.csv -c 500 -p lru -o json"));
    assert_eq!(
        [&rows[0]["trace"], &rows[1]["trace"]],
        ["web.txt", "web.csv"]
    );
}

#[test]
fn the_plot_labels_both_ratios_the_capacities_and_the_policies() {
    for (capacities, labels) in [
        ("60%,200%", ["60%", "200%"]),
        ("1KiB,60%", ["1.0 KiB", "60%"]),
        ("1", ["1 B"; 2]),
    ] {
        let texts = svg_texts(&replay_file(&format!(
            "web.txt -c {capacities} -p lru,gdsf --plot p.svg"
        )));
        for label in
            labels
                .into_iter()
                .chain(["web", "lru", "gdsf", "hit ratio (%)", "byte hit ratio (%)"])
        {
            assert!(
                texts.contains(&label.into()),
                "{label} is not among {texts:?}"
            );
        }
    }
}

#[test]
#[cfg(unix)]
fn names_stay_text_in_the_svg_and_the_csv() {
    let name = "=1+1,\"<script>&\u{1b}";
    let ran = replay(
        [
            name, "-c", "500", "-p", "lru", "-o", "csv", "--plot", "p.svg",
        ],
        &[(name, TRACE)],
        b"",
    );
    let shown = name.replace('\u{1b}', "\u{fffd}");
    let record = csv::Reader::from_reader(ran.out.as_bytes())
        .records()
        .next()
        .unwrap()
        .unwrap();
    assert_eq!(record[0], format!("'{shown}"));
    assert!(svg_texts(&ran).contains(&shown));
    assert!(!ran.messages.contains('\u{1b}'));
}

#[test]
fn mistakes_fail_with_their_cause_and_no_report() {
    let cases = [
        (
            "web.txt bad.txt",
            "bad.txt: line 2: size \"x\" in column 3 is not a whole number",
        ),
        ("web.txt gone.txt", "gone.txt: "),
        (".", "this is a folder"),
        ("-", "standard input: there are no requests"),
        ("web.txt -p fifo", "there is no such policy"),
        ("web.txt -p iv-slru-unpruned", "there is no such policy"),
        ("web.txt -c 5x", "expected a capacity like"),
        ("web.txt --threads 0", "--threads"),
        ("web.txt --plot web.csv", "must end in .svg"),
        ("web.txt --plot gone/p.svg", "the folder does not exist"),
        ("--format msr", "need a trace"),
        ("--status 200", "need a trace"),
        ("web.txt --status ok", "expected a status like"),
        ("web.txt --target-hit-ratio 101", "expected a percentage"),
        ("web.txt --target-hit-ratio 9 -c 1%", "cannot be used with"),
    ];
    for (arguments, cause) in cases {
        let Ran {
            succeeded,
            out,
            messages,
            ..
        } = replay_file(arguments);
        assert!(
            !succeeded && out.is_empty() && messages.contains(cause),
            "{arguments}: {messages}"
        );
    }
}
