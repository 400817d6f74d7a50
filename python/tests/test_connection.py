import socket
import subprocess
import sys

import grpc
import pytest
from conftest import serving, wait_until

import farpixel
from farpixel.v1.device_service_pb2 import CreateDeviceRequest
from farpixel.v1.device_service_pb2_grpc import DeviceServiceStub


def connect(url, **keywords):
    return farpixel.connect(url, timeout=120, **keywords)


def test_an_idle_device_outlives_the_idle_timeout_and_ends_with_its_owner():
    with serving("--idle-timeout", 2) as (url, _), connect(url) as client:
        device = client.create_device()
        buffer = device.create_buffer(b"kept", "vertex_buffer")
        device.sync()
        # A younger device that nothing holds shows when the timeout has passed.
        with grpc.insecure_channel(url.removeprefix("http://")) as channel:
            DeviceServiceStub(channel).CreateDevice(CreateDeviceRequest())
        wait_until(lambda: client.server_info().devices < 2)
        assert device.read(buffer).tobytes() == b"kept"
        device.close()
        assert client.server_info().devices == 0


def test_a_device_ends_when_it_is_collected_or_its_process_exits():
    with serving() as (url, _), connect(url) as client:
        device = client.create_device()
        device.sync()
        del device
        wait_until(lambda: client.server_info().devices == 0)

        program = f"""import farpixel
device = farpixel.connect({url!r}, timeout=120).create_device()
chain = device.create_swap_chain(4, 4)
frames = chain.watch()"""
        ended = subprocess.run(
            [sys.executable, "-c", program], capture_output=True, timeout=120, check=True
        )
        assert b"Traceback" not in ended.stderr
        wait_until(lambda: client.server_info().devices == 0)


def test_a_lost_server_is_an_error_and_no_hang():
    with serving() as (url, process), connect(url) as client:
        device = client.create_device()
        chain = device.create_swap_chain(4, 4)
        frames = chain.watch()
        process.kill()
        with pytest.raises(farpixel.RpcError):
            next(frames)
        with pytest.raises(farpixel.RpcError):
            device.create_buffer(bytes(64 << 20), "vertex_buffer")


def test_closing_reports_calls_that_a_lost_connection_took_with_it(address):
    with connect(address) as client:
        busy, idle = client.create_device(), client.create_device()
        busy.create_buffer(16, "vertex_buffer")
    wait_until(lambda: busy._queue._ended and idle._queue._ended)
    idle.close()
    with pytest.raises(farpixel.RpcError):
        busy.close()
    busy.close()


def test_no_server_is_an_error_that_names_the_address():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(farpixel.RpcError, match=f"cannot reach a server at {address}"):
            connect(address)


def test_the_token_comes_from_the_caller_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "tokens").write_text("hush-hush\n")
    (tmp_path / "sail.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3")
    with serving("--token-file", tmp_path / "tokens") as (url, _):
        with pytest.raises(farpixel.RpcError) as caught:
            connect(url)
        assert caught.value.code == grpc.StatusCode.UNAUTHENTICATED
        connect(url, token="hush-hush").close()

        monkeypatch.setenv("FARPIXEL_TOKEN", "hush-hush\n")
        with connect(url) as client, client.create_device() as device:
            chain = device.create_swap_chain(4, 4)
            chain.present(5)
            assert next(chain.watch()).header.tag == 5
            assert client.render_file(tmp_path / "sail.obj", width=8, height=8).data


def test_tls_checks_the_server_and_presents_the_client(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
    for name, extra in (("ca", ""), ("other", ""), ("server", signed), ("client", signed)):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        line = f"openssl req -x509 {key} -days 2 -subj /CN={name} -out {name}.pem {extra}"
        subprocess.run(line.split(), check=True, capture_output=True)

    flags = ("--tls-cert", "server.pem", "--tls-key", "server.key", "--tls-client-ca", "ca.pem")
    with serving(*flags) as (url, _):
        monkeypatch.setenv("FARPIXEL_CA_FILE", "ca.pem")
        with pytest.raises(farpixel.RpcError):
            connect(url)
        monkeypatch.setenv("FARPIXEL_CERT_FILE", "client.pem")
        with pytest.raises(ValueError, match="go together"):
            connect(url)
        monkeypatch.setenv("FARPIXEL_KEY_FILE", "client.key")
        with connect(url) as client:
            assert client.server_info().version
        monkeypatch.setenv("FARPIXEL_CA_FILE", "other.pem")
        with pytest.raises(farpixel.RpcError):
            connect(url)
