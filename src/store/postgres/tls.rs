//! TLS to the database. The server's certificate and name are always checked.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::{DatabaseError, Outcome};
use crate::config::StoreSettings;

/// The files are read for each connection, so a renewed certificate needs no restart.
pub fn connector(settings: &StoreSettings) -> Outcome<MakeRustlsConnect> {
    let config = client_config(settings).map_err(|error| DatabaseError::Tls(error.to_string()))?;
    Ok(MakeRustlsConnect::new(config))
}

fn client_config(settings: &StoreSettings) -> Result<ClientConfig, Box<dyn Error>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &settings.trusted {
        Some(path) => certificates(path)?,
        None if settings.connection.get_ssl_mode() == SslMode::Disable => Vec::new(),
        None => rustls_native_certs::load_native_certs().certs,
    });
    let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    Ok(match &settings.identity {
        Some((certificate, key)) => builder.with_client_auth_cert(
            certificates(certificate)?,
            PrivateKeyDer::from_pem_file(key)?,
        )?,
        None => builder.with_no_client_auth(),
    })
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    CertificateDer::pem_file_iter(path)?.collect()
}
