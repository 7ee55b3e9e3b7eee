//! Each question as a call, and as SQL whose rows are decoded into the same types.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, date};
use jiff::tz::Offset;
use kdb_runtime::Decimal;
use rusqlite::{Result, Row};

use super::file::{long_name, name};
use super::net::blocking as ask;
use super::{DATA, expert, klaim, sql};
use crate::work::{Contender, Target, Work};

macro_rules! question {
    ($name:literal, $title:literal, $call:expr, $fields:expr, $sql:expr, $parameters:expr, $decode:expr) => {
        Work {
            name: $name,
            title: concat!("Chinook, ", $title),
            unit: "question",
            data: &DATA,
            contenders: &[
                Contender { name: "blocking", start: |setup| klaim(setup, $call, $fields) },
                Contender { name: "expert", start: |setup| expert(setup, $sql, $parameters, $decode) },
            ],
            targets: &[Target { ours: "blocking", peer: "expert", ratio: 0.8 }],
        }
    };
}

/// It has about a twelfth of the customers.
const COUNTRY: i64 = 2;
const ARTIST: i64 = 2;
const FEWEST_ALBUMS: i64 = 6;
const PERIOD: [Date; 2] = [date(2022, 2, 1), date(2022, 3, 11)];
const PLACES: i64 = 5;
const PAGES_SKIPPED: i64 = 3;
const PREFIX: &str = "Marda";
const WORD: &str = "ÁGUA";

type Text = Option<String>;

pub static ALL: [Work; 20] = [
    question!(
        "customers",
        "customers in a country",
        |net| ask::customers(net, &name(COUNTRY)),
        |row| (row.customer, row.employer),
        sql::CUSTOMERS,
        [name(COUNTRY)],
        |row| <(String, Text)>::try_from(row)
    ),
    question!("countries", "distinct countries", ask::countries, |row| row.land, sql::COUNTRIES, [], |row| {
        row.get::<_, Text>(0)
    }),
    question!(
        "country-sales",
        "sales by country",
        ask::country_sales,
        |row| (row.land, row.bills, row.takings),
        sql::COUNTRY_SALES,
        [],
        |row| Ok((row.get::<_, Text>(0)?, row.get::<_, i64>(1)?, decimal(row, 2, 2)?))
    ),
    question!(
        "genre-lengths",
        "mean length by genre",
        ask::genre_lengths,
        |row| (row.style, row.minutes),
        sql::GENRE_LENGTHS,
        [],
        |row| Ok((row.get::<_, Text>(0)?, decimal(row, 1, 2)?))
    ),
    question!(
        "artist-tracks",
        "an artist's tracks",
        |net| ask::artist_tracks(net, &long_name(ARTIST)),
        |row| (row.title, row.song, row.format),
        sql::ARTIST_TRACKS,
        [long_name(ARTIST)],
        |row| <(String, String, Text)>::try_from(row)
    ),
    question!(
        "many-albums",
        "artists with many albums",
        |net| ask::many_albums(net, FEWEST_ALBUMS),
        |row| (row.band, row.albums),
        sql::MANY_ALBUMS,
        [FEWEST_ALBUMS],
        |row| <(Text, i64)>::try_from(row)
    ),
    question!(
        "long-tracks",
        "tracks longer than the mean",
        ask::long_tracks,
        |row| row.songs,
        sql::LONG_TRACKS,
        [],
        |row| row.get::<_, i64>(0)
    ),
    question!(
        "period",
        "invoices between two dates",
        |net| ask::period(net, PERIOD[0], PERIOD[1]),
        |row| (row.invoice, row.issued, row.amount),
        sql::PERIOD,
        PERIOD.map(|day| day.to_string()),
        |row| Ok((row.get::<_, i64>(0)?, timestamp(row, 1)?, decimal(row, 2, 2)?))
    ),
    question!(
        "top-customers",
        "the best five customers",
        |net| ask::top_customers(net, PLACES),
        |row| (row.family, row.paid),
        sql::TOP_CUSTOMERS,
        [PLACES],
        |row| Ok((row.get::<_, String>(0)?, decimal(row, 1, 2)?))
    ),
    question!(
        "yearly-sales",
        "sales by year",
        ask::yearly_sales,
        |row| (row.period, row.takings),
        sql::YEARLY_SALES,
        [],
        |row| Ok((row.get::<_, i64>(0)?, decimal(row, 1, 2)?))
    ),
    question!(
        "no-albums",
        "artists with no album",
        ask::no_albums,
        |row| row.band,
        sql::NO_ALBUMS,
        [],
        |row| row.get::<_, Text>(0)
    ),
    question!(
        "composers",
        "missing and distinct composers",
        ask::composers,
        |row| (row.uncredited, row.writers),
        sql::COMPOSERS,
        [],
        |row| <(i64, i64)>::try_from(row)
    ),
    question!(
        "managers",
        "employees and their managers",
        ask::managers,
        |row| (row.family, row.superior),
        sql::MANAGERS,
        [],
        |row| <(String, Text)>::try_from(row)
    ),
    question!(
        "page",
        "one page of tracks",
        |net| ask::page(net, PAGES_SKIPPED),
        |row| (row.track, row.song),
        sql::PAGE,
        [PAGES_SKIPPED],
        |row| <(i64, String)>::try_from(row)
    ),
    question!(
        "prefix",
        "titles with a prefix",
        |net| ask::prefix(net, PREFIX),
        |row| row.title,
        sql::PREFIX,
        [PREFIX],
        |row| row.get::<_, String>(0)
    ),
    question!(
        "top-genres",
        "each country's best genre",
        ask::top_genres,
        |row| (row.land, row.style, row.lines),
        sql::TOP_GENRES,
        [],
        |row| <(Text, Text, i64)>::try_from(row)
    ),
    question!(
        "agent-shares",
        "each agent's share of sales",
        ask::agent_shares,
        |row| (row.family, row.percent),
        sql::AGENT_SHARES,
        [],
        |row| Ok((row.get::<_, String>(0)?, decimal(row, 1, 1)?))
    ),
    question!(
        "search",
        "a search in any letter case",
        |net| ask::search(net, WORD),
        |row| (row.track, row.song),
        sql::SEARCH,
        [WORD],
        |row| <(i64, String)>::try_from(row)
    ),
    question!(
        "mail-hosts",
        "customers by mail domain",
        ask::mail_hosts,
        |row| (row.host, row.users),
        sql::MAIL_HOSTS,
        [],
        |row| <(String, i64)>::try_from(row)
    ),
    question!(
        "hiring-ages",
        "ages at hiring",
        ask::hiring_ages,
        |row| (row.family, row.age),
        sql::HIRING_AGES,
        [],
        |row| <(String, Option<i64>)>::try_from(row)
    ),
];

/// The expert computes in floating point, and rounds at the end.
fn decimal(row: &Row<'_>, column: usize, places: u32) -> Result<Decimal> {
    Ok(Decimal::new((row.get::<_, f64>(column)? * f64::from(10_u32.pow(places))).round() as i64, places))
}

fn timestamp(row: &Row<'_>, column: usize) -> Result<Timestamp> {
    let civil = row.get_ref(column)?.as_str()?.parse::<DateTime>();
    let instant = civil.and_then(|civil| Offset::UTC.to_timestamp(civil));
    instant.map_err(|error| {
        rusqlite::Error::FromSqlConversionFailure(column, rusqlite::types::Type::Text, error.into())
    })
}
