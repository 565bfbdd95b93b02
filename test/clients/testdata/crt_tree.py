"""Uploads a tree with the AWS Common Runtime's S3 client and downloads it again."""

import os
import pathlib
import sys
import urllib.parse

from awscrt import auth, http, io, s3

host, bucket = sys.argv[1:3]
source, target = map(pathlib.Path, sys.argv[3:5])

client = s3.S3Client(
    bootstrap=io.ClientBootstrap.get_or_create_static_default(),
    region="us-east-1",
    tls_mode=s3.S3RequestTlsMode.DISABLED,
    credential_provider=auth.AwsCredentialsProvider.new_static(os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]),
    part_size=5 << 20,
)


def transfer(method, kind, key, headers, **file):
    request = http.HttpRequest(method, urllib.parse.quote(f"/{bucket}/{key}"), http.HttpHeaders([("Host", host), *headers]))
    started = client.make_request(request=request, type=kind, **file)
    started.finished_future.result(60)
    # The client closes a downloaded file only when the request has shut down.
    shutdown = started.shutdown_event
    del started
    assert shutdown.wait(60), key


for path in source.rglob("*"):
    if path.is_file():
        key = path.relative_to(source).as_posix()
        transfer("PUT", s3.S3RequestType.PUT_OBJECT, key, [("Content-Length", str(path.stat().st_size))], send_filepath=str(path))
        copy = target / key
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.touch()
        transfer("GET", s3.S3RequestType.GET_OBJECT, key, [], recv_filepath=str(copy))
