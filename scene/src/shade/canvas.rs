//! The render target of a pixel shader.

use farpixel_client::{
    Device, Error, Format, RasterizerDesc, Rect, Region, RenderTargetView, Texture, Texture2DDesc,
    bind,
    proto::{ScalarType, SignatureElement},
};

use crate::{ImageFormat, Picture, Tile};

/// The texels that hold this output for such a file.
pub(super) fn format(color: &SignatureElement, file: ImageFormat) -> Format {
    match color.scalar_type() {
        ScalarType::Int => Format::R32g32b32a32Sint,
        ScalarType::Uint | ScalarType::Bool => Format::R32g32b32a32Uint,
        _ if file.is_float() => Format::R32g32b32a32Float,
        _ => Format::R8g8b8a8Unorm,
    }
}

pub(super) struct ShadeCanvas {
    texture: Texture,
    view: RenderTargetView,
    size: [u32; 2],
    pub format: Format,
}

impl ShadeCanvas {
    pub fn new(device: &Device, size: [u32; 2], format: Format) -> Self {
        let desc = Texture2DDesc::new(size[0], size[1], format, bind::RENDER_TARGET);
        let texture = device.create_texture2d(desc, &[]);
        Self { view: device.create_render_target_view(&texture, None), texture, size, format }
    }

    pub fn draw(&self, device: &Device) {
        device.set_render_targets(&[&self.view], None);
        device.clear_render_target_view(&self.view, [0.0; 4]);
        device.draw(3, 0);
    }

    /// `SV_Position` must count from the picture's corner, so the target has the picture's size.
    /// It is new, and thus zero without a clear: only the tile's memory is ever touched.
    pub fn draw_tile(device: &Device, size: [u32; 2], tile: Tile, format: Format) -> Self {
        let (whole, part) = (Self::new(device, size, format), Self::new(device, tile.size, format));
        let [left, top] = tile.origin;
        let [right, bottom] = [left + tile.size[0], top + tile.size[1]];
        let scissor = RasterizerDesc { scissor_enable: true, ..Default::default() };
        device.set_rasterizer_state(&device.create_rasterizer_state(scissor));
        device.set_scissor_rect(Rect {
            left: left as i32,
            top: top as i32,
            right: right as i32,
            bottom: bottom as i32,
        });
        device.set_render_targets(&[&whole.view], None);
        device.draw(3, 0);
        device.set_render_targets(&[], None);
        device.set_rasterizer_state(None);
        let region = Region { left, top, front: 0, right, bottom, back: 1 };
        device.copy_subresource_region(
            (&part.texture, 0),
            [0; 3],
            (&whole.texture, 0),
            Some(region),
        );
        part
    }

    /// The channels past those that the shader writes are black and opaque.
    pub async fn read(&self, device: &Device, channels: u32) -> Result<Picture, Error> {
        let bytes = device.read(&self.texture, 0).await?;
        let convert = match self.format {
            Format::R8g8b8a8Unorm => {
                let rgba = completed(bytes, channels as usize, [0, 0, 0, 255]);
                return Ok(Picture::from_rgba8(self.size, rgba));
            }
            Format::R32g32b32a32Sint => |word| i32::from_le_bytes(word) as f32,
            Format::R32g32b32a32Uint => |word| u32::from_le_bytes(word) as f32,
            _ => f32::from_le_bytes,
        };
        let floats = bytes.as_chunks().0.iter().copied().map(convert).collect();
        let floats = completed(floats, channels as usize, [0.0, 0.0, 0.0, 1.0]);
        Ok(Picture::from_floats(self.size, floats))
    }
}

fn completed<T: Copy>(mut pixels: Vec<T>, channels: usize, black: [T; 4]) -> Vec<T> {
    if channels < 4 {
        for pixel in pixels.chunks_exact_mut(4) {
            pixel[channels..].copy_from_slice(&black[channels..]);
        }
    }
    pixels
}
