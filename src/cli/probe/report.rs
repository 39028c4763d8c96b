//! The probe's findings, printed as they come.

use std::fmt::Display;

use crate::cli::Failure;
use crate::cli::output::{printable, say};

#[derive(Debug, Default)]
pub struct Report {
    failures: u32,
}

impl Report {
    pub fn heading(&self, text: impl Display) {
        say(text);
    }

    pub fn pass(&self, text: impl Display) {
        finding("ok", text);
    }

    pub fn note(&self, text: impl Display) {
        finding("note", text);
    }

    pub fn fail(&mut self, text: impl Display) {
        self.failures += 1;
        finding("FAIL", text);
    }

    pub fn finish(self) -> Result<(), Failure> {
        match self.failures {
            0 => say("All checks passed."),
            count => return Err(format!("{count} of the probe's checks failed").into()),
        }
        Ok(())
    }
}

fn finding(mark: &str, text: impl Display) {
    say(format_args!("  {mark:<4}  {}", printable(&text.to_string())));
}
