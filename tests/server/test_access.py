import shutil
import socket
import ssl
import subprocess

import pytest
from support import frames, plain_scan, talk

from stillheart import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.framing import FrameReader
from stillheart.server.local import local_server


def heard(link):
    return list(decode(FrameReader(link.recv_into)))


def test_allowed_networks_the_connection_limit_and_the_idle_limit(state_dir):
    arguments = ["--allow", "127.0.0.1/32", "--max-connections", "1", "--idle-timeout", "3", "--no-reports"]
    with local_server(state_dir, *arguments) as server:
        with socket.create_connection(("127.0.0.1", server.port), 60, ("127.0.0.2", 0)) as stranger:
            assert "127.0.0.2 is not among" in heard(stranger)[0].text
        with socket.create_connection(("127.0.0.1", server.port), 60) as idle:
            idle.sendall(b"".join(frames(mrd.ConfigName("default"))))
            assert "limit of 1 connections" in talk(server.port, plain_scan()).text
            error, close = heard(idle)
        assert (error.text, close) == ("ERROR no readouts came for 3 s, the idle limit\n", mrd.Close())


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_with_client_certificates(state_dir, tmp_path, radial_messages):
    for name in ("server", "client"):
        options = f"-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        options += " -addext subjectAltName=IP:127.0.0.1"
        subprocess.run(
            ["openssl", "req", *options.split(), "-keyout", f"{name}.key", "-out", f"{name}.pem"],
            cwd=tmp_path,
            check=True,
            capture_output=True,
        )
    files = {"--tls-cert": "server.pem", "--tls-key": "server.key", "--tls-client-ca": "client.pem"}
    with local_server(
        state_dir, "--no-reports", *(f"{flag}={tmp_path / name}" for flag, name in files.items())
    ) as server:
        context = ssl.create_default_context(cafile=tmp_path / "server.pem")
        for without_certificate in (context, None):
            with pytest.raises(StillheartError):
                talk(server.port, plain_scan(), tls=without_certificate)
        context.load_cert_chain(tmp_path / "client.pem", tmp_path / "client.key")
        assert len(talk(server.port, mrd.ConfigName("all_data"), radial_messages, tls=context).images) == 1
