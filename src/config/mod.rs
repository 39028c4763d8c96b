//! Settings and provisioning, checked before anything starts.

use std::path::PathBuf;

#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    pub directory: PathBuf,
    pub file_bytes: u64,
    pub files: u32,
}
