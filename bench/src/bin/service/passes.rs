//! What a pass costs that draws almost nothing: one triangle of a few pixels, into 1080p with depth.

use crate::rounds::{ROUNDS, Result, median, milliseconds};
use farpixel_client::*;
use serde_json::json;
use std::time::Instant;

const PASSES: u32 = 500;
const SPECK: &str = "
    float4 corner(uint id : SV_VertexID) : SV_Position {
        return float4(id == 2 ? 0.105 : 0.1, id == 1 ? 0.105 : 0.1, 0.5, 1);
    }
    float4 shade() : SV_Target { return 1; }";

/// The microseconds of one pass: when a change of targets ends each, and when a Flush does.
async fn time(url: &str, samples: u32) -> Result<[f64; 2]> {
    let device = Client::connect(url).await?.create_device(Default::default()).await?;
    let texture = |format, bind| {
        device.create_texture2d(
            Texture2DDesc::new(1920, 1080, format, bind).with_samples(samples),
            &[],
        )
    };
    let colors = [(); 2].map(|()| {
        device.create_render_target_view(&texture(Format::R8g8b8a8Unorm, bind::RENDER_TARGET), None)
    });
    let depth = device
        .create_depth_stencil_view(&texture(Format::D24UnormS8Uint, bind::DEPTH_STENCIL), None);
    let depth_func = Comparison::LessEqual.into();
    let passing =
        device.create_depth_stencil_state(DepthStencilDesc { depth_func, ..Default::default() });
    device.set_depth_stencil_state(&passing, 0);
    device.clear_depth_stencil_view(&depth, Some(1.0), Some(0));
    device.set_viewport(Viewport::new(1920, 1080));
    device.set_primitive_topology(PrimitiveTopology::Trianglelist);
    device.set_vertex_shader(&device.create_vertex_shader(HlslSource::new(SPECK, "corner")).await?);
    device.set_pixel_shader(&device.create_pixel_shader(HlslSource::new(SPECK, "shade")).await?);

    let round = async |flushes: bool| -> Result<f64> {
        let (before, start) = (device.info().await?.passes, Instant::now());
        for pass in 0..PASSES as usize {
            device.set_render_targets(&[&colors[pass % 2]], &depth);
            device.draw(3, 0);
            if flushes {
                device.record(proto::command::Call::Flush(proto::Flush {}));
            }
        }
        device.finish().await?;
        let time = milliseconds(start.elapsed());
        assert_eq!(device.info().await?.passes - before, u64::from(PASSES));
        Ok(time * 1e3 / f64::from(PASSES))
    };
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        rounds.push([round(false).await?, round(true).await?]);
    }
    Ok([0, 1].map(|at| median(rounds.iter().map(|round| round[at]))))
}

pub async fn run(url: &str) -> Result {
    let ([plain, flushed], [sampled, sampled_flushed]) = (time(url, 1).await?, time(url, 4).await?);
    let line = json!({
        "empty_pass_us": plain,
        "empty_pass_flushed_us": flushed,
        "empty_msaa_pass_us": sampled,
        "empty_msaa_pass_flushed_us": sampled_flushed,
    });
    println!("{line}");
    Ok(())
}
