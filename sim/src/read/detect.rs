//! Decides from a file's first lines where its records start and how they are laid out.
//!
//! The lines are tried from the top, each as a header and then as a first record. What comes
//! before the one that fits is a title, unless it resembles a record: then it is a broken one.
//! Detection only chooses. Every line is checked later, so a bad one gets its own error.

use anyhow::{Context, Result, bail, ensure};

use super::{
    cachelib,
    fields::{Fields, Separator},
    header::{self, Header},
    layout::{Layout, Row},
    lines::{Line, quoted},
    numbers, operation,
    options::{Column, Format, Options},
    plan::Plan,
    published::PUBLISHED,
    typical,
};

/// How many lines that are not blank detection looks at.
const SAMPLE_LINES: usize = 200;

/// How far down the records may start, comments aside.
const MOST_TITLE_LINES: usize = 20;

const HOW_TO_SAY: &str = "pass --key-column, and --size-column if it has sizes";

/// Whether the file is a table whose header names its columns.
pub(super) fn has_header(sample: &[Line], options: &Options) -> bool {
    let is_named = |plan: Plan| {
        let header = plan
            .header()
            .map(|line| Header::new(&Fields::of(line.text(), plan.separator())));
        plan.layout().width() > 1 && header.is_some_and(|header| header.known_names(options) > 0)
    };
    plan(sample, options).is_ok_and(is_named)
}

/// `sample` has at least one line, and no blank ones.
pub(super) fn plan(sample: &[Line], options: &Options) -> Result<Plan> {
    let sample = &sample[..sample.len().min(SAMPLE_LINES)];
    sample.iter().try_for_each(Line::check)?;
    let detector = Detector { options };
    let is_content = |line: &&Line| options.no_header || !line.is_comment();
    let content: Vec<&Line> = sample.iter().filter(is_content).collect();
    ensure!(!content.is_empty(), "there are no requests, only comments");
    if let Some(plan) = detector.commented_header(sample, &content) {
        return Ok(plan);
    }

    let titles = if options.no_header {
        0
    } else {
        MOST_TITLE_LINES
    };
    for skipped in 0..content.len().min(titles + 1) {
        let lines = &content[skipped..];
        let found = detector.starting_at(lines);
        if found.is_err() {
            detector.check_picked_names(&content[..skipped], lines[0])?;
        }
        if let Some(plan) = found.with_context(|| format!("line {}", lines[0].number()))? {
            detector.check_titles(&content[..skipped], &plan)?;
            return Ok(plan);
        }
    }
    detector.give_up(&content)
}

struct Detector<'a> {
    options: &'a Options,
}

