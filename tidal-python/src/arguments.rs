//! A call's arguments by name. Each error names the argument, and `None` stands for the default.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyMapping, PyString};
use tidal::Value;

use crate::entities::{self, Id};
use crate::errors::{InputTypeError, at, invalid, wrong_type};
use crate::values;

/// No span is longer than a century, which any clock can add to the present.
const MAX_SECONDS: f64 = 36_500.0 * 86_400.0;
/// A size past 1 TiB was surely meant as bytes.
const MAX_MEBIBYTES: u64 = 1 << 20;

pub(crate) struct Arguments<'py>(Bound<'py, PyDict>);

impl<'py> FromPyObject<'_, 'py> for Arguments<'py> {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Self::of(&given)
    }
}

impl<'py> Arguments<'py> {
    pub(crate) fn of(given: &Bound<'py, PyAny>) -> PyResult<Self> {
        if let Ok(dict) = given.cast::<PyDict>() {
            return Ok(Self(dict.clone()));
        }
        let dict = PyDict::new(given.py());
        dict.update(given.cast::<PyMapping>().map_err(|_| wrong_type("a dict", given))?)?;
        Ok(Self(dict))
    }

    pub(crate) fn py(&self) -> Python<'py> {
        self.0.py()
    }

    /// Refuses any other name.
    pub(crate) fn only(&self, known: &[&str]) -> PyResult<()> {
        for (name, _) in values::items(&self.0)? {
            if !known.contains(&name.as_str()) {
                let known = known.join(", ");
                return Err(invalid(format!("unknown key {name:?}; the keys are {known}")));
            }
        }
        Ok(())
    }

    pub(crate) fn get<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Bound<'py, PyAny>) -> PyResult<T>,
    ) -> PyResult<Option<T>> {
        let Some(given) = self.given(name)? else { return Ok(None) };
        read(&given).map(Some).map_err(|error| at(self.py(), name, error))
    }

    pub(crate) fn required<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Bound<'py, PyAny>) -> PyResult<T>,
    ) -> PyResult<T> {
        self.get(name, read)?.ok_or_else(|| InputTypeError::new_err(format!("{name} is missing")))
    }

    pub(crate) fn flag(&self, name: &str) -> PyResult<bool> {
        let truth = |given: &Bound<'_, PyAny>| {
            given.extract::<bool>().map_err(|_| wrong_type("True or False", given))
        };
        Ok(self.get(name, truth)?.unwrap_or(false))
    }

    pub(crate) fn entities<T: Id>(&self, name: &str) -> PyResult<Vec<T>> {
        match self.given(name)? {
            Some(given) => entities::many(name, &given),
            None => Ok(Vec::new()),
        }
    }

    fn given(&self, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.0.get_item(name)?.filter(|given| !given.is_none()))
    }
}

pub(crate) fn text(given: &Bound<'_, PyAny>) -> PyResult<String> {
    values::text(given).map(str::to_owned)
}

pub(crate) fn parsed<T: FromStr<Err: Display>>(given: &Bound<'_, PyAny>) -> PyResult<T> {
    values::text(given)?.parse().map_err(invalid)
}

/// Reads one of some words.
pub(crate) fn choice<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&Bound<'_, PyAny>) -> PyResult<T> {
    move |given| {
        let word = values::text(given)?;
        if let Some((_, chosen)) = choices.iter().find(|(name, _)| *name == word) {
            return Ok(*chosen);
        }
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
        Err(invalid(format!("it must be {}, not {word:?}", names.join(" or "))))
    }
}

/// The items of a list, or of any other iterable but a text or a dict.
pub(crate) fn list<'py, T>(
    given: &Bound<'py, PyAny>,
    read: impl Fn(&Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<Vec<T>> {
    let is_one_value = given.is_instance_of::<PyString>()
        || given.is_instance_of::<PyBytes>()
        || given.is_instance_of::<PyDict>();
    let Some(iterator) = given.try_iter().ok().filter(|_| !is_one_value) else {
        return Err(wrong_type("a list", given));
    };
    let py = given.py();
    let mut items = Vec::new();
    for (index, item) in iterator.enumerate() {
        py.check_signals()?;
        items.push(read(&item?).map_err(|error| at(py, format!("index {index}"), error))?);
    }
    Ok(items)
}

/// One text, or a list of them.
pub(crate) fn names(given: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    if given.is_instance_of::<PyString>() {
        return Ok(vec![text(given)?]);
    }
    if given.try_iter().is_err() {
        return Err(wrong_type("a text or a list of texts", given));
    }
    list(given, text)
}

/// The items of a dict whose keys are texts.
pub(crate) fn pairs<'py, T>(
    given: &Bound<'py, PyAny>,
    read: impl Fn(&Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<Vec<(String, T)>> {
    let mut pairs = Vec::new();
    for (name, item) in values::items(given)? {
        let value = read(&item).map_err(|error| at(given.py(), format!("{name:?}"), error))?;
        pairs.push((name, value));
    }
    Ok(pairs)
}

pub(crate) fn path(given: &Bound<'_, PyAny>) -> PyResult<PathBuf> {
    let encoded = given.py().import("os")?.call_method1("fsencode", (given,));
    if encoded.is_err() && given.is_instance_of::<PyString>() {
        return Err(invalid("it is not a valid name for a file"));
    }
    let path: PathBuf = given.extract().map_err(|_| wrong_type("a text or a Path", given))?;
    if path.as_os_str().as_encoded_bytes().contains(&0) {
        return Err(invalid("a path cannot have a null character"));
    }
    Ok(path)
}

pub(crate) fn count(given: &Bound<'_, PyAny>) -> PyResult<u64> {
    if given.is_instance_of::<PyBool>() || !given.hasattr("__index__")? {
        return Err(wrong_type("a whole number", given));
    }
    given.extract().map_err(|_| invalid("it must be from 0 to 2**64 - 1"))
}

/// Reads a number of MiB, and gives the bytes.
pub(crate) fn mebibytes(given: &Bound<'_, PyAny>) -> PyResult<usize> {
    let size = Some(count(given)?).filter(|size| (1..=MAX_MEBIBYTES).contains(size));
    let bytes = size.and_then(|size| usize::try_from(size << 20).ok());
    bytes.ok_or_else(|| invalid(format!("it is in MiB, and must be from 1 to {MAX_MEBIBYTES}")))
}

pub(crate) fn number(given: &Bound<'_, PyAny>) -> PyResult<f64> {
    if given.is_instance_of::<PyBool>() || !given.hasattr("__float__")? {
        return Err(wrong_type("a number", given));
    }
    match values::value(given)? {
        Value::Float(number) => Ok(number),
        Value::Int(number) => Ok(number as f64),
        _ => given.extract().map_err(|_| invalid("it is not a number that a float can hold")),
    }
}

pub(crate) fn seconds(given: &Bound<'_, PyAny>) -> PyResult<Duration> {
    let seconds = match values::value(given) {
        Ok(Value::Float(seconds)) => seconds,
        Ok(Value::Int(seconds)) => seconds as f64,
        _ => return Err(wrong_type("a number of seconds or a timedelta", given)),
    };
    let span = Duration::try_from_secs_f64(seconds.clamp(f64::MIN, MAX_SECONDS));
    span.map_err(|_| invalid(format!("it must be 0 seconds or more, not {seconds}")))
}
