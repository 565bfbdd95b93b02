"""Runs S3 Select through boto3: a whole answer, and an error in mid-stream."""

import sys

import boto3
from botocore.exceptions import EventStreamError

endpoint, bucket = sys.argv[1:3]
s3 = boto3.client("s3", endpoint_url=endpoint)
s3.create_bucket(Bucket=bucket)


def query(data, statement):
    s3.put_object(Bucket=bucket, Key="k", Body=data)
    return s3.select_object_content(
        Bucket=bucket,
        Key="k",
        Expression=statement,
        ExpressionType="SQL",
        RequestProgress={"Enabled": True},
        InputSerialization={"CSV": {"FileHeaderInfo": "USE"}},
        OutputSerialization={"CSV": {"RecordDelimiter": "\r\n"}},
    )["Payload"]


events = {kind: event[kind] for event in query("n,town\n1,Köln\n2,Bonn\n".encode("utf-16"), "SELECT town FROM S3Object WHERE n < 2") for kind in event}
assert events["Records"]["Payload"] == "Köln\r\n".encode(), events
assert events["Stats"]["Details"]["BytesReturned"] == 7, events
assert "Progress" in events and "End" in events, events

try:
    list(query("n\n" + "1234567\n" * 50_000 + "many\n", "SELECT CAST(n AS INT) FROM S3Object"))
    sys.exit("the bad record went unnoticed")
except EventStreamError as e:
    assert e.response["Error"]["Code"] == "CastFailed" and "line 50002" in str(e), e

s3.delete_object(Bucket=bucket, Key="k")
s3.delete_bucket(Bucket=bucket)
