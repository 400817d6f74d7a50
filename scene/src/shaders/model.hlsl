// A model's triangles, lines and points. draw/program.rs chooses the macros.

#include "studio.hlsl"

cbuffer Material : register(b1) {
    float4 base_factor;
    // Metalness and roughness; or specular colour and glossiness.
    float4 finish_factor;
    // w is the transmission.
    float4 emissive_factor;
    float normal_scale;
    float occlusion_strength;
    float alpha_cutoff;
    // For each map: the weights of both sets of coordinates for U and for V, and the offset.
    float4 map_transform[18];
};

Texture2D base_map : register(t0);
Texture2D finish_map : register(t1);
Texture2D normal_map : register(t2);
Texture2D occlusion_map : register(t3);
Texture2D emissive_map : register(t4);
Texture2D opacity_map : register(t5);
Texture2D<float> shadow_map : register(t6);
SamplerState base_sampler : register(s0);
SamplerState finish_sampler : register(s1);
SamplerState normal_sampler : register(s2);
SamplerState occlusion_sampler : register(s3);
SamplerState emissive_sampler : register(s4);
SamplerState opacity_sampler : register(s5);
SamplerComparisonState shadow_sampler : register(s6);

struct Vertex {
    float4 row0 : TRANSFORM0;
    float4 row1 : TRANSFORM1;
    float4 row2 : TRANSFORM2;
    float3 position : POSITION;
#ifdef NORMALS
    float3 normal : NORMAL;
#endif
#ifdef TANGENTS
    float4 tangent : TANGENT;
#endif
#ifdef UV0
    float2 uv0 : TEXCOORD0;
#endif
#ifdef UV1
    float2 uv1 : TEXCOORD1;
#endif
#ifdef COLORS
    float4 color : COLOR;
#endif
#ifdef SPRITES
    uint corner : SV_VertexID;
#endif
};

struct Fragment {
    float4 clip : SV_Position;
#ifndef DEPTH_ONLY
    float3 position : POSITION;
#endif
#ifdef NORMALS
    // Extrapolated past a silhouette, it would sparkle.
    centroid float3 normal : NORMAL;
#endif
#ifdef TANGENTS
    float4 tangent : TANGENT;
#endif
#ifdef UV0
    float2 uv0 : TEXCOORD0;
#endif
#ifdef UV1
    float2 uv1 : TEXCOORD1;
#endif
#ifdef COLORS
    float4 color : COLOR;
#endif
};

float3 unit(float3 direction) {
    return direction * rsqrt(max(dot(direction, direction), 1e-36));
}

Fragment vertex(Vertex input) {
    float4 local = float4(input.position, 1.0);
    float3 position = float3(dot(input.row0, local), dot(input.row1, local), dot(input.row2, local));
    Fragment output;
    output.clip = mul(view_projection, float4(position, 1.0));
#ifdef SPRITES
    float2 corner = float2(input.corner & 1, input.corner >> 1) - 0.5;
    output.clip.xy += corner * point_size * tile.zw * output.clip.w;
#endif
#ifndef DEPTH_ONLY
    output.position = position;
#endif
#ifdef NORMALS
    // Scaled to about 1, or the cofactors of a model in nanometres would overflow.
    float scale = 1.0 / dot(abs(input.row0.xyz) + abs(input.row1.xyz) + abs(input.row2.xyz), 1.0.xxx);
    float3x3 rows = float3x3(input.row0.xyz, input.row1.xyz, input.row2.xyz) * scale;
    float3x3 cofactors = float3x3(cross(rows[1], rows[2]), cross(rows[2], rows[0]), cross(rows[0], rows[1]));
    float mirror = dot(rows[0], cofactors[0]) < 0.0 ? -1.0 : 1.0;
    output.normal = unit(mul(cofactors, input.normal)) * mirror;
#endif
#ifdef TANGENTS
    output.tangent = float4(unit(mul(rows, input.tangent.xyz)), input.tangent.w * mirror);
#endif
#ifdef UV0
    output.uv0 = input.uv0;
#endif
#ifdef UV1
    output.uv1 = input.uv1;
#endif
#ifdef COLORS
    output.color = input.color;
#endif
    return output;
}

