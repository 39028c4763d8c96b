use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::*;
use crate::sip::{FlowId, TlsFiles, Transport};

struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self { issuer, folder: TempDir::new().unwrap() }
    }

    /// Files for `names` that trust this authority alone.
    fn issue(&self, names: &[&str]) -> TlsFiles {
        let params = CertificateParams::new(Vec::from_iter(names.iter().map(|&name| name.into())));
        let key = KeyPair::generate().unwrap();
        let certificate = params.unwrap().signed_by(&key, &self.issuer).unwrap();
        let write = |extension: &str, pem: String| {
            let path = self.folder.path().join(format!("{}.{extension}", names[0]));
            std::fs::write(&path, pem).unwrap();
            path
        };
        TlsFiles {
            certificate: write("crt", certificate.pem()),
            key: write("key", key.serialize_pem()),
            trusted: write("ca", self.issuer.pem()),
        }
    }
}

/// Sockets that trust no network, so that only certificates count.
fn secure(listen: &str, files: TlsFiles) -> SipSockets {
    SipSockets::bind(&SipSettings { tls: Some(files), ..settings(&[listen]) }).unwrap()
}

fn hop_to(server: &SipSockets, name: &str) -> NextHop {
    NextHop::new(Transport::Tls, server.address()).with_server_name(name)
}

async fn deliver(client: &mut SipSockets, server: &mut SipSockets) -> Source {
    client.request(&hop_to(server, "mc.test"));
    server.expect_message(REQUEST).await
}

#[tokio::test]
async fn each_side_learns_the_names_in_the_others_certificate() {
    let authority = Authority::new("county");
    for host in LOOPBACKS {
        let mut server = secure(&format!("tls:{host}:0"), authority.issue(&["mc.test"]));
        let mut client = secure("udp:127.0.0.1:0", authority.issue(&["IWF.test", "standby.test"]));
        let source = deliver(&mut client, &mut server).await;
        assert_eq!(source.transport, Transport::Tls);
        assert_eq!(*source.certificate_names, ["iwf.test", "standby.test"]);
        server.respond(&source, source.remote);
        assert_eq!(*client.expect_message(RESPONSE).await.certificate_names, ["mc.test"]);
        assert_eq!(deliver(&mut client, &mut server).await.flow, source.flow);
    }
}

#[tokio::test]
async fn a_response_falls_back_only_to_the_name_that_sent_the_request() {
    let authority = Authority::new("county");
    let mut server = secure("tls:127.0.0.1:0", authority.issue(&["mc.test"]));
    let mut client = secure("tls:127.0.0.1:0", authority.issue(&["iwf.test"]));
    let mut other = secure("tls:127.0.0.1:0", authority.issue(&["police.test"]));
    let closed = Source { flow: FlowId(u64::MAX), ..deliver(&mut client, &mut server).await };
    server.respond(&closed, other.address());
    server.respond(&closed, client.address());
    other.quiet_during(client.expect_message(RESPONSE)).await;
    other.quiet_during(tokio::time::sleep(SHORT)).await;
}

#[tokio::test]
async fn a_wrong_certificate_on_either_side_lets_nothing_through() {
    let (ours, other) = (Authority::new("county"), Authority::new("other"));
    let (server, client) = (ours.issue(&["mc.test"]), ours.issue(&["iwf.test"]));
    let forged = |name| TlsFiles { trusted: server.trusted.clone(), ..other.issue(&[name]) };
    for (server, client, name, cause) in [
        (server.clone(), client.clone(), "police.test", "not valid for name"),
        (forged("mc.test"), client, "mc.test", "UnknownIssuer"),
        (server.clone(), forged("iwf.test"), "mc.test", "UnknownCA"),
    ] {
        let mut server = secure("tls:127.0.0.1:0", server);
        let mut client = secure("udp:127.0.0.1:0", client);
        let hop = hop_to(&server, name);
        client.request(&hop);
        let reason = server.quiet_during(client.expect_failure(&hop)).await;
        assert!(reason.contains(cause), "{reason}");
    }
}

#[tokio::test]
async fn a_client_with_no_certificate_no_tls_or_nothing_to_say_is_cut() {
    let authority = Authority::new("county");
    let mut server = secure("tls:127.0.0.1:0", authority.issue(&["mc.test"]));
    let address = server.address();
    let mut roots = RootCertStore::empty();
    roots.add(authority.issuer.der().clone()).unwrap();
    let anonymous = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let without_certificate = async {
        let stream = TcpStream::connect(address).await?;
        let connector = TlsConnector::from(Arc::new(anonymous));
        let mut stream = connector.connect("mc.test".try_into().unwrap(), stream).await?;
        stream.write_all(REQUEST).await?;
        stream.read(&mut [0]).await
    };
    let error = server.quiet_during(without_certificate).await.unwrap_err();
    assert!(error.to_string().contains("CertificateRequired"), "{error}");

    server.streams.limits.connect = SHORT;
    for plain in [REQUEST, b""] {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(plain).await.unwrap();
        server.quiet_during(stream.read_to_end(&mut Vec::new())).await.ok();
    }
}

#[tokio::test]
async fn a_certificate_lifts_a_connection_out_of_the_strangers_quota() {
    let authority = Authority::new("county");
    let mut server = secure("tls:127.0.0.1:0", authority.issue(&["mc.test"]));
    server.streams.limits.strangers = 1;
    let mut client = secure("udp:127.0.0.1:0", authority.issue(&["iwf.test"]));
    let before = deliver(&mut client, &mut server).await;
    let mut first = TcpStream::connect(server.address()).await.unwrap();
    let _second = TcpStream::connect(server.address()).await.unwrap();
    server.quiet_during(expect_closed(&mut first)).await;
    assert_eq!(deliver(&mut client, &mut server).await.flow, before.flow);
}

#[tokio::test]
async fn an_unusable_file_is_named_with_its_setting() {
    let authority = Authority::new("county");
    let (good, other) = (authority.issue(&["iwf.test"]), authority.issue(&["mc.test"]));
    let missing = authority.folder.path().join("missing.pem");
    for (files, expected) in [
        (
            TlsFiles { certificate: missing, ..good.clone() },
            "missing.pem: No such file or directory (os error 2); set `certificate` in [sip]",
        ),
        (
            TlsFiles { key: other.key, ..good.clone() },
            "mc.test.key: it is the key of another certificate; set `key` in [sip]",
        ),
        (
            TlsFiles { trusted: good.key.clone(), ..good },
            "iwf.test.key: it holds nothing of that kind; set `trusted` in [sip]",
        ),
    ] {
        let settings = SipSettings { tls: Some(files), ..settings(&["tls:127.0.0.1:0"]) };
        let message = SipSockets::bind(&settings).err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
