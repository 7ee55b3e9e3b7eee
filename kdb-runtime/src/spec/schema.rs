//! A table's declaration as plain data: as a specification has it, as the catalogue keeps it, and as SQL.

use std::fmt;

use serde_json::{Value as Json, json};

use super::net::Spec;
use super::table::{ColumnDefault, Rule};
use crate::error::Result;
use crate::value::{Base, Stored, Type, Value};

/// A version 4 UUID in SQL that any client can run.
const UUID_SQL: &str = "(lower(hex(randomblob(4)) || '-' || hex(randomblob(2)) || '-4' || substr(hex(randomblob(2)), 2) \
    || '-' || substr('89ab', 1 + (random() & 3), 1) || substr(hex(randomblob(2)), 2) || '-' || hex(randomblob(6))))";

/// All of a table that its stored rows depend on. Indexes are not part of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Schema {
    pub name: String,
    pub columns: Vec<(String, Type)>,
    pub sql_name: String,
    pub sql_columns: Vec<String>,
    pub defaults: Vec<Option<DefaultValue>>,
    /// Empty if it has none.
    pub key: Vec<usize>,
    /// The other rules, sorted.
    pub rules: Vec<RuleText>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum DefaultValue {
    /// In its JSON form.
    Constant(String),
    Now,
    Uuid,
    Auto,
}

/// A rule as it is written. Two are equal if they differ only in layout.
#[derive(Clone, Debug, Eq)]
pub(crate) struct RuleText(pub String);

impl Schema {
    pub fn of(spec: &Spec, table: usize) -> Self {
        let declared = &spec.tables[table];
        let others = declared.rules.iter().filter(|rule| !matches!(rule, Rule::Key(_)));
        let mut rules: Vec<_> = others.map(|rule| RuleText(spec.rule_text(table, rule))).collect();
        rules.sort_by_cached_key(RuleText::without_layout);
        let columns = declared.columns.iter();
        Self {
            name: declared.name.to_owned(),
            columns: columns.clone().map(|column| (column.name.to_owned(), column.ty)).collect(),
            sql_name: declared.sql_name.to_owned(),
            sql_columns: columns.clone().map(|column| column.sql_name.to_owned()).collect(),
            defaults: columns.map(|column| column.default.map(DefaultValue::from)).collect(),
            key: declared.key().to_vec(),
            rules,
        }
    }

    /// A table with no other names in SQL, no defaults and no rules.
    pub fn plain(name: String, columns: Vec<(String, Type)>) -> Self {
        Self {
            sql_name: name.clone(),
            sql_columns: columns.iter().map(|(name, _)| name.clone()).collect(),
            defaults: vec![None; columns.len()],
            key: Vec::new(),
            rules: Vec::new(),
            name,
            columns,
        }
    }

