// Casts rays through a volume. draw/volume.rs defines one of COMPOSITE, MIP, ISO and SLICE.
//
// Samples lie at whole steps from where a ray enters the box, so skipping empty blocks changes
// nothing but the time.

#include "studio.hlsl"

cbuffer Volume : register(b1) {
    // From scene space to texture coordinates.
    float4 to_texture[3];
    // xyz is the size of a voxel in texture coordinates; w is the step along a ray.
    float4 voxel;
    // xyz is how many blocks span the texture; w is the extinction at the window's end.
    float4 blocks;
    float4 colors[3];
    float window_start;
    // One over the window's width.
    float window_scale;
    float iso_value;
    // From -1 nearest the camera, to 1.
    float slice_offset;
};

// Zero beyond its border, so that a cut face gets a gradient like any other surface.
Texture3D<float> values : register(t0);
// The highest value in and around each block.
Texture3D<float> block_peaks : register(t1);
Texture2D first_pass : register(t2);
SamplerState value_sampler : register(s0);

struct Ray {
    float3 scene_origin;
    float3 scene_direction;
    // In texture coordinates, from where it enters the box, and for one step.
    float3 origin;
    float3 step;
    float entry;
    float steps;
};

float3 texture_direction(float3 d) {
    return float3(dot(to_texture[0].xyz, d), dot(to_texture[1].xyz, d), dot(to_texture[2].xyz, d));
}

float3 texture_point(float3 p) {
    return texture_direction(p) + float3(to_texture[0].w, to_texture[1].w, to_texture[2].w);
}

float3 away_from_zero(float3 v) {
    return max(abs(v), 1e-12) * (v < 0.0 ? -1.0 : 1.0);
}

Ray ray_through(float2 pixel) {
    float2 plane = image_plane.xy + (pixel + tile.xy) * image_plane.zw;
    float3 offset = camera_right.xyz * plane.x + camera_up.xyz * plane.y;
    Ray ray;
    ray.scene_origin = eye.xyz + offset * (1.0 - eye.w);
    ray.scene_direction = normalize(offset * eye.w - camera_back.xyz);
    float3 origin = texture_point(ray.scene_origin);
    float3 direction = away_from_zero(texture_direction(ray.scene_direction));
    float3 a = (-0.5 * voxel.xyz - origin) / direction;
    float3 b = (1.0 + 0.5 * voxel.xyz - origin) / direction;
    float3 near = min(a, b);
    float3 far = max(a, b);
    ray.entry = max(near.x, max(near.y, near.z));
    ray.steps = (min(far.x, min(far.y, far.z)) - ray.entry) / voxel.w + 1.0;
    ray.origin = origin + direction * ray.entry;
    ray.step = direction * voxel.w;
    return ray;
}

float value_at(float3 place) {
    return values.SampleLevel(value_sampler, place, 0.0);
}

float windowed(float value) {
    return (value - window_start) * window_scale;
}

// Returns the peak of the block that holds step `at`, and finds the first step after the block.
float enter_block(Ray ray, float at, out float leave) {
    float3 place = (ray.origin + ray.step * at) * blocks.xyz;
    float3 block = floor(place);
    float3 steps = (block + (ray.step > 0.0 ? 1.0 : 0.0) - place) / (ray.step * blocks.xyz);
    leave = min(at + max(ceil(min(steps.x, min(steps.y, steps.z))), 1.0), ray.steps);
    return block_peaks.Load(int4(clamp(block, 0.0, ceil(blocks.xyz - 0.001) - 1.0), 0));
}

// Moves `at` to the next block whose peak is above `least`, or to the ray's end.
void skip_blocks(Ray ray, float least, inout float at, out float leave) {
    leave = at;
    [loop] while (at < ray.steps) {
        if (enter_block(ray, at, leave) > least) {
            break;
        }
        at = leave;
    }
}

