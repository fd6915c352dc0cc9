//! The flags that say how a file is read, and the options that they stand for.

use tidal_io::{
    ColumnType, DecimalMark, Encoding, KeyOptions, ReadOptions, Setting, TimeFormat, TimeZone,
};

use crate::output::shell_word;

#[derive(clap::Args)]
pub struct ReadFlags {
    /// The text's encoding, such as windows-1252, shift_jis or utf-16le [default: UTF-8, or else a guess]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// What comes before a number's fraction [default: whichever the column shows]
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<Mark>,
    /// Leave out the rows that cannot be read, in place of refusing the file
    #[arg(long)]
    skip_bad: bool,
    /// The names of the columns, for a file that has no header
    #[arg(long, value_name = "NAME,NAME", value_delimiter = ',')]
    columns: Vec<String>,
    /// What stands between the cells, such as ' ' [default: whichever the first rows show]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    delimiter: Option<String>,
    /// A column's type: text, int, float, bool or time. It may be repeated [default: whichever its cells show]
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = typed_column)]
    types: Vec<(String, ColumnType)>,
    /// Take only the rows that pass a condition in SQL, such as "country = 'fr'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    filter: Option<String>,
}

/// A column's name may have an `=` in it, and a type's has none.
fn typed_column(text: &str) -> Result<(String, ColumnType), String> {
    let (column, type_name) = text.rsplit_once('=').ok_or("give COL=TYPE, such as year=int")?;
    let column_type = type_name.parse::<ColumnType>().map_err(|advice| advice.to_string())?;
    Ok((column.to_owned(), column_type))
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

impl ReadFlags {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.encoding = self.encoding;
        options.decimal = self.decimal.map(|mark| match mark {
            Mark::Point => DecimalMark::Point,
            Mark::Comma => DecimalMark::Comma,
        });
        options.skip_bad = self.skip_bad;
        options.columns = self.columns.clone();
        options.delimiter = self.delimiter.clone();
        options.types = self.types.clone();
        options.filter = self.filter.clone();
        options
    }
}

#[derive(clap::Args)]
pub struct KeyFlags {
    /// The column of times, or one of dates and one of times of day [default: time, timestamp, event_time, ts, datetime, created_at or date]
    #[arg(long, value_name = "COL[,COL]")]
    time: Option<String>,
    /// The column of entities, or several to join with | [default: entity, item_id, product_id, sku, url and the like]
    #[arg(long, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
    #[command(flatten)]
    spelling: TimeFlags,
}

#[derive(clap::Args)]
pub struct TimeFlags {
    /// The zone of times that give none, such as Europe/Paris or +02:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<TimeZone>,
    /// How times are written: day-first, month-first, seconds, milliseconds, microseconds, nanoseconds, spreadsheet, or a pattern such as '%d/%m/%Y %H:%M' [default: whichever the column shows]
    #[arg(long, value_name = "FMT")]
    pub time_format: Option<TimeFormat>,
}

impl KeyFlags {
    pub fn options(&self) -> KeyOptions {
        let mut options = KeyOptions::default();
        options.time = self.time.clone();
        options.entity = self.entity.clone();
        options.time_zone = self.spelling.tz.clone();
        options.time_format = self.spelling.time_format.clone();
        options
    }
}

/// The flag that sets an option, with any value that is suggested for it.
pub fn flag_for(setting: &Setting) -> String {
    let name = match setting {
        Setting::TimeZone => "tz".to_owned(),
        Setting::Type(..) | Setting::SomeType(_) => "type".to_owned(),
        Setting::Filter(_) => "where".to_owned(),
        Setting::RenameSignal(_) => "rename-signal".to_owned(),
        other => other.name().replace('_', "-"),
    };
    match setting.value() {
        Some(value) => format!("--{name} {}", shell_word(&value)),
        None => format!("--{name}"),
    }
}
