//! Packing, registers and signatures, by the rules of Direct3D. Each word of memory is its index.

use crate::harness::*;
use farpixel_shader::hlsl::{self, Compilation};
use farpixel_shader::{Dimension, Element, Interpolation, Location, Scalar, Stage, SystemValue};

#[test]
fn constants_pack_into_registers_without_straddling() {
    let globals = "struct Light { float3 color; float2 angles; };
        cbuffer Frame { float a; float3 b; float2 c; float3 d; float e[2]; float f; float3x2 m; row_major float3x2 r; Light lights[2]; bool on; }";
    let interface = compile(&shader(globals, "return a;")).interface;
    let buffer = &interface.constant_buffers[0];
    let layout: Vec<_> = buffer
        .variables
        .iter()
        .map(|it| (it.name.as_str(), it.byte_offset, it.byte_size))
        .collect();
    #[rustfmt::skip]
    let expected = [
        ("a", 0, 4), ("b", 4, 12), ("c", 16, 8), ("d", 32, 12), ("e", 48, 20), ("f", 68, 4),
        ("m", 80, 28), ("r", 112, 40), ("lights[0].color", 160, 12), ("lights[0].angles", 176, 8),
        ("lights[1].color", 192, 12), ("lights[1].angles", 208, 8), ("on", 216, 4),
    ];
    assert_eq!(
        (buffer.name.as_str(), buffer.byte_size, &layout[..]),
        ("Frame", 224, &expected[..])
    );
    check(globals, "return float4(m[2], r[2]);", [22, 26, 36, 37]);
    check(
        globals,
        "return float4(e[v.x], lights[v.x].angles[v.x], m[v.y][v.x], on);",
        [16, 53, 26, 1],
    );
}

#[test]
fn offsets_and_matrix_order_can_be_asked_for() {
    check(
        "cbuffer c { float2 a : packoffset(c2.z); float b : packoffset(c0.y); }",
        "return float4(a, b, 0);",
        [10, 11, 1, 0],
    );
    check("float a; float2 b : register(c3);", "return float4(a, b, 0);", [14, 12, 13, 0]);
    let pragmas = "#pragma pack_matrix(row_major)\nfloat2x2 a;\n#pragma pack_matrix(column_major)\nfloat2x2 b;";
    check(pragmas, "return float4(a[0], b[0]);", [0, 1, 8, 12]);
    check(
        "typedef float2x2 Pair[2];\n#pragma pack_matrix(row_major)\nPair pair;",
        "return float4(pair[1]);",
        [8, 12, 9, 13],
    );
    check(
        "struct S { float a; Texture2D t; float b; Texture2D u[2]; float c; }; S s;",
        "return float4(s.a, s.b, s.c, 0);",
        [0, 1, 4, 0],
    );
}

#[test]
fn a_uniform_array_passed_to_a_function_is_still_read_from_its_buffer() {
    let shader = compile(&shader(
        "float4 bones[1000]; float4 at(float4 all[1000], int i) { return all[i]; }",
        "return at(bones, v.z);",
    ));
    assert_eq!(result_of(&shader), [12.0, 13.0, 14.0, 15.0]);
    assert!(shader.program.instruction_count() < 100);
}

#[test]
fn initial_values_are_laid_out_as_in_the_buffer() {
    let interface = compile(&shader(
        "static const int n = 2; float2x2 m = {1, n, 3, n * n}; int none;",
        "return m._11;",
    ))
    .interface;
    let buffer = &interface.constant_buffers[0];
    let expected = [1f32, 3.0, 0.0, 0.0, 2.0, 4.0].map(f32::to_le_bytes).concat();
    assert_eq!((buffer.name.as_str(), buffer.variables[0].column_major), ("$Globals", true));
    assert_eq!(
        [&buffer.variables[0].default_value, &buffer.variables[1].default_value],
        [&Some(expected), &None]
    );
}

