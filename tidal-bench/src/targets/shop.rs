//! What events with text entities, ids and fields cost to write and to store.

use anyhow::Result;

use super::space::StoredBytes;
use crate::cost::Cost;
use crate::folders;
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::shop::Shop;
use crate::yardsticks::parquet;

/// The disk is as `close` leaves it, with no call of `compact`.
pub fn cpu_and_disk(suite: &mut Suite) -> Result<()> {
    let shop = Shop::beside(suite.shape)?;
    let folder = suite.folder()?;
    let bulk = Peer::new("bulk", suite.bulk_cost()?.cpu_per_event().value);
    let cost = Cost::of_ingest(Shop::builder()?, folder.path(), || shop.batches())?;
    let folder_bytes = folders::disk_bytes(folder.path())?;

    let db = Shop::builder()?.open(&folder)?;
    let stored = StoredBytes::of(&db.stats()?);
    db.preload()?;
    shop.check(&db)?;
    db.close()?;
    let parquet_bytes = parquet::smallest_bytes(&shop, suite.folder()?.path())?;

    let per_event = |bytes: u64| Figure::new(bytes as f64 / shop.events.len() as f64, "B");
    let report = &mut suite.report;
    report.compare("Shop, CPU per event", cost.cpu_per_event(), bulk, Goal::AtMost(2.5));
    report.compare(
        "Shop, disk per raw event",
        per_event(stored.raw),
        Peer::new(parquet::NAME, per_event(parquet_bytes).value),
        Goal::AtMost(1.25),
    );
    report.compare(
        "Shop, disk per event, every tier and state",
        per_event(stored.all),
        Peer::new("limit", 60.0),
        Goal::AtMost(1.0),
    );
    report.note("Shop, disk per event, the whole folder", per_event(folder_bytes));
    report.note("Shop, bytes written per event", cost.written_per_event());
    report.note("Shop, ingest", cost.rate());
    Ok(())
}
