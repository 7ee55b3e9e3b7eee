//! A SQLite file with the tables and indexes of Chinook, and rows that are made up from a seed.
//!
//! At the factor 1 it has about the original's rows, and their spread over countries, genres and artists.

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use jiff::Span;
use jiff::civil::{Date, date};
use rusqlite::{Connection, params};

const TABLES: &str = "
    CREATE TABLE Artist (ArtistId INTEGER NOT NULL PRIMARY KEY, Name NVARCHAR(120));
    CREATE TABLE Album (AlbumId INTEGER NOT NULL PRIMARY KEY, Title NVARCHAR(160) NOT NULL,
        ArtistId INTEGER NOT NULL REFERENCES Artist);
    CREATE TABLE Genre (GenreId INTEGER NOT NULL PRIMARY KEY, Name NVARCHAR(120));
    CREATE TABLE MediaType (MediaTypeId INTEGER NOT NULL PRIMARY KEY, Name NVARCHAR(120));
    CREATE TABLE Track (TrackId INTEGER NOT NULL PRIMARY KEY, Name NVARCHAR(200) NOT NULL,
        AlbumId INTEGER REFERENCES Album, MediaTypeId INTEGER NOT NULL REFERENCES MediaType,
        GenreId INTEGER REFERENCES Genre, Composer NVARCHAR(220), Milliseconds INTEGER NOT NULL, Bytes INTEGER,
        UnitPrice NUMERIC(10,2) NOT NULL);
    CREATE TABLE Playlist (PlaylistId INTEGER NOT NULL PRIMARY KEY, Name NVARCHAR(120));
    CREATE TABLE PlaylistTrack (PlaylistId INTEGER NOT NULL REFERENCES Playlist,
        TrackId INTEGER NOT NULL REFERENCES Track, PRIMARY KEY (PlaylistId, TrackId));
    CREATE TABLE Employee (EmployeeId INTEGER NOT NULL PRIMARY KEY, LastName NVARCHAR(20) NOT NULL,
        FirstName NVARCHAR(20) NOT NULL, Title NVARCHAR(30), ReportsTo INTEGER REFERENCES Employee, BirthDate DATETIME,
        HireDate DATETIME, Address NVARCHAR(70), City NVARCHAR(40), State NVARCHAR(40), Country NVARCHAR(40),
        PostalCode NVARCHAR(10), Phone NVARCHAR(24), Fax NVARCHAR(24), Email NVARCHAR(60));
    CREATE TABLE Customer (CustomerId INTEGER NOT NULL PRIMARY KEY, FirstName NVARCHAR(40) NOT NULL,
        LastName NVARCHAR(20) NOT NULL, Company NVARCHAR(80), Address NVARCHAR(70), City NVARCHAR(40),
        State NVARCHAR(40), Country NVARCHAR(40), PostalCode NVARCHAR(10), Phone NVARCHAR(24), Fax NVARCHAR(24),
        Email NVARCHAR(60) NOT NULL, SupportRepId INTEGER REFERENCES Employee);
    CREATE TABLE Invoice (InvoiceId INTEGER NOT NULL PRIMARY KEY, CustomerId INTEGER NOT NULL REFERENCES Customer,
        InvoiceDate DATETIME NOT NULL, BillingAddress NVARCHAR(70), BillingCity NVARCHAR(40), BillingState NVARCHAR(40),
        BillingCountry NVARCHAR(40), BillingPostalCode NVARCHAR(10), Total NUMERIC(10,2) NOT NULL);
    CREATE TABLE InvoiceLine (InvoiceLineId INTEGER NOT NULL PRIMARY KEY, InvoiceId INTEGER NOT NULL REFERENCES Invoice,
        TrackId INTEGER NOT NULL REFERENCES Track, UnitPrice NUMERIC(10,2) NOT NULL, Quantity INTEGER NOT NULL)";

/// The columns of the foreign keys, each of which has an index.
const INDEXED: [(&str, &str); 11] = [
    ("Album", "ArtistId"),
    ("Customer", "SupportRepId"),
    ("Employee", "ReportsTo"),
    ("Invoice", "CustomerId"),
    ("InvoiceLine", "InvoiceId"),
    ("InvoiceLine", "TrackId"),
    ("PlaylistTrack", "PlaylistId"),
    ("PlaylistTrack", "TrackId"),
    ("Track", "AlbumId"),
    ("Track", "GenreId"),
    ("Track", "MediaTypeId"),
];

