// Reads of constants, tables and textures wait for the pipeline to link them.
cbuffer Frame { float2 scale; uint tap; };
Texture2D picture : register(t3);
SamplerState smooth;
static const float weights[5] = {1, 4, 6, 4, 1};

float main(float2 uv : UV) : SV_Target {
    return picture.Sample(smooth, uv * scale, int2(1, -2)).g * weights[tap];
}
