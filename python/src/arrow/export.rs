//! A result or a part of a list, as a stream of record batches.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use scrollql::{DataType, Fields, Statement};

use super::arrays::Column;
use super::schema::{DURATION, Sample, field_for, requested_scale};
use super::{capsule, failed};
use crate::chunk::Chunk;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::handle::{Handle, guarded};
use crate::list::Selection;
use crate::reader::Reader;

/// A record batch has about so many rows, or fewer if they took so many chunks, as long values do.
const BATCH_ROWS: usize = 1 << 16;
const BATCH_CHUNKS: usize = 64;

pub(crate) trait Source: Send {
    /// The consumer calls this on any thread, with the GIL or without.
    fn next_chunk(&mut self) -> Result<Option<Chunk>>;

    /// The rows that come next, which stay to be read.
    fn sample(&self, py: Python<'_>) -> Result<Sample>;
}

fn is_enough<'c>(chunks: impl Iterator<Item = &'c Chunk>, rows: usize) -> bool {
    let lengths = Vec::from_iter(chunks.map(Chunk::len));
    lengths.len() >= BATCH_CHUNKS || lengths.iter().sum::<usize>() >= rows
}

impl Source for Arc<Handle<Reader>> {
    fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        self.run_anywhere(Reader::next_chunk)
    }

    fn sample(&self, py: Python<'_>) -> Result<Sample> {
        self.run(py, |reader| {
            let mut is_whole = false;
            while !is_whole && !is_enough(reader.ahead()?.iter(), Sample::ROWS) {
                is_whole = !reader.read_more(usize::MAX)?;
            }
            Ok(Sample { chunks: reader.ahead()?.iter().cloned().collect(), is_whole })
        })
    }
}

impl Source for Selection {
    fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        self.cursor.run_anywhere(|cursor| self.positions.next_chunk(cursor))
    }

    fn sample(&self, py: Python<'_>) -> Result<Sample> {
        let mut positions = self.positions;
        self.cursor.run(py, |cursor| {
            let mut sample = Sample { chunks: Vec::new(), is_whole: false };
            while !sample.is_whole && !is_enough(sample.chunks.iter(), Sample::ROWS) {
                let chunk = positions.next_chunk(cursor)?;
                sample.is_whole = chunk.is_none();
                sample.chunks.extend(chunk);
            }
            Ok(sample)
        })
    }
}

pub(crate) struct Export<'c> {
    pub(crate) connection: &'c Connection,
    pub(crate) statement: Statement,
    pub(crate) fields: Fields,
    pub(crate) source: Box<dyn Source>,
}

impl Export<'_> {
    pub(crate) fn schema_capsule(self, py: Python<'_>) -> Result<Bound<'_, PyCapsule>> {
        capsule::of_schema(py, &self.schema(py, &Schema::empty())?)
    }

    /// Of a requested schema, only the scales of decimals and durations for intervals are followed. The consumer casts the rest.
    pub(crate) fn stream_capsule<'py>(
        self,
        py: Python<'py>,
        requested: Option<&Bound<'py, PyCapsule>>,
    ) -> Result<Bound<'py, PyCapsule>> {
        let requested = requested.map_or_else(|| Ok(Schema::empty()), capsule::read_schema)?;
        let schema = Arc::new(self.schema(py, &requested)?);
        let threads = self
            .connection
            .session
            .with(py, |session| Ok(session.database().environment().threads))?;
        let threads = threads.map_or(1, usize::from);
        capsule::of_stream(
            py,
            Stream { source: self.source, schema, threads, ahead: None, failure: None },
        )
    }

    fn schema(&self, py: Python<'_>, requested: &Schema) -> Result<Schema> {
        let mut guaranteed = None;
        let mut sample = None;
        let mut scale_of = |column: usize| -> Result<u32> {
            if let Some(scale) =
                requested.fields().get(column).and_then(|field| requested_scale(field))
            {
                return Ok(scale);
            }
            let guaranteed = match &guaranteed {
                Some(scales) => scales,
                None => &*guaranteed.insert(self.guaranteed_scales(py)?),
            };
            match (guaranteed.get(column), &sample) {
                (Some(Some(scale)), _) => Ok(*scale),
                (_, Some(sample)) => Ok(Sample::scale_for(sample, column)?),
                (_, None) => Ok(sample.insert(self.source.sample(py)?).scale_for(column)?),
            }
        };
        let fields = self.fields.iter().enumerate().map(|(column, field)| {
            let scale = if field.data_type() == DataType::Decimal { scale_of(column)? } else { 0 };
            let own = field_for(field, scale);
            let is_duration = field.data_type() == DataType::Interval
                && requested
                    .fields()
                    .get(column)
                    .is_some_and(|field| *field.data_type() == DURATION);
            Ok(if is_duration { own.with_data_type(DURATION) } else { own })
        });
        Ok(Schema::new(fields.collect::<Result<Vec<_>>>()?))
    }

    /// None are known if the statement cannot be described, as when its table has been dropped since.
    fn guaranteed_scales(&self, py: Python<'_>) -> Result<Vec<Option<u32>>> {
        let statement = &self.statement;
        self.connection.session.run(py, |session| {
            Ok(session
                .describe(statement)
                .map(|description| description.scales)
                .unwrap_or_default())
        })
    }
}