/// No two start with the same letter, so different numbers have different names.
const SYLLABLES: [&str; 20] = [
    "an", "bel", "cor", "da", "el", "fi", "gu", "hol", "is", "jo", "kov", "lu", "mar", "no", "or", "pe",
    "ri", "san", "ta", "vi",
];

/// One title in 25 has such a word, which SQLite's own `lower` would get wrong.
const ACCENTED: [&str; 4] = ["Água", "d'água", "Coração", "Été"];

const GENRES: i64 = 25;
const MEDIA: i64 = 5;
const COUNTRIES: i64 = 24;

/// Writes it with `factor` times the rows, except for the genres, media types and countries.
pub fn write(path: &Path, factor: i64) -> Result<()> {
    let connection = Connection::open(path)?;
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF; BEGIN; {TABLES}"
    ))?;
    let mut writer = Writer { connection, rng: Rng::with_seed(1), factor };
    writer.names()?;
    let tracks = writer.albums()?;
    writer.playlists(tracks)?;
    writer.employees()?;
    let addresses = writer.customers()?;
    writer.invoices(&addresses, tracks)?;
    for (table, column) in INDEXED {
        writer
            .connection
            .execute_batch(&format!("CREATE INDEX IFK_{table}{column} ON {table} ({column})"))?;
    }
    Ok(writer.connection.execute_batch("COMMIT")?)
}

/// A word that no other number has. Names do not sort as their numbers do.
pub fn name(number: i64) -> String {
    let digits = std::iter::successors(Some(number as usize + SYLLABLES.len()), |rest| {
        Some(rest / SYLLABLES.len()).filter(|rest| *rest > 0)
    });
    let mut name: String = digits.map(|rest| SYLLABLES[rest % SYLLABLES.len()]).collect();
    name[..1].make_ascii_uppercase();
    name
}

/// Two words, as for an artist.
pub fn long_name(number: i64) -> String {
    format!("{} {}", name(number), name(number % 97))
}

struct Writer {
    connection: Connection,
    rng: Rng,
    factor: i64,
}

struct Address {
    street: String,
    city: String,
    state: Option<String>,
    country: String,
    code: String,
}

impl Writer {
    fn insert(&self, table: &str, values: &[&dyn rusqlite::ToSql]) -> Result<()> {
        let sql = format!("INSERT INTO {table} VALUES ({})", vec!["?"; values.len()].join(", "));
        self.connection.prepare_cached(&sql)?.execute(values)?;
        Ok(())
    }

    fn names(&mut self) -> Result<()> {
        let counts = [
            ("Genre", GENRES),
            ("MediaType", MEDIA),
            ("Artist", 275 * self.factor),
            ("Playlist", 18 * self.factor),
        ];
        for (table, count) in counts {
            (1..=count).try_for_each(|id| self.insert(table, params![id, long_name(id)]))?;
        }
        Ok(())
    }

    /// With their tracks, whose number it gives. A quarter of the artists have no album, and a few have many.
    fn albums(&mut self) -> Result<i64> {
        let mut track = 0;
        for album in 1..=347 * self.factor {
            let (copy, place) = ((album - 1) / 347, (album - 1) % 347);
            let artist = copy * 275 + if place < 204 { place + 1 } else { self.skewed(60) };
            let title = self.title();
            self.insert("Album", params![album, title, artist])?;
            let (genre, medium) =
                (self.skewed(GENRES), if self.rng.u8(..100) < 85 { 1 } else { self.rng.i64(2..=MEDIA) });
            for _ in 0..self.rng.i64(1..=19) + i64::from(album % 10 == 0) {
                track += 1;
                let writer = copy * 1000 + self.rng.i64(0..1000);
                let composer =
                    (self.rng.u8(..100) < 72).then(|| format!("{}, {}", long_name(writer), name(writer / 3)));
                let length = if is_video(track) {
                    self.rng.i64(1_200_000..3_000_000)
                } else {
                    self.rng.i64(90_000..450_000)
                };
                let (title, price) = (self.title(), cents(track) as f64 / 100.0);
                self.insert(
                    "Track",
                    params![track, title, album, medium, genre, composer, length, length * 32, price],
                )?;
            }
        }
        Ok(track)
    }

    /// Each track is in two or three.
    fn playlists(&mut self, tracks: i64) -> Result<()> {
        for playlist in 0..18 * self.factor {
            let (copy, each) = (playlist / 18, tracks / self.factor);
            let percent = if playlist % 18 < 2 { 94 } else { 4 };
            for track in copy * each + 1..=(copy + 1) * each {
                if self.rng.u8(..100) < percent {
                    self.insert("PlaylistTrack", params![playlist + 1, track])?;
                }
            }
        }
        Ok(())
    }

