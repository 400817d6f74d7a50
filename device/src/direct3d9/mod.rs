//! `IDirect3DDevice9`, as a thin layer over the same store and passes.
//!
//! The fixed function is HLSL, generated from the state that shapes it and cached by that state.

mod context;
mod create;
mod declaration;
mod draw;
mod formats;
mod lock;
mod pipeline;
mod pixel;
mod present;
mod process;
mod programs;
mod state;
mod swap_chain;
mod vertex;

pub(crate) use context::Context9;
pub(crate) use create::Adapter;

use crate::error::{Error, Result, ensure, errors, refuse};
use crate::resource::Resource;
use crate::rules::input_layout::MAX_STRIDE;
use crate::rules::states;
use crate::store::StoredObject;
use crate::unsupported::Unsupported;
use context::TEXTURES;
use create::desc_of;
use declaration::MAX_STREAMS;
use farpixel_proto::command::Call;
use farpixel_proto::command9::Call as Call9;
use farpixel_proto::{self as pb, Pool9, RenderState9, ResourceType9, VertexProcessing9, usage9};
use state::{StreamSource9, bits};
use std::sync::Arc;
use swap_chain::{SwapChainError9, image};

/// The error for a Direct3D 11 call on this kind of device.
pub(crate) fn foreign(call: Option<&Call>) -> Error {
    match call {
        Some(Call::CreateShader(_)) => Unsupported::Direct3d9Shaders.into(),
        _ => CommandError9::Direct3d11Call.into(),
    }
}

impl Context9 {
    pub fn run(&mut self, call: &Call) -> Result {
        match call {
            Call::Direct3d9(command) => match &command.call {
                Some(call) => self.run_own(call),
                None => Err(Unsupported::Command.into()),
            },
            Call::Release(release) => {
                if let Some(StoredObject::Resource(resource)) =
                    self.adapter.factory.store.remove(release.id)
                {
                    self.locks.remove(&resource.key());
                }
                Ok(())
            }
            Call::Upload(piece) => self.adapter.factory.upload(piece),
            Call::Flush(_) => self.recorder.finish(),
            other => Err(foreign(Some(other))),
        }
    }

