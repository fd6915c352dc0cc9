//! Imports events, builds a training set, fits a click model, and serves it from the same features.
//! `docs/training.md` walks through it.

use tidal::expr::col;
use tidal::{
    Among, Batch, Db, EntityId, Event, Features, ManualClock, Record, Schema, Signal, Timestamp,
};

const FEATURES: [&str; 3] = ["click.per.view.24h", "click.per.view.all", "view.count.1h"];
const ITEMS: u64 = 200;
const VIEWS: i64 = 60_000;
/// Six days in all.
const NANOS_APART: i64 = 8_640_000_000;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// One showing of an item, and the label to learn.
struct View {
    item: u64,
    time: Timestamp,
    clicked: bool,
}

fn main() -> Result<()> {
    let schema =
        Schema::builder().signal(Signal::new("view")).signal(Signal::new("click")).build()?;
    let clock = ManualClock::new(Timestamp::from_nanos(VIEWS * NANOS_APART));
    let db = Db::builder().schema(schema).clock(clock).in_memory()?;
    let (views, appeal) = simulate();
    import(&db, &views)?;

    // One list of features makes the training set, and later serves the model.
    let features = db.features(FEATURES)?;
    let rows = training_set(&features, &views)?;
    let (train, test) = rows.split_at(rows.len() * 5 / 6);
    let (weights, bias) = fit(train);
    let click_rate = train.iter().map(|(_, label)| label).sum::<f64>() / train.len() as f64;
    let (loss, baseline) =
        (log_loss(test, |row| predict(&weights, bias, row)), log_loss(test, |_| click_rate));
    println!(
        "weights {weights:.3?}; log loss on the last day {loss:.4}, against {baseline:.4} for the mean"
    );

    // Candidates come from a trending list, and the model orders them.
    let among = Among::all().filter(col("in_stock")).except([0, 1]);
    let trending = db.top_among("click.decay.24h", 50, &among)?;
    let candidates = Vec::from_iter(trending.iter().map(|ranked| ranked.entity.id()));
    let best = features.rank(&weights, &candidates, 5)?;
    let truth = |item: EntityId| appeal[item.get() as usize];
    for &(item, score) in &best {
        println!(
            "item {item:>3}: predicted {:.2}, true click rate {:.2}",
            sigmoid(score + bias),
            truth(item)
        );
    }
    if loss > 0.95 * baseline || best.iter().any(|&(item, _)| truth(item) < click_rate) {
        return Err("the model has learned too little".into());
    }
    Ok(db.close()?)
}

/// Views of items whose appeal changes now and then, and each item's appeal at the end.
fn simulate() -> (Vec<View>, Vec<f64>) {
    let random = &mut fastrand::Rng::with_seed(1);
    let new_appeal = |random: &mut fastrand::Rng| 0.02 + 0.5 * random.f64().powi(3);
    let mut appeal = Vec::from_iter((0..ITEMS).map(|_| new_appeal(random)));
    let views = Vec::from_iter((0..VIEWS).map(|n| {
        let item = random.u64(..ITEMS);
        if n < VIEWS * 11 / 12 && random.u32(..250) == 0 {
            appeal[item as usize] = new_appeal(random);
        }
        View {
            item,
            time: Timestamp::from_nanos(n * NANOS_APART),
            clicked: random.f64() < appeal[item as usize],
        }
    }));
    (views, appeal)
}

fn import(db: &Db, views: &[View]) -> Result<()> {
    for views in views.chunks(1000) {
        db.write_batch(views.iter().flat_map(|view| {
            let signals = ["view", "click"].into_iter().take(1 + usize::from(view.clicked));
            signals.map(|signal| Event::new(signal, view.item).at(view.time))
        }))?;
    }
    db.commit(Batch::from_iter(
        (0..ITEMS).map(|item| Record::new(item).field("in_stock", item % 10 != 3)),
    ))?;
    Ok(())
}

/// Each view's features as they stood just before it, so its own click is not among them.
fn training_set(features: &Features, views: &[View]) -> Result<Vec<(Vec<f64>, f64)>> {
    let mut join = features.join()?;
    for view in views {
        join.push(view.item, view.time)?;
    }
    join.run()?.zip(views).map(|(row, view)| Ok((row?, f64::from(view.clicked)))).collect()
}

/// Logistic regression by stochastic gradient descent, with a step scaled to each feature.
fn fit(rows: &[(Vec<f64>, f64)]) -> (Vec<f64>, f64) {
    let mean_square =
        |at: usize| rows.iter().map(|(row, _)| row[at].powi(2)).sum::<f64>() / rows.len() as f64;
    let scales = Vec::from_iter((0..FEATURES.len()).map(mean_square));
    let (mut weights, mut bias) = (vec![0.0; FEATURES.len()], 0.0);
    for step in [0.01, 0.003, 0.001, 0.0003] {
        for (row, label) in rows {
            let error = label - predict(&weights, bias, row);
            bias += step * error;
            for ((weight, value), scale) in weights.iter_mut().zip(row).zip(&scales) {
                *weight += step * error * value / scale;
            }
        }
    }
    (weights, bias)
}

fn predict(weights: &[f64], bias: f64, row: &[f64]) -> f64 {
    sigmoid(bias + weights.iter().zip(row).map(|(weight, value)| weight * value).sum::<f64>())
}

fn sigmoid(score: f64) -> f64 {
    1.0 / (1.0 + (-score).exp())
}

fn log_loss(rows: &[(Vec<f64>, f64)], predict: impl Fn(&[f64]) -> f64) -> f64 {
    let loss = |(row, label): &(Vec<f64>, f64)| -(1.0 - (label - predict(row)).abs()).ln();
    rows.iter().map(loss).sum::<f64>() / rows.len() as f64
}
