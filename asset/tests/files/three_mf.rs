//! 3MF packages.

use std::io::Cursor;

use super::*;

pub const SQUARE: &str = r#"<mesh><vertices>
    <vertex x="0" y="0" z="0"/><vertex x="1" y="0" z="0"/><vertex x="0" y="0" z="1"/><vertex x="1" y="0" z="1"/>
    </vertices><triangles><triangle v1="0" v2="1" v3="2"/><triangle v1="1" v2="3" v3="2" p1="1"/></triangles></mesh>"#;

pub fn package(parts: &[(&str, &str)]) -> Vec<u8> {
    let relationships = r#"<Relationships><Relationship Target="/3D/Main.model"
        Type="http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"/></Relationships>"#;
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts.iter().chain(&[("_rels/.rels", relationships)]) {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn one_part(resources: &str) -> MemorySource {
    let xml = format!(
        r#"<model><resources>{resources}</resources><build><item objectid="1"/></build></model>"#
    );
    file("a.3mf", package(&[("3D/main.model", &xml)]))
}
