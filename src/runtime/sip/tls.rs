//! Mutual TLS: each side must show a certificate from a trusted authority.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, Error, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::BindError;
use crate::sip::TlsFiles;

#[derive(Clone)]
pub struct Tls {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
}

/// One of the three files, for messages about it.
struct File<'a> {
    path: &'a Path,
    setting: &'static str,
    wanted: &'static str,
}

impl File<'_> {
    fn fault(&self, problem: impl Display) -> BindError {
        let Self { path, setting, wanted } = *self;
        BindError::Certificate { path: path.into(), problem: problem.to_string(), setting, wanted }
    }

    fn unreadable(&self, error: pem::Error) -> BindError {
        match error {
            pem::Error::Io(error) => self.fault(error),
            pem::Error::NoItemsFound => self.fault("it holds nothing of that kind"),
            _ => self.fault("it is damaged"),
        }
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, BindError> {
        let all = CertificateDer::pem_file_iter(self.path).and_then(Iterator::collect);
        all.and_then(
            |all: Vec<_>| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) },
        )
        .map_err(|error| self.unreadable(error))
    }
}

impl Tls {
    pub fn load(files: &TlsFiles) -> Result<Self, BindError> {
        let [own, key_file, trusted] = [
            (&files.certificate, "certificate", "a PEM file with the gateway's certificate"),
            (&files.key, "key", "a PEM file with that certificate's key, without a passphrase"),
            (&files.trusted, "trusted", "a PEM file with the peers' certificate authorities"),
        ]
        .map(|(path, setting, wanted)| File { path, setting, wanted });

        let chain = own.certificates()?;
        let key =
            PrivateKeyDer::from_pem_file(key_file.path).map_err(|e| key_file.unreadable(e))?;
        let mut roots = RootCertStore::empty();
        for authority in trusted.certificates()? {
            roots.add(authority).map_err(|error| trusted.fault(error))?;
        }
        let roots = Arc::new(roots);
        let provider = Arc::new(aws_lc_rs::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
        let unusable = |error| match error {
            Error::InconsistentKeys(_) => key_file.fault("it is the key of another certificate"),
            Error::InvalidCertificate(_) => own.fault(error),
            _ => key_file.fault(error),
        };
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(unusable)?
            .with_client_cert_verifier(verifier.map_err(|error| trusted.fault(error))?)
            .with_single_cert(chain.clone(), key.clone_key())
            .map_err(unusable)?;
        let client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(unusable)?
            .with_root_certificates(roots)
            .with_client_auth_cert(chain, key)
            .map_err(unusable)?;
        Ok(Self { acceptor: Arc::new(server).into(), connector: Arc::new(client).into() })
    }

    /// Shakes hands as the client if there is a `server_name` to check, or else as the server.
    pub async fn handshake(
        &self,
        stream: TcpStream,
        server_name: Option<&str>,
    ) -> io::Result<TlsStream<TcpStream>> {
        Ok(match server_name {
            Some(name) => {
                let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
                self.connector.connect(name, stream).await?.into()
            }
            None => self.acceptor.accept(stream).await?.into(),
        })
    }
}

/// The DNS names in the far end's certificate, which the handshake has verified.
pub fn certificate_names(stream: &TlsStream<TcpStream>) -> Arc<[String]> {
    let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let parsed = leaf.and_then(|leaf| webpki::EndEntityCert::try_from(leaf).ok());
    parsed.iter().flat_map(|leaf| leaf.valid_dns_names()).map(str::to_ascii_lowercase).collect()
}