struct Stream {
    source: Box<dyn Source>,
    schema: SchemaRef,
    threads: usize,
    /// The rows of the next batch, if they were read while the last was converted.
    ahead: Option<Result<Vec<Chunk>>>,
    /// Every later read gives it too, so that a stream that has lost rows never looks whole.
    failure: Option<String>,
}

fn read_batch(source: &mut dyn Source) -> Result<Vec<Chunk>> {
    let mut chunks = Vec::new();
    while !is_enough(chunks.iter(), BATCH_ROWS)
        && let Some(chunk) = source.next_chunk()?
    {
        chunks.push(chunk);
    }
    Ok(chunks)
}

impl Stream {
    /// Other threads begin to convert a full batch's columns, and the caller joins in once it has read the next.
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let Self { source, schema, threads, ahead, .. } = self;
        let chunks = ahead.take().unwrap_or_else(|| read_batch(&mut **source))?;
        if chunks.is_empty() {
            return Ok(None);
        }
        let fields = schema.fields();
        let arrays = Vec::from_iter(fields.iter().map(|_| OnceLock::new()));
        let taken = AtomicUsize::new(0);
        let convert = || {
            let indexes = std::iter::repeat_with(|| taken.fetch_add(1, Ordering::Relaxed));
            for index in indexes.take_while(|index| *index < fields.len()) {
                let array = Column { chunks: &chunks, index }.to_array(fields[index].data_type());
                arrays[index].get_or_init(|| {
                    array.map_err(|error| {
                        error.within(format_args!("column {}", fields[index].name()))
                    })
                });
            }
        };
        let helpers =
            if is_enough(chunks.iter(), BATCH_ROWS) { fields.len().min(*threads - 1) } else { 0 };
        std::thread::scope(|scope| {
            // A thread that cannot be started leaves its columns to the others.
            (0..helpers)
                .for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, convert)));
            *ahead = (helpers > 0).then(|| read_batch(&mut **source));
            convert();
        });
        // Only the engine's errors can wait for the next call: Ctrl-C is due now.
        if let Some(Err(error)) = ahead.take_if(|ahead| matches!(ahead, Err(Error::Python(_)))) {
            return Err(error);
        }
        let arrays =
            arrays.into_iter().filter_map(OnceLock::into_inner).collect::<Result<_, _>>()?;
        Ok(Some(RecordBatch::try_new(Arc::clone(schema), arrays).map_err(failed)?))
    }
}

/// A stream can pass on only a message. Ctrl-C is raised again, for when the consumer returns to Python.
fn message_of(error: Error) -> String {
    let message = match error {
        Error::Engine(error) => error.to_string(),
        Error::Python(error) => Python::attach(|py| {
            let message = error.to_string();
            if error.is_instance_of::<PyKeyboardInterrupt>(py) {
                drop(py.import("_thread").and_then(|module| module.call_method0("interrupt_main")));
            }
            message
        }),
    };
    message.replace('\0', "\\0")
}

impl Iterator for Stream {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = match self.failure.take() {
            Some(message) => Err(message),
            None => guarded(|| self.next_batch()).map_err(message_of),
        };
        self.failure = batch.as_ref().err().cloned();
        batch.map_err(|message| ArrowError::ExternalError(message.into())).transpose()
    }
}

impl RecordBatchReader for Stream {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}
