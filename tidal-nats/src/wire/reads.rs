//! The items of reads: what a node is asked, and what it answers.

use serde::{Deserialize, Serialize};
use tidal::Context;

use super::{Item, WireValue, append};
use crate::error::{Error, Result};

/// A read of one partition.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Request {
    /// The cluster's id, so that a node of an earlier cluster of the same name does not answer.
    pub(crate) cluster: u64,
    /// The node must have applied this sequence.
    pub(crate) after: u64,
    pub(crate) question: Question,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Question {
    Features(FeaturesQuestion),
    Top(TopQuestion),
    Progress,
    FeaturesGiven(FeaturesQuestion, Given),
    TopGiven(TopQuestion, Given),
    Totals(TotalsQuestion),
}

impl Item for Request {
    fn version(&self) -> u8 {
        match self.question {
            Question::Features(_) | Question::Top(_) | Question::Progress => 1,
            Question::FeaturesGiven(..) | Question::TopGiven(..) | Question::Totals(_) => 2,
        }
    }
}

/// What a node cannot know by itself.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Given {
    /// A list of names and values. It stays encoded, so that a request borrows nothing.
    context: Vec<u8>,
    /// The counts over all partitions, for each ratio that is asked for.
    pub(crate) totals: Vec<RatioTotals>,
}

impl Given {
    pub(crate) fn new(context: &Context) -> Result<Self> {
        let mut given = Self::default();
        let mut fields = Vec::new();
        for (name, value) in context.fields() {
            fields.push((name, WireValue::of(name, value)?));
        }
        if !fields.is_empty() {
            append(&mut given.context, &fields);
        }
        Ok(given)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.context.is_empty() && self.totals.is_empty()
    }

    pub(crate) fn context(&self) -> Result<Context> {
        if self.context.is_empty() {
            return Ok(Context::new());
        }
        match postcard::from_bytes::<Vec<(&str, WireValue<'_>)>>(&self.context) {
            Ok(fields) => Ok(Context::from_iter(fields)),
            Err(error) => Err(Error::invalid(format!("the context is malformed: {error}"))),
        }
    }
}

/// A ratio's counts over all the entities of some partitions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct RatioTotals {
    pub(crate) feature: String,
    /// When they were counted, which is also when the ratio is to be read.
    pub(crate) time: i64,
    pub(crate) numerator: u64,
    pub(crate) denominator: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TotalsQuestion {
    pub(crate) ratios: Vec<(String, When)>,
    /// For each partition, the sequence that the node must have applied if it follows that one.
    pub(crate) after: Vec<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FeaturesQuestion {
    pub(crate) when: When,
    pub(crate) names: Vec<String>,
    pub(crate) entities: Vec<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TopQuestion {
    pub(crate) when: When,
    pub(crate) feature: String,
    pub(crate) n: u64,
    pub(crate) conditions: Vec<String>,
    pub(crate) except: Vec<u64>,
}

/// The asker's time, so that every partition answers for the same one.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum When {
    Live(i64),
    AsOf(i64),
}

impl When {
    pub(crate) fn time(self) -> i64 {
        let (Self::Live(time) | Self::AsOf(time)) = self;
        time
    }

    /// The same sort of read, at another time.
    pub(crate) fn at(self, time: i64) -> Self {
        match self {
            Self::Live(_) => Self::Live(time),
            Self::AsOf(_) => Self::AsOf(time),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Answer {
    /// No node would answer it.
    Refused(String),
    /// This node cannot answer now, and another may.
    Retry(String),
    Features {
        values: Vec<f64>,
        approximate: Vec<String>,
    },
    Top {
        /// Each entity with its value.
        leaders: Vec<(String, f64)>,
        unknown: Option<UnknownField>,
    },
    Progress {
        applied: u64,
        end: u64,
        skipped: u64,
        newest: Option<i64>,
    },
    Totals {
        /// The partitions that they count. There are none if the node's counts are of no use.
        partitions: Vec<u16>,
        ratios: Vec<RatioTotals>,
    },
}

impl Item for Answer {
    fn version(&self) -> u8 {
        match self {
            Self::Refused(_)
            | Self::Retry(_)
            | Self::Features { .. }
            | Self::Top { .. }
            | Self::Progress { .. } => 1,
            Self::Totals { .. } => 2,
        }
    }
}

/// A condition names a field that no record of the answering node has had.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct UnknownField {
    /// The place that [`tidal::Error::InvalidQuery`] gives.
    pub(crate) place: Option<(usize, usize)>,
    pub(crate) error: String,
}