// Points away from higher values, and towards the camera where there is no slope.
float3 normal_at(float3 place, float3 view) {
    float3 slope = float3(
        value_at(place - float3(voxel.x, 0.0, 0.0)) - value_at(place + float3(voxel.x, 0.0, 0.0)),
        value_at(place - float3(0.0, voxel.y, 0.0)) - value_at(place + float3(0.0, voxel.y, 0.0)),
        value_at(place - float3(0.0, 0.0, voxel.z)) - value_at(place + float3(0.0, 0.0, voxel.z)));
    slope *= window_scale * voxel.w / voxel.xyz;
    float3 gradient = to_texture[0].xyz * slope.x + to_texture[1].xyz * slope.y + to_texture[2].xyz * slope.z;
    gradient = dot(gradient, view) < 0.0 ? -gradient : gradient;
    return normalize(gradient + view * 0.002);
}

float3 ramp(float x) {
    x = 2.0 * saturate(x);
    return lerp(lerp(colors[0].rgb, colors[1].rgb, min(x, 1.0)), colors[2].rgb, max(x - 1.0, 0.0));
}

// Greys are even in sRGB, as on a radiologist's screen.
float4 grey(float value) {
    float x = windowed(value);
#ifndef LINEAR_OUTPUT
    x = saturate(x);
#endif
    return float4((x <= 0.04045 ? x / 12.92 : pow(abs(x + 0.055) / 1.055, 2.4)).xxx, 1.0);
}

// What a ray finds.
struct Hit {
    // Premultiplied.
    float4 color;
    float3 normal;
    // In steps.
    float distance;
};

#if defined(COMPOSITE)

// Extinction grows as the square of the windowed value, up to 1. This is its integral.
float absorbed(float x) {
    float inside = saturate(x);
    return inside * inside * inside / 3.0 + max(x - 1.0, 0.0);
}

Hit trace(Ray ray) {
    float3 view = -ray.scene_direction;
    float3 halfway = normalize(view + box_z[0].xyz);
    Hit hit = (Hit)0;
    float at = 1.0;
    [loop] while (at < ray.steps && hit.color.a < 0.99) {
        float leave;
        skip_blocks(ray, window_start, at, leave);
        float before = windowed(value_at(ray.origin + ray.step * (at - 1.0)));
        [loop] for (; at < leave && hit.color.a < 0.99; at += 1.0) {
            float now = windowed(value_at(ray.origin + ray.step * at));
            [branch] if (max(now, before) > 0.02) {
                // Integrated over the step, so that a sharp edge shows no contour lines.
                float change = now - before;
                float extinction = abs(change) > 0.01
                    ? (absorbed(now) - absorbed(before)) / change
                    : saturate(now) * saturate(now);
                float weight = (1.0 - hit.color.a) * (1.0 - exp(-extinction * blocks.w * voxel.w));
                float x = 0.5 * (saturate(now) + saturate(before));
                float along = abs(change) > 0.01 ? (x - before) / change : 0.5;
                float place = at - 1.0 + saturate(along);
                float3 normal = normal_at(ray.origin + ray.step * place, view);
                float shine = 0.14 * pow(saturate(dot(normal, halfway)), 36.0);
                float3 color = ramp(max(now, before)) * irradiance(normal, 1.0) * lerp(0.62, 1.08, dot(normal, view)) + shine;
                hit.color += float4(color, 1.0) * weight;
                hit.normal += normal * weight;
                hit.distance += place * weight;
            }
            before = now;
        }
    }
    float alpha = max(hit.color.a, 1e-6);
    hit.distance /= alpha;
    // A ray that stopped early counts as opaque.
    hit.color = float4(tone_map(hit.color.rgb / alpha), 1.0) * saturate(hit.color.a / 0.99);
    return hit;
}

#elif defined(MIP)

Hit trace(Ray ray) {
    Hit hit = (Hit)0;
    float peak = window_start;
    float at = 0.0;
    [loop] while (at < ray.steps) {
        float leave;
        skip_blocks(ray, peak, at, leave);
        [loop] for (; at < leave; at += 1.0) {
            float value = value_at(ray.origin + ray.step * at);
            hit.distance = value > peak ? at : hit.distance;
            peak = max(peak, value);
        }
    }
    // White, as opaque as it is bright: on black that is the usual picture.
    float brightness = grey(peak).r;
    hit.color = float4(brightness.xxx, saturate(brightness));
    // On a light background the film is a negative.
    hit.color.rgb *= background.g > 0.3 ? 0.0 : 1.0;
    hit.normal = -ray.scene_direction;
    return hit;
}

