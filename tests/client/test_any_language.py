"""The page on other languages, with nothing of dvnfp's Python on the caller's side."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT
from tests.support.processes import members, wait_for
from tests.test_docs import blocks

_, WATCH, SUBMIT, LOOK_UP_AND_RELEASE, GENERATE = blocks("any-language.md", "sh")
PROTOC = sys.executable, "-m", "grpc_tools.protoc"

PROGRAM = """
import sys, grpc
from dvnfp_proto.v1 import client_pb2 as pb, client_pb2_grpc, model_pb2 as model

stub = client_pb2_grpc.AgentServiceStub(grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]))
next(watch := stub.Watch(pb.WatchRequest(scope=pb.SCOPE_EVERYWHERE)))
request = model.Request(id="r1", source=["s7"], destination=["s8"], bandwidth_kbps=[1000])
print(stub.Submit(pb.SubmitRequest(request=request)).decision.agent, next(watch).reports[0].decision.agent)
stub.Release(pb.ReleaseRequest(id="r1"))
print(model.Ending.Name(next(watch).reports[0].decision.ended), "dvnfp" in sys.modules, pb.__file__)
"""


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"there is no {' or '.join(missing)}")


def objects(text):
    return json.loads("[" + text.replace("}\n{", "},{") + "]")


@pytest.mark.live
@needs("grpcurl")
def test_grpcurl_places_watches_and_releases_a_chain(dvnfp_cluster, tmp_path):
    variables = os.environ | {"SATELLITE": members(dvnfp_cluster)["s1"]["address"]}
    with (
        (watched := tmp_path / "watched").open("w") as file,
        subprocess.Popen(["sh", "-c", f"exec {WATCH}"], env=variables, stdout=file) as watcher,
    ):
        try:
            wait_for(watched.read_text)
            said = subprocess.check_output(
                ["sh", "-ec", SUBMIT + LOOK_UP_AND_RELEASE], env=variables, text=True
            )
            wait_for(lambda: "ENDING_RELEASED" in (text := watched.read_text()) and text.endswith("\n}\n"))
        finally:
            watcher.kill()
    placed, found, released = objects(said)
    assert (placed["decision"]["outcome"], placed["decision"]["agent"]) == ("OUTCOME_EDGE", "s7")
    assert found["reports"][0]["decision"] == placed["decision"]
    assert released["decision"]["ended"] == "ENDING_RELEASED"
    reports = [report for response in objects(watched.read_text()) for report in response.get("reports", ())]
    assert [report["decision"].get("ended") for report in reports] == [None, "ENDING_RELEASED"]


@pytest.mark.live
def test_a_program_needs_only_stubs_from_the_proto_files(dvnfp_cluster, tmp_path):
    files = (ROOT / "proto/dvnfp_proto/v1").glob("*.proto")
    subprocess.run(
        [*PROTOC, f"-I{ROOT}/proto", "--python_out=.", "--grpc_python_out=.", *files],
        cwd=tmp_path,
        check=True,
    )
    (tmp_path / "dvnfp_proto" / "__init__.py").touch()  # so that it comes before the installed package
    address = members(dvnfp_cluster)["s1"]["address"]
    said = subprocess.check_output([sys.executable, "-c", PROGRAM, address], cwd=tmp_path, text=True)
    assert said == f"s7 s7\nENDING_RELEASED False {tmp_path}/dvnfp_proto/v1/client_pb2.py\n"


@pytest.mark.slow
@needs("go", "protoc-gen-go", "protoc-gen-go-grpc")
def test_go_stubs_generate_and_compile(tmp_path):
    """Against Debian's packages of gRPC and protobuf, so that nothing is fetched."""
    if not (libraries := Path("/usr/share/gocode")).joinpath("src/google.golang.org/grpc").is_dir():
        pytest.skip("golang-google-grpc-dev is not installed")
    variables = {"PROTO": f"{ROOT}/proto", "GO111MODULE": "off", "GOPATH": str(libraries)}
    script = GENERATE.replace("protoc ", " ".join(PROTOC) + " ", 1) + "cd dvnfp/v1 && go vet ."
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | variables, check=True)
    assert "func NewAgentServiceClient" in (tmp_path / "dvnfp/v1/client_grpc.pb.go").read_text()
