//! Who is let in, and what the page may load.

use crate::viewer::{Viewer, folder};

#[test]
fn every_address_needs_the_token_our_host_and_our_origin() {
    let folder = folder();
    let viewer = Viewer::start(&folder, "");
    let Viewer { host, token, .. } = &viewer;
    assert!(host.starts_with("127.0.0.1:") && token.len() == 32);
    let (page, ours) = (format!("/{token}/"), format!("Host: {host}"));
    assert_eq!(viewer.get(&page, &ours).0, 200);
    assert_eq!(viewer.get(&format!("/{token}"), &ours).0, 307);
    assert_eq!(viewer.get(&format!("/{token}/missing.js"), &ours).0, 404);

    let (short, long, wrong) = (&token[..31], format!("{token}0"), "0".repeat(32));
    for given in ["", short, &long, &wrong] {
        for file in ["", "/", "/main.js", "/socket", "/missing.js"] {
            let (status, response) = viewer.get(&format!("/{given}{file}"), &ours);
            assert!(status == 403 && !response.contains(token), "/{given}{file}");
        }
    }

    // These are only headers: each request goes to the viewer.
    for name in ["localhost:1", "LocalHost", "[::1]:8080"] {
        assert_eq!(viewer.get(&page, &format!("Host: {name}")).0, 200, "{name}");
    }
    for name in ["", "a.example", "localhost.example", "127.0.0.1.example:80", "a@localhost"] {
        assert_eq!(viewer.get(&page, &format!("Host: {name}")).0, 403, "{name}");
    }
    assert_eq!(viewer.get(&page, "Accept: */*").0, 403);

    let origin = format!("http://{host}");
    assert!(viewer.socket(token, Some(&origin)).is_ok());
    assert_eq!(viewer.socket(&wrong, Some(&origin)).err(), Some(403));
    assert_eq!(viewer.socket(token, None).err(), Some(403));
    let (secure, longer) = (format!("https://{host}"), format!("{origin}0"));
    for other in ["null", "http://a.example", "http://127.0.0.1:1", &secure, &longer] {
        assert_eq!(viewer.socket(token, Some(other)).err(), Some(403), "{other}");
        assert_eq!(viewer.get(&page, &format!("{ours}\r\nOrigin: {other}")).0, 403, "{other}");
    }
}

#[test]
fn every_file_of_the_page_is_served_under_a_strict_policy_and_never_holds_the_name() {
    let folder = folder();
    let viewer = Viewer::start(&folder, "");
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/view/page")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap().replace("index.html", "");
        let (status, response) =
            viewer.get(&format!("/{}/{name}", viewer.token), &format!("Host: {}", viewer.host));
        let (headers, body) = response.split_once("\r\n\r\n").unwrap();
        assert!(status == 200 && body == std::fs::read_to_string(&path).unwrap(), "{name}");
        let rules =
            ["default-src 'none'", "frame-ancestors 'none'", "trusted-types-for", "nosniff"];
        assert!(rules.iter().all(|rule| headers.contains(rule)), "{headers}");
        assert!(!headers.contains("unsafe") && !headers.contains('*'), "{headers}");
    }
}
