//! The colours and the axes of 3MF.

use crate::{files::three_mf::*, support::*};

#[test]
fn triangles_take_their_base_colours_with_z_up() {
    let colors = r##"<basematerials id="5"><base displaycolor="#FF0000"/><base displaycolor="#0000FFFF"/></basematerials>"##;
    let source =
        one_part(&format!(r#"{colors}<object id="1" pid="5" pindex="0">{SQUARE}</object>"#));
    let [_, top_right, bottom_left, _] = draw(&source, &head_on()).quarters();
    assert!(bottom_left[0] > 180 && bottom_left[2] < 60, "{bottom_left:?}");
    assert!(top_right[2] > 180 && top_right[0] < 60, "{top_right:?}");
}
