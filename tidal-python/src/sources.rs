//! The data of an import, a put or a join, as `tidal/_frames.py` has prepared it.

use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyTuple};
use pyo3_arrow::PyRecordBatchReader;
use tidal_io::Input;

use crate::arguments::path;
use crate::errors::{InputTypeError, at, catching};

/// Takes a path, or the name and the capsule of an Arrow stream.
pub(crate) fn input(source: &Bound<'_, PyAny>) -> PyResult<Input> {
    let py = source.py();
    let Ok(stream) = source.cast::<PyTuple>() else {
        return path(source).map(Input::path).map_err(|error| at(py, "data", error));
    };
    let (name, capsule): (String, Bound<'_, PyAny>) = stream.extract()?;
    let reader = catching(|| {
        PyRecordBatchReader::from_arrow_pycapsule(capsule.cast::<PyCapsule>()?)?.into_reader()
    })?;
    match reader {
        Ok(reader) => Ok(Input::arrow(name, reader)),
        Err(error) => {
            let cause = error.value(py);
            Err(InputTypeError::new_err(format!("{name} cannot be read as a table: {cause}")))
        }
    }
}
