// 1080p pictures for the streams to carry.
float number;

// Smooth shading with fine stripes, so that neighbouring pixels differ as on a textured surface.
float3 pattern(float2 at) {
    float wave = sin(at.x * 0.011 + number * 0.1) + cos(at.y * 0.013 - number * 0.07);
    return 0.5 + 0.35 * cos(wave * 2 + float3(0, 2, 4)) + 0.1 * sin(dot(at, float2(0.9, 0.4)) + wave * 9);
}

// Every pixel changes in every frame: the worst case for every encoding.
float4 full(float4 at : SV_Position) : SV_Target {
    return float4(pattern(at.xy), 1);
}

// As in a viewer: a subject on a plain background. It covers 31% of the picture.
float4 subject(float4 at : SV_Position) : SV_Target {
    float inside = saturate(450 - length(at.xy - float2(960, 540)));
    return float4(lerp(0.95, pattern(at.xy), inside), 1);
}
