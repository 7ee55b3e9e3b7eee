//! The expert's SQL. Where a question has several good forms, all are here, and the fastest is used.

use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::{Connection, Result};

type Queries = &'static [&'static str];

pub const CUSTOMERS: Queries =
    &["SELECT FirstName || ' ' || LastName, Company FROM Customer WHERE Country = ?1 ORDER BY LastName"];

pub const COUNTRIES: Queries = &["SELECT DISTINCT BillingCountry FROM Invoice ORDER BY 1"];

pub const COUNTRY_SALES: Queries =
    &["SELECT BillingCountry, count(*), round(sum(Total), 2) FROM Invoice GROUP BY 1 ORDER BY 3 DESC, 1"];

pub const GENRE_LENGTHS: Queries = &[
    "SELECT g.Name, avg(Milliseconds) / 60000 FROM Genre g JOIN Track USING (GenreId) GROUP BY 1 ORDER BY 1",
    "SELECT g.Name, avg(Milliseconds) / 60000 FROM Genre g CROSS JOIN Track USING (GenreId) GROUP BY 1 ORDER BY 1",
    "SELECT Name, total(length) / sum(tracks) / 60000
     FROM (SELECT GenreId, sum(Milliseconds) AS length, count(*) AS tracks FROM Track GROUP BY 1)
     JOIN Genre USING (GenreId) GROUP BY 1 ORDER BY 1",
];

pub const ARTIST_TRACKS: Queries = &["
    SELECT Title, t.Name, m.Name
    FROM Artist a JOIN Album USING (ArtistId) JOIN Track t USING (AlbumId) JOIN MediaType m USING (MediaTypeId)
    WHERE a.Name = ?1 ORDER BY 1, 2"];

pub const MANY_ALBUMS: Queries = &[
    "SELECT Name, count(*) AS albums FROM Artist JOIN Album USING (ArtistId)
     GROUP BY 1 HAVING albums >= ?1 ORDER BY 2 DESC, 1",
    "SELECT Name, sum(part) AS albums FROM (SELECT ArtistId, count(*) AS part FROM Album GROUP BY 1)
     JOIN Artist USING (ArtistId) GROUP BY 1 HAVING albums >= ?1 ORDER BY 2 DESC, 1",
];

pub const LONG_TRACKS: Queries =
    &["SELECT count(*) FROM Track WHERE Milliseconds > (SELECT avg(Milliseconds) FROM Track)"];

pub const PERIOD: Queries = &[
    "SELECT InvoiceId, InvoiceDate, Total FROM Invoice
     WHERE InvoiceDate >= ?1 AND InvoiceDate < date(?2, '+1 day') ORDER BY InvoiceId",
    "SELECT InvoiceId, InvoiceDate, Total FROM Invoice
     WHERE InvoiceDate >= ?1 AND InvoiceDate < date(?2, '+1 day') ORDER BY +InvoiceId",
];

pub const TOP_CUSTOMERS: Queries = &[
    "SELECT LastName, round(sum(Total), 2) FROM Customer JOIN Invoice USING (CustomerId)
     GROUP BY CustomerId ORDER BY 2 DESC, 1 LIMIT ?1",
    "SELECT LastName, paid FROM (SELECT CustomerId, round(sum(Total), 2) AS paid FROM Invoice GROUP BY 1)
     JOIN Customer USING (CustomerId) ORDER BY 2 DESC, 1 LIMIT ?1",
];

pub const YEARLY_SALES: Queries = &[
    "SELECT CAST(InvoiceDate AS INTEGER), sum(UnitPrice * Quantity) FROM Invoice JOIN InvoiceLine USING (InvoiceId)
     GROUP BY 1 ORDER BY 1",
    "SELECT CAST(InvoiceDate AS INTEGER), sum(amount)
     FROM (SELECT InvoiceId, sum(UnitPrice * Quantity) AS amount FROM InvoiceLine GROUP BY 1)
     JOIN Invoice USING (InvoiceId) GROUP BY 1 ORDER BY 1",
];

pub const NO_ALBUMS: Queries = &[
    "SELECT Name FROM Artist a WHERE NOT EXISTS (SELECT 1 FROM Album WHERE ArtistId = a.ArtistId) ORDER BY 1",
    "SELECT Name FROM Artist a WHERE NOT EXISTS (SELECT 1 FROM Album WHERE ArtistId = a.ArtistId) ORDER BY +Name",
    "SELECT Name FROM Artist WHERE ArtistId NOT IN (SELECT ArtistId FROM Album) ORDER BY 1",
    "SELECT Name FROM Artist LEFT JOIN Album USING (ArtistId) WHERE AlbumId IS NULL ORDER BY 1",
];

pub const COMPOSERS: Queries = &[
    "SELECT count(*) - count(Composer), count(DISTINCT Composer) FROM Track",
    "SELECT (SELECT count(*) FROM Track WHERE Composer IS NULL), (SELECT count(DISTINCT Composer) FROM Track)",
];

pub const MANAGERS: Queries = &[
    "SELECT e.LastName, m.LastName FROM Employee e LEFT JOIN Employee m ON m.EmployeeId = e.ReportsTo ORDER BY 1",
];

pub const PAGE: Queries = &["SELECT TrackId, Name FROM Track ORDER BY Name, TrackId LIMIT 20 OFFSET 20 * ?1"];

/// No text has the byte FF, so the range ends after the last one with the prefix.
pub const PREFIX: Queries = &["SELECT Title FROM Album WHERE Title >= ?1 AND Title < ?1 || x'ff' ORDER BY 1"];

pub const TOP_GENRES: Queries = &[
    "WITH sales AS (
        SELECT BillingCountry AS land, g.Name AS style, count(*) AS lines
        FROM Invoice JOIN InvoiceLine USING (InvoiceId) JOIN Track USING (TrackId) JOIN Genre g USING (GenreId)
        GROUP BY 1, 2)
     SELECT land, style, lines FROM (SELECT *, max(lines) OVER (PARTITION BY land) AS most FROM sales)
     WHERE lines = most ORDER BY 1, 2",
    // The lines in the order of their tracks, so that the largest table is read from start to end.
    "WITH counts AS (
        SELECT BillingCountry AS land, GenreId, count(*) AS part
        FROM InvoiceLine INDEXED BY IFK_InvoiceLineTrackId CROSS JOIN Track USING (TrackId)
        CROSS JOIN Invoice USING (InvoiceId) GROUP BY 1, 2),
     sales AS (SELECT land, Name AS style, sum(part) AS lines FROM counts JOIN Genre USING (GenreId) GROUP BY 1, 2)
     SELECT land, style, lines FROM (SELECT *, max(lines) OVER (PARTITION BY land) AS most FROM sales)
     WHERE lines = most ORDER BY 1, 2",
];

