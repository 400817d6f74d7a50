//! `ID3D11DeviceContext`: runs commands in order.
//!
//! Invariant: a command checks everything before it changes anything.

mod bind;
mod bindings;
mod copy;
mod draw;
mod map;
mod state;

pub(crate) use state::Context;

use crate::argument::not_null;
use crate::error::{Error, Result, ensure, errors};
use crate::pass::Fill;
use crate::query::Query;
use crate::store::{ColorView, DepthView, StoredObject};
use crate::swap_chain::SwapChain;
use crate::unsupported::Unsupported;
use bindings::Bindings;
use farpixel_proto as pb;
use farpixel_proto::command::Call;
use std::sync::Arc;

const MAX_RUNNING_QUERIES: usize = 256;

impl Context {
    /// Runs one command. [`Fault::Rule`](crate::error::Fault::Rule) means that it was dropped.
    pub fn run(&mut self, call: &Call) -> Result {
        match call {
            Call::Draw(c) => self.draw(c),
            Call::DrawIndexed(c) => self.draw_indexed(c),
            Call::DrawIndirect(c) => self.draw_indirect(c),
            Call::UpdateSubresource(c) => self.update_subresource(c),
            Call::CopyResource(c) => self.copy_resource(c),
            Call::CopySubresourceRegion(c) => self.copy_subresource_region(c),
            Call::ResolveSubresource(c) => self.resolve_subresource(c),
            Call::GenerateMips(c) => self.generate_mips(c),
            Call::Unmap(c) => self.unmap(c),
            Call::SetVertexBuffers(c) => self.set_vertex_buffers(c),
            Call::SetIndexBuffer(c) => self.set_index_buffer(c),
            Call::SetConstantBuffers(c) => self.set_constant_buffers(c),
            Call::SetShaderResources(c) => self.set_shader_resources(c),
            Call::SetSamplers(c) => self.set_samplers(c),
            Call::SetShader(c) => self.set_shader(c),
            Call::SetInputLayout(c) => self.set_input_layout(c),
            Call::SetPrimitiveTopology(c) => self.set_primitive_topology(c),
            Call::SetRasterizerState(c) => self.set_rasterizer_state(c),
            Call::SetViewports(c) => self.set_viewports(c),
            Call::SetScissorRects(c) => self.set_scissor_rects(c),
            Call::SetRenderTargets(c) => self.set_render_targets(c),
            Call::SetDepthStencilState(c) => self.set_depth_stencil_state(c),
            Call::SetBlendState(c) => self.set_blend_state(c),
            Call::ClearState(_) => {
                *self.rebind() = Bindings::default();
                Ok(())
            }
            Call::ClearRenderTargetView(c) => self.clear_color(c),
            Call::ClearDepthStencilView(c) => self.clear_depth(c),
            Call::BeginQuery(c) => self.begin_query(c.query),
            Call::EndQuery(c) => self.end_query(c.query),
            Call::Release(c) => {
                self.release(c.id);
                Ok(())
            }
            Call::Direct3d9(_) => Err(CommandError::Direct3d9Call.into()),
            Call::Flush(_) => self.recorder.finish(),
            Call::SetStreamOutputTargets(c) if c.buffers.iter().all(|&id| id == 0) => Ok(()),
            Call::SetStreamOutputTargets(_) => Err(Unsupported::StreamOutput.into()),
            Call::Dispatch(_) => Err(Unsupported::Compute.into()),
            answered => self.run_answered(answered).map_err(Error::answered),
        }
    }

    /// The commands that have a result in Direct3D, and so fail where others are dropped.
    fn run_answered(&mut self, call: &Call) -> Result {
        let swap_chain = |id| self.get::<Arc<SwapChain>>("swap_chain", id);
        match call {
            Call::Map(c) => self.map(c).map(drop),
            Call::WriteMapped(c) => self.write_mapped(c),
            Call::UpdateConstants(c) => self.update_constants(c),
            Call::Present(c) => {
                let chain = swap_chain(c.swap_chain)?;
                chain.presenter.present(
                    &mut self.recorder,
                    &chain.back(),
                    &self.factory.memory,
                    c.tag,
                )
            }
            Call::GetBuffer(c) => {
                let back = swap_chain(c.swap_chain)?.back();
                self.factory.store.insert(c.id, 0, || Ok(back))
            }
            Call::ResizeBuffers(c) => swap_chain(c.swap_chain)?.resize(
                &self.factory.limits,
                &self.factory.memory,
                &mut self.recorder,
                c.desc.unwrap_or_default(),
            ),
            Call::Upload(c) => self.factory.upload(c),
            creation => self.factory.create(creation).map(drop),
        }
    }

    fn release(&mut self, id: u64) {
        match self.factory.store.remove(id) {
            Some(StoredObject::Resource(resource)) => _ = self.mapped.remove(&resource.key()),
            Some(StoredObject::Query(query)) => self.stop_counting(&query),
            _ => {}
        }
    }

    fn clear_color(&mut self, call: &pb::ClearRenderTargetView) -> Result {
        let view = self.optional("view", call.view)?;
        let ColorView(view) = not_null("view", view)?;
        let fill = Fill { color: Some(call.color.unwrap_or_default().into()), ..Fill::default() };
        view.images().try_for_each(|image| self.recorder.clear(image, fill))
    }

    fn clear_depth(&mut self, call: &pb::ClearDepthStencilView) -> Result {
        let view = self.optional("view", call.view)?;
        let DepthView(view) = not_null("view", view)?;
        let depth = call.depth.map(|depth| if depth > 0.0 { depth.min(1.0) } else { 0.0 });
        let stencil =
            call.stencil.filter(|_| view.image.format.has_stencil()).map(|value| value as u8);
        if depth.is_none() && stencil.is_none() {
            return Ok(());
        }
        view.images()
            .try_for_each(|image| self.recorder.clear(image, Fill { color: None, depth, stencil }))
    }

    fn begin_query(&mut self, id: u64) -> Result {
        let query: Arc<Query> = self.get("query", id)?;
        let running = self.running_queries.len();
        ensure!(running < MAX_RUNNING_QUERIES, CommandError::TooManyQueries { id, running });
        query.begin()?;
        self.stop_counting(&query);
        self.running_queries.push(query);
        Ok(())
    }

    fn end_query(&mut self, id: u64) -> Result {
        let query: Arc<Query> = self.get("query", id)?;
        query.end();
        self.stop_counting(&query);
        Ok(())
    }

    fn stop_counting(&mut self, query: &Arc<Query>) {
        self.rebind();
        self.running_queries.retain(|running| !Arc::ptr_eq(running, query));
    }

    pub fn query_result(&mut self, id: u64) -> Result<u64> {
        let query: Arc<Query> = self.get("query", id)?;
        self.recorder.finish()?;
        query.result()
    }
}

errors! {
    /// Why a Direct3D 11 context does not take a command.
    enum CommandError {
        TooManyQueries { id: u64, running: usize } => EInvalidarg:
            "query" is "{id}" but "{running} are running, which is the limit";
        Direct3d9Call => EInvalidarg as Other:
            "device" is "a Direct3D 11 device" but "the call is Direct3D 9's";
    }
}
