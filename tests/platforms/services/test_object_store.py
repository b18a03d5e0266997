"""A real S3 server, SeaweedFS's, on the loopback address."""

import json
import sys
from contextlib import suppress

import pyarrow as pa
import pytest
from pyarrow import fs, parquet

from environments import BIN, ROOT, TOOLS, jars, run
from servers import HOST, free_port, is_listening, running, wait_for
from studies import figures

# Runs the command, and is killed when it is about to make its n-th change to the store after staging its result.
KILLED = """
import os, sys
from paribus.cli.main import main
from paribus.io import folder

left, swap_in = int(sys.argv[1]), folder.swap_in

class Mortal:
    def __init__(self, system):
        self.system = system
    def __getattr__(self, name):
        global left
        left -= name in ("copy_file", "delete_file", "delete_dir", "rename", "delete")
        if left < 0:
            os.kill(os.getpid(), 9)
        return getattr(self.system, name)

def mortal_swap(store, *paths):
    store._system = Mortal(store._system)
    swap_in(store, *paths)

folder.swap_in = mortal_swap
main(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The variables that lead to it, and its file system."""
    folder, ports = tmp_path_factory.mktemp("s3"), {}
    ports = {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    keys = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_EC2_METADATA_DISABLED": "true"}
    command = [
        TOOLS / "weed",
        "server",
        "-s3",
        f"-dir={folder}",
        f"-ip={HOST}",
        f"-ip.bind={HOST}",
        "-s3.port.iceberg=0",
    ]
    command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=100", "-volume.minFreeSpace=0"]
    with running([*command, *(f"-{name}={port}" for name, port in ports.items())], folder / "log", env=keys) as weed:
        wait_for(lambda: is_listening(ports["s3.port"]), weed, "the S3 server")
        url = f"http://{HOST}:{ports['s3.port']}"
        system = fs.S3FileSystem(
            access_key="test", secret_key="test", endpoint_override=url, region="us-east-1", allow_bucket_creation=True
        )

        def takes_files():
            with suppress(OSError):
                system.create_dir("shop")
                system.open_output_stream("shop/ready").close()
                return True

        wait_for(takes_files, weed, "a bucket")
        yield keys | {"AWS_ENDPOINT_URL": url, "AWS_DEFAULT_REGION": "us-east-1", "AWS_ALLOW_HTTP": "true"}, system


@pytest.fixture(scope="module")
def flags(server, study):
    parquet.write_table(pa.table(study.table), "shop/events/day=1/a.parquet", filesystem=server[1])
    return ["estimate", *study.flags(input="s3://shop/events", engine="local", outcome_model="linear"), "--units"]


def contents(system, folder):
    found = system.get_file_info(fs.FileSelector(folder, recursive=True, allow_not_found=True))
    return {each.path[len(folder) + 1 :]: system.open_input_file(each.path).read() for each in found if each.is_file}


def test_a_result_is_read_written_replaced_and_drawn_anew(server, flags, study):
    variables, system = server
    command = [BIN / "paribus", *flags, "--output=s3://shop/results/latest"]
    assert "Saved in s3://shop/results/latest" in run(command, **variables).stdout
    assert "earlier result" in run(command, code=2, **variables).stderr
    run([*command, "--overwrite", "--seed=1"], **variables)
    system.delete_file("shop/results/latest/report.html")
    run([BIN / "paribus", "report", "s3://shop/results/latest"], **variables)
    stored = contents(system, "shop/results")
    assert sorted(stored) == ["latest/report.html", "latest/result.json", "latest/units/part-00000.parquet"]
    assert figures(json.loads(stored["latest/result.json"])) == study.expected(outcome_model="linear", seed=1)
    load = "import paribus; print(len(paribus.load('s3://shop/results/latest').units))"
    assert run([sys.executable, "-c", load], **variables).stdout.strip() == "1500"


@pytest.mark.parametrize(("earlier", "changes"), [*((True, n) for n in (1, 3, 4, 6, 8, 10)), (False, 1)])
def test_a_run_that_is_killed_in_the_swap_loses_nothing(server, flags, earlier, changes):
    (variables, system), parent = server, f"shop/killed-{earlier}-{changes}"
    command = [*flags, f"--output=s3://{parent}/out"]
    if earlier:
        run([BIN / "paribus", *command], **variables)
    before = contents(system, f"{parent}/out")
    run([sys.executable, "-c", KILLED, changes, *command, "--overwrite", "--seed=1"], code=-9, **variables)
    after = contents(system, f"{parent}/out")
    assert "result.json" not in after or len(after) == 3
    # The next run first puts things right. Without --overwrite it then goes no further, if there is a result.
    run([BIN / "paribus", *command], code=2 if earlier else 0, **variables)
    recovered = contents(system, f"{parent}/out")
    assert len(recovered) == len(contents(system, parent)) == 3
    assert not earlier or recovered == (after if "result.json" in after else before)


@pytest.fixture(scope="module")
def submit(server):
    """Through Spark's own connector."""
    keys = {"endpoint": server[0]["AWS_ENDPOINT_URL"], "endpoint.region": "us-east-1", "path.style.access": "true"}
    keys |= {"aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"}
    keys |= {"access.key": "test", "secret.key": "test"}
    command = [BIN / "spark-submit", "--master=local[2]", "--conf=spark.ui.enabled=false"]
    command += ["--driver-class-path", ":".join(jars("s3a"))]
    return [*command, *(f"--conf=spark.hadoop.fs.s3a.{key}={value}" for key, value in keys.items())]


@pytest.mark.parametrize("changes", [2, 7], ids=["moving out", "moving in"])
def test_a_run_on_s3a_that_is_killed_in_the_swap_loses_nothing(server, flags, submit, study, changes, tmp_path):
    (variables, system), parent = server, f"shop/s3a-{changes}"
    command = [*flags[1:], "--engine=spark", "--input=s3a://shop/events", f"--output=s3a://{parent}/out"]
    run([*submit, ROOT / "jobs/estimate.py", *command], **variables)
    before = contents(system, f"{parent}/out")
    assert figures(json.loads(before["result.json"])) == study.expected(outcome_model="linear")
    (tmp_path / "killed.py").write_text(KILLED)
    killed = [*submit, tmp_path / "killed.py", changes, "estimate", *command, "--overwrite", "--seed=1"]
    run(killed, code=137, **variables)
    assert 0 < len(contents(system, f"{parent}/out")) < len(before)
    assert "earlier result" in run([*submit, ROOT / "jobs/estimate.py", *command], code=2, **variables).stderr
    assert contents(system, f"{parent}/out") == before
    assert len(contents(system, parent)) == len(before)
