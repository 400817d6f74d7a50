#include "common.hlsl"

Texture2D atlas : register(t0);

float4 main(Surface s) : SV_Target {
    return float4(s.normal, 1) * atlas.Sample(filtered, s.uv);
}
