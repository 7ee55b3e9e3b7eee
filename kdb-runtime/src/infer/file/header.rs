//! Finds the delimiter or the sheet, and the header, of a file whose table is not known.

use std::cmp::Reverse;

use crate::formats::ReadOptions;
use crate::formats::source::{Kind, Record, Sample};
use crate::value::loose::{number, words};

pub(super) struct Start<'s> {
    pub sample: &'s Sample,
    /// The header, or the first row.
    pub index: usize,
    pub has_header: bool,
    /// Whether the header differs from the rows in a way that a row would not.
    pub is_proven: bool,
}

/// `None` if no sample has a record. With `has_header` the user has said whether there is one.
pub(super) fn find<'s>(
    samples: &'s [Sample],
    options: &ReadOptions,
    has_header: Option<bool>,
) -> Option<Start<'s>> {
    let filled = || samples.iter().filter(|sample| !sample.records.is_empty());
    let start = |sample: &'s Sample| {
        let index = if options.skip > 0 { 0 } else { first_of_table(&sample.records, options) };
        let has_header = has_header.unwrap_or_else(|| !is_row(&sample.records[index..], options));
        // With no header, a line that has a row's delimiters is a row, however few values it has.
        let (above, first) = (&sample.records[..index], &sample.records[index]);
        let is_sparse_row = |line: &&Record| line.fields.len() == first.fields.len() && line.fields.len() > 1;
        let may_start_above = !has_header && first.gaps_before == 0;
        let rows_above =
            if may_start_above { above.iter().rev().take_while(is_sparse_row).count() } else { 0 };
        let is_proven = has_words_above_values(&sample.records[index..], options);
        Start { sample, index: index - rows_above, has_header, is_proven }
    };
    if filled().next()?.view.sheet().is_some() {
        let is_table =
            |sample: &&Sample| sample.records.iter().filter(|record| record.filled().count() > 1).count() > 1;
        return filled()
            .find(is_table)
            .or(filled().min_by_key(|sample| Reverse(sample.records.len())))
            .map(start);
    }
    // In a tie the comma loses, since it also stands in numbers and in prose.
    let split = filled().filter_map(|sample| {
        Some((regularity(&sample.records)?, sample.view.delimiter() != Some(','), sample))
    });
    let split = split
        .min_by_key(|(regularity, is_rare, _)| Reverse((*regularity, *is_rare)))
        .map(|(.., sample)| start(sample));
    let undivided = filled().find(|sample| sample.records.iter().all(|record| record.fields.len() == 1));
    match (split, undivided) {
        (Some(split), whole) if !whole.is_some_and(|whole| is_one_column(&split, whole, options)) => {
            Some(split)
        }
        (_, whole) => whole.or_else(|| filled().next()).map(start),
    }
}

/// How many records have the commonest number of fields, and that number, if it is above 1 and usual enough.
fn regularity(records: &[Record]) -> Option<(usize, usize)> {
    let with = |width: usize| records.iter().filter(|record| record.fields.len() == width).count();
    let widths = records.iter().map(|record| record.fields.len()).filter(|width| *width > 1);
    let (max_count, width) = widths.map(|width| (with(width), width)).max()?;
    // A list of names has a comma in some of them, and none in its header.
    let is_divided = |record: &Record| record.fields.len() > 1 || record.error.is_some();
    let divided_in_a_row =
        records.iter().skip_while(|record| !is_divided(record)).take_while(|record| is_divided(record));
    (is_divided(&records[0])
        || max_count * 2 > records.len() && divided_in_a_row.count() >= max_count.min(2) && max_count > 1)
        .then_some((max_count, width))
}