impl Detector<'_> {
    fn picks_columns(&self) -> bool {
        self.options.format == Some(Format::Csv) || self.options.picks().next().is_some()
    }

    fn separators(&self) -> &[Separator] {
        self.options
            .separator
            .as_ref()
            .map_or(&Separator::USUAL, std::slice::from_ref)
    }

    /// The line's fields by each separator that it has.
    fn splits(&self, line: &Line) -> impl Iterator<Item = (Separator, Fields)> {
        let present = self
            .separators()
            .iter()
            .filter(|separator| separator.occurs_in(line.text()));
        present.map(|&separator| (separator, Fields::of(line.text(), separator)))
    }

    fn starting_at(&self, lines: &[&Line]) -> Result<Option<Plan>> {
        if self.options.format == Some(Format::Keys) {
            return Ok(self.keys(lines));
        }
        if !self.options.no_header
            && let Some(plan) = self.named_columns(lines[0], &lines[1..])?
        {
            return Ok(Some(plan));
        }
        if let Some(plan) = self.implied_columns(lines)? {
            return Ok(Some(plan));
        }
        if self.picks_columns() {
            return self.picked_columns(lines);
        }
        let plan = self.published(lines)?;
        Ok(plan.or_else(|| self.options.format.is_none().then(|| self.keys(lines))?))
    }

    /// A header written as the last comment above the records, like `# id size time`.
    fn commented_header(&self, sample: &[Line], content: &[&Line]) -> Option<Plan> {
        let comment = sample
            .iter()
            .rfind(|line| line.number() < content[0].number())?;
        let line = Line::new(comment.number(), &comment.text().trim_ascii()[1..]);
        let plan = self.named_columns(&line, content).ok()??;
        let is_whole =
            Header::new(&Fields::of(line.text(), plan.separator())).known_names(self.options) > 1;
        (is_whole && !header::is_words(&Fields::of(content[0].text(), plan.separator())))
            .then_some(plan)
    }

    /// The plan if `line` is a header with names that mean something.
    fn named_columns(&self, line: &Line, below: &[&Line]) -> Result<Option<Plan>> {
        for (separator, fields) in self.splits(line) {
            if fields.filled() < 2 || !header::is_words(&fields) {
                continue;
            }
            let header = Header::new(&fields);
            let known = header.known_names(self.options);
            let only = self.options.format;
            let layout = match header.published(only).filter(|_| !self.picks_columns()) {
                Some(layout) => {
                    let rows = split(below, separator);
                    layout.with_sizes_of(&rows, true).with_short_rows(&[])
                }
                None if known == 0 => continue,
                None => {
                    let first =
                        Fields::of(below.first().map_or(&[], |line| line.text()), separator);
                    // A title can hold a word like "size" too. It has another width than the
                    // records, or a better header below it.
                    // Rows may omit their last columns, but most titles have more words than that.
                    let may_be_wider = separator != Separator::Whitespace
                        || header.is_mostly_known(self.options)
                        || (header.has_picked_key(self.options) && !header::is_words(&first));
                    let fits = |line: &&Line| {
                        let width = Fields::of(line.text(), separator).len();
                        has_width(line, separator, fields.filled())
                            || (may_be_wider && (2..fields.filled()).contains(&width))
                    };
                    let is_outdone = header::is_words(&first)
                        && Header::new(&first).known_names(self.options) > known;
                    let is_table = self.picks_columns()
                        || (matches!(only, None | Some(Format::TimeIdSize))
                            && header.names_key_or_size());
                    let tops_records = below.is_empty() || below.iter().take(3).any(fits);
                    if !is_table || is_outdone || !tops_records {
                        continue;
                    }
                    header::table(Some(&header), &split(below, separator), self.options)?
                }
            };
            return Ok(Some(Plan::below(line, layout, separator)));
        }
        Ok(None)
    }

    /// The plan if a part of one of Meta's traces starts here, with no header.
    fn implied_columns(&self, lines: &[&Line]) -> Result<Option<Plan>> {
        let separator = cachelib::SEPARATOR;
        if !matches!(self.options.format, None | Some(Format::Csv))
            || !self.splits(lines[0]).any(|(own, _)| own == separator)
        {
            return Ok(None);
        }
        let rows = split(lines, separator);
        let Some(names) = cachelib::header(&rows) else {
            return Ok(None);
        };
        let header = Header::new(&Fields::of(names.as_bytes(), separator));
        let layout = header::table(Some(&header), &rows, self.options)?;
        Ok(Some(
            Plan::at(lines[0], layout, separator).with_implied_header(names),
        ))
    }

    /// What separates the fields of lines that have no usual number of them, if they start here.
    fn ragged_separator(&self, lines: &[&Line]) -> Option<Separator> {
        let is_title = |separator| {
            let mut words = lines
                .iter()
                .map(|line| header::is_words(&Fields::of(line.text(), separator)));
            words.next() == Some(true) && words.next() == Some(false)
        };
        let mut separators = self.splits(lines[0]).map(|(separator, _)| separator);
        separators.find(|&separator| {
            let is_split = |line: &Line| {
                separator.occurs_in(line.text()) && !separator.is_only_quoted_in(line.text())
            };
            mostly(lines, is_split)
                && !is_title(separator)
                && header::is_ragged(&split(lines, separator))
        })
    }

    /// The plan if a table whose columns the user picked starts here, under unknown names or none.
    fn picked_columns(&self, lines: &[&Line]) -> Result<Option<Plan>> {
        let is_steady = |&&separator: &&Separator| {
            let top = Fields::of(lines[0].text(), separator);
            let is_usual = |width| mostly(lines, |line| has_width(line, separator, width));
            top.filled() > 1
                && !separator.is_only_quoted_in(lines[0].text())
                && (is_usual(top.filled()) || (top.filled() < top.len() && is_usual(top.len())))
        };
        let steady: Vec<_> = self
            .separators()
            .iter()
            .filter(is_steady)
            .copied()
            .collect();
        let separator = match steady[..] {
            [] if mostly(lines, |line| self.is_one_field(line)) && self.is_one_field(lines[0]) => {
                self.options.separator.unwrap_or(Separator::Character(b','))
            }
            [] => match self.ragged_separator(lines) {
                Some(separator) => separator,
                None => return Ok(None),
            },
            [
                Separator::Character(first),
                Separator::Character(second),
                ..,
            ] if first != b'\t' => {
                let (first, second) = (char::from(first), char::from(second));
                bail!("both {first:?} and {second:?} could separate the fields; pass --separator")
            }
            [first, ..] => first,
        };

        let top = Fields::of(lines[0].text(), separator);
        let next = Fields::of(lines.get(1).map_or(&[], |line| line.text()), separator);
        let picks_name = self
            .options
            .picks()
            .any(|column| matches!(column, Column::Name(_)));
        let has_header = !self.options.no_header
            && header::is_words(&top)
            && (picks_name
                || !header::is_words(&next)
                || Header::new(&top).known_names(self.options) > 0);
        Ok(Some(if has_header {
            let rows = split(&lines[1..], separator);
            let layout = header::table(Some(&Header::new(&top)), &rows, self.options)?;
            Plan::below(lines[0], layout, separator)
        } else {
            Plan::at(
                lines[0],
                header::table(None, &split(lines, separator), self.options)?,
                separator,
            )
        }))
    }

    /// The plan if the first line is a record of a published format.
    fn published(&self, lines: &[&Line]) -> Result<Option<Plan>> {
        let given = self.options.format;
        let formats = given.as_ref().map_or(&PUBLISHED[..], std::slice::from_ref);
        for (separator, first) in self.splits(lines[0]) {
            let rows = split(lines, separator);
            let layouts = formats
                .iter()
                .filter(|&&format| Layout::has_room_in(format, &first))
                .map(|&format| {
                    Layout::starting_with(format, &first)
                        .with_sizes_of(&rows, given == Some(Format::TimeIdSize))
                });
            let mut fitting: Vec<_> = layouts
                .filter(|layout| parse(layout, lines[0], separator).is_ok())
                .collect();
            if fitting.is_empty() {
                continue;
            }
            if given.is_none() {
                let resembled = fitting[0].format();
                fitting.retain(|layout| {
                    let records = lines.iter().flat_map(|line| parse(layout, line, separator));
                    typical::is_typical(layout, &Vec::from_iter(records), separator)
                });
                ensure!(
                    !fitting.is_empty()
                        || !operation::are_operations(rows.iter().map(|row| row.get(1))),
                    "column 2 holds operations, and no header names the others; {HOW_TO_SAY}"
                );
                ensure!(
                    !fitting.is_empty(),
                    "the columns are ambiguous: they would fit {resembled}, but their values are \
                     not typical of it; pass --format {resembled}, or --key-column and --size-column"
                );
            }
            if let [first, second, ..] = &fitting[..] {
                let (first, second) = (first.format(), second.format());
                bail!("the format is ambiguous: it could be {first} or {second}; pass --format");
            }
            return Ok(Some(Plan::at(lines[0], fitting.remove(0), separator)));
        }
        Ok(None)
    }

    fn is_one_field(&self, line: &Line) -> bool {
        self.splits(line).all(|(_, fields)| fields.filled() < 2)
    }

    /// The plan if a list of keys, or its heading, starts here.
    fn keys(&self, lines: &[&Line]) -> Option<Plan> {
        let is_key = |line: &Line| self.options.format.is_some() || self.is_one_field(line);
        if !is_key(lines[0]) || mostly(lines, |line| !is_key(line)) {
            return None;
        }
        let whole = |line: &Line| Fields::of(line.text(), Separator::NONE);
        let layout = Layout::published(Format::Keys);
        if !self.options.no_header {
            // Names are compared without punctuation, but `/item` is a key.
            let is_heading = |line: &Line| {
                let word = whole(line);
                word.get(0).first().is_some_and(u8::is_ascii_alphabetic)
                    && Header::new(&word).known_names(self.options) > 0
            };
            let is_number =
                |line: &&Line| line.is_checkpoint() || numbers::is_number(whole(line).get(0));
            if is_heading(lines[0]) {
                return Some(Plan::below(lines[0], layout, Separator::NONE));
            }
            // Words above a heading, or above nothing but numbers, are a title.
            let words = lines.iter().take_while(|line| !is_number(line)).count();
            let numbers = &lines[words..];
            let tops_numbers = numbers.len() > 2 * words && numbers.iter().all(is_number);
            let tops_heading = lines.get(1).is_some_and(|line| is_heading(line));
            if words > 0 && (tops_numbers || tops_heading) {
                return None;
            }
        }
        Some(Plan::at(lines[0], layout, Separator::NONE))
    }

    /// Fails if a line that was passed over names a picked column, and so is a header that misfits.
    fn check_picked_names(&self, titles: &[&Line], record: &Line) -> Result<()> {
        for (title, column) in titles
            .iter()
            .flat_map(|title| self.options.picks().map(move |column| (title, column)))
        {
            let Column::Name(name) = column else { continue };
            for (separator, fields) in self.splits(title) {
                let below = Fields::of(record.text(), separator);
                ensure!(
                    !Header::new(&fields).has(name) || header::is_words(&below),
                    "line {}: the header names {name:?} among {} columns, but line {} has {} \
                     fields; pick the columns by number",
                    title.number(),
                    fields.filled(),
                    record.number(),
                    below.filled()
                );
            }
        }
        Ok(())
    }

    /// Refuses to skip a line that may be a broken record, or a header that says something else.
    fn check_titles(&self, titles: &[&Line], plan: &Plan) -> Result<()> {
        for title in titles {
            let fields = Fields::of(title.text(), plan.separator());
            let has_width = plan.layout().width() > 1 && fields.filled() == plan.layout().width();
            let is_number =
                |separator| numbers::is_number(Fields::of(title.text(), separator).get(0));
            let starts_with_number = Separator::USUAL.into_iter().any(is_number);
            let numbers = fields
                .iter()
                .filter(|field| numbers::is_number(field))
                .count();
            let is_prose =
                plan.separator() == Separator::Whitespace && 2 * numbers < fields.filled();
            let skip = format!("if it is a title, pass --skip-lines {}", title.number());
            let cause = if plan.header().is_some() && (!has_width || numbers == 0 || is_prose) {
                continue;
            } else if starts_with_number || (has_width && numbers > 0 && !is_prose) {
                match parse(plan.layout(), title, plan.separator()) {
                    Err(error) => format!("{error}; {skip}"),
                    Ok(_) => format!("{} is unlike the lines below; {skip}", quoted(title.text())),
                }
            } else if has_width && !is_prose && self.options.format.is_none() {
                format!(
                    "the header {} has no usual names; {HOW_TO_SAY}",
                    quoted(title.text())
                )
            } else {
                continue;
            };
            bail!("line {}: {cause}", title.number());
        }
        Ok(())
    }

    /// Explains why no line starts a trace.
    fn give_up(&self, lines: &[&Line]) -> Result<Plan> {
        let widest = |line: &Line| {
            let splits = self
                .separators()
                .iter()
                .map(|&each| (Fields::of(line.text(), each), each));
            splits
                .rev()
                .max_by_key(|(fields, _)| fields.filled())
                .expect("there is a separator")
        };
        let line = lines
            .iter()
            .find(|line| !header::is_words(&widest(line).0))
            .unwrap_or(&lines[0]);
        let (fields, separator) = widest(line);
        let (number, text) = (line.number(), quoted(line.text()));
        if self.picks_columns() {
            bail!("line {number}: {text} and the lines below differ in their number of fields");
        }
        let is_as_wide = |format: &Format| Layout::published(*format).width() == fields.len();
        let is_twitter =
            |format: &Format| *format == Format::Twitter && numbers::is_number(fields.get(3));
        let closest = PUBLISHED
            .into_iter()
            .filter(is_as_wide)
            .rev()
            .max_by_key(is_twitter);
        let format = self
            .options
            .format
            .or(closest)
            .unwrap_or(Format::TimeIdSize);
        let cause = parse(&Layout::starting_with(format, &fields), line, separator).err();
        let cause = cause.map_or("it is too far down".into(), |error| error.to_string());
        match self.options.format {
            Some(_) => bail!("line {number}: {text} is not {format}: {cause}"),
            None => bail!(
                "line {number}: {text} is in no known format (as {format}: {cause}); {HOW_TO_SAY}"
            ),
        }
    }
}

fn mostly(lines: &[&Line], test: impl Fn(&Line) -> bool) -> bool {
    2 * lines.iter().filter(|line| test(line)).count() >= lines.len()
}

fn split(lines: &[&Line], separator: Separator) -> Vec<Fields> {
    lines
        .iter()
        .map(|line| Fields::of(line.text(), separator))
        .collect()
}

fn has_width(line: &Line, separator: Separator, width: usize) -> bool {
    let fields = Fields::of(line.text(), separator);
    (fields.filled()..=fields.len()).contains(&width)
}

fn parse(layout: &Layout, line: &Line, separator: Separator) -> Result<Fields> {
    let mut fields = Fields::of(line.text(), separator);
    layout.parse(&mut fields, &mut Row::default())?;
    Ok(fields)
}