#[test]
fn only_what_is_used_takes_a_free_slot() {
    let text = "cbuffer Unused { float u; } cbuffer Reserved : register(b0) { float r; } cbuffer Used { float c; } float global;
        Texture2D unused, dead, reserved : register(t0), pair[2]; Buffer<uint> last; Texture3D staged : register(vs, t7) : register(ps_4_0, t8) : register(ps, t9);
        SamplerState first : register(s0); SamplerComparisonState shadow;
        float4 main(uniform float parameter) : SV_Target {
            float4 ignored = dead.Load(0) + u;
            return c + global + parameter + last[0] + pair[1].SampleCmp(shadow, 0, 0) + staged.Load(0);
        }";
    let shader = compile(text);
    let buffers: Vec<_> =
        shader.interface.constant_buffers.iter().map(|it| (it.name.as_str(), it.slot)).collect();
    assert_eq!(buffers, [("$Globals", 1), ("$Params", 2), ("Used", 3)]);
    let resources: Vec<_> = shader
        .interface
        .resources
        .iter()
        .map(|it| (it.name.as_str(), it.slot, it.dimension, it.scalar))
        .collect();
    let expected = [
        ("pair[1]", 2, Dimension::Texture2D, Scalar::Float),
        ("last", 3, Dimension::Buffer, Scalar::Uint),
        ("staged", 9, Dimension::Texture3D, Scalar::Float),
    ];
    assert_eq!(resources, expected);
    assert_eq!(
        shader.program.accesses().iter().map(|it| it.resource).collect::<Vec<_>>(),
        [3, 2, 9]
    );
    let sampler = &shader.interface.samplers[0];
    assert_eq!((sampler.name.as_str(), sampler.slot, sampler.comparison), ("shadow", 1, true));
}

fn summary(elements: &[Element]) -> Vec<(String, u8, Option<SystemValue>)> {
    elements
        .iter()
        .map(|it| (format!("{}{}", it.semantic, it.index), it.components, it.system_value))
        .collect()
}

#[test]
fn arrays_and_matrices_take_a_semantic_index_for_each_register() {
    let text = "struct In { float2x3 m : MATRIX2; uint id : SV_VertexID; };
        float4 main(In i, out float2 rows[2] : ROW, out float clip : SV_ClipDistance) : POSITION { rows[0] = i.m[0]; rows[1] = i.m[1]; clip = i.id; return 0; }";
    let shader = accepted(hlsl::compile(&Compilation { stage: Stage::Vertex, ..source(text) }));
    let element = |name: &str, components, value| (name.to_owned(), components, value);
    let inputs = [
        element("MATRIX2", 2, None),
        element("MATRIX3", 2, None),
        element("MATRIX4", 2, None),
        element("SV_VertexID0", 1, Some(SystemValue::VertexId)),
    ];
    assert_eq!(summary(&shader.interface.inputs), inputs);
    let outputs = [
        element("POSITION0", 4, Some(SystemValue::Position)),
        element("ROW0", 2, None),
        element("ROW1", 2, None),
        element("SV_ClipDistance0", 1, Some(SystemValue::ClipDistance)),
    ];
    assert_eq!(summary(&shader.interface.outputs), outputs);
    let outputs = run_words(&shader, &[], &[(0..16).collect()]).remove(0).unwrap();
    assert_eq!([outputs[4], outputs[5], outputs[8], outputs[9]], [0, 4, 1, 5]);
}

#[test]
fn inputs_carry_their_interpolation() {
    let text = "struct In { float a : A; sample float b : B; };
        [earlydepthstencil] float main(noperspective In i, centroid float c : C, nointerpolation float d : D, int e : E, float f : F_centroid) : SV_DepthLessEqual { return 0; }";
    let interface = compile(text).interface;
    let modes: Vec<_> = interface.inputs.iter().map(|it| (it.interpolation, it.location)).collect();
    use {Interpolation::*, Location::*};
    let expected = [
        (NoPerspective, Center),
        (NoPerspective, Sample),
        (Perspective, Centroid),
        (Flat, Center),
        (Flat, Center),
        (Perspective, Centroid),
    ];
    assert_eq!(modes, expected);
    assert!(
        interface.early_depth_stencil
            && interface.outputs[0].system_value == Some(SystemValue::Depth)
    );
}

#[test]
fn an_input_can_be_evaluated_between_pixel_centres() {
    let shader = compile(
        "float4 main(noperspective float4 v : V) : SV_Target { return EvaluateAttributeSnapped(v, int2(4, 8)); }",
    );
    // The slopes are 8 across and 16 down, and an offset of 8 wraps round to -8 sixteenths.
    let results = run_floats(&shader, &[], &[0.0, 8.0, 16.0, 24.0].map(|it| [it; 4]));
    assert_eq!(results[3], Some([18.0; 4]));
}

#[test]
fn equal_shaders_share_an_id_and_no_others_do() {
    let id = |text: &str| compile(text).id();
    let first = "float main(float x : A) : SV_Target { return x * 3; }";
    assert_eq!(id(first), id(&first.replace("x * 3", "/* the same */ x * (1 + 2)")));
    assert_ne!(id(first), id(&first.replace("x * 3", "x * 5")));
    assert_ne!(id(first), id(&first.replace("float x", "noperspective float x")));
}

#[test]
fn a_stage_is_its_own_index() {
    assert_eq!(Stage::ALL.map(|stage| stage as usize), std::array::from_fn(|index| index));
}