/// Where the table starts, below any title.
fn first_of_table(records: &[Record], options: &ReadOptions) -> usize {
    const MAX_TITLE_ROWS: usize = 30;
    let mut counts: Vec<_> = records.iter().map(|record| record.filled().count()).collect();
    counts.sort_unstable();
    let usual = counts[(counts.len() - 1) * 3 / 4];
    // The first name is often left out, above the rows' own labels.
    let is_full = |record: &Record| {
        record.error.is_none()
            && (record.filled().count() + usize::from(record.is_blank(0) && !record.is_blank(1))) * 3
                > usual * 2
    };
    let Some(first) = records.iter().position(is_full) else { return 0 };
    let is_header = |index: &usize| has_words_above_values(&records[*index..], options);
    if usual == 1 {
        return usize::from(records.get(1).is_some_and(|second| second.gaps_before > 0) && is_header(&1));
    }
    // Lines such as `Exported:,2024-01-01` can be as wide as the table, but an empty row or a wider one ends them.
    let is_detail = |line: &Record| line.value(0).trim_end().ends_with(':') || line.value(0).starts_with('#');
    let starts_anew = |index: &usize| {
        let (above, record) = (&records[first..*index], &records[*index]);

        record.gaps_before > 0 && !has_words_above_values(above, options)
            || above.iter().all(|line| {
                line.fields.len() < record.fields.len() && line.width() < record.width() || is_detail(line)
            })
    };
    let later = (first + 1..records.len().min(MAX_TITLE_ROWS)).find(|index| {
        is_full(&records[*index]) && !is_detail(&records[*index]) && starts_anew(index) && is_header(index)
    });
    let first = later.unwrap_or(first);
    // A header with many gaps is not full, but the row under it is.
    let sparse = first.checked_sub(1).filter(|above| {
        records[*above].filled().count() > 1 && is_row(&records[first..], options) && is_header(above)
    });
    sparse.unwrap_or(first)
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Missing,
    Words,
    Truth,
    Number,
    Year,
    Moment,
}

fn shape(record: &Record, field: usize, options: &ReadOptions) -> Shape {
    match record.value(field).trim() {
        _ if record.kind(field) == Kind::Moment => Shape::Moment,
        text if words::is_missing(text) || options.notation.is_null(text) => Shape::Missing,
        text if words::is_year(text) => Shape::Year,
        text if record.kind(field) == Kind::Number || number::scan(text, &options.notation).is_ok() => {
            Shape::Number
        }
        text if words::truth_word(text).is_some_and(|(pair, _)| pair < 2) => Shape::Truth,
        text if options.notation.scan_date(text).is_ok() => Shape::Moment,
        _ => Shape::Words,
    }
}

/// For each field of the first record, its shape and the commonest one below it.
fn shapes<'r>(records: &'r [Record], options: &'r ReadOptions) -> impl Iterator<Item = (Shape, Shape)> {
    use Shape::{Missing, Moment, Number, Truth, Words, Year};
    (0..records[0].width()).map(move |field| {
        let below: Vec<_> = records[1..].iter().map(|record| shape(record, field, options)).collect();
        let times = |wanted: &Shape| below.iter().filter(|shape| *shape == wanted).count();
        let usual = [Words, Truth, Year, Number, Moment]
            .into_iter()
            .filter(|shape| times(shape) > 0)
            .max_by_key(times);
        (shape(&records[0], field, options), usual.unwrap_or(Missing))
    })
}

fn has_words_above_values(records: &[Record], options: &ReadOptions) -> bool {
    let is_value = |shape| !matches!(shape, Shape::Words | Shape::Missing);
    let mut names = shapes(records, options);
    names.any(|(own, below)| own == Shape::Words && is_value(below))
        && shapes(records, options).all(|(own, _)| matches!(own, Shape::Words | Shape::Missing | Shape::Year))
}

/// Whether the first record has values like those below it, and no name above a value.
fn is_row(records: &[Record], options: &ReadOptions) -> bool {
    use Shape::{Missing, Moment, Number, Truth, Words, Year};
    let numbers: Vec<i64> = records[0].values().filter_map(|value| value.trim().parse().ok()).collect();
    let counts_up =
        numbers.len() > 1 && numbers.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]));
    // Years, or the numbers that pandas gives its columns.
    if counts_up && (words::is_year(&numbers[0].to_string()) || numbers[0] == 0 && records[0].is_blank(0)) {
        return false;
    }
    let is_address = |value: &str| {
        value.contains("://") || value.split_once('@').is_some_and(|(_, host)| host.contains('.'))
    };
    let mut has_value = records[0].values().any(is_address);
    for pair in shapes(records, options) {
        match pair {
            (Words, Truth | Number | Year | Moment) | (Moment, Number) => return false,
            (Truth, Truth)
            | (Number, Number | Year | Missing)
            | (Year, Year)
            | (Moment, Moment | Missing) => has_value = true,
            _ => {}
        }
    }
    has_value
}

/// Under `price`, the comma of `1,5` is no delimiter, and under `name`, nor is that of `Smith, Ann`.
fn is_one_column(split: &Start<'_>, whole: &Sample, options: &ReadOptions) -> bool {
    let rows = &split.sample.records[split.index..];
    let is_prose = |row: &Record| row.fields.len() == 1 || row.has_space_before(1);
    let is_number = |row| matches!(shape(row, 0, options), Shape::Number | Shape::Year | Shape::Missing);
    split.index == 1
        && !split.is_proven
        && rows[0].gaps_before == 0
        && (whole.records[1..].iter().all(is_number) || split.has_header && rows.iter().all(is_prose))
}