    /// In teams of eight, of whom the third to the fifth serve customers.
    fn employees(&mut self) -> Result<()> {
        for id in 1..=8 * self.factor {
            let (team, place) = ((id - 1) / 8 * 8, (id - 1) % 8);
            let manager =
                [None, Some(1), Some(2), Some(2), Some(2), Some(1), Some(6), Some(6)][place as usize];
            let born = midnight(date(1947, 1, 1), self.rng.i64(0..9800))?;
            let hired = midnight(date(2002, 1, 1), self.rng.i64(0..800))?;
            let (Address { street, city, state, country, code }, phone) = (self.address(), self.phone());
            let (manager, mail) =
                (manager.map(|place| team + place), format!("{}@example.com", name(id).to_lowercase()));
            self.insert(
                "Employee",
                params![
                    id,
                    name(id),
                    name(id % 211),
                    long_name(place),
                    manager,
                    born,
                    hired,
                    street,
                    city,
                    state,
                    country,
                    code,
                    phone,
                    phone,
                    mail
                ],
            )?;
        }
        Ok(())
    }

    fn customers(&mut self) -> Result<Vec<Address>> {
        let mut addresses = Vec::new();
        for id in 1..=59 * self.factor {
            let (address, phone) = (self.address(), self.phone());
            let Address { street, city, state, country, code } = &address;
            let company = (self.rng.u8(..100) < 17).then(|| self.title());
            let mail = format!("{}@{}.example", name(id), name(self.skewed(40))).to_lowercase();
            let (agent, fax) = ((id - 1) / 59 * 8 + self.rng.i64(3..=5), company.as_ref().map(|_| &phone));
            self.insert(
                "Customer",
                params![
                    id,
                    name(id % 211),
                    name(id),
                    company,
                    street,
                    city,
                    state,
                    country,
                    code,
                    phone,
                    fax,
                    mail,
                    agent
                ],
            )?;
            addresses.push(address);
        }
        Ok(addresses)
    }

    /// In the order of their dates, over five years.
    fn invoices(&mut self, addresses: &[Address], tracks: i64) -> Result<()> {
        let (count, mut line) = (412 * self.factor, 0);
        for id in 1..=count {
            let mut total = 0;
            for _ in 0..[1, 2, 2, 4, 6, 9, 14][self.rng.usize(..7)] {
                let track = self.rng.i64(1..=tracks);
                (line, total) = (line + 1, total + cents(track));
                self.insert("InvoiceLine", params![line, id, track, cents(track) as f64 / 100.0, 1])?;
            }
            let customer = self.rng.usize(..addresses.len());
            let Address { street, city, state, country, code } = &addresses[customer];
            let day = midnight(date(2021, 1, 1), (id - 1) * 1826 / count)?;
            self.insert(
                "Invoice",
                params![
                    id,
                    customer as i64 + 1,
                    day,
                    street,
                    city,
                    state,
                    country,
                    code,
                    total as f64 / 100.0
                ],
            )?;
        }
        Ok(())
    }

    /// From 1 to `most`, with the low numbers far more often.
    fn skewed(&mut self, most: i64) -> i64 {
        (self.rng.f64().powi(3) * most as f64) as i64 + 1
    }

    fn title(&mut self) -> String {
        let mut words: Vec<_> = (0..self.rng.u8(1..=4)).map(|_| name(self.rng.i64(0..700))).collect();
        if self.rng.u8(..25) == 0 {
            words.push(ACCENTED[self.skewed(4) as usize % 4].to_owned());
        }
        words.join(" ")
    }

    fn address(&mut self) -> Address {
        let country = self.skewed(COUNTRIES);
        Address {
            street: format!("{} {}", self.rng.u16(1..2000), long_name(self.rng.i64(0..5000))),
            city: name(country * 400 + self.rng.i64(0..3)),
            state: (country <= 3).then(|| name(self.rng.i64(0..10))),
            country: name(country),
            code: self.rng.u32(10_000..100_000).to_string(),
        }
    }

    fn phone(&mut self) -> String {
        format!("+1 ({}) 555-01{}", self.rng.u16(200..1000), self.rng.u8(10..100))
    }
}

fn is_video(track: i64) -> bool {
    track % 3503 >= 3290
}

fn cents(track: i64) -> i64 {
    if is_video(track) { 199 } else { 99 }
}

fn midnight(start: Date, days: i64) -> Result<String> {
    Ok(format!("{} 00:00:00", start.checked_add(Span::new().days(days))?))
}
