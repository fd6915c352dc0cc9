//! The native half of `tidal.Database`. Each call reads its arguments with the GIL, and works without it.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde::Serialize;
use tidal::{Entity, Event, Sql};
use tidal_io::{Input, Observer, SchemaFile, SchemaText, Setting};

use crate::arguments::{Arguments, list, path, text};
use crate::connection::Connection;
use crate::errors::{InternalError, at};
use crate::job::Work::{Reading, Writing};
use crate::rows::Rows;
use crate::{entities, options, sources, values};

#[pyclass(frozen, weakref, module = "tidal._native")]
pub(crate) struct Handle {
    pub(crate) connection: Connection,
}

/// How many events were new, and how many were duplicates.
type Counts = (usize, usize);

#[pymethods]
impl Handle {
    #[getter]
    fn location(&self) -> &str {
        &self.connection.location
    }

    #[getter]
    fn closed(&self) -> bool {
        self.connection.is_closed()
    }

    fn schema(&self, py: Python<'_>) -> PyResult<String> {
        let schema = self.connection.run_short(py, Reading("waiting"), |db| db.schema())?;
        json(&SchemaFile::of(&schema))
    }

    fn change_schema(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<()> {
        let file = arguments.get("schema_path", path)?.map(Input::path);
        let mut change = options::schema_change(&arguments)?;
        self.writable()?.run(py, Writing("changing the schema"), move |db, job| {
            if let Some(file) = file {
                let name = file.name().to_owned();
                change.apply = Some(SchemaText::Toml { name, text: file.read_to_string()? });
            }
            db.change_schema(&change, job)?;
            // A file is meant as the whole schema, so what it lacks is worth a note. A dict seldom is.
            if matches!(change.apply, Some(SchemaText::Json(_))) {
                job.drop_notes(|setting| {
                    matches!(setting, Setting::DropSignal(_) | Setting::DropHalfLife(_))
                });
            }
            Ok(())
        })
    }

    fn write(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<Counts> {
        let event = options::event(&arguments)?;
        self.write_events(py, vec![event])
    }

    fn write_batch(&self, py: Python<'_>, events: &Bound<'_, PyAny>) -> PyResult<Counts> {
        let events = list(events, options::event_of_batch);
        self.write_events(py, events.map_err(|error| at(py, "events", error))?)
    }

    fn import_events(
        &self,
        py: Python<'_>,
        sources: Vec<Bound<'_, PyAny>>,
        arguments: Arguments<'_>,
    ) -> PyResult<(String, Vec<String>)> {
        let options = options::import(&arguments)?;
        let inputs = sources.iter().map(sources::input).collect::<PyResult<_>>()?;
        let (report, roles) = self.writable()?.run(py, Writing("importing"), move |db, job| {
            let report = db.import(inputs, &options, job)?;
            report.notes.iter().for_each(|note| job.note(note));
            Ok((report, job.roles()))
        })?;
        Ok((json(&report)?, roles))
    }

    fn put(
        &self,
        py: Python<'_>,
        source: &Bound<'_, PyAny>,
        arguments: Arguments<'_>,
    ) -> PyResult<String> {
        let options = options::put(&arguments)?;
        let input = sources::input(source)?;
        json(&self.writable()?.run(py, Writing("putting"), move |db, job| {
            let report = db.put(input, &options, job)?;
            report.notes.iter().for_each(|note| job.note(note));
            Ok(report)
        })?)
    }

    fn put_record(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<()> {
        let record = options::record(&arguments)?;
        self.writable()?.run_short(py, Writing("putting"), |db| db.put_records(vec![record]))?;
        Ok(())
    }

    fn record<'py>(
        &self,
        py: Python<'py>,
        arguments: Arguments<'_>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let entity: Entity = arguments.required("entity", entities::one)?;
        let kind = options::kind(&arguments)?;
        let found = self
            .connection
            .run_short(py, Reading("waiting"), move |db| db.record(&kind, &entity))?;
        let Some(record) = found else { return Ok(None) };
        let fields = PyDict::new(py);
        for (name, value) in &record.fields {
            fields.set_item(name, values::to_python(py, value)?)?;
        }
        Ok(Some(fields))
    }

    fn delete_record(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<bool> {
        let entity: Entity = arguments.required("entity", entities::one)?;
        let kind = options::kind(&arguments)?;
        self.writable()?
            .run_short(py, Writing("deleting"), move |db| db.delete_record(&kind, &entity))
    }

    fn top(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<Rows> {
        let feature = arguments.required("feature", text)?;
        let options = options::top(&arguments)?;
        self.connection
            .fetch(py, Reading("ranking"), move |db, job| db.top(&feature, &options, job))
    }

    fn history(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<Rows> {
        let entity: Entity = arguments.required("entity", entities::one)?;
        let signal = arguments.required("signal", text)?;
        let options = options::history(&arguments)?;
        self.connection.fetch(py, Reading("reading the history"), move |db, job| {
            db.history(&entity, &signal, &options, job)
        })
    }

    fn events(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<Rows> {
        let entity: Entity = arguments.required("entity", entities::one)?;
        let signal = arguments.required("signal", text)?;
        let options = options::events(&arguments)?;
        self.connection.fetch(py, Reading("reading events"), move |db, job| {
            db.events(&entity, &signal, &options, job)
        })
    }

    fn all_events(&self, py: Python<'_>) -> PyResult<Rows> {
        self.connection.fetch(py, Reading("reading events"), |db, job| db.all_events(job))
    }

    fn sql(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<Rows> {
        let query = arguments.required("query", text)?;
        let options = options::sql(&arguments)?;
        let work = if Sql::is_delete(&query) {
            self.writable()?;
            Writing("deleting")
        } else {
            Reading("running the query")
        };
        self.connection.fetch(py, work, move |db, job| db.sql(&query, &options, job))
    }

    fn erase(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<String> {
        let entities: Vec<Entity> = arguments.entities("entities")?;
        let options = options::erase(&arguments)?;
        let connection = self.writable()?;
        json(
            &connection
                .run(py, Writing("erasing"), move |db, job| db.erase(&entities, &options, job))?,
        )
    }

    fn backup(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<()> {
        let destination = arguments.required("destination", path)?;
        self.connection.run(py, Writing("backing up"), move |db, _| db.backup(&destination))
    }

    fn stats(&self, py: Python<'_>) -> PyResult<String> {
        json(&self.connection.run_short(py, Reading("waiting"), |db| db.stats())?)
    }

    fn flush(&self, py: Python<'_>) -> PyResult<()> {
        self.connection.run_short(py, Reading("flushing"), |db| db.flush())
    }

    fn checkpoint(&self, py: Python<'_>) -> PyResult<()> {
        self.connection.run(py, Writing("taking a checkpoint"), |db, _| db.checkpoint())
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.connection.close(py)
    }

    fn close_at_exit(&self, py: Python<'_>) -> PyResult<()> {
        self.connection.close_at_exit(py)
    }
}

impl Handle {
    fn writable(&self) -> PyResult<&Connection> {
        self.connection.check_writable()?;
        Ok(&self.connection)
    }

    fn write_events(&self, py: Python<'_>, events: Vec<Event>) -> PyResult<Counts> {
        let written = self.writable()?.run_short(py, Writing("writing"), |db| db.write(events))?;
        Ok((written.new, written.duplicates))
    }
}

/// A report, for `tidal/_reports.py` to make a dataclass of.
fn json(report: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(report).map_err(|error| InternalError::new_err(error.to_string()))
}
