//! Getting into a broker, and being turned away.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    thread::JoinHandle,
};

use serde_json::{Value, json};

use crate::{
    common::{Folder, make_certificates},
    harness::Farm,
};

/// Draws a job with these flags, so that a worker and a submitter both get in.
#[track_caller]
fn draw_with(farm: &Farm, flags: &str) {
    let _worker = farm.worker(flags);
    farm.run(&format!("submit s.hlsl --size 4x4 --frames 1 -o out/###.png {flags}"));
    farm.check_shader("out", &[0]);
}

#[test]
fn a_broker_that_is_absent_or_too_old_is_named_without_its_password() {
    let folder = Folder::with(&[]);
    // Bound and never listening, so that nothing else can answer there.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    let printed = folder.fail(&format!("farm status --nats nats://me:hush@{address}"));
    assert!(printed.contains(&format!("cannot reach the broker at nats://{address}")), "{printed}");
    assert!(!printed.contains("hush"), "{printed}");

    let (address, _) = old_broker();
    let printed = folder.fail(&format!("farm worker --nats {address}"));
    assert!(printed.contains("2.12.4, but a farm needs 2.12.5"), "{printed}");
}

/// Greets one client as an old broker would, and gives its address and the client's login.
fn old_broker() -> (SocketAddr, JoinHandle<Value>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let greet = move || {
        let (mut client, _) = listener.accept().unwrap();
        let info =
            json!({"version": "2.12.4", "jetstream": true, "nonce": "abc", "auth_required": true});
        write!(client, "INFO {info}\r\nPONG\r\n").unwrap();
        let lines: Vec<_> = BufReader::new(client).lines().map_while(Result::ok).collect();
        serde_json::from_str(lines[0].strip_prefix("CONNECT ").unwrap()).unwrap()
    };
    (address, std::thread::spawn(greet))
}

#[test]
fn a_creds_file_from_any_editor_gives_its_jwt_and_a_signature() {
    let seed = nkeys::KeyPair::new_user().seed().unwrap();
    let creds = format!(
        "-----BEGIN NATS USER JWT-----\nhead.claims.seal\n------END NATS USER JWT------\n\n\
         -----BEGIN USER NKEY SEED-----\n{seed}\n------END USER NKEY SEED------\n"
    );
    let logins =
        [creds.clone(), format!("\u{feff}{}", creds.trim().replace('\n', " \r\n"))].map(|text| {
            let (address, login) = old_broker();
            Folder::with(&[("creds", &text)])
                .fail(&format!("farm status --nats {address} --nats-creds creds"));
            login.join().unwrap()
        });
    // An Ed25519 signature has 64 bytes, which are 86 characters of base64.
    assert_eq!(logins[0]["sig"].as_str().map(str::len), Some(86));
    assert_eq!(
        [&logins[0]["jwt"], &logins[1]["sig"]],
        [&json!("head.claims.seal"), &logins[0]["sig"]]
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_password_or_a_token_goes_in_the_url() {
    for (rule, login) in
        [(r#"user: me, password: "hush@,/""#, "me:hush%40%2C%2F"), ("token: hush", "hush")]
    {
        let farm = Farm::configured(Folder::with(&[]), &[&format!("authorization {{ {rule} }}")]);
        let flag =
            |login: &str| format!("--nats {}", farm.url.replace("//", &format!("//{login}@")));
        for command in ["status".into(), format!("worker {}", flag(&format!("{login}x")))] {
            let printed = farm.refuse(&command);
            assert!(printed.contains("authorization") && !printed.contains("hush"), "{printed}");
        }
        draw_with(&farm, &flag(login));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn an_nkey_seed_goes_in_a_file() {
    let user = nkeys::KeyPair::new_user();
    let stranger = nkeys::KeyPair::new_user().seed().unwrap();
    let seed = format!("\u{feff}{}\r\n", user.seed().unwrap());
    let folder = Folder::with(&[("seed", &seed), ("stranger", &stranger), ("empty", "")]);
    let rule = format!("authorization {{ users: [{{ nkey: {} }}] }}", user.public_key());
    let farm = Farm::configured(folder, &[&rule]);
    assert!(farm.refuse("status --nats-creds stranger").contains("authorization"));
    assert!(farm.refuse("status --nats-creds empty").contains("credentials in empty"));
    draw_with(&farm, "--nats-creds seed");
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn tls_checks_the_broker_and_the_client() {
    let folder = Folder::with(&[]);
    make_certificates(folder.0.path());
    let rule = "tls { cert_file: server.pem, key_file: server.key, ca_file: ca.pem, verify: true }";
    let farm = Farm::configured(folder, &[rule]);
    let identity = "--nats-cert client.pem --nats-key client.key";
    assert!(farm.refuse(&format!("worker --nats-ca other.pem {identity}")).contains("certificate"));
    farm.refuse("status --nats-ca ca.pem");
    draw_with(&farm, &format!("--nats-ca ca.pem {identity}"));
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn a_broker_that_wants_the_handshake_first_gets_it() {
    let folder = Folder::with(&[]);
    make_certificates(folder.0.path());
    let rule = "tls { cert_file: server.pem, key_file: server.key, handshake_first: true }";
    let farm = Farm::configured(folder, &[rule]);
    assert!(farm.refuse("worker --nats-ca other.pem").contains("certificate"));
    draw_with(&farm, "--nats-ca ca.pem");
    // Its chunks go on a second connection.
    farm.run("submit SAMPLE --nats-ca ca.pem");
}
