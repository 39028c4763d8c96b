//! Trace files: reading every kind as a stream, and the lines of a recording.

mod recording;

pub use recording::{Heading, Way, recording_line};
