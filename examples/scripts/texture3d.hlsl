// Shows the plane of a 3D texture at one depth.

Texture3D colors : register(t0);
SamplerState smooth : register(s0);
float depth;

struct Corner {
    float4 position : SV_Position;
    float2 place : TEXCOORD0;
};

// One triangle that covers the target.
Corner cover(uint id : SV_VertexID) {
    Corner corner;
    corner.place = float2(id == 1 ? 2 : 0, id == 2 ? 2 : 0);
    corner.position = float4(corner.place * float2(2, -2) + float2(-1, 1), 0, 1);
    return corner;
}

float4 slice(Corner corner) : SV_Target {
    return colors.Sample(smooth, float3(corner.place, depth));
}
