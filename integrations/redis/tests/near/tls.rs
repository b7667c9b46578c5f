//! TLS, with a certificate that `openssl` makes for the test.

use std::process::Command;

use larder_redis::redis::{Client, TlsCertificates};

use crate::support::*;

#[needs_server]
#[tokio::test]
async fn tracking_works_over_tls_and_an_unknown_certificate_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let (certificate, key) = (path("certificate"), path("key"));
    let request = "req -x509 -nodes -days 2 -subj /CN=test -newkey rsa:2048 \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    let made = Command::new("openssl")
        .args(request.split_whitespace())
        .args(["-out", &certificate, "-keyout", &key])
        .output();
    assert!(made.expect("openssl is needed").status.success());
    let server = server!(
        "--port",
        "0",
        "--tls-port",
        "{port}",
        "--tls-auth-clients",
        "no",
        "--tls-cert-file",
        &certificate,
        "--tls-key-file",
        &key
    );
    let url = format!("rediss://127.0.0.1:{}", server.port());

    let error = patient().connect(&*url).await.unwrap_err();
    assert!(error.to_string().contains("certificate"), "{error}");

    let certificates = TlsCertificates {
        client_tls: None,
        root_cert: Some(std::fs::read(certificate).unwrap()),
    };
    let client = Client::build_with_tls(url, certificates).unwrap();
    let connect = || patient().connect(client.get_connection_info().clone());
    let (reader, writer) = (connect().await.unwrap(), connect().await.unwrap());
    assert_eq!(read(&reader, "key").await, None);
    writer.set("key", "1", HOUR).await.unwrap();
    until_reads(&reader, "key", Some("1")).await;
}