    /// Where a column is. Names ignore letter case, as in SQL.
    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|(name, _)| name.eq_ignore_ascii_case(column))
    }

    pub fn has_sql_column(&self, name: &str) -> bool {
        self.sql_columns.iter().any(|other| other.eq_ignore_ascii_case(name))
    }

    /// The specification's table that this stored one is: that of its name, or else of its name in SQL.
    pub fn declared_in(&self, spec: &Spec) -> Option<usize> {
        spec.table_named(&self.name).or_else(|| spec.table_stored_as(&self.sql_name))
    }

    pub fn auto_column(&self) -> Option<usize> {
        self.defaults.iter().position(|default| *default == Some(DefaultValue::Auto))
    }

    /// Every rule as it is written, the key first.
    pub fn all_rules(&self) -> Vec<RuleText> {
        let names: Vec<_> = self.key.iter().map(|column| self.columns[*column].0.as_str()).collect();
        let key = (!names.is_empty()).then(|| RuleText(format!("key({})", names.join(", "))));
        key.into_iter().chain(self.rules.iter().cloned()).collect()
    }

    /// The quoted name in SQL.
    pub fn identifier(&self) -> String {
        identifier(&self.sql_name)
    }

    /// The quoted column names, with commas between them.
    pub fn column_list(&self) -> String {
        identifiers(self.sql_columns.iter().map(String::as_str))
    }

    /// The table and its columns, as an `INSERT` names them.
    pub fn insert_target(&self) -> String {
        format!("{} ({})", self.identifier(), self.column_list())
    }

    pub fn insert_sql(&self) -> String {
        format!("INSERT INTO {} VALUES ({})", self.insert_target(), vec!["?"; self.columns.len()].join(", "))
    }

    /// A key of one Int, which in a table that the runtime defines is the row id.
    pub fn row_id_column(&self) -> Option<usize> {
        let [column] = self.key[..] else { return None };
        (self.columns[column].1 == Type::One(Base::Int)).then_some(column)
    }

    /// What follows a column's `DEFAULT`.
    pub fn default_sql(&self, column: usize) -> Result<Option<String>> {
        Ok(match &self.defaults[column] {
            Some(DefaultValue::Constant(json)) => {
                Some(literal(&Value::from_json(json, self.columns[column].1)?.to_column()?))
            }
            Some(DefaultValue::Now) => Some("CURRENT_TIMESTAMP".to_owned()),
            Some(DefaultValue::Uuid) => Some(UUID_SQL.to_owned()),
            Some(DefaultValue::Auto) | None => None,
        })
    }

    /// A column's definition, with `constraint` after its type.
    pub fn column_sql(&self, column: usize, constraint: &str, default: Option<String>) -> String {
        let (name, ty) = (identifier(&self.sql_columns[column]), self.columns[column].1);
        let required = if ty.is_optional() { "" } else { " NOT NULL" };
        let default = default.map(|default| format!(" DEFAULT {default}")).unwrap_or_default();
        format!("{name} {}{constraint}{required}{default}", ty.stored_class().sql())
    }

    /// Its `CREATE TABLE`, exactly as `sqlite_schema` then holds it. Of the rules it has only the key.
    pub fn definition(&self) -> Result<String> {
        let mut parts = Vec::new();
        for column in 0..self.columns.len() {
            let key = if self.row_id_column() == Some(column) { " PRIMARY KEY" } else { "" };
            parts.push(self.column_sql(column, key, self.default_sql(column)?));
        }
        if !self.key.is_empty() && self.row_id_column().is_none() {
            let key = self.key.iter().map(|column| self.sql_columns[*column].as_str());
            parts.push(format!("PRIMARY KEY ({})", identifiers(key)));
        }
        Ok(format!("CREATE TABLE {} ({}) STRICT", self.identifier(), parts.join(", ")))
    }

    /// Whether a release that knows only format 1 handles it rightly.
    pub fn fits_format_1(&self) -> bool {
        let is_known = |(_, ty): &(String, Type)| {
            !ty.is_optional() && matches!(ty.base(), Base::Int | Base::String | Base::Id | Base::Loc)
        };
        self.columns.iter().all(is_known) && self.is_plain()
    }

    fn is_plain(&self) -> bool {
        *self == Self::plain(self.name.clone(), self.columns.clone())
    }

    /// What `_kdb_tables` holds beside its name.
    pub fn to_record(&self) -> String {
        let columns: Vec<_> = self.columns.iter().map(|(name, ty)| [name.clone(), ty.to_string()]).collect();
        if self.is_plain() {
            return Json::from(columns).to_string();
        }
        let defaults: Vec<_> =
            self.defaults.iter().map(|default| default.as_ref().map(ToString::to_string)).collect();
        let rules: Vec<_> = self.rules.iter().map(|rule| &rule.0).collect();
        json!({
            "columns": columns, "sql_name": self.sql_name, "sql_columns": self.sql_columns,
            "defaults": defaults, "key": self.key, "rules": rules,
        })
        .to_string()
    }

    /// `None` if it is damaged.
    pub fn from_record(name: String, record: &str) -> Option<Self> {
        fn field<T: serde::de::DeserializeOwned>(record: &mut Json, name: &str) -> Option<T> {
            serde_json::from_value(record.get_mut(name)?.take()).ok()
        }
        let typed = |columns: Vec<(String, String)>| -> Option<Vec<_>> {
            columns.into_iter().map(|(name, ty)| Some((name, Type::parse(&ty)?))).collect()
        };
        if record.starts_with('[') {
            return Some(Self::plain(name, typed(serde_json::from_str(record).ok()?)?));
        }
        let record = &mut serde_json::from_str(record).ok()?;
        let defaults: Vec<Option<String>> = field(record, "defaults")?;
        let schema = Self {
            name,
            columns: typed(field(record, "columns")?)?,
            sql_name: field(record, "sql_name")?,
            sql_columns: field(record, "sql_columns")?,
            defaults: defaults.into_iter().map(|text| text.map(DefaultValue::parse)).collect(),
            key: field(record, "key")?,
            rules: field::<Vec<String>>(record, "rules")?.into_iter().map(RuleText).collect(),
        };
        let width = schema.columns.len();
        let is_whole = [schema.sql_columns.len(), schema.defaults.len()] == [width; 2]
            && schema.key.iter().all(|column| *column < width);
        is_whole.then_some(schema)
    }
}

