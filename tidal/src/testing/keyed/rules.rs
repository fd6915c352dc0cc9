//! The signals of a keyed trial. Each expression is given twice: as SQL for the database, and as plain
//! code for the model. So the model needs no parser, and no rule for comparing values of two types.

use std::collections::BTreeSet;

use crate::testing::model::{DAY, HOUR};
use crate::testing::trial::duration;
use crate::{Signal, Timestamp};

pub type Text = &'static str;

/// The fields of an event, or of a read's context. `None` is null.
#[derive(Debug, Clone, Default)]
pub struct Visit {
    pub user: Option<Text>,
    pub user_id: Option<Text>,
    pub device: Option<Text>,
    pub tags: Option<Vec<Text>>,
}

impl Visit {
    /// Whose record `user.FIELD` reads.
    pub fn any_user(&self) -> Option<Text> {
        self.user.or(self.user_id)
    }

    /// The field `tags`, as the database is given it.
    pub fn joined_tags(&self) -> Option<String> {
        self.tags.as_ref().map(|tags| tags.join("|"))
    }
}

/// The fields of a record, of either kind.
#[derive(Debug, Clone, PartialEq)]
pub struct Fields {
    pub genres: Option<Vec<Text>>,
    pub country: Option<Text>,
    pub price: Option<f64>,
}

/// What the names of an expression stand for.
pub struct Scope<'a> {
    /// It is null only in a read of users, whose context names none.
    pub entity: Option<Text>,
    pub visit: &'a Visit,
    pub own_record: Option<&'a Fields>,
    pub user_record: Option<&'a Fields>,
}

/// Why an event is left out.
#[derive(Debug, Clone, Copy)]
pub enum Cause {
    NoRecord,
    NullKey,
    BadWeight,
    NullFilter,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Part {
    Entity,
    User,
    AnyUser,
    Device,
    Tags,
    Genres,
    Country,
}

impl Part {
    fn sql(self) -> Text {
        match self {
            Self::Entity => "entity",
            Self::User => "user",
            Self::AnyUser => "coalesce(user, user_id)",
            Self::Device => "device",
            Self::Tags => "unnest(string_split(tags, '|'))",
            Self::Genres => "unnest(item.genres)",
            Self::Country => "user.country",
        }
    }

