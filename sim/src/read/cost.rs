//! Which field says what a miss costs, and in which unit.
//!
//! A cost never decides whether a line is a request. One that cannot be read is only counted.

use anyhow::Result;

use super::{
    names::{self, Field, Names},
    options::{Column, CostOptions, TimeUnit},
    typical::EARLIEST_CLOCK,
};

/// Each may be followed by a unit. The whole answer's time comes before that of a part, which is
/// blank for some requests.
static COST: Names = Names::new(
    "misscost cost loadtime requesttime reqtime responsetime resptime timetaken requestduration \
     responseduration duration latency elapsed elapsedtime timeelapsed totaltime took rt service \
     servicetime originresponseduration originresponsetime originduration upstreamresponsetime \
     urt upstreamservicetime apptime targetprocessingtime backendprocessingtime processingtime \
     turnaroundtime edgetimetofirstbyte timetofirstbyte timefirstbyte ttfb",
);
/// nginx, AWS and Wikimedia write these as seconds with a fraction. Others use them for whole
/// numbers of any unit.
static IN_SECONDS: Names = Names::new(
    "requesttime reqtime rt upstreamresponsetime urt apptime targetprocessingtime \
     backendprocessingtime timetofirstbyte timefirstbyte",
);
static TIME_TAKEN: Names = Names::new("timetaken");

/// How units are written after a name or a number. None ends in one that follows it.
const UNITS: [(&str, TimeUnit); 4] = [
    ("nanoseconds nanosec nanos nsec ns", TimeUnit::Ns),
    ("microseconds microsec micros usec µs μs us", TimeUnit::Us),
    ("milliseconds millisec millis msec ms", TimeUnit::Ms),
    ("seconds secs sec s", TimeUnit::S),
];

/// What a line says that its request cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cost {
    Seconds(f64),
    /// In a unit that is not known.
    Amount(f64),
    Unreadable,
}

/// What a number means that has no unit after it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scale {
    Of(TimeUnit),
    /// W3C's `time-taken`: CloudFront writes seconds with a fraction, and IIS whole milliseconds.
    ByFraction,
    Unknown,
}

/// The field that has the costs.
#[derive(Clone, Copy, Debug)]
pub(super) struct CostField {
    pub(super) index: usize,
    pub(super) scale: Scale,
}

impl CostField {
    /// The field that the user picked, or else the `usual` one.
    pub(super) fn choose(
        options: &CostOptions,
        fields: &[Field],
        find: impl FnOnce(&Column) -> Result<usize>,
        usual: Option<Self>,
    ) -> Result<Option<Self>> {
        let chosen = match options.cost_column.as_ref().map(find).transpose()? {
            Some(index) if usual.is_none_or(|usual| usual.index != index) => {
                Some(Self::at(fields, index))
            }
            _ => usual.filter(|_| !options.no_cost),
        };
        Ok(chosen.map(|field| Self {
            scale: options.cost_unit.map_or(field.scale, Scale::Of),
            ..field
        }))
    }

    /// The field whose name and values suit a cost best.
    pub(super) fn by_name(fields: &[Field]) -> Option<Self> {
        let fit = |(field, index): (&Field, usize)| {
            let rank = stem(field.written()).0.rank_in(&COST)?;
            let is_possible = are_costs(field.examples())
                // Heroku's has a unit. Any other names a service.
                && (!field.name().ends_with("service") || field.examples().any(has_unit));
            is_possible.then_some((field.examples().next().is_none(), rank, index))
        };
        let (.., index) = fields.iter().zip(0..).filter_map(fit).min()?;
        Some(Self::at(fields, index))
    }

    /// The fourth of `time id size cost`. LRB's traces have a feature there, which is a small code.
    pub(super) fn fourth(columns: &[Field]) -> Option<Self> {
        let [_, _, _, column] = columns else {
            return None;
        };
        let is_code = column.examples().all(|value| value.len() == 1);
        (!is_code && column.distinct_values() > 1 && are_costs(column.examples()))
            .then(|| Self::at(columns, 3))
    }

    fn at(fields: &[Field], index: usize) -> Self {
        let scale = fields.get(index).map(|field| scale(field, fields));
        let scale = scale.unwrap_or(Scale::Unknown);
        Self { index, scale }
    }

    /// Says where the costs are and how they are read.
    pub(super) fn describe(self, label: &str) -> String {
        let unit = match self.scale {
            Scale::Of(TimeUnit::S) => ", as seconds",
            Scale::Of(TimeUnit::Ms) => ", as milliseconds",
            Scale::Of(TimeUnit::Us) => ", as microseconds",
            Scale::Of(TimeUnit::Ns) => ", as nanoseconds",
            Scale::ByFraction => ", as seconds if it has a fraction and else as milliseconds",
            Scale::Unknown => "",
        };
        format!("cost in {label}{unit} (--cost-column, --cost-unit, --no-cost)")
    }
}

/// Whether this is a name for a cost.
pub(super) fn is_name(written: &str) -> bool {
    stem(written).0.rank_in(&COST).is_some()
}

/// A name without the unit that it ends in, and that unit.
fn stem(written: &str) -> (Field, Option<TimeUnit>) {
    let name = written.to_lowercase();
    let name = name.trim_end_matches(|letter: char| !letter.is_alphanumeric());
    let split = |(ending, unit): (&str, TimeUnit)| {
        let rest = name.strip_suffix(ending)?;
        let stem = Field::new(rest.trim_end_matches('.').as_bytes());
        // `costs` and `status` have no unit.
        let is_apart = !rest.ends_with(char::is_alphanumeric);
        (is_apart || (ending != "s" && stem.rank_in(&COST).is_some())).then_some((stem, Some(unit)))
    };
    (spellings().find_map(split)).unwrap_or_else(|| (Field::new(name.as_bytes()), None))
}

