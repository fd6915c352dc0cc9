//! Whatever goes into a column comes back, bit for bit, and common shapes are small.

use fastrand::Rng;

use super::details::Wanted;
use super::events::{self, BlockColumns, Events, Piece};
use super::ints::Ints;
use super::texts::Compression;
use crate::model::codec::Reader;
use crate::model::{EntityId, PackedEvent, detail};
use crate::*;

/// Encodes series of events as one block's columns, and gives those bytes.
fn encode(series: &[Vec<Event>]) -> Vec<u8> {
    let mut block = Events::default();
    let mut ends = Vec::new();
    for events in series {
        for event in events {
            let mut packed = Vec::new();
            detail::pack(&event.borrowed(), &mut packed);
            let time = event.given_time().unwrap();
            let weight = event.given_weight();
            let entity = EntityId::new(0);
            block.push(PackedEvent { entity, time, weight, detail: Default::default() }, &packed);
        }
        ends.push(block.events.len() as i64);
    }
    let mut bytes = Vec::new();
    events::encode(&block, &ends, &mut Compression::On(None), &mut bytes).unwrap();
    bytes
}

/// Reads one of the series back.
fn read(bytes: &[u8], series: &[Vec<Event>], index: usize, wanted: Wanted<'_>) -> Vec<StoredEvent> {
    let events_in = |series: &[Vec<Event>]| series.iter().map(Vec::len).sum();
    let mut columns =
        BlockColumns::parse(bytes, 0, series.len(), events_in(series), wanted).unwrap();
    let events = events_in(&series[..index])..events_in(&series[..=index]);
    let mut out = Events::default();
    columns
        .read(bytes, Piece { entity: EntityId::new(0), series: index, events }, &mut out)
        .unwrap();
    let unpack = |event: &PackedEvent| {
        detail::unpack(event.time, event.weight, event.detail.of(&out.details)).unwrap()
    };
    out.events.iter().map(unpack).collect()
}

/// A value of one of many shapes. A column is given one shape, or a few.
fn value(shape: u8, random: &mut Rng) -> Value {
    match shape {
        0 => Value::Null,
        1 => random.bool().into(),
        2 => random.i64(..).into(),
        3 => [i64::MIN, i64::MAX, 0][random.usize(..3)].into(),
        4 => (random.i64(-99_999..99_999) as f64 / 100.0).into(),
        5 => f64::from_bits(random.u64(..)).into(),
        6 => [0.0, -0.0, 1e300, f64::NAN, 0.1, 9e18][random.usize(..6)].into(),
        7 => format!("sku-{:07}", random.u32(..50)).into(),
        8 => format!("{:031x}", random.u128(..) >> 4).into(),
        9 => format!("{:016X}", random.u64(..)).into(),
        10 => "é\0".repeat(random.usize(..40)).into(),
        11 => format!("\0{:x}", random.u8(..16)).into(),
        _ => Timestamp::from_nanos(random.i64(..)).into(),
    }
}

fn random_series(random: &mut Rng) -> Vec<Vec<Event>> {
    const SHAPES: u8 = 13;
    let shapes: [[u8; 2]; 4] = std::array::from_fn(|_| [random.u8(..SHAPES), random.u8(..SHAPES)]);
    let mixes = random.bool();
    let has_rare_names = random.bool();
    let gaps_in = random.u8(..4);
    let unit = [1, 1_000, 1_000_000_000][random.usize(..3)];
    let mut all = Vec::new();
    for _ in 0..random.usize(1..12) {
        let mut events = Vec::new();
        for _ in 0..random.usize(1..30) {
            let time = Timestamp::from_nanos(random.i64(..) / unit * unit);
            let weight = [1.0, 19.99, -0.0, random.f64()][random.usize(..=usize::from(gaps_in))];
            let mut event = Event::new("view", 1).at(time).weight(weight);
            if random.u8(..4) >= gaps_in {
                event = event.id(format!("{:032x}", random.u128(..)));
            }
            for (name, shapes) in ["a", "b", "c", "d"].into_iter().zip(shapes) {
                if random.u8(..4) >= gaps_in {
                    let shape = shapes[usize::from(mixes && random.bool())];
                    event = event.field(name, value(shape, random));
                }
            }
            if has_rare_names {
                event = event.field(format!("rare{}", random.u16(..)), value(shapes[0][0], random));
            }
            events.push(event);
        }
        all.push(events);
    }
    all
}

#[test]
fn each_series_comes_back_alone_with_the_fields_that_are_wanted() {
    let only_b = ["b".to_owned()];
    for seed in 0..300 {
        let series = random_series(&mut Rng::with_seed(seed));
        let bytes = encode(&series);
        for (index, written) in series.iter().enumerate() {
            for wanted in [Wanted::Everything, Wanted::Fields(&only_b), Wanted::Nothing] {
                let expected = written.iter().map(|event| {
                    let mut fields = event.fields().to_vec();
                    fields.retain(|(name, _)| match wanted {
                        Wanted::Fields(names) => names.contains(name),
                        _ => wanted == Wanted::Everything,
                    });
                    let id = event.given_id().filter(|_| wanted == Wanted::Everything);
                    let time = event.given_time().unwrap();
                    StoredEvent {
                        time,
                        weight: event.given_weight(),
                        id: id.map(Into::into),
                        fields,
                    }
                });
                // As text, a NaN equals itself, and −0 does not equal 0.
                let found = read(&bytes, &series, index, wanted);
                assert_eq!(
                    format!("{found:?}"),
                    format!("{:?}", Vec::from_iter(expected)),
                    "{seed}"
                );
            }
        }
    }
}

#[test]
fn an_event_with_an_id_and_four_fields_takes_under_twenty_six_bytes() {
    let mut random = Rng::with_seed(1);
    let event = |n: i64| {
        Event::new("view", 1)
            .at(Timestamp::from_nanos((n * 5000 + random.i64(..1 << 62) % 1000) * 1_000_000))
            .id(format!("{:032x}", random.u128(..)))
            .field("user", random.i64(0..200_000))
            .field("category", format!("category number {}", random.u8(..200)))
            .field("device", ["phone", "tablet", "desktop"][random.usize(..3)])
            .field("price", random.i64(100..50_000) as f64 / 100.0)
    };
    let bytes = encode(&[(0..1000).map(event).collect()]).len();
    assert!(bytes < 26_000, "{bytes}");
}

#[test]
fn a_search_finds_the_first_item_not_below_however_the_items_are_spread() {
    let mut random = Rng::with_seed(1);
    for len in [0, 1, 2, 9, 100, 1024] {
        let spreads: [fn(u64) -> u64; 4] =
            [|n| n, |n| n % 50, |n| n >> (n % 64), |n| !(n >> (n % 64))];
        for spread in spreads {
            let mut items = Vec::from_iter((0..len).map(|_| spread(random.u64(..))));
            items.sort_unstable();
            let mut bytes = Vec::new();
            Ints::encode(&Vec::from_iter(items.iter().map(|&item| item as i64)), &mut bytes);
            let ints = Reader::whole(&bytes, |reader| Ints::parse(reader, &bytes, len)).unwrap();
            let near_items = items.iter().flat_map(|&item| [item, item.wrapping_add(1)]);
            for wanted in near_items.chain([0, u64::MAX]) {
                let expected = items.partition_point(|&item| item < wanted);
                assert_eq!(ints.first_from(&bytes, len, wanted), expected, "{wanted} in {items:?}");
            }
        }
    }
}
