//! The native half of `tidal.Table`: some columns of a spool.

use std::sync::Arc;

use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{Array, RecordBatch, RecordBatchIterator};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, SchemaRef};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyList, PyString};
use pyo3_arrow::PyScalar;

use crate::errors::{FileError, catching, invalid};
use crate::spool::Spool;

#[pyclass(frozen, module = "tidal._native")]
pub(crate) struct Rows {
    spool: Arc<Spool>,
    /// The positions of its columns among the spool's.
    columns: Vec<usize>,
    schema: SchemaRef,
}

/// The arguments of `Column` in `tidal/_display.py`.
#[derive(IntoPyObject)]
struct ShownColumn(String, bool, Vec<Option<String>>);

impl From<Spool> for Rows {
    fn from(spool: Spool) -> Self {
        let schema = spool.schema.clone();
        Self { spool: Arc::new(spool), columns: (0..schema.fields().len()).collect(), schema }
    }
}

#[pymethods]
impl Rows {
    #[getter]
    fn names(&self) -> Vec<&str> {
        self.schema.fields().iter().map(|field| field.name().as_str()).collect()
    }

    fn __len__(&self) -> usize {
        self.spool.rows
    }

    fn select(&self, columns: Vec<usize>) -> PyResult<Self> {
        let schema = Arc::new(self.schema.project(&columns).map_err(invalid)?);
        let columns = columns.into_iter().map(|column| self.columns[column]).collect();
        Ok(Self { spool: self.spool.clone(), columns, schema })
    }

    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        PyCapsule::new_with_value(py, self.exported_schema()?, c"arrow_schema")
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        // A schema that cannot be exported gets its error here, and not in the consumer's C code.
        self.exported_schema()?;
        let reader = RecordBatchIterator::new(self.batches(), self.schema.clone());
        let stream = FFI_ArrowArrayStream::new(Box::new(reader));
        PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
    }

    fn first_cells(&self, rows: usize) -> PyResult<Vec<ShownColumn>> {
        let mut cells = vec![Vec::new(); self.columns.len()];
        let mut wanted = rows;
        let mut batches = self.batches();
        while wanted > 0
            && let Some(batch) = batches.next()
        {
            let batch = batch.map_err(unreadable)?;
            let taken = wanted.min(batch.num_rows());
            for (column, texts) in batch.columns().iter().zip(&mut cells) {
                texts.extend(catching(|| shown(&column.slice(0, taken)))?);
            }
            wanted -= taken;
        }
        let columns = self.schema.fields().iter().zip(cells).map(|(field, texts)| {
            ShownColumn(field.name().clone(), field.data_type().is_numeric(), texts)
        });
        Ok(columns.collect())
    }

    fn to_dicts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        let fields = self.schema.fields();
        let names: Vec<_> = fields.iter().map(|field| PyString::new(py, field.name())).collect();
        let dicts = PyList::empty(py);
        for batch in self.batches() {
            let batch = batch.map_err(unreadable)?;
            for row in 0..batch.num_rows() {
                py.check_signals()?;
                let dict = PyDict::new(py);
                for (name, column) in names.iter().zip(batch.columns()) {
                    let cell = Bound::new(py, PyScalar::try_from_array_ref(column.slice(row, 1))?)?;
                    dict.set_item(name, catching(|| cell.call_method0(intern!(py, "as_py")))??)?;
                }
                dicts.append(dict)?;
            }
        }
        Ok(dicts)
    }
}

impl Rows {
    fn batches(&self) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + use<> {
        let columns = self.columns.clone();
        self.spool.batches().map(move |batch| batch?.project(&columns))
    }

    fn exported_schema(&self) -> PyResult<FFI_ArrowSchema> {
        if let Some(name) = self.names().iter().find(|name| name.contains('\0')) {
            return Err(invalid(format!("Arrow cannot pass on the name of the column {name:?}")));
        }
        FFI_ArrowSchema::try_from(&*self.schema).map_err(invalid)
    }
}

fn unreadable(error: ArrowError) -> PyErr {
    FileError::new_err(format!("cannot read the result's temporary file: {error}"))
}

/// The text of each cell, or `None` for a null.
fn shown(column: &dyn Array) -> Vec<Option<String>> {
    let options = FormatOptions::default();
    let formatter = ArrayFormatter::try_new(column, &options);
    let nulls = column.logical_nulls();
    let text = |row| {
        let text = match &formatter {
            Ok(formatter) => formatter.value(row).try_to_string().ok(),
            Err(_) => None,
        };
        match text {
            Some(text) if column.data_type().is_floating() => rounded(text),
            Some(text) => text,
            None => format!("<{}>", column.data_type()),
        }
    };
    let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    (0..column.len()).map(|row| is_valid(row).then(|| text(row))).collect()
}

/// A float to ten decimals with no zeros after them, as in the command's tables. One that would
/// round to nothing keeps its exponent.
fn rounded(text: String) -> String {
    let Ok(number) = text.parse::<f64>() else { return text };
    if number != 0.0 && !(1e-6..1e15).contains(&number.abs()) {
        return format!("{number:.4e}");
    }
    let fixed = format!("{number:.10}");
    let short = fixed.trim_end_matches('0').trim_end_matches('.');
    if short.len() < text.len() { short.to_owned() } else { text }
}