    fn run_own(&mut self, call: &Call9) -> Result {
        let store = &self.adapter.factory.store;
        match call {
            Call9::DrawPrimitive(c) => self.draw_primitive(c)?,
            Call9::DrawIndexedPrimitive(c) => self.draw_indexed_primitive(c)?,
            Call9::DrawPrimitiveUp(c) => self.draw_primitive_up(c)?,
            Call9::Clear(c) => self.clear(c)?,
            Call9::ProcessVertices(c) => self.process_vertices(c)?,
            Call9::SetTransform(c) if c.state() == pb::Transform9::Projection => {
                self.change().set_transform(c)?
            }
            Call9::SetTransform(c) => self.change_constants().set_transform(c)?,
            Call9::SetMaterial(c) => self.change_constants().material = *c,
            Call9::SetClipPlane(c) => self.change_constants().set_clip_plane(c)?,
            Call9::SetLight(c) => self.change().set_light(c)?,
            Call9::LightEnable(c) => self.change().enable_light(c)?,
            Call9::SetRenderState(c) if c.state() == RenderState9::Softwarevertexprocessing => {
                self.set_software(bits(c.value) != 0)?
            }
            Call9::SetRenderState(c) => self.change().set(c.state, bits(c.value))?,
            Call9::SetSoftwareVertexProcessing(c) => self.set_software(c.software)?,
            Call9::SetTextureStageState(c) => {
                self.change().stage("stage", c.stage)?.set_state(c.r#type, bits(c.value))?
            }
            Call9::SetSamplerState(c) => {
                self.change().stage("sampler", c.sampler)?.set_sampler(c.r#type, bits(c.value))?
            }
            Call9::SetTexture(c) => self.set_texture(c)?,
            Call9::SetStreamSource(c) => self.set_stream_source(c)?,
            Call9::SetIndices(c) => {
                self.state.indices =
                    self.resource("buffer", c.buffer, &[ResourceType9::Indexbuffer])?
            }
            // Windows ignores an FVF of 0.
            Call9::SetFvf(c) if c.fvf == 0 || c.fvf == self.state.fvf => {}
            Call9::SetFvf(c) => {
                let (layout, _) = declaration::from_fvf("fvf", c.fvf)?;
                (self.change().declaration, self.state.fvf) = (Some(Arc::new(layout)), c.fvf);
            }
            Call9::SetVertexDeclaration(c) => {
                (self.change().declaration, self.state.fvf) =
                    (store.optional("declaration", c.declaration)?, 0)
            }
            Call9::SetViewport(c) => {
                self.change().viewport =
                    states::viewport("viewport", &c.viewport.unwrap_or_default())?
            }
            Call9::SetScissorRect(c) => {
                self.change().scissor = states::rect(c.rect.unwrap_or_default())
            }
            Call9::SetRenderTarget(c) => self.set_render_target(c)?,
            Call9::SetDepthStencilSurface(c) => self.set_depth_stencil_surface(c)?,
            Call9::Lock(c) => drop(self.lock(c)?),
            Call9::WriteLocked(c) => self.write_locked(c)?,
            Call9::Unlock(c) => self.unlock(c)?,
            Call9::UpdateTexture(c) => self.update_texture(c)?,
            Call9::BeginScene(_) => self.set_in_scene(true)?,
            Call9::EndScene(_) => self.set_in_scene(false)?,
            Call9::Present(c) => self.present(c.tag)?,
            Call9::Reset(c) => self.reset(c.present_parameters.unwrap_or_default())?,
            Call9::TestCooperativeLevel(_) => {
                ensure!(!self.is_lost, SwapChainError9::NotReset);
            }
            Call9::GetBackBuffer(c) => {
                store.insert(c.id, 0, || Ok(self.swap_chain.back.resource.clone()))?
            }
            Call9::GetFrontBufferData(c) => self.get_front_buffer_data(c.id)?,
            creation => self.adapter.create(creation)?,
        }
        Ok(())
    }

    fn set_software(&mut self, software: bool) -> Result {
        let kind = self.adapter.vertex_processing;
        ensure!(
            software == self.software || kind == VertexProcessing9::Mixed,
            CommandError9::FixedVertexProcessing { software, kind }
        );
        self.software = software;
        Ok(())
    }

    fn set_in_scene(&mut self, inside: bool) -> Result {
        match (self.state.in_scene, inside) {
            (true, true) => refuse!(CommandError9::SceneOpen),
            (false, false) => refuse!(CommandError9::SceneClosed),
            _ => self.state.in_scene = inside,
        }
        Ok(())
    }

    fn set_texture(&mut self, call: &pb::SetTexture9) -> Result {
        let texture = self.resource("texture", call.texture, TEXTURES)?;
        if let Some(texture) = &texture {
            ensure!(desc_of(texture).pool() != Pool9::Scratch, CommandError9::ScratchTexture);
            if texture.layout.format.is_depth() {
                refuse!(Unsupported::Direct3d9DepthSampling);
            }
        }
        self.change().stage("stage", call.stage)?.texture = texture;
        Ok(())
    }

    fn set_stream_source(&mut self, call: &pb::SetStreamSource9) -> Result {
        let pb::SetStreamSource9 { stream_number: slot, offset_in_bytes: offset, stride, .. } =
            *call;
        ensure!((slot as usize) < MAX_STREAMS, CommandError9::NoSuchStream { slot });
        ensure!(stride <= MAX_STRIDE, CommandError9::Stride { stride });
        let buffer = self.resource("buffer", call.buffer, &[ResourceType9::Vertexbuffer])?;
        self.state.streams[slot as usize] =
            buffer.map(|buffer| StreamSource9 { buffer, offset, stride });
        Ok(())
    }

    fn surface(&self, id: u64, usage: u32, name: &'static str) -> Result<Option<Arc<Resource>>> {
        let texture = self.resource(
            "texture",
            id,
            &[ResourceType9::Texture, ResourceType9::Cubetexture, ResourceType9::Surface],
        )?;
        let given = texture.as_deref().map_or(usage, |texture| desc_of(texture).usage);
        ensure!(given & usage != 0, CommandError9::MissingUsage { given, needed: name });
        Ok(texture)
    }

    fn set_render_target(&mut self, call: &pb::SetRenderTarget9) -> Result {
        let texture = self.surface(call.texture, usage9::RENDERTARGET, "RENDERTARGET")?;
        let texture = texture.unwrap_or_else(|| self.swap_chain.back.resource.clone());
        let at = lock::place(&texture, call.level, call.face)?;
        self.refresh_mips(&self.state.target.resource.clone())?;
        self.change().set_target(image(texture, at.level, at.slice));
        Ok(())
    }

    fn set_depth_stencil_surface(&mut self, call: &pb::SetDepthStencilSurface9) -> Result {
        self.change().depth = match call.texture {
            Some(id) => self
                .surface(id, usage9::DEPTHSTENCIL, "DEPTHSTENCIL")?
                .map(|texture| image(texture, 0, 0)),
            None => self.swap_chain.depth.clone(),
        };
        Ok(())
    }

    pub fn report(&self) -> pb::GetState9Response {
        let streams = (0..).zip(&self.state.streams).filter_map(|(stream_number, stream)| {
            let StreamSource9 { buffer, offset, stride } = stream.as_ref()?;
            Some(pb::SetStreamSource9 {
                stream_number,
                buffer: buffer.id,
                offset_in_bytes: *offset,
                stride: *stride,
            })
        });
        let farpixel_raster::Viewport { left, top, width, height, min_depth, max_depth } =
            self.state.viewport;
        let software = (RenderState9::Softwarevertexprocessing as u32, self.software.into());
        pb::GetState9Response {
            software_vertex_processing: self.software,
            fvf: self.state.fvf,
            streams: streams.collect(),
            indices: self.state.indices.as_ref().map_or(0, |buffer| buffer.id),
            viewport: Some(pb::Viewport {
                top_left_x: left,
                top_left_y: top,
                width,
                height,
                min_depth,
                max_depth: Some(max_depth),
            }),
            render_states: self.state.all().chain([software]).collect(),
        }
    }
}

errors! {
    /// Why a Direct3D 9 device does not take a command.
    enum CommandError9 {
        Direct3d11Call => EInvalidarg:
            "device" is "a Direct3D 9 device" but "the call is Direct3D 11's";
        FixedVertexProcessing { software: bool, kind: VertexProcessing9 } => EInvalidarg["N4"]:
            "software" is "{software}" but "only a MIXED device can change, and this is {kind}";
        SceneOpen => EInvalidarg: "the scene" is "open" but "BeginScene and EndScene alternate";
        SceneClosed => EInvalidarg: "the scene" is "closed" but "BeginScene and EndScene alternate";
        ScratchTexture => EInvalidarg:
            "texture" is "in SCRATCH" but "the device cannot reach that pool";
        NoSuchStream { slot: u32 } => EInvalidarg:
            "stream_number" is "{slot}" but "there are {MAX_STREAMS} streams";
        Stride { stride: u32 } => EInvalidarg:
            "stride" is "{stride}" but "a vertex has at most {MAX_STRIDE} bytes";
        MissingUsage { given: u32, needed: &'static str } => EInvalidarg["V1"]:
            "texture" is "one with usage {given:#x}" but "the call needs {needed}";
    }
}
