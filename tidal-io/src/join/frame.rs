//! The join of a frame, which gives back the frame's own arrays with the features beside them.

use std::sync::Arc;

use arrow_array::builder::Float64Builder;
use arrow_array::{ArrayRef, BooleanArray, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use arrow_select::filter::filter_record_batch;
use tidal::{Features, Joined};

use super::by_column::join_by_column;
use super::fates::{Fates, FrameAnswers};
use super::files::distinct_header;
use super::input::JoinInput;
use super::rows::{JoinedRows, feature_or_null, next_answer};
use crate::arrow::Table;
use crate::formats::StoredFrame;
use crate::options::JoinOptions;
use crate::report::{Error, Observer, Result, Step};
use crate::source::Input;

pub(super) fn join_frame(
    frame: &StoredFrame,
    features: &Features,
    options: &JoinOptions,
    observer: &dyn Observer,
) -> Result<Table> {
    let name = frame.name();
    observer.note_all(frame.notes());
    let answers = match join_by_column(frame, features, options, observer)? {
        Some(answers) => answers,
        None => {
            let batches = Table::new(frame.schema().clone(), frame.batches()?).into_reader();
            let input = Input::arrow(name, batches);
            JoinInput::open(input, options, observer)?.join(features)?.into_frame_answers()?
        }
    };
    let FrameAnswers { joined, mut fates, mut notes } = answers;
    if fates.len() as u64 != frame.rows() {
        return Err(Error::invalid("not all of its rows could be read").in_file(name));
    }

    let own = Vec::from_iter(frame.schema().fields().iter().map(|field| field.name().clone()));
    let header =
        distinct_header(&own, &[], features.names().iter().map(String::as_str), &mut notes);
    observer.note_all(notes);
    let mut fields = frame.schema().fields().to_vec();
    for name in &header[own.len()..] {
        fields.push(Arc::new(Field::new(name, DataType::Float64, true)));
    }
    let schema = Arc::new(Schema::new_with_metadata(fields, frame.schema().metadata().clone()));

    let mut extender = Extender {
        schema: schema.clone(),
        joined,
        stays: fates.stays.finish(),
        has_entity: fates.has_entity.finish(),
    };
    let batches = frame.batches()?.map(move |batch| extender.extend(batch?));
    Ok(Table::new(schema, batches))
}

impl JoinedRows<'_> {
    fn into_frame_answers(self) -> Result<FrameAnswers> {
        let Self { input, answers, report, .. } = self;
        let mut fates = Fates::new();
        input.read(&answers.bad_rows, Some(Step::Reading), |row, stays| {
            if let Some(element) = row.element {
                let cause = "a join keeps a frame's rows, so it cannot make one of each element of \
                    a list; explode the list first";
                let mut error = Error::invalid(cause);
                if let Some(&column) = element.columns.first() {
                    error = error.in_column(&row.names[column]);
                }
                return Err(error.at(row.place).in_file(input.sheet.name()));
            }
            if stays {
                fates.push_kept(input.columns.has_entity(&input.sheet, row));
            } else {
                fates.push_left_out();
            }
            Ok(())
        })?;
        Ok(FrameAnswers { joined: answers.joined, fates, notes: report.notes })
    }
}

/// Adds the features to each batch in turn. Its bits are those of the rows that are still to come.
struct Extender {
    schema: SchemaRef,
    joined: Joined,
    stays: BooleanBuffer,
    has_entity: BooleanBuffer,
}

impl Extender {
    fn extend(&mut self, mut batch: RecordBatch) -> Result<RecordBatch> {
        let stays = take_first(&mut self.stays, batch.num_rows());
        if stays.count_set_bits() < stays.len() {
            let stays = BooleanArray::new(stays, None);
            batch = filter_record_batch(&batch, &stays).map_err(Error::refused)?;
        }
        let added = batch.num_columns()..self.schema.fields().len();
        let mut builders =
            Vec::from_iter(added.map(|_| Float64Builder::with_capacity(batch.num_rows())));
        for has_entity in &take_first(&mut self.has_entity, batch.num_rows()) {
            if !has_entity {
                builders.iter_mut().for_each(Float64Builder::append_null);
                continue;
            }
            for (builder, value) in builders.iter_mut().zip(next_answer(&mut self.joined)?) {
                builder.append_option(feature_or_null(value));
            }
        }
        let mut columns = batch.columns().to_vec();
        columns.extend(builders.iter_mut().map(|builder| Arc::new(builder.finish()) as ArrayRef));
        RecordBatch::try_new(self.schema.clone(), columns).map_err(Error::refused)
    }
}

fn take_first(bits: &mut BooleanBuffer, count: usize) -> BooleanBuffer {
    let first = bits.slice(0, count);
    *bits = bits.slice(count, bits.len() - count);
    first
}