float2 coordinates(Fragment input, int map) {
    float2 uv = map_transform[3 * map + 2].xy;
#ifdef UV0
    uv += float2(dot(map_transform[3 * map].xy, input.uv0), dot(map_transform[3 * map + 1].xy, input.uv0));
#endif
#ifdef UV1
    uv += float2(dot(map_transform[3 * map].zw, input.uv1), dot(map_transform[3 * map + 1].zw, input.uv1));
#endif
    return uv;
}

float4 base_color(Fragment input) {
    float4 color = base_factor;
#ifdef COLORS
    // Multisampling extrapolates past a triangle's edge.
    color *= saturate(input.color);
#endif
#ifdef BASE_MAP
    color *= base_map.Sample(base_sampler, coordinates(input, 0));
#endif
#ifdef OPACITY_MAP
    color.a *= opacity_map.Sample(opacity_sampler, coordinates(input, 5)).a;
#endif
    return color;
}

#ifdef DEPTH_ONLY

void pixel(Fragment input) {
    clip(base_color(input).a - alpha_cutoff);
}

#else

// The normal of the side that the camera sees, before any normal map.
float3 surface_normal(Fragment input, float3 view, bool front) {
#ifdef TRIANGLES
    float3 face = unit(cross(unit(ddy(input.position)), unit(ddx(input.position))));
#else
    float3 face = view;
#endif
#if !defined(NORMALS)
    return face;
#elif defined(EITHER_SIDE) || !defined(TRIANGLES)
    return unit(dot(input.normal, face) < 0.0 ? -input.normal : input.normal);
#else
    return unit(front ? input.normal : -input.normal);
#endif
}

float3 bump(Fragment input, float3 normal, bool front) {
#ifdef NORMAL_MAP
    float2 uv = coordinates(input, 2);
    float3 tilt = normal_map.Sample(normal_sampler, uv).xyz * 2.0 - 1.0;
    tilt.xy *= normal_scale;
#ifdef TANGENTS
    float3 along_u = input.tangent.xyz;
    float3 along_up = cross(front ? normal : -normal, along_u) * input.tangent.w;
#else
    float2 uv_x = ddx(uv);
    float2 uv_y = ddy(uv);
    float turn = sign(uv_x.x * uv_y.y - uv_y.x * uv_x.y);
    float3 along_u = (ddx(input.position) * uv_y.y - ddy(input.position) * uv_x.y) * turn;
    // The map's green points up the picture, against V.
    float3 along_up = (ddx(input.position) * uv_y.x - ddy(input.position) * uv_x.x) * turn;
#endif
#ifndef EITHER_SIDE
    tilt.xy *= front ? 1.0 : -1.0;
#endif
    along_u = unit(along_u - normal * dot(along_u, normal));
    along_up = unit(along_up - normal * dot(along_up, normal));
    return unit(along_u * tilt.x + along_up * tilt.y + normal * max(tilt.z, 0.01));
#else
    return normal;
#endif
}

// How much of the key light reaches a point.
float key_light(float3 position, float3 normal) {
#ifdef SHADOWS
    float3 place = mul(to_shadow_map, float4(position + normal * (2.2 * shadow_texel.x), 1.0)).xyz;
    float lit = 0.0;
    [unroll] for (int y = -1; y <= 1; y++) {
        [unroll] for (int x = -1; x <= 1; x++) {
            lit += shadow_map.SampleCmpLevelZero(shadow_sampler, place.xy + float2(x, y) * shadow_texel.y, place.z);
        }
    }
    // Some of a wide light always finds its way around.
    return 0.2 + lit * (0.8 / 9.0);
#else
    return 1.0;
#endif
}

