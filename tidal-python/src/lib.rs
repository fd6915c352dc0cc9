//! The native part of Tidal's Python package, `tidal._native`.
//!
//! The package's Python source has the signatures, the docstrings and all that knows of pandas. It
//! passes a call's arguments here as a dict, and this makes the call on a [`tidal_io::Database`],
//! which is a folder or a server. Only `Features.read` comes here directly.
//!
//! Nothing here holds the GIL while it waits or works, and no thread that it starts runs Python.

// Each of these uses only those before it.
mod errors;

mod values;

mod entities;

mod arguments;

mod options;

mod sources;

mod fork;

mod job;

mod spool;

mod rows;

mod connection;

mod handle;

mod prepared;

mod opening;

// `fork` relies on the GIL.
#[pyo3::pymodule(name = "_native", gil_used = true)]
mod native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::handle::Handle;
    #[pymodule_export]
    use crate::opening::{connect, open};
    #[pymodule_export]
    use crate::prepared::Prepared;
    #[pymodule_export]
    use crate::rows::Rows;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