pub const AGENT_SHARES: Queries = &[
    "SELECT e.LastName, 100 * sum(Total) / (SELECT sum(Total) FROM Invoice)
     FROM Employee e JOIN Customer ON SupportRepId = EmployeeId JOIN Invoice USING (CustomerId) GROUP BY 1 ORDER BY 1",
    "WITH paid AS MATERIALIZED (SELECT CustomerId, sum(Total) AS amount FROM Invoice GROUP BY 1)
     SELECT e.LastName, 100 * sum(amount) / (SELECT sum(amount) FROM paid)
     FROM paid JOIN Customer USING (CustomerId) JOIN Employee e ON SupportRepId = EmployeeId GROUP BY 1 ORDER BY 1",
];

/// SQLite's own `lower` and `LIKE` know only ASCII.
pub const SEARCH: Queries = &[
    "SELECT TrackId, Name FROM Track WHERE instr(unicode_lower(Name), unicode_lower(?1)) ORDER BY 1",
    "SELECT TrackId, Name FROM Track WHERE Name GLOB any_case_pattern(?1) ORDER BY 1",
];

pub const MAIL_HOSTS: Queries = &["
    SELECT substr(Email, instr(Email, '@') + 1), count(*) AS users FROM Customer
    GROUP BY 1 HAVING users > 1 ORDER BY 2 DESC, 1"];

pub const HIRING_AGES: Queries = &["
    SELECT LastName, CAST((julianday(HireDate, 'start of day') - julianday(BirthDate, 'start of day')) / 365.25 AS INTEGER)
    FROM Employee ORDER BY 1"];

pub fn add_functions(connection: &Connection) -> Result<()> {
    fn text<'c>(call: &'c Context<'_>) -> Result<&'c str> {
        Ok(call.get_raw(0).as_str()?)
    }
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("unicode_lower", 1, flags, |call| Ok(text(call)?.to_lowercase()))?;
    connection.create_scalar_function("any_case_pattern", 1, flags, |call| {
        let either = |letter: char| format!("[{}{}]", letter.to_lowercase(), letter.to_uppercase());
        Ok(format!("*{}*", text(call)?.chars().map(either).collect::<String>()))
    })
}
