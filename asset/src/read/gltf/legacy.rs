//! Rewrites a glTF 1.0 document as 2.0. Its GLSL techniques cannot run here, so a material keeps
//! only its diffuse colour or texture, and skins are left in their bind pose.

use farpixel_picture::color;
use serde_json::{Map, Value, json};

use crate::{
    budget,
    error::{Result, damaged},
    text::quote,
};

/// Version 1 keeps its objects in dictionaries, and refers to them by their keys.
struct Old<'a>(&'a Value);

impl Old<'_> {
    fn convert(&self, kind: &str, each: impl Fn(&Value) -> Result<Value>) -> Result<Value> {
        self.0[kind].as_object().into_iter().flat_map(Map::values).map(each).collect()
    }
}

/// What a document takes as a tree of values, with the copies that [`upgrade`] makes of it.
pub(super) fn bytes_to_upgrade(json: &str) -> usize {
    let values = json.bytes().filter(|byte| matches!(byte, b'{' | b'[' | b',')).count();
    5 * json.len() + 2048 * values
}

pub(super) fn upgrade(document: &Value) -> Result<Value> {
    let old = Old(document);
    let mut numbers = std::collections::BTreeMap::new();
    for (kind, objects) in document.as_object().into_iter().flatten() {
        let keys = objects.as_object().into_iter().flat_map(Map::keys);
        numbers.extend(keys.zip(0_usize..).map(|(key, n)| ((kind.as_str(), key.as_str()), n)));
    }
    let index = |kind: &str, key: &Value| match key.as_str() {
        None => Ok(Value::Null),
        Some(key) => (numbers.get(&(kind, key)).map(|&number| number.into()))
            .ok_or_else(|| damaged!("{} is not among its {kind}", quote(key))),
    };
    let indices = |kind: &str, keys: &Value| -> Result<Vec<Value>> {
        keys.as_array().into_iter().flatten().map(|key| index(kind, key)).collect()
    };
    let with = |object: &Value, changes: Value| {
        budget::check()?;
        let mut fields = object.as_object().cloned().unwrap_or_default();
        fields.extend(changes.as_object().cloned().unwrap_or_default());
        fields.retain(|name, value| !value.is_null() && name != "extensions");
        Ok(Value::Object(fields))
    };

    let mut views = Vec::new();
    for view in document["bufferViews"].as_object().into_iter().flat_map(Map::values) {
        // Only these, as each accessor copies them.
        let [offset, length] = ["byteOffset", "byteLength"].map(|name| &view[name]);
        if ![offset, length].iter().all(|number| number.is_number() || number.is_null()) {
            return Err(damaged!("a buffer view's offset or length is not a number"));
        }
        let buffer = json!({ "buffer": index("buffers", &view["buffer"])? });
        views.push(with(&buffer, json!({ "byteOffset": offset, "byteLength": length }))?);
    }
    // The stride moved from the accessor to the view, so each accessor gets a view of its own.
    let mut accessors = Vec::new();
    for accessor in document["accessors"].as_object().into_iter().flat_map(Map::values) {
        let view = index("bufferViews", &accessor["bufferView"])?.as_u64();
        let view = view.ok_or(damaged!("an accessor has no buffer view"))? as usize;
        views.push(with(&views[view], json!({ "byteStride": accessor["byteStride"] }))?);
        accessors.push(with(accessor, json!({ "bufferView": views.len() - 1 }))?);
    }
    // A node may hold several meshes, each of which becomes a child.
    let mut nodes = Vec::new();
    let mut holders = Vec::new();
    let node_count = document["nodes"].as_object().map_or(0, Map::len);
    for node in document["nodes"].as_object().into_iter().flat_map(Map::values) {
        let mut children = indices("nodes", &node["children"])?;
        for mesh in indices("meshes", &node["meshes"])? {
            children.push((node_count + holders.len()).into());
            holders.push(json!({ "mesh": mesh }));
        }
        let camera = index("cameras", &node["camera"])?;
        nodes.push(with(node, json!({ "children": children, "camera": camera, "skin": null }))?);
    }
    nodes.extend(holders);

    let primitive = |primitive: &Value| {
        let mut attributes = Map::new();
        for (name, key) in primitive["attributes"].as_object().into_iter().flatten() {
            let name = if matches!(&name[..], "COLOR" | "TEXCOORD") {
                format!("{name}_0")
            } else {
                name.clone()
            };
            attributes.insert(name, index("accessors", key)?);
        }
        let (list, material) = (&primitive["indices"], &primitive["material"]);
        let (list, material) = (index("accessors", list)?, index("materials", material)?);
        with(primitive, json!({ "attributes": attributes, "indices": list, "material": material }))
    };
    let material = |material: &Value| {
        let common = &material["extensions"]["KHR_materials_common"];
        let diffuse = &(if common.is_object() { common } else { material })["values"]["diffuse"];
        let mut pbr = json!({ "metallicFactor": 0, "roughnessFactor": 0.5 });
        if diffuse.is_string() {
            pbr["baseColorTexture"] = json!({ "index": index("textures", diffuse)? });
        } else {
            let channel = |i: usize| color::to_linear(diffuse[i].as_f64().unwrap_or(0.8) as f32);
            pbr["baseColorFactor"] = json!([channel(0), channel(1), channel(2), 1]);
        }
        Ok(json!({ "pbrMetallicRoughness": pbr, "doubleSided": true }))
    };
    let buffers = document["buffers"].as_object().into_iter().flatten().map(|(key, buffer)| {
        json!({ "uri": if key.ends_with("binary_glTF") { &Value::Null } else { &buffer["uri"] } })
    });
    Ok(json!({
        "scene": index("scenes", &document["scene"])?,
        "scenes": old.convert("scenes", |s| Ok(json!({ "nodes": indices("nodes", &s["nodes"])? })))?,
        "nodes": nodes,
        "accessors": accessors,
        "bufferViews": views,
        "buffers": buffers.collect::<Value>(),
        "cameras": old.convert("cameras", |camera| Ok(camera.clone()))?,
        "samplers": old.convert("samplers", |sampler| Ok(sampler.clone()))?,
        "materials": old.convert("materials", material)?,
        "meshes": old.convert("meshes", |mesh| {
            let each = mesh["primitives"].as_array().into_iter().flatten().map(primitive);
            Ok(json!({ "primitives": each.collect::<Result<Value>>()? }))
        })?,
        "textures": old.convert("textures", |texture| {
            let source = index("images", &texture["source"])?;
            Ok(json!({ "source": source, "sampler": index("samplers", &texture["sampler"])? }))
        })?,
        "images": old.convert("images", |image| {
            let view = index("bufferViews", &image["extensions"]["KHR_binary_glTF"]["bufferView"])?;
            Ok(json!({ "uri": image["uri"], "bufferView": view }))
        })?,
    }))
}
