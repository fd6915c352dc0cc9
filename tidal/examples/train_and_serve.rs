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

/// A row of the training set.
struct Example {
    features: Vec<f64>,
    /// 1 for a click, and 0 for none.
    label: f64,
}

/// A logistic regression.
struct Model {
    weights: Vec<f64>,
    bias: f64,
}

fn main() -> Result<()> {
    let schema =
        Schema::builder().signal(Signal::new("view")).signal(Signal::new("click")).build()?;
    let clock = ManualClock::new(Timestamp::from_nanos(VIEWS * NANOS_APART));
    let db = Db::builder().schema(schema).clock(clock).in_memory()?;
    let shop = Shop::simulate();
    import(&db, &shop.views)?;

    // One list of features makes the training set, and later serves the model.
    let features = db.features(FEATURES)?;
    let examples = training_set(&features, &shop.views)?;
    let (train, test) = examples.split_at(examples.len() * 5 / 6);
    let model = Model::fit(train);
    let click_rate = mean(train, |example| example.label);
    let loss = log_loss(test, |features| model.predict(features));
    let baseline = log_loss(test, |_| click_rate);
    println!(
        "weights {:.3?}; log loss on the last day {loss:.4}, against {baseline:.4} for the mean",
        model.weights
    );

    // Candidates come from a trending list, and the model orders them.
    let among = Among::all().filter(col("in_stock")).except([0, 1]);
    let trending = db.top_among("click.decay.24h", 50, &among)?;
    let candidates = Vec::from_iter(trending.iter().map(|ranked| ranked.entity.id()));
    let best = features.rank(&model.weights, &candidates, 5)?;
    let truth = |item: EntityId| shop.appeal[item.get() as usize];
    for &(item, score) in &best {
        let predicted = sigmoid(score + model.bias);
        println!("item {item:>3}: predicted {predicted:.2}, true click rate {:.2}", truth(item));
    }
    if loss > 0.95 * baseline || best.iter().any(|&(item, _)| truth(item) < click_rate) {
        return Err("the model has learned too little".into());
    }
    Ok(db.close()?)
}

fn import(db: &Db, views: &[View]) -> Result<()> {
    for views in views.chunks(1000) {
        let mut batch = Batch::new();
        for view in views {
            batch.push(Event::new("view", view.item).at(view.time));
            if view.clicked {
                batch.push(Event::new("click", view.item).at(view.time));
            }
        }
        db.commit(batch)?;
    }
    let mut records = Batch::new();
    for item in 0..ITEMS {
        records.put(Record::new(item).field("in_stock", item % 10 != 3));
    }
    db.commit(records)?;
    Ok(())
}

/// Each view's features as they stood just before it, so its own click is not among them.
fn training_set(features: &Features, views: &[View]) -> Result<Vec<Example>> {
    let mut join = features.join()?;
    for view in views {
        join.push(view.item, view.time)?;
    }
    let mut examples = Vec::new();
    for (row, view) in join.run()?.zip(views) {
        examples.push(Example { features: row?, label: f64::from(view.clicked) });
    }
    Ok(examples)
}

struct Shop {
    views: Vec<View>,
    /// Each item's true click rate at the end.
    appeal: Vec<f64>,
}

impl Shop {
    /// Views of items whose appeal changes now and then.
    fn simulate() -> Self {
        let random = &mut fastrand::Rng::with_seed(1);
        let new_appeal = |random: &mut fastrand::Rng| 0.02 + 0.5 * random.f64().powi(3);
        let mut appeal = Vec::from_iter((0..ITEMS).map(|_| new_appeal(random)));
        let mut views = Vec::new();
        for n in 0..VIEWS {
            let item = random.u64(..ITEMS);
            if n < VIEWS * 11 / 12 && random.u32(..250) == 0 {
                appeal[item as usize] = new_appeal(random);
            }
            let time = Timestamp::from_nanos(n * NANOS_APART);
            let clicked = random.f64() < appeal[item as usize];
            views.push(View { item, time, clicked });
        }
        Self { views, appeal }
    }
}

impl Model {
    /// Stochastic gradient descent, with a step scaled to each feature.
    fn fit(examples: &[Example]) -> Self {
        let mean_square =
            |column: usize| mean(examples, |example| example.features[column].powi(2));
        let scales = Vec::from_iter((0..FEATURES.len()).map(mean_square));
        let mut model = Self { weights: vec![0.0; FEATURES.len()], bias: 0.0 };
        for step in [0.01, 0.003, 0.001, 0.0003] {
            for example in examples {
                let error = example.label - model.predict(&example.features);
                model.bias += step * error;
                for (column, weight) in model.weights.iter_mut().enumerate() {
                    *weight += step * error * example.features[column] / scales[column];
                }
            }
        }
        model
    }

    /// The chance of a click.
    fn predict(&self, features: &[f64]) -> f64 {
        let products = self.weights.iter().zip(features).map(|(weight, value)| weight * value);
        sigmoid(self.bias + products.sum::<f64>())
    }
}

fn sigmoid(score: f64) -> f64 {
    1.0 / (1.0 + (-score).exp())
}

fn log_loss(examples: &[Example], predict: impl Fn(&[f64]) -> f64) -> f64 {
    mean(examples, |example| {
        let chance_of_label = 1.0 - (example.label - predict(&example.features)).abs();
        -chance_of_label.ln()
    })
}

fn mean(examples: &[Example], value: impl Fn(&Example) -> f64) -> f64 {
    examples.iter().map(value).sum::<f64>() / examples.len() as f64
}