    pub fn values(self, scope: &Scope<'_>) -> Result<BTreeSet<Text>, Cause> {
        let one = |value: Option<Text>| value.map(|value| vec![value]);
        let values = match self {
            Self::Entity => one(scope.entity),
            Self::User => one(scope.visit.user),
            Self::AnyUser => one(scope.visit.any_user()),
            Self::Device => one(scope.visit.device),
            Self::Tags => scope.visit.tags.clone(),
            Self::Genres => scope.own_record.ok_or(Cause::NoRecord)?.genres.clone(),
            Self::Country => one(scope.user_record.ok_or(Cause::NoRecord)?.country),
        };
        values.map(BTreeSet::from_iter).ok_or(Cause::NullKey)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Filter {
    None,
    NoBots,
    Heavy,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Weight {
    Own,
    TimesPrice,
}

#[derive(Debug)]
pub struct Definition {
    pub name: Text,
    pub kind: Text,
    /// Places in [`SIGNALS`]. A plain signal has none.
    pub from: &'static [usize],
    pub by: &'static [Part],
    pub filter: Filter,
    pub weight: Weight,
    pub expire: Option<i64>,
    /// Whether it is declared to count only from a time.
    pub has_since: bool,
}

const PLAIN: Definition = Definition {
    name: "",
    kind: "item",
    from: &[],
    by: &[Part::Entity],
    filter: Filter::None,
    weight: Weight::Own,
    expire: None,
    has_since: false,
};

const CLICK: usize = 0;
const GLANCE: usize = 1;
const BUY: usize = 2;
const LOGIN: usize = 3;
/// This many of [`SIGNALS`] are plain, and come first.
pub const PLAIN_SIGNALS: usize = 4;

/// Two that stand side by side have a ratio, if their keys are alike.
#[rustfmt::skip]
pub const SIGNALS: [Definition; 14] = {
    use Part::*;
    [
        Definition { name: "click", ..PLAIN },
        Definition { name: "glance", expire: Some(10 * DAY), ..PLAIN },
        Definition { name: "buy", ..PLAIN },
        Definition { name: "login", kind: "user", expire: Some(2 * DAY), ..PLAIN },
        Definition {
            name: "taste", from: &[CLICK, BUY], by: &[User, Genres],
            filter: Filter::NoBots, weight: Weight::TimesPrice, ..PLAIN
        },
        Definition {
            name: "shown", from: &[GLANCE], by: &[User, Genres], expire: Some(10 * DAY), ..PLAIN
        },
        Definition { name: "user_click", from: &[CLICK], by: &[AnyUser], ..PLAIN },
        Definition {
            name: "user_buy", from: &[BUY], by: &[AnyUser], expire: Some(2 * DAY), ..PLAIN
        },
        Definition { name: "big", from: &[BUY, CLICK], filter: Filter::Heavy, has_since: true, ..PLAIN },
        Definition { name: "local", from: &[CLICK], by: &[Country, Entity], ..PLAIN },
        Definition {
            name: "tagged", from: &[CLICK, GLANCE], by: &[Tags], expire: Some(40 * DAY), ..PLAIN
        },
        Definition {
            name: "seen", from: &[CLICK, GLANCE, BUY], by: &[Entity, User, Tags],
            expire: Some(2 * DAY), ..PLAIN
        },
        Definition {
            name: "device_login", kind: "user", from: &[LOGIN], by: &[Device, Entity],
            weight: Weight::TimesPrice, ..PLAIN
        },
        Definition { name: "genre_buy", from: &[BUY, GLANCE], by: &[Genres], ..PLAIN },
    ]
};

impl Definition {
    /// `since` is used only if it has one.
    pub fn to_signal(&self, since: i64) -> Signal {
        let mut signal = Signal::new(self.name).kind(self.kind);
        if let Some(idle) = self.expire {
            signal = signal.expire(duration(idle));
        }
        if self.from.is_empty() {
            return signal;
        }
        signal = signal.derived_from(self.from.iter().map(|&source| SIGNALS[source].name));
        signal = signal.by(self.by.iter().map(|part| part.sql()));
        signal = match self.filter {
            Filter::None => signal,
            Filter::NoBots => signal.filter("device <> 'bot'"),
            Filter::Heavy => signal.filter("weight > 1 OR signal = 'buy'"),
        };
        if self.weight == Weight::TimesPrice {
            signal = signal.weight(format!("weight * {}.price", self.kind));
        }
        if self.has_since { signal.since(Timestamp::from_nanos(since)) } else { signal }
    }

    /// The default half-lives that fit it.
    pub fn half_lives(&self) -> BTreeSet<i64> {
        [HOUR, DAY, 7 * DAY].into_iter().filter(|&each| self.allows_half_life(each)).collect()
    }

    pub fn allows_half_life(&self, half_life: i64) -> bool {
        self.expire.is_none_or(|idle| half_life <= idle / 10)
    }

    /// A window of `None` is `all`.
    pub fn allows_window(&self, window: Option<i64>) -> bool {
        self.expire.is_none_or(|idle| window.is_some_and(|window| window <= idle))
    }

    /// Whether the part holds entities of this kind.
    pub fn has_kind_in(&self, part: Part, kind: &str) -> bool {
        match part {
            Part::Entity => kind == self.kind,
            Part::User | Part::AnyUser => kind == "user",
            Part::Device | Part::Tags | Part::Genres | Part::Country => false,
        }
    }

    pub fn takes(&self, source: usize, weight: f64, visit: &Visit) -> Result<bool, Cause> {
        Ok(match self.filter {
            Filter::None => true,
            Filter::NoBots => visit.device.ok_or(Cause::NullFilter)? != "bot",
            Filter::Heavy => weight > 1.0 || source == BUY,
        })
    }

    /// Each way of taking one value from each part.
    pub fn keys(&self, scope: &Scope<'_>) -> Result<Vec<Vec<Text>>, Cause> {
        let mut keys = vec![Vec::new()];
        for part in self.by {
            let mut longer = Vec::new();
            for value in part.values(scope)? {
                longer.extend(keys.iter().map(|key| [&key[..], &[value]].concat()));
            }
            keys = longer;
        }
        Ok(keys)
    }

    pub fn weigh(&self, weight: f64, scope: &Scope<'_>) -> Result<f64, Cause> {
        if self.weight == Weight::Own {
            return Ok(weight);
        }
        let record = scope.own_record.ok_or(Cause::NoRecord)?;
        Ok(weight * record.price.ok_or(Cause::BadWeight)?)
    }
}
