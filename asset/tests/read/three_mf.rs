//! 3MF packages, as slicers save them.

use crate::files::{three_mf::*, *};

#[test]
fn components_in_other_parts_take_both_transforms() {
    let main = r#"<model unit="inch"><resources><object id="1"><components>
        <component objectid="1" p:path="/3D/Objects/caf%C3%A9.model"/>
        <component objectid="1" p:path="/3D/Objects/café.model" transform="1 0 0 0 1 0 0 0 1 4 0 0"/>
        </components></object></resources>
        <build><item objectid="1" transform="0 2 0 -2 0 0 0 0 2 0 0 10"/></build></model>"#;
    let other =
        format!(r#"<model><resources><object id="1">{SQUARE}</object></resources></model>"#);
    let model = model(&file(
        "a.zip",
        package(&[("3D/Objects/café.model", &other), ("3D/main.model", main)]),
    ));
    assert_eq!((model.triangles(), model.unit()), (4, Some("inch")));
    assert_eq!(model.bounds(), [[0.0, 0.0, 10.0], [0.0, 10.0, 12.0]]);
}

#[test]
fn a_damaged_package_names_its_cause() {
    let own_part = r#"<object id="1"><components><component objectid="1"/></components></object>"#;
    assert_refused(&one_part(own_part), "object 1 is a component of itself");
    assert_refused(&one_part(""), "there is no object 1");
    let object = format!(r#"<object id="1">{SQUARE}</object>"#);
    assert_refused(&one_part(&object.replace(r#"v2="3""#, r#"v2="4""#)), "names vertex 4");
    assert_refused(
        &one_part(&object.replace(r#"x="1""#, r#"x="one""#)),
        "line 2: \"one\" is not a number",
    );

    let mut bytes = package(&[("3D/main.model", "<model/>")]);
    assert_refused(&file("a.3mf", &bytes[..60]), "ZIP container is damaged");
    let directory = bytes.windows(4).position(|window| window == b"PK\x01\x02").unwrap();
    bytes[directory + 24..][..4].copy_from_slice(&4_000_000_000_u32.to_le_bytes());
    assert_refused(&file("a.3mf", bytes), "far smaller compressed data");
}
