//! The bodies against the reference material: what others write, and the 3GPP schemas.

mod reading;
mod schemas;

use std::path::PathBuf;

/// A file or folder of the MCPTT reference material.
pub(super) fn corpus(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("IWF_CORPUS").expect("set IWF_CORPUS")).join("mcptt").join(name)
}

pub(super) fn read(name: &str) -> Vec<u8> {
    std::fs::read(corpus(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// The cells of each line of a tab-separated file.
pub(super) fn rows(name: &str) -> Vec<Vec<String>> {
    let text = String::from_utf8(read(name)).unwrap();
    text.lines().map(|line| line.split('\t').map(String::from).collect()).collect()
}
