//! Getting into a broker, and being turned away.

use std::{io::Write, net::TcpListener};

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

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        let info = r#"{"version":"2.12.4","jetstream":true,"headers":true,"max_payload":1048576}"#;
        write!(client, "INFO {info}\r\nPONG\r\n").unwrap();
        std::io::copy(&mut client, &mut std::io::sink())
    });
    let printed = folder.fail(&format!("farm worker --nats {address}"));
    assert!(printed.contains("2.12.4, but a farm needs 2.12.5"), "{printed}");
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