impl fmt::Display for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let named = |name: &str, sql_name: &str| {
            if name == sql_name { name.to_owned() } else { format!("{name} as {}", Json::from(sql_name)) }
        };
        let column = |(column, (name, ty)): (usize, &(String, Type))| {
            let default = self.defaults[column].as_ref().map(|default| format!(" = {default}"));
            format!("{}: {ty}{}", named(name, &self.sql_columns[column]), default.unwrap_or_default())
        };
        let columns: Vec<_> = self.columns.iter().enumerate().map(column).collect();
        write!(out, "{}({})", named(&self.name, &self.sql_name), columns.join(", "))?;
        self.all_rules().iter().try_for_each(|rule| write!(out, " {}", rule.0))
    }
}

impl DefaultValue {
    /// The inverse of `to_string`.
    fn parse(text: String) -> Self {
        let mut named = [Self::Now, Self::Uuid, Self::Auto].into_iter();
        named.find(|default| default.to_string() == text).unwrap_or(Self::Constant(text))
    }
}

impl From<ColumnDefault> for DefaultValue {
    fn from(default: ColumnDefault) -> Self {
        match default {
            ColumnDefault::Constant(json) => Self::Constant(json.to_owned()),
            ColumnDefault::Now => Self::Now,
            ColumnDefault::Uuid => Self::Uuid,
            ColumnDefault::Auto => Self::Auto,
        }
    }
}

impl fmt::Display for DefaultValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Constant(json) => json,
            Self::Now => "now()",
            Self::Uuid => "uuid()",
            Self::Auto => "auto",
        })
    }
}

impl RuleText {
    /// Without the white space outside its Strings.
    fn without_layout(&self) -> String {
        let (mut is_quoted, mut is_escaped) = (false, false);
        let mut text = self.0.clone();
        text.retain(|character| {
            match character {
                _ if is_escaped => is_escaped = false,
                '\\' => is_escaped = true,
                '"' => is_quoted = !is_quoted,
                _ => {}
            }
            is_quoted || !character.is_whitespace()
        });
        text
    }
}

impl PartialEq for RuleText {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || self.without_layout() == other.without_layout()
    }
}

pub(crate) fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn identifiers<'n>(names: impl IntoIterator<Item = &'n str>) -> String {
    names.into_iter().map(identifier).collect::<Vec<_>>().join(", ")
}

/// A value as SQL, for the schema, where nothing can be bound.
pub(crate) fn literal(value: &Stored) -> String {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    match value {
        Stored::Null => "NULL".to_owned(),
        Stored::Integer(number) => number.to_string(),
        Stored::Real(number) => format!("{number:?}"),
        // SQL text ends at a NUL.
        Stored::Text(text) if text.contains('\0') => format!("(CAST(x'{}' AS TEXT))", hex(text.as_bytes())),
        Stored::Text(text) => format!("'{}'", text.replace('\'', "''")),
        Stored::Blob(bytes) => format!("x'{}'", hex(bytes)),
    }
}