#elif defined(ISO)

Hit trace(Ray ray) {
    Hit hit = (Hit)0;
    float at = 0.0;
    bool found = false;
    [loop] while (at < ray.steps && !found) {
        float leave;
        skip_blocks(ray, iso_value, at, leave);
        [loop] for (; at < leave; at += 1.0) {
            if (value_at(ray.origin + ray.step * at) > iso_value) {
                found = true;
                break;
            }
        }
    }
    [branch] if (found) {
        at -= 0.5;
        [loop] for (float reach = 0.25; reach > 0.005; reach *= 0.5) {
            at += value_at(ray.origin + ray.step * at) > iso_value ? -reach : reach;
        }
        Surface surface;
        surface.diffuse = 0.95 * ramp(0.9);
        surface.specular = 0.04;
        surface.roughness = 0.4;
        surface.normal = normal_at(ray.origin + ray.step * at, -ray.scene_direction);
        hit.color = float4(tone_map(light_surface(surface, -ray.scene_direction, 1.0)), 1.0);
        hit.normal = surface.normal;
        hit.distance = at;
    }
    return hit;
}

#else

Hit trace(Ray ray) {
    // The plane faces the camera, and moves between the first voxel's centre and the last's.
    float3 across = texture_direction(camera_back.xyz);
    float3 reach = 0.5 * (1.0 - voxel.xyz) / max(abs(across), 1e-12);
    reach = abs(across) > 1e-4 ? reach : 1e9;
    float offset = -slice_offset * min(reach.x, min(reach.y, reach.z));
    float distance = (offset - dot(ray.scene_origin, camera_back.xyz)) / dot(ray.scene_direction, camera_back.xyz);
    float3 place = texture_point(ray.scene_origin + ray.scene_direction * distance);
    Hit hit;
    float value = value_at(clamp(place, 0.5 * voxel.xyz, 1.0 - 0.5 * voxel.xyz));
    hit.color = all(abs(place - 0.5) <= 0.5) ? grey(value) : 0.0.xxxx;
    hit.normal = camera_back.xyz;
    hit.distance = (distance - ray.entry) / voxel.w;
    return hit;
}

#endif

float4 color_at(float2 pixel) {
    float4 color = trace(ray_through(pixel)).color;
    return color + background * (1.0 - color.a);
}

float4 pixel(float4 position : SV_Position) : SV_Target {
    return color_at(position.xy);
}

// The same with a margin of one pixel, for `refine` to look at.
float4 rough(float4 position : SV_Position) : SV_Target {
    return color_at(position.xy - 1.0);
}

// Casts SAMPLES rays where the first pass shows an edge, and keeps its colour elsewhere.
float4 refine(float4 position : SV_Position) : SV_Target {
    int2 centre = int2(position.xy) + 1;
    float4 color = first_pass.Load(int3(centre, 0));
    float4 around = 0.0;
    [unroll] for (int side = 0; side < 4; side++) {
        int2 offset = int2(side == 0, side == 1) - int2(side == 2, side == 3);
        around += sqrt(saturate(first_pass.Load(int3(centre + offset, 0))));
    }
    float4 bend = abs(0.25 * around - sqrt(saturate(color)));
    [branch] if (max(bend.g, bend.a) > 0.05) {
        color = 0.0;
        [loop] for (float i = 0.5; i < SAMPLES; i += 1.0) {
            color += color_at(position.xy + float2(i / SAMPLES, frac(i * 0.618 + 0.07)) - 0.5);
        }
        color /= SAMPLES;
    }
    return color;
}

float4 geometry(float4 position : SV_Position) : SV_Target {
    Ray ray = ray_through(position.xy);
    Hit hit = trace(ray);
    float3 place = ray.scene_origin + ray.scene_direction * (ray.entry + hit.distance * voxel.w);
    return hit.color.a > 0.5 ? float4(normalize(hit.normal), depth_of(place)) : 0.0.xxxx;
}
