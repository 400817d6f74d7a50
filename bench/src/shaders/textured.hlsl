#include "common.hlsl"

Texture2D albedo : register(t0);

float4 main(Surface s) : SV_Target {
    float3 N = normalize(s.normal), L = normalize(float3(0.4, 0.8, 0.45));
    float3 H = normalize(L + normalize(eye - s.world));
    float shine = pow(max(dot(N, H), 0.0), 32.0);
    float3 base = albedo.Sample(filtered, s.uv).rgb;
    return float4(base * (0.15 + 0.85 * max(dot(N, L), 0.0)) + 0.4 * shine, 1);
}
