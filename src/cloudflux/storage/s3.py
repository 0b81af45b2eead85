"""A quick way to S3's objects: obstore takes a quarter of the CPU time of s3fs.

It is set up from an s3fs file system, so endpoints and credentials are still found by botocore.
Whatever it cannot do, or fails at, goes through that file system, whose errors are the ones shown.
"""

import contextlib
import os
import re
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from cloudflux.clock import SYSTEM_CLOCK, Clock

T = TypeVar("T")

CLIENT_SECONDS = 300  # botocore renews credentials at least ten minutes before they end
PAUSE_SECONDS = 20  # after a failure
# Other options, such as for encryption, change the requests in ways that only s3fs knows.
_KNOWN_OPTIONS = {"use_listings_cache", "anon", "endpoint_url", "profile"}
# The two libraries might spell other keys differently, and a misspelt one looks like a gap.
_PLAIN_PATH = re.compile(r"([a-z0-9.-]+)/((?:\.?[\w=-][\w.=-]*/)*\.?[\w=-][\w.=-]*)", re.ASCII)
# obstore reads AWS_ variables itself, and takes some to mean what botocore does not.
_KNOWN_VARIABLES = re.compile(
    r"AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN|CREDENTIAL_EXPIRATION|ENDPOINT_URL(_S3)?"
    r"|(DEFAULT_)?(REGION|PROFILE)|(CONFIG|SHARED_CREDENTIALS|WEB_IDENTITY_TOKEN)_FILE"
    r"|MAX_ATTEMPTS|RETRY_MODE|EXECUTION_ENV|PAGER|(ROLE|STS|CONTAINER|EC2_METADATA|BATCH)_\w+)"
)
_AMAZON = re.compile(r"https://s3(\.[a-z0-9-]+)?\.amazonaws\.com")
_lock, _process = threading.Lock(), os.getpid()


def read(fs: Any, path: str, start: int | None = None, end: int | None = None) -> bytes:
    """As `fs.cat_file`, for any file system."""

    def get(store: Any, key: str) -> bytes:
        return bytes(store.get(key, options=_range(start, end)).bytes())

    return _quick_or_usual(fs, path, get, lambda: fs.cat_file(path, start=start, end=end))


def write(fs: Any, path: str, data: bytes) -> None:
    """As `fs.pipe_file`, for any file system."""

    def put(store: Any, key: str) -> None:
        store.put(key, data, use_multipart=False)

    _quick_or_usual(fs, path, put, lambda: fs.pipe_file(path, data))


def _quick_or_usual(
    fs: Any,
    path: str,
    quick: Callable[[Any, str], T],
    usual: Callable[[], T],
    clock: Clock = SYSTEM_CLOCK,
) -> T:
    """Call `quick` with an obstore client and the key where that is safe, and else `usual`."""
    parts = _PLAIN_PATH.fullmatch(path) if "s3" in fs.protocol and _may_block() else None
    if parts is None:
        return usual()
    bucket, key = parts.groups()
    store = _client_for(fs, bucket, clock)
    if store:
        try:
            return quick(store, key)
        except Exception as error:
            if isinstance(error, FileNotFoundError) and "NoSuchKey" in str(error):
                raise FileNotFoundError(path) from None
            _clients(fs)[bucket] = None, clock.monotonic() + PAUSE_SECONDS
    return usual()


def _may_block() -> bool:
    """Whether obstore may run here. It blocks the main thread's signals, and breaks in a fork."""
    return threading.current_thread() is not threading.main_thread() and os.getpid() == _process


def _range(start: int | None, end: int | None) -> dict[str, Any]:
    if end is not None:
        return {"range": (start or 0, end)}
    if not start:
        return {}
    return {"range": {"suffix": -start} if start < 0 else {"offset": start}}


def _clients(fs: Any) -> dict[str, tuple[Any, float]]:
    """Each bucket's client, and when it expires. They last as long as the file system does."""
    return vars(fs).setdefault("_cloudflux_clients", {})


def _client_for(fs: Any, bucket: str, clock: Clock) -> Any:
    with _lock:
        store, until = _clients(fs).get(bucket, (None, 0.0))
        if clock.monotonic() >= until:
            store = None
            with contextlib.suppress(Exception):
                store = _connect(fs, bucket)
            _clients(fs)[bucket] = store, clock.monotonic() + CLIENT_SECONDS
        return store


def _connect(fs: Any, bucket: str) -> Any:
    import fsspec.asyn
    from obstore.store import S3Store

    client = fs.s3.meta
    is_by_host = (client.config.s3 or {}).get("addressing_style") == "virtual"
    names = {name.upper() for name in os.environ}
    unknown = {
        name for name in names if name.startswith("AWS_") and not _KNOWN_VARIABLES.fullmatch(name)
    }
    if client.endpoint_url.startswith("http://"):
        unknown.discard("AWS_CA_BUNDLE")
    unknown |= fs.storage_options.keys() - _KNOWN_OPTIONS
    if is_by_host or unknown or "ALL_PROXY" in names:
        return None
    endpoint, region = client.endpoint_url, client.region_name
    if _AMAZON.fullmatch(endpoint):  # botocore follows a bucket to its region, and obstore does not
        region = _region_of(fs, bucket)
        endpoint = f"https://s3.{region}.amazonaws.com"
    settings: Any = {"endpoint": endpoint, "aws_endpoint_url_s3": endpoint, "region": region}
    if fs.anon:
        settings["skip_signature"] = "true"
    else:
        keys = fsspec.asyn.sync(fs.loop, _credentials, fs)
        settings |= {"access_key_id": keys.access_key, "secret_access_key": keys.secret_key}
        if keys.token:
            settings["session_token"] = keys.token
        elif "AWS_SESSION_TOKEN" in names:  # it belongs to other keys
            return None
    if not all(value.isascii() and value.isprintable() for value in settings.values()):
        return None  # obstore would panic
    return S3Store(
        bucket,
        config=settings,
        client_options={"allow_http": True, "read_timeout": "15s", "timeout": "300s"},
        retry_config={"max_retries": 0},
    )


def _region_of(fs: Any, bucket: str) -> str:
    """The bucket's region, which S3 tells even someone who may not list the bucket."""
    try:
        answer = fs.call_s3("head_bucket", Bucket=bucket)
    except PermissionError as error:
        answer = getattr(error.__cause__, "response", {})
    return str(answer["ResponseMetadata"]["HTTPHeaders"]["x-amz-bucket-region"])


async def _credentials(fs: Any) -> Any:
    return await (await fs.session.get_credentials()).get_frozen_credentials()
