//! The least that any ranking read must do: one load for each candidate, from a table as large as
//! the ledger and on the same huge pages.

use anyhow::Result;
use memmap2::MmapMut;

use crate::measure::Side;

pub fn side(bytes: usize) -> Result<Side<'static>> {
    let mut table = MmapMut::map_anon(bytes.next_multiple_of(2 << 20))?;
    // A system that refuses huge pages refuses them to the ledger too.
    #[cfg(target_os = "linux")]
    table.advise(memmap2::Advice::HugePage).ok();
    table.fill(1);
    Ok(Side::new(1, move |candidates, out| {
        let table = &table[..];
        // Ids are hashes, so their high bits pick a place at random.
        let place = |id: u64| ((u128::from(id) * table.len() as u128) >> 64) as usize;
        out[0] = candidates.iter().map(|id| u64::from(table[place(id.get())])).sum::<u64>() as f64;
        Ok(())
    }))
}
