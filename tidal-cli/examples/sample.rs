//! Prints `examples/shop.csv`: two days of an invented shop, in which umbrellas take off at the end.

use std::io::{self, Write};

use tidal::Timestamp;

const START: i64 = 1_772_323_200;
const EVENTS: i64 = 600;
const SPAN: i64 = 2 * 86_400;
const PRODUCTS: [(&str, f64); 8] = [
    ("kettle", 34.0),
    ("desk-lamp", 27.5),
    ("backpack", 59.0),
    ("headphones", 89.9),
    ("notebook", 4.5),
    ("water-bottle", 12.0),
    ("doormat", 15.0),
    ("umbrella", 19.9),
];

fn main() -> io::Result<()> {
    let mut random = fastrand::Rng::with_seed(3);
    let mut out = io::stdout().lock();
    writeln!(out, "event_id,time,event,product,price")?;
    for n in 0..EVENTS {
        let seconds = START + n * SPAN / EVENTS + random.i64(0..SPAN / EVENTS);
        let is_raining = n > EVENTS * 9 / 10 && random.bool();
        let popularity = random.usize(..PRODUCTS.len()).min(random.usize(..PRODUCTS.len()));
        let (product, price) = PRODUCTS[if is_raining { PRODUCTS.len() - 1 } else { popularity }];
        let event = if random.u8(..10) == 0 { "purchase" } else { "view" };
        writeln!(
            out,
            "{n},{},{event},{product},{price}",
            Timestamp::from_nanos(seconds * 1_000_000_000)
        )?;
    }
    Ok(())
}