// Shows the shape of points that have no normals: each darkens as its neighbours stand in front of
// it. For a point cloud, the shadow map is drawn from the camera's side.
float eye_dome(float3 position) {
    float3 place = mul(to_shadow_map, float4(position, 1.0)).xyz;
    float hidden = 0.0;
    [unroll] for (int i = 0; i < 8; i++) {
        float2 offset = float2(cos(i * 0.7854), sin(i * 0.7854)) * (i % 2 == 0 ? 2.0 : 4.0);
        float2 texel = clamp(place.xy / shadow_texel.y + offset, 0.0, 1.0 / shadow_texel.y - 1.0);
        hidden += saturate((place.z - shadow_map.Load(int3(texel, 0))) * 0.25 / shadow_texel.x);
    }
    return exp2(-0.45 * hidden);
}

float4 shade(Fragment input, float4 base, float3 view, float3 normal, float3 bumped) {
    float4 finish = finish_factor;
    Surface surface;
#ifdef GLOSSINESS
#ifdef FINISH_MAP
    finish *= finish_map.Sample(finish_sampler, coordinates(input, 1));
#endif
    float matte = 1.0 - max(finish.r, max(finish.g, finish.b));
    surface.specular = finish.rgb;
    surface.roughness = saturate(1.0 - finish.a);
#else
#ifdef FINISH_MAP
    finish.xy *= finish_map.Sample(finish_sampler, coordinates(input, 1)).bg;
#endif
    float matte = saturate(1.0 - finish.x);
    surface.specular = lerp(base.rgb, 0.04.xxx, matte);
    surface.roughness = saturate(finish.y);
#endif
    surface.normal = bumped;
    float through = 0.0;
#ifdef BLEND
    through = emissive_factor.w * matte * dot((1.0 - fresnel(surface, view)) * base.rgb, 0.31.xxx);
#endif
    surface.diffuse = base.rgb * matte * (1.0 - through);
    float3 color = light_surface(surface, view, key_light(input.position, normal));
#ifdef OCCLUSION_MAP
    color *= lerp(1.0, occlusion_map.Sample(occlusion_sampler, coordinates(input, 3)).r, occlusion_strength);
#endif
    float3 emissive = emissive_factor.rgb;
#ifdef EMISSIVE_MAP
    emissive *= emissive_map.Sample(emissive_sampler, coordinates(input, 4)).rgb;
#endif
    return float4(tone_map(color + emissive), 1.0 - through);
}

float4 pixel(Fragment input, bool front : SV_IsFrontFace) : SV_Target {
    float4 base = base_color(input);
    float3 view = toward_eye(input.position);
    float3 normal = surface_normal(input, view, front);
    float3 bumped = bump(input, normal, front);
    float nearness = saturate(0.5 + 0.6 * dot(input.position, camera_back.xyz));
#if defined(GEOMETRY)
    float4 color = float4(bumped, depth_of(input.position));
#elif defined(INK)
    float4 color = float4(0.005, 0.006, 0.01, 0.5);
#elif defined(WIRES)
    // Whichever of dark and light stands out from the background, fading with distance.
    float contrast = background.g > 0.18 * background.a - 0.01 ? nearness : 1.0 - nearness;
    float4 color = float4(exp2(-6.0 * contrast).xxx * 0.8, 1.0);
#elif defined(UNLIT)
    float4 color = float4(base.rgb, 1.0);
#elif defined(DEPTH_CUE)
    float4 color = float4(base.rgb * lerp(0.7, 0.2, nearness), 1.0);
#else
    float4 color = shade(input, base, view, normal, bumped);
#endif
#ifdef EYE_DOME
    color.rgb *= eye_dome(input.position);
#endif
#ifdef MASK
    clip(base.a - alpha_cutoff);
#endif
#ifdef BLEND
    color *= saturate(base.a);
#endif
    return color;
}

#endif
