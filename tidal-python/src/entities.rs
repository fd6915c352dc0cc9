//! Ids, one at a time or by the list or the array.
//!
//! As in a file, a whole number stands for its digits. So one that is negative or past 64 bits is
//! the text that spells it.

use numpy::{PyArray1, PyArrayMethods, PyUntypedArray};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyInt, PyList, PyString};

use crate::errors::{at, wrong_type};
use crate::values::{digits, reduced, text};

/// [`tidal::Entity`], or [`tidal::EntityId`], which keeps no text and so needs no allocation.
pub(crate) trait Id: From<u64> + for<'a> From<&'a str> {}

impl<T: From<u64> + for<'a> From<&'a str>> Id for T {}

pub(crate) fn one<T: Id>(given: &Bound<'_, PyAny>) -> PyResult<T> {
    if let Some(id) = builtin_id(given)? {
        return Ok(id);
    }
    builtin_id(&reduced("plain_id", given)?)?.ok_or_else(|| wrong_type("an id", given))
}

#[inline]
fn builtin_id<T: Id>(given: &Bound<'_, PyAny>) -> PyResult<Option<T>> {
    if given.is_instance_of::<PyString>() {
        return Ok(Some(text(given)?.into()));
    }
    if !given.is_instance_of::<PyInt>() || given.is_instance_of::<PyBool>() {
        return Ok(None);
    }
    Ok(Some(match given.extract::<u64>() {
        Ok(number) => number.into(),
        Err(_) => digits(given)?.as_str().into(),
    }))
}

/// The ids of the argument `name`. An error gives the index of a bad one.
pub(crate) fn many<T: Id>(name: &str, given: &Bound<'_, PyAny>) -> PyResult<Vec<T>> {
    if let Some(ids) = of_list_or_array(name, given)? {
        return Ok(ids);
    }
    let plain = reduced("plain_entities", given).map_err(|error| at(given.py(), name, error))?;
    of_list_or_array(name, &plain)?.ok_or_else(|| at(given.py(), name, wrong_type("a list", given)))
}

fn of_list_or_array<T: Id>(name: &str, given: &Bound<'_, PyAny>) -> PyResult<Option<Vec<T>>> {
    if let Ok(list) = given.cast_exact::<PyList>() {
        let mut ids = room_for(list.len())?;
        for (index, item) in list.iter().enumerate() {
            ids.push(one(&item).map_err(|error| at(item.py(), format!("{name}[{index}]"), error))?);
        }
        return Ok(Some(ids));
    }
    // A subclass, such as a masked array, may mean more than its numbers say.
    if !given.is_exact_instance_of::<PyUntypedArray>() {
        return Ok(None);
    }
    if let Ok(array) = given.cast::<PyArray1<i64>>() {
        return of_array(array, |number| match u64::try_from(number) {
            Ok(number) => number.into(),
            Err(_) => number.to_string().as_str().into(),
        });
    }
    match given.cast::<PyArray1<u64>>() {
        Ok(array) => of_array(array, T::from),
        Err(_) => Ok(None),
    }
}

/// Gives `None` unless the array is aligned and contiguous.
fn of_array<N: numpy::Element + Copy, T>(
    array: &Bound<'_, PyArray1<N>>,
    id_of: impl Fn(N) -> T,
) -> PyResult<Option<Vec<T>>> {
    let Ok(array) = array.try_readonly() else { return Ok(None) };
    let Ok(numbers) = array.as_slice() else { return Ok(None) };
    let mut ids = room_for(numbers.len())?;
    ids.extend(numbers.iter().map(|&number| id_of(number)));
    Ok(Some(ids))
}

/// An empty vector with this capacity. A failed allocation would otherwise end the process.
pub(crate) fn room_for<T>(length: usize) -> PyResult<Vec<T>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(length).map_err(|error| PyMemoryError::new_err(error.to_string()))?;
    Ok(vector)
}
