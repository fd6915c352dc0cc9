//! One signal's features at a rising run of times, from one pass over each series.

use super::feature::Measure;
use super::past::undeclared_score;
use crate::cold::{EventCursor, RetentionBounds, Snapshot};
use crate::model::{
    Buckets, EntityId, Grain, HalfLife, Minute, Result, Tally, Tier, Timestamp, Window,
};
use crate::series::{Layout, Totals};

/// The buckets of a window as it slides. It is a queue made of two stacks, so that its sum comes
/// of additions alone: taking an old bucket out by subtraction would leave its rounding behind.
struct Slide {
    buckets: Buckets,
    /// Oldest last, each with the total of itself and those before it in this list.
    leaving: Vec<(i64, Tally)>,
    /// Newest last.
    arriving: Vec<(i64, Tally)>,
    arrived: Tally,
}

impl Slide {
    #[inline]
    fn add(&mut self, minute: Minute, tally: Tally) {
        let bucket = self.buckets.grain.bucket(minute);
        match self.arriving.last_mut() {
            Some((last, total)) if *last == bucket => *total += tally,
            _ => self.arriving.push((bucket, tally)),
        }
        self.arrived += tally;
        if self.arriving.len() as i64 > 2 * self.buckets.count {
            self.at(minute);
        }
    }

    /// What the window holds at `now`, which must not go back.
    #[inline]
    fn at(&mut self, now: Minute) -> Tally {
        let first = self.buckets.first(now);
        while self.leaving.pop_if(|&mut (bucket, _)| bucket < first).is_some() {}
        if self.leaving.is_empty()
            && self.arriving.first().is_some_and(|&(bucket, _)| bucket < first)
        {
            let mut total = Tally::default();
            for (bucket, tally) in
                self.arriving.drain(..).rev().take_while(|&(bucket, _)| bucket >= first)
            {
                total += tally;
                self.leaving.push((bucket, total));
            }
            self.arrived = Tally::default();
        }
        let mut tally = self.arrived;
        self.leaving.last().inspect(|&&(_, older)| tally += older);
        tally
    }
}

pub(super) struct Sweep<'a> {
    walk: EventCursor<'a>,
    layout: &'a Layout,
    horizon: RetentionBounds,
    /// The day's events, and how many of them have been counted.
    events: (Vec<(Timestamp, f64)>, usize),
    total: Tally,
    newest: Timestamp,
    /// The scores, and the time at which they stand.
    scores: (Vec<(HalfLife, f64)>, Timestamp),
    slides: Vec<Slide>,
}

impl<'a> Sweep<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot<'a>,
        layout: &'a Layout,
        measures: impl Iterator<Item = Measure>,
    ) -> Self {
        let (mut scores, mut slides) = (Vec::new(), Vec::<Slide>::new());
        for measure in measures {
            match (measure, measure.window().and_then(Window::buckets)) {
                (Measure::Decay(half_life), _) if !scores.contains(&(half_life, 0.0)) => {
                    scores.push((half_life, 0.0))
                }
                (_, Some(buckets)) if slides.iter().all(|slide| slide.buckets != buckets) => {
                    slides.push(Slide {
                        buckets,
                        leaving: Vec::new(),
                        arriving: Vec::new(),
                        arrived: Tally::default(),
                    });
                }
                _ => {}
            }
        }
        let (walk, horizon) = (
            EventCursor::new(snapshot, layout),
            RetentionBounds::of(&snapshot.log_totals, layout.signal),
        );
        let (events, total, newest) = (Default::default(), Tally::default(), Timestamp::MIN);
        Self { walk, layout, horizon, events, total, newest, scores: (scores, newest), slides }
    }

    /// Moves on to a series, which will first be read at `time`.
    pub(super) fn start(&mut self, entity: EntityId, time: Timestamp) -> Result<()> {
        self.walk.start(entity);
        self.events.0.clear();
        (self.events.1, self.total, self.newest, self.scores.1) =
            (0, Tally::default(), Timestamp::MIN, Timestamp::MIN);
        self.scores.0.iter_mut().for_each(|(_, score)| *score = 0.0);
        for slide in &mut self.slides {
            slide.leaving.clear();
            slide.arriving.clear();
            slide.arrived = Tally::default();
        }
        let Some(cutoff) = self.horizon.lost_before(Tier::Raw) else { return Ok(()) };

        // What is older than any raw event comes from the rollups, as it does in a read as of a time.
        let (archive, last_day) = (self.walk.archive(), cutoff.plus(-1));
        let daily = archive.daily(last_day)?;
        let mut totals: Totals = daily.base;
        daily.days.iter().for_each(|(_, day)| totals.merge(day, &self.layout.half_lives));
        if totals.tally.count == 0 {
            return Ok(());
        }
        (self.total, self.newest, self.scores.1) = (totals.tally, totals.newest, cutoff.start());
        for (half_life, score) in &mut self.scores.0 {
            *score = match self.layout.column(*half_life) {
                Some(column) => {
                    half_life.carry(totals.scores[column], totals.newest, cutoff.start())
                }
                None => undeclared_score(&archive, &daily, *half_life, cutoff.start())?,
            };
        }
        for slide in self.slides.iter_mut().filter(|slide| slide.buckets.grain != Grain::Minute) {
            let first_day = slide.buckets.start(time.minute()).day();
            for (start, tally) in archive.buckets(slide.buckets.tier(), first_day..=last_day)? {
                slide.add(start, tally);
            }
        }
        Ok(())
    }

    /// Counts the events before `time`, which must not go back.
    #[inline]
    pub(super) fn advance(&mut self, time: Timestamp) -> Result<()> {
        loop {
            let (events, counted) = &mut self.events;
            if *counted == events.len() {
                events.clear();
                *counted = 0;
                self.walk.next_day(time.day(), events)?;
            }
            let Some(&(at, weight)) = events.get(*counted).filter(|(at, _)| *at < time) else {
                return Ok(());
            };
            *counted += 1;
            self.total += Tally::of(weight);
            self.newest = at;
            let idle = at.nanos_since(std::mem::replace(&mut self.scores.1, at)) as f64;
            self.scores.0.iter_mut().for_each(|(half_life, score)| {
                *score = half_life.fade_and_add(*score, idle, weight)
            });
            self.slides.iter_mut().for_each(|slide| slide.add(at.minute(), Tally::of(weight)));
        }
    }

    /// A measure at the time that was last advanced to.
    #[inline]
    pub(super) fn value(&mut self, measure: Measure, time: Timestamp) -> f64 {
        match (measure, measure.window().and_then(Window::buckets)) {
            (Measure::Decay(half_life), _) => {
                let score = self.scores.0.iter().find(|(other, _)| *other == half_life);
                half_life.fade(
                    score.map_or(0.0, |&(_, score)| score),
                    time.nanos_since(self.scores.1) as f64,
                )
            }
            (Measure::Age, _) if self.total.count > 0 => time.nanos_since(self.newest) as f64 / 1e9,
            (_, None) => measure.of_tally(self.total),
            (_, Some(buckets)) => {
                let slide = self.slides.iter_mut().find(|slide| slide.buckets == buckets);
                measure.of_tally(slide.map(|slide| slide.at(time.minute())).unwrap_or_default())
            }
        }
    }
}
