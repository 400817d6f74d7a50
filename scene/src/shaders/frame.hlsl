// What every shader knows about the picture. Scene space has Y up, and the subject fits its
// unit sphere. draw/frame.rs fills the constants in this order.

cbuffer Frame : register(b0) {
    float4x4 view_projection;
    // From scene space to the key light's shadow map. Its w is 1.
    float4x4 to_shadow_map;
    // w is 1 with perspective, and 0 without.
    float4 eye;
    float4 camera_right;
    float4 camera_up;
    // w is the length of a scene unit in the file's units.
    float4 camera_back;
    // The picture's top left corner on the image plane, and the step from pixel to pixel.
    float4 image_plane;
    // xy is the tile's first pixel. zw is one pixel's size in clip space.
    float4 tile;
    // Premultiplied.
    float4 background;
    float4 studio_up;
    // Three soft boxes: key, fill and rim. w holds half the width, half the height and the power.
    float4 box_x[3];
    float4 box_y[3];
    float4 box_z[3];
    // x is the size of a shadow map texel in scene space, y its size in the map.
    float2 shadow_texel;
    // The side of a point's square, in pixels.
    float point_size;
};

float3 toward_eye(float3 position) {
    return normalize(lerp(camera_back.xyz, eye.xyz - position, eye.w));
}

// The distance along the camera's axis, in the file's units.
float depth_of(float3 position) {
    return dot(eye.xyz - position, camera_back.xyz) * camera_back.w;
}

// One triangle that covers the target.
float4 cover(uint corner : SV_VertexID) : SV_Position {
    return float4(corner == 1 ? 3.0 : -1.0, corner == 2 ? -3.0 : 1.0, 0.0, 1.0);
}
