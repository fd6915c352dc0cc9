//! What a node answers, from its database.
//!
//! Invariant: features and top lists are only of the partition that was asked. The database may hold
//! other partitions too, and those may be stale.

use tidal::{Among, AsOf, Context, EntityId, Feature, Features, Timestamp};

use super::state::State;
use crate::error::{Error, Result};
use crate::reads::Progress;
use crate::wire::{self, Answer, FeaturesQuestion, Given, Question, RatioTotals, TopQuestion};
use crate::wire::{TotalsQuestion, UnknownField, When};

/// Its calls block.
pub(super) struct Answerer<'a> {
    pub(super) state: &'a State,
    pub(super) partition: u16,
}

impl Answerer<'_> {
    /// A question may name a signal that was added a moment ago.
    pub(super) fn answer(&self, question: &Question) -> Result<Answer> {
        match self.read(question) {
            Err(Error::Database(tidal::Error::UnknownSignal { .. })) => {}
            outcome => return outcome,
        }
        let cluster = self.state.cluster();
        cluster.block_on(self.state.learn_signals())?;
        match self.read(question) {
            Err(Error::Database(tidal::Error::UnknownSignal { name, .. }))
                if cluster.config().number_of(&name).is_some() =>
            {
                Ok(Answer::Retry(format!("none has filled the signal {name} yet")))
            }
            outcome => outcome,
        }
    }

    fn read(&self, question: &Question) -> Result<Answer> {
        match question {
            Question::Features(question) => self.read_features(question, &Given::default()),
            Question::FeaturesGiven(question, given) => self.read_features(question, given),
            Question::Top(question) => self.read_top(question, &Given::default()),
            Question::TopGiven(question, given) => self.read_top(question, given),
            Question::Totals(question) => self.read_totals(question),
            Question::Progress => {
                let Progress { applied, end, skipped, newest, .. } =
                    self.state.progress(self.partition)?;
                let newest = newest.map(Timestamp::as_nanos);
                Ok(Answer::Progress { applied, end, skipped, newest })
            }
        }
    }

    fn read_features(&self, question: &FeaturesQuestion, given: &Given) -> Result<Answer> {
        let FeaturesQuestion { when, names, entities } = question;
        let entities = Vec::from_iter(entities.iter().copied().map(EntityId::new));
        if !entities.iter().copied().all(self.is_own()) {
            return Err(Error::invalid(format!(
                "an entity is not of partition {}",
                self.partition
            )));
        }
        let cells = entities.len().saturating_mul(names.len());
        if cells > self.max_values() {
            return Ok(too_large());
        }
        let context = given.context()?;
        // What a name means can depend on the others, so ratios are read here too, with no totals.
        let features = self.prepare(&self.db_at(*when).with_totals(0, 0), names, &context)?;
        let mut values = vec![0.0; cells];
        features.read(&entities, &mut values)?;

        for (column, name) in names.iter().enumerate() {
            let Some(view) = self.view_of_ratio(name, *when, given)? else { continue };
            let mut ratios = vec![0.0; entities.len()];
            self.prepare(&view, &names[column..=column], &context)?.read(&entities, &mut ratios)?;
            for (row, ratio) in values.chunks_exact_mut(names.len()).zip(ratios) {
                row[column] = ratio;
            }
        }
        let approximate = features.approximate()?.into_iter().map(str::to_owned).collect();
        Ok(Answer::Features { values, approximate })
    }

    fn prepare(&self, view: &AsOf, names: &[String], context: &Context) -> Result<Features> {
        let features = view.features(names)?;
        // The config is taken second, so that it has every signal that the database had.
        let config = self.state.cluster().config();
        names.iter().try_for_each(|name| config.check_offered(name))?;
        Ok(features.with_context(context)?)
    }

    fn read_top(&self, question: &TopQuestion, given: &Given) -> Result<Answer> {
        let TopQuestion { when, feature, .. } = question;
        let check_offered = || self.state.cluster().config().check_offered(feature);
        check_offered()?;
        let mut among = Among::all()
            .context(given.context()?)
            .except(question.except.iter().copied())
            .of_entities(self.is_own());
        for condition in &question.conditions {
            among = among.filter(condition.parse()?);
        }
        // A list that this cuts short cannot fit either, which is found once it is encoded.
        let n = question.n.min(self.max_values() as u64) as usize;
        let view = self.view_of_ratio(feature, *when, given)?.unwrap_or_else(|| self.db_at(*when));

        let mut unknown = None;
        let leaders = match view.top_among(feature, n, &among) {
            // Only the asker can tell a typo from a field that other nodes' records have.
            Err(error @ tidal::Error::InvalidQuery { place, .. }) => {
                unknown = Some(UnknownField { place, error: error.to_string() });
                view.top_among(feature, n, &among.allow_unknown_fields())?
            }
            outcome => outcome?,
        };
        // The signal may have come since the first look.
        check_offered()?;
        let leaders = leaders.into_iter().map(|leader| (leader.entity.to_string(), leader.value));
        Ok(Answer::Top { leaders: leaders.collect(), unknown })
    }

    /// The database keeps one count for all its partitions, so the answer says which those are.
    fn read_totals(&self, question: &TotalsQuestion) -> Result<Answer> {
        let mut ratios = Vec::new();
        for (feature, when) in &question.ratios {
            let totals = self.db_at(*when).totals(feature)?;
            ratios.push(RatioTotals {
                feature: feature.clone(),
                time: totals.time.as_nanos(),
                numerator: totals.numerator,
                denominator: totals.denominator,
            });
        }
        let partitions = if self.state.holds_stale_partitions() {
            Vec::new()
        } else {
            self.state.partitions().collect()
        };
        Ok(Answer::Totals { partitions, ratios })
    }

    /// The view in which to read a feature if it is a ratio, with the totals of all partitions.
    fn view_of_ratio(&self, feature: &str, when: When, given: &Given) -> Result<Option<AsOf>> {
        if !feature.parse::<Feature>().is_ok_and(|feature| feature.is_ratio()) {
            return Ok(None);
        }
        let Some(totals) = given.totals.iter().find(|totals| totals.feature == feature) else {
            return Err(Error::invalid(format!("the request lacks the totals of {feature:?}")));
        };
        Ok(Some(self.db_at(when.at(totals.time)).with_totals(totals.numerator, totals.denominator)))
    }

    /// A test of whether an entity belongs to this partition.
    fn is_own(&self) -> impl Fn(EntityId) -> bool + Send + Sync + use<> {
        let partition = self.partition;
        let partitions = self.state.cluster().partitions();
        move |entity| wire::partition_of(entity, partitions) == partition
    }

    /// The most values that one answer could hold.
    fn max_values(&self) -> usize {
        self.state.link().room() / size_of::<f64>()
    }

    fn db_at(&self, when: When) -> AsOf {
        let db = self.state.replica().db();
        match when {
            When::Live(now) => db.live_at(Timestamp::from_nanos(now)),
            When::AsOf(time) => db.as_of(Timestamp::from_nanos(time)),
        }
    }
}

pub(super) fn too_large() -> Answer {
    Answer::Refused(
        "one partition's answer is larger than the server's max_payload; ask for less".to_owned(),
    )
}
