//! The condition of a trial's `DELETE FROM events`, as SQL for the database and as a test for a model.

use fastrand::Rng;

use crate::*;

/// Each part that is given must hold.
#[derive(Debug, Default)]
pub struct DeleteCondition {
    pub signal: Option<&'static str>,
    pub entity: Option<&'static str>,
    /// The first time and the last.
    pub times: Option<[i64; 2]>,
    pub has_negative_weight: bool,
    /// The field `user`, which is given as a number or as a text.
    pub user: Option<&'static str>,
}

impl DeleteCondition {
    /// Any of its parts but the user. The span starts at one of `times`, and often has no end.
    pub fn random(
        random: &mut Rng,
        signals: &[&'static str],
        entities: &[&'static str],
        times: &[i64],
    ) -> Self {
        let first = random.choice(times).copied().filter(|_| random.bool());
        let last = random.choice(times).copied().filter(|_| random.bool());
        Self {
            signal: random.choice(signals).copied().filter(|_| random.bool()),
            entity: random.choice(entities).copied().filter(|_| random.bool()),
            times: first.map(|first| [first, last.map_or(i64::MAX, |last| last.max(first))]),
            has_negative_weight: random.u8(..6) == 0,
            user: None,
        }
    }

    pub fn takes(&self, signal: &str, entity: &str, time: i64, weight: f64) -> bool {
        self.signal.is_none_or(|wanted| wanted == signal)
            && self.entity.is_none_or(|wanted| wanted == entity)
            && self.times.is_none_or(|[first, last]| (first..=last).contains(&time))
            && (!self.has_negative_weight || weight < 0.0)
    }

    /// Runs the delete. Returns how many events it removed, and whether it noted that some windows
    /// may now miss expired events.
    pub fn delete(&self, db: &Db) -> Outcome {
        let mut parts = vec!["true".to_owned()];
        parts.extend(self.signal.map(|signal| format!("signal = '{signal}'")));
        parts.extend(self.entity.map(|entity| format!("entity = '{entity}'")));
        parts.extend(self.has_negative_weight.then(|| "weight < 0".to_owned()));
        parts.extend(self.user.map(|user| format!("user = '{user}'")));
        parts.push("time >= $1 AND time <= $2".to_owned());
        let [first, last] = self.times.unwrap_or([i64::MIN, i64::MAX]).map(Timestamp::from_nanos);
        let sql = db.sql(format!("DELETE FROM events WHERE {}", parts.join(" AND ")));
        let mut rows = sql.bind(first).bind(last).run().unwrap();
        Outcome {
            has_blurred: rows.notes().iter().any(|note| note.contains("lost their newest")),
            deleted: rows.next().unwrap().unwrap().get::<i64>("deleted").unwrap() as usize,
        }
    }
}

pub struct Outcome {
    pub deleted: usize,
    pub has_blurred: bool,
}
