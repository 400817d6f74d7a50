// Draws a triangle on a farpixel server with plain generated stubs, and writes it as a PNG.
//
//	triangle HOST:PORT OUT.png
package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/png"
	"io"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	pb "triangle/farpixelv1"
)

// A picture of this size is larger than one gRPC message may be.
const size = 1280

const shaders = `
struct Varying { float4 position : SV_Position; float3 color : COLOR; };

Varying vertex(float3 position : POSITION, float3 color : COLOR) {
    Varying result = { float4(position, 1), color };
    return result;
}

float4 pixel(Varying input) : SV_Target { return float4(input.color, 1); }`

type vertex struct{ Position, Color [3]float32 }

var vertices = []vertex{
	{[3]float32{0, 0.5, 0.5}, [3]float32{0, 0, 0.5}},
	{[3]float32{0.5, -0.5, 0.5}, [3]float32{0.5, 0, 0}},
	{[3]float32{-0.5, -0.5, 0.5}, [3]float32{0, 0.5, 0}},
}

// The client chooses its objects' ids, so one batch can make them and use them.
const (
	textureID = iota + 1
	targetID
	verticesID
	vertexShaderID
	pixelShaderID
	layoutID
)

func shader(id uint64, stage pb.ShaderStage, entryPoint string) []*pb.Command {
	code := &pb.CreateShaderRequest_Hlsl{Hlsl: &pb.HlslSource{Text: shaders, EntryPoint: entryPoint}}
	return []*pb.Command{
		{Call: &pb.Command_CreateShader{CreateShader: &pb.CreateShaderRequest{Id: id, Stage: stage, Code: code}}},
		{Call: &pb.Command_SetShader{SetShader: &pb.SetShader{Stage: stage, Shader: id}}},
	}
}

func scene(vertexData []byte) []*pb.Command {
	commands := append(
		shader(vertexShaderID, pb.ShaderStage_SHADER_STAGE_VERTEX, "vertex"),
		shader(pixelShaderID, pb.ShaderStage_SHADER_STAGE_PIXEL, "pixel")...,
	)
	return append(commands, []*pb.Command{
		{Call: &pb.Command_CreateTexture2D{CreateTexture2D: &pb.CreateTexture2DRequest{
			Id: textureID,
			Desc: &pb.Texture2DDesc{
				Width: size, Height: size, MipLevels: 1, ArraySize: 1,
				Format:    pb.Format_FORMAT_R8G8B8A8_UNORM,
				BindFlags: uint32(pb.BindFlag_BIND_FLAG_RENDER_TARGET),
			},
		}}},
		{Call: &pb.Command_CreateRenderTargetView{CreateRenderTargetView: &pb.CreateRenderTargetViewRequest{
			Id: targetID, Resource: textureID,
		}}},
		{Call: &pb.Command_CreateBuffer{CreateBuffer: &pb.CreateBufferRequest{
			Id: verticesID,
			Desc: &pb.BufferDesc{
				ByteWidth: uint32(len(vertexData)),
				BindFlags: uint32(pb.BindFlag_BIND_FLAG_VERTEX_BUFFER),
			},
			InitialData: &pb.SubresourceData{SysMem: vertexData},
		}}},
		{Call: &pb.Command_CreateInputLayout{CreateInputLayout: &pb.CreateInputLayoutRequest{
			Id: layoutID,
			Elements: []*pb.InputElementDesc{
				{SemanticName: "POSITION", Format: pb.Format_FORMAT_R32G32B32_FLOAT},
				{SemanticName: "COLOR", Format: pb.Format_FORMAT_R32G32B32_FLOAT},
			},
		}}},
		{Call: &pb.Command_ClearRenderTargetView{ClearRenderTargetView: &pb.ClearRenderTargetView{
			View: targetID, Color: &pb.Color{R: 1, G: 1, B: 1, A: 1},
		}}},
		{Call: &pb.Command_SetRenderTargets{SetRenderTargets: &pb.SetRenderTargets{
			RenderTargetViews: []uint64{targetID},
		}}},
		{Call: &pb.Command_SetViewports{SetViewports: &pb.SetViewports{
			Viewports: []*pb.Viewport{{Width: size, Height: size}},
		}}},
		{Call: &pb.Command_SetInputLayout{SetInputLayout: &pb.SetInputLayout{InputLayout: layoutID}}},
		{Call: &pb.Command_SetVertexBuffers{SetVertexBuffers: &pb.SetVertexBuffers{
			Buffers: []*pb.VertexBufferBinding{{Buffer: verticesID, Stride: uint32(binary.Size(vertex{}))}},
		}}},
		{Call: &pb.Command_SetPrimitiveTopology{SetPrimitiveTopology: &pb.SetPrimitiveTopology{
			Topology: pb.PrimitiveTopology_PRIMITIVE_TOPOLOGY_TRIANGLELIST,
		}}},
		{Call: &pb.Command_Draw{Draw: &pb.Draw{VertexCount: uint32(len(vertices))}}},
	}...)
}

// read joins the pieces of a texture.
func read(ctx context.Context, service pb.DeviceServiceClient, device string, id uint64) ([]byte, error) {
	pieces, err := service.ReadSubresource(ctx, &pb.ReadSubresourceRequest{Device: device, Resource: id})
	if err != nil {
		return nil, err
	}
	var pixels []byte
	for {
		piece, err := pieces.Recv()
		if errors.Is(err, io.EOF) {
			return pixels, nil
		} else if err != nil {
			return nil, err
		}
		pixels = append(pixels, piece.Data...)
	}
}

func draw(ctx context.Context, service pb.DeviceServiceClient) ([]byte, error) {
	var vertexData bytes.Buffer
	if err := binary.Write(&vertexData, binary.LittleEndian, vertices); err != nil {
		return nil, err
	}
	created, err := service.CreateDevice(ctx, &pb.CreateDeviceRequest{})
	if err != nil {
		return nil, err
	}
	// If this fails, the server destroys the device once it has been idle for long enough.
	defer service.DestroyDevice(ctx, &pb.DestroyDeviceRequest{Device: created.Device})

	batch := &pb.ExecuteRequest{Device: created.Device, Commands: scene(vertexData.Bytes())}
	executed, err := service.Execute(ctx, batch)
	if err != nil {
		return nil, err
	}
	if dropped := executed.Dropped; len(dropped) > 0 {
		return nil, fmt.Errorf("%s was dropped: %s", dropped[0].Call, dropped[0].Message)
	}
	return read(ctx, service, created.Device, textureID)
}

func run(address, path string) error {
	connection, err := grpc.Dial(address, grpc.WithInsecure())
	if err != nil {
		return err
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	if token := os.Getenv("FARPIXEL_TOKEN"); token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}

	pixels, err := draw(ctx, pb.NewDeviceServiceClient(connection))
	if err != nil {
		return err
	}
	var file bytes.Buffer
	picture := &image.NRGBA{Pix: pixels, Stride: 4 * size, Rect: image.Rect(0, 0, size, size)}
	if err := png.Encode(&file, picture); err != nil {
		return err
	}
	return os.WriteFile(path, file.Bytes(), 0o666)
}

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: triangle HOST:PORT OUT.png")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}