fn spellings() -> impl Iterator<Item = (&'static str, TimeUnit)> {
    let each = |(list, unit): (&'static str, TimeUnit)| list.split(' ').map(move |it| (it, unit));
    UNITS.into_iter().flat_map(each)
}

/// What a field's name, its values and the `others` beside it tell of its unit.
pub(super) fn scale(field: &Field, others: &[Field]) -> Scale {
    let (stem, unit) = stem(field.written());
    let is_beside = |name: &str| others.iter().any(|other| other.name().starts_with(name));
    let has_fractions = field.examples().any(|value| value.contains(&b'.'));
    let is_in = |names: &Names| stem.rank_in(names).is_some();
    Scale::Of(match (unit, stem.name()) {
        (Some(unit), _) => unit,
        // Traefik, Cloudflare and the Elastic Common Schema.
        (_, "duration" | "originduration") if is_beside("downstreamstatus") => TimeUnit::Ns,
        (_, "originresponsetime") if is_beside("edge") => TimeUnit::Ns,
        (_, "eventduration") => TimeUnit::Ns,
        // Envoy, and Caddy.
        (_, "duration" | "upstreamservicetime") if is_beside("responseflags") => TimeUnit::Ms,
        (_, "duration") if is_beside("respheaders") || is_beside("bytesread") => TimeUnit::S,
        _ if has_fractions && (is_in(&IN_SECONDS) || is_in(&TIME_TAKEN)) => TimeUnit::S,
        _ if is_in(&TIME_TAKEN) => return Scale::ByFraction,
        _ => return Scale::Unknown,
    })
}

pub(super) fn has_unit(value: &[u8]) -> bool {
    matches!(read(value, Scale::Unknown), Some(Cost::Seconds(_)))
}

/// Whether most of a field's values are costs, and not dates or the time of day.
pub(super) fn are_costs<'a>(values: impl Iterator<Item = &'a [u8]>) -> bool {
    let is_cost = |cost: &Cost| match *cost {
        Cost::Seconds(_) => true,
        Cost::Amount(amount) => amount < EARLIEST_CLOCK,
        Cost::Unreadable => false,
    };
    let costs = Vec::from_iter(values.filter_map(|value| read(value, Scale::Unknown)));
    // A slow answer in nanoseconds is as large as a clock's reading, so a few are enough.
    let readable = costs.iter().filter(|&&cost| cost != Cost::Unreadable);
    costs.is_empty() || (2 * readable.count() > costs.len() && costs.iter().any(is_cost))
}

/// Reads `12`, `0.25`, `21ms`, `1m2.5s` or `rt=0.25`. `None` if the value states no cost.
pub(super) fn read(value: &[u8], scale: Scale) -> Option<Cost> {
    let Ok(text) = str::from_utf8(value) else {
        return Some(Cost::Unreadable);
    };
    let text = text.rsplit('=').next()?.trim_matches([' ', '"']);
    if names::is_missing(text.as_bytes()) || text == "-1" {
        return None;
    }
    // nginx lists a time for each server that it tried.
    let tries = text.split(", ").flat_map(|part| part.split(" : "));
    let mut costs = tries.filter(|&part| part != "-").map(|it| one(it, scale));
    let first = costs.next()?;
    Some(costs.fold(first, |sum, cost| match (sum, cost) {
        (Cost::Seconds(sum), Cost::Seconds(more)) => Cost::Seconds(sum + more),
        (Cost::Amount(sum), Cost::Amount(more)) => Cost::Amount(sum + more),
        _ => Cost::Unreadable,
    }))
}

fn one(text: &str, scale: Scale) -> Cost {
    let Some(amount) = number(text) else {
        return duration(text).map_or(Cost::Unreadable, Cost::Seconds);
    };
    match scale {
        Scale::Of(unit) => Cost::Seconds(amount * unit.seconds()),
        Scale::ByFraction if text.contains(['.', ',']) => Cost::Seconds(amount),
        Scale::ByFraction => Cost::Seconds(amount * TimeUnit::Ms.seconds()),
        Scale::Unknown => Cost::Amount(amount),
    }
}

fn number(text: &str) -> Option<f64> {
    let number: f64 = match text.split_once(',') {
        // The comma may be one of thousands.
        Some((whole, rest)) if rest.len() == 3 && whole != "0" => return None,
        Some(_) => text.replace(',', ".").parse().ok()?,
        None => text.parse().ok()?,
    };
    (0.0..=u64::MAX as f64).contains(&number).then_some(number)
}

/// The seconds in numbers that each have a unit, as Go writes them.
fn duration(mut text: &str) -> Option<f64> {
    let is_digit = |letter: char| letter.is_ascii_digit() || letter == '.';
    let mut seconds = None;
    while !text.is_empty() {
        let (amount, rest) = text.split_at(text.find(|letter| !is_digit(letter))?);
        let (unit, rest) = rest.split_at(rest.find(is_digit).unwrap_or(rest.len()));
        let length = match unit.trim() {
            "h" => 3600.0,
            "m" | "min" => 60.0,
            unit => spellings().find(|(known, _)| *known == unit)?.1.seconds(),
        };
        *seconds.get_or_insert(0.0) += number(amount)? * length;
        text = rest;
    }
    seconds
}
