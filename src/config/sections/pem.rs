//! The keys that name certificates and private keys.

use std::path::PathBuf;

use iwf_adapters::Settings;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::config::source::{read_bytes, report_unreadable};
use crate::config::table::Table;

/// `certificate` and `key`, which come together or not at all.
pub(super) fn certificate_and_key(table: &mut Table) -> Option<(PathBuf, PathBuf)> {
    table.require_together(&[("certificate", "\"gateway.crt\""), ("key", "\"gateway.key\"")]);
    let certificate = certificates(table, "certificate");
    certificate.zip(file_of::<PrivateKeyDer>(table, "key", "private key without a passphrase"))
}

pub(super) fn certificates(table: &mut Table, key: &'static str) -> Option<PathBuf> {
    file_of::<CertificateDer>(table, key, "certificate")
}

fn file_of<T: PemObject>(table: &mut Table, key: &'static str, what: &str) -> Option<PathBuf> {
    let path = table.path(key)?;
    match read_bytes(&path).map(|bytes| T::from_pem_slice(&bytes).is_ok()) {
        Ok(true) => {}
        Ok(false) => {
            let problem = format!("{} holds no {what}", path.display());
            table.fault(key, &problem, "give a PEM file, which has a -----BEGIN line");
        }
        Err(error) => report_unreadable(&path, &error, &table.place_of(key), table.report),
    }
    Some(path)
}
