//! Servers that want credentials or TLS.

use std::fs;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use nkeys::KeyPair;
use serde_json::{Value as Json, json};

use super::cluster::Cluster;
use super::nats::{self, JETSTREAM};

fn works(cluster: &Cluster, flags: &str) -> String {
    let [a, b] =
        ["a", "b"].map(|name| cluster.start(name, &format!("--host {name} --log-level debug {flags}")));
    assert_eq!(a.call("bump", json!({"site": "b", "by": 1})), json!([{"n": 1}]));
    a.log() + &b.log()
}

#[test]
fn a_password_in_the_url_signs_in_and_is_never_shown() {
    // The permissions that the manual gives.
    let user = r#"{ user: shop, password: "s3cret@/", permissions: { publish: ["kdb.main.>", "$JS.API.>"], subscribe: "kdb.main.>" } }"#;
    let cluster = Cluster::on(nats::server(|_| format!("{JETSTREAM}authorization {{ users: [{user}] }}")));
    let url = |password: &str| format!("--nats nats://shop:{password}@127.0.0.1:{}", cluster.nats.port);
    cluster.refuses("a", "--host a", "USER:PASSWORD@");
    assert!(!cluster.refuses("a", &url("s3cret"), "authorization violation").err.contains("s3cret"));
    let log = works(&cluster, &url("s3cret%40%2F"));
    assert!(!log.contains("s3cret") && !log.contains("complains"), "{log}");
}

#[test]
fn a_token_or_an_nkey_signs_in() {
    let cluster = Cluster::on(nats::server(|_| format!("{JETSTREAM}authorization {{ token: t0ken }}")));
    works(&cluster, &format!("--nats nats://t0ken@127.0.0.1:{}", cluster.nats.port));

    let user = KeyPair::new_user();
    let cluster = Cluster::on(nats::server(|_| {
        format!("{JETSTREAM}authorization {{ users: [{{ nkey: {} }}] }}", user.public_key())
    }));
    fs::write(cluster.program.path("user.nk"), user.seed().unwrap() + "\n").unwrap();
    cluster.refuses("a", "--nats-credentials absent.nk", "cannot use `absent.nk`");
    works(&cluster, "--nats-credentials user.nk");
}

fn token(issuer: &KeyPair, subject: &KeyPair, mut claims: Json) -> String {
    claims["version"] = json!(2);
    let body = json!({"jti": "test", "iat": 1, "iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims});
    let signed = [json!({"typ": "JWT", "alg": "ed25519-nkey"}), body]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
fn a_credentials_file_signs_in() {
    let (operator, system, account, user) =
        (KeyPair::new_operator(), KeyPair::new_account(), KeyPair::new_account(), KeyPair::new_user());
    let limits =
        json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "streams": -1});
    let configuration = format!(
        "{JETSTREAM}operator: {}\nsystem_account: {1}\nresolver: MEMORY\nresolver_preload: {{ {1}: \"{2}\", {3}: \"{4}\" }}",
        token(&operator, &operator, json!({"type": "operator"})),
        system.public_key(),
        token(&operator, &system, json!({"type": "account"})),
        account.public_key(),
        token(&operator, &account, json!({"type": "account", "limits": limits})),
    );
    let cluster = Cluster::on(nats::server(|_| configuration));
    let section =
        |name: &str, text: String| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
    let credentials = section(
        "NATS USER JWT",
        token(&account, &user, json!({"type": "user", "subs": -1, "data": -1, "payload": -1})),
    ) + &section("USER NKEY SEED", user.seed().unwrap());
    fs::write(cluster.program.path("user.creds"), credentials).unwrap();
    works(&cluster, "--nats-credentials user.creds");
}

#[test]
fn tls_checks_both_sides() {
    let tls =
        "tls { cert_file: server.pem, key_file: server.key, ca_file: client.pem, verify: true, timeout: 30 }";
    let cluster = Cluster::on(nats::server(|folder| {
        for name in ["server", "client"] {
            let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
            fs::write(folder.join(format!("{name}.pem")), made.cert.pem()).unwrap();
            fs::write(folder.join(format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
        }
        format!("{JETSTREAM}{tls}")
    }));
    let folder = cluster.nats.folder.path().display();
    let identity = format!("--nats-cert {folder}/client.pem --nats-key {folder}/client.key");
    cluster.refuses("a", &format!("--nats-ca {folder}/client.pem {identity}"), "certificate");
    works(&cluster, &format!("--nats-ca {folder}/server.pem {identity}"));

    // A server that offers no TLS is not used in the clear.
    Cluster::new().refuses("a", &format!("--nats-ca {folder}/server.pem"), "cannot connect");
}
