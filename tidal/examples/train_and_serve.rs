//! Imports events, builds a training set, fits a personal click model, and serves it from the same
//! features. `docs/training.md` walks through it.

use std::collections::HashMap;
use std::time::Duration;

use tidal::expr::col;
use tidal::{
    Among, Batch, Context, Db, EntityId, Event, Features, ManualClock, Record, Schema, Signal,
    Timestamp,
};

const FEATURES: [&str; 4] =
    ["click.per.view.7d", "item.price", "genre_click.per.genre_view.7d", "seen.count.24h"];
/// The first few are the same for every user.
const IMPERSONAL_FEATURES: usize = 2;
const GENRES: [&str; 5] = ["comedy", "drama", "horror", "romance", "western"];
const USERS: u64 = 50;
const ITEMS: u64 = 200;
const VIEWS: i64 = 60_000;
/// Six days in all.
const NANOS_APART: i64 = 8_640_000_000;
const DAY: Duration = Duration::from_secs(86_400);

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// One showing of an item to a user, and the label to learn.
struct View {
    user: u64,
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
    let clock = ManualClock::new(Timestamp::from_nanos(VIEWS * NANOS_APART));
    let db = Db::builder().schema(schema()?).clock(clock).in_memory()?;
    let shop = Shop::simulate();
    import(&db, &shop)?;

    // One list of features makes the training set, and later serves the model.
    let features = db.features(FEATURES)?;
    let (model, loss) = train(&features, &shop.views)?;
    let (_, impersonal_loss) = train(&db.features(&FEATURES[..IMPERSONAL_FEATURES])?, &shop.views)?;
    println!("weights {:.3?}", model.weights);
    println!("log loss on the last day {loss:.4}, against {impersonal_loss:.4} without the user");
    if loss > 0.95 * impersonal_loss {
        return Err("the model has learned too little".into());
    }

    // Candidates come from a trending list, and the model orders them for each user.
    let trending = db.top_among("click.decay.24h", 100, &Among::all().filter(col("in_stock")))?;
    let candidates: Vec<EntityId> = trending.iter().map(|ranked| ranked.entity.id()).collect();
    for user in [0, 1] {
        let for_user = features.with_context(&Context::new().field("user", user as i64))?;
        println!("user {user}, who likes {}:", genre_of(user));
        for (item, score) in for_user.rank(&model.weights, &candidates, 3)? {
            let genre = genre_of(item.get());
            let predicted = sigmoid(score + model.bias);
            println!("  item {item:>3}, {genre}: predicted click rate {predicted:.2}");
            if genre != genre_of(user) {
                return Err("the model has missed a user's taste".into());
            }
        }
    }
    Ok(db.close()?)
}

/// Only `view` and `click` are written. The rest are worked out from them.
fn schema() -> Result<Schema> {
    let by_genre =
        |name, source| Signal::new(name).derived_from([source]).by(["user", "item.genre"]);
    let seen = Signal::new("seen").derived_from(["view"]).by(["user", "entity"]).expire(30 * DAY);
    let schema = Schema::builder()
        .signal(Signal::new("view"))
        .signal(Signal::new("click"))
        .signal(by_genre("genre_view", "view"))
        .signal(by_genre("genre_click", "click").smoothing(2.0))
        .signal(seen);
    Ok(schema.build()?)
}

fn import(db: &Db, shop: &Shop) -> Result<()> {
    // Records go first, since an event takes its keys from those that are there when it is written.
    let mut records = Batch::new();
    for (item, &price) in (0..ITEMS).zip(&shop.prices) {
        let record = Record::new(item).field("genre", genre_of(item)).field("price", price);
        records.put(record.field("in_stock", item % 7 != 3));
    }
    db.commit(records)?;

    for views in shop.views.chunks(1000) {
        let mut batch = Batch::new();
        for view in views {
            let event = |signal| {
                Event::new(signal, view.item).at(view.time).field("user", view.user as i64)
            };
            batch.push(event("view"));
            if view.clicked {
                batch.push(event("click"));
            }
        }
        db.commit(batch)?;
    }
    Ok(())
}

/// Fits a model on five days, and gives it with its log loss on the sixth.
fn train(features: &Features, views: &[View]) -> Result<(Model, f64)> {
    let examples = training_set(features, views)?;
    let (first_days, last_day) = examples.split_at(examples.len() * 5 / 6);
    let model = Model::fit(first_days, features.names().len());
    let loss = log_loss(last_day, |features| model.predict(features));
    Ok((model, loss))
}

/// Each view's features as they stood just before it, so its own click is not among them.
fn training_set(features: &Features, views: &[View]) -> Result<Vec<Example>> {
    let mut join = features.join()?;
    for view in views {
        let context = Context::new().field("user", view.user as i64);
        join.push_with_context(view.item, view.time, &context)?;
    }
    let mut examples = Vec::new();
    for (row, view) in join.run()?.zip(views) {
        examples.push(Example { features: row?, label: f64::from(view.clicked) });
    }
    Ok(examples)
}

struct Shop {
    views: Vec<View>,
    prices: Vec<f64>,
}

/// An item's genre, or the one that a user likes.
fn genre_of(id: u64) -> &'static str {
    GENRES[id as usize % GENRES.len()]
}

impl Shop {
    /// Users click what is good, cheap and of their genre, and less so if they have just seen it.
    fn simulate() -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let prices = Vec::from_iter((0..ITEMS).map(|_| 5.0 + 45.0 * random.f64()));
        let qualities = Vec::from_iter((0..ITEMS).map(|_| random.f64()));
        let mut last_seen = HashMap::new();
        let mut views = Vec::new();
        for n in 0..VIEWS {
            let user = random.u64(..USERS);
            let item = random.u64(..ITEMS);
            let time = Timestamp::from_nanos(n * NANOS_APART);
            let seen = last_seen.insert((user, item), time);

            let mut appeal = qualities[item as usize] - 0.02 * prices[item as usize] - 2.0;
            if genre_of(item) == genre_of(user) {
                appeal += 2.5;
            }
            if seen.is_some_and(|seen| seen.saturating_add(DAY) > time) {
                appeal -= 1.0;
            }
            views.push(View { user, item, time, clicked: random.f64() < sigmoid(appeal) });
        }
        Self { views, prices }
    }
}

impl Model {
    /// Stochastic gradient descent, with a step scaled to each feature.
    fn fit(examples: &[Example], width: usize) -> Self {
        let mean_square =
            |column: usize| mean(examples, |example| example.features[column].powi(2));
        let scales = Vec::from_iter((0..width).map(mean_square));
        let mut model = Self { weights: vec![0.0; width], bias: 0.0 };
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
