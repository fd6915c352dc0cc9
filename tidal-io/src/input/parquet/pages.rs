//! A column's pages, checked on their way to the decoder.
//!
//! The Parquet library makes room for as many values as a dictionary's header says it has, up to
//! 64 GiB of them. An allocation that fails is no panic, and ends the process.

use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::RowGroupReader;

pub(super) fn column_reader(group: &dyn RowGroupReader, at: usize) -> Result<ColumnReader> {
    let pages = Checked(group.get_column_page_reader(at)?);
    Ok(get_column_reader(group.metadata().schema_descr().column(at), Box::new(pages)))
}

struct Checked(Box<dyn PageReader>);

impl PageReader for Checked {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let page = self.0.get_next_page()?;
        // Each value takes a byte or more, except that true and false share one.
        if let Some(Page::DictionaryPage { buf, num_values, .. }) = &page
            && *num_values as usize > buf.len() + 1
        {
            let why = format!("a dictionary of {} bytes claims {num_values} values", buf.len());
            return Err(ParquetError::General(why));
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }
}

impl Iterator for Checked {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
