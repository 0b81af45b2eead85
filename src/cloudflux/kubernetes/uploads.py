"""Copying a job's local inputs to a bucket.

Each input gets a folder named by a hash of its files. So a second upload sends nothing and the
run resumes, and a changed file never replaces one that a running job reads.
"""

import glob
import hashlib
import json
import logging
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.engine.plan.saved_models import load_model
from cloudflux.errors import InputError, about
from cloudflux.evaluation.model import arrays_url
from cloudflux.job import Job
from cloudflux.kubernetes.checks import is_reachable, locations
from cloudflux.tables.archives import TABLE_NAME

log = logging.getLogger(__name__)
Contents = dict[Path, bytes | None]  # None: the file as it is


def with_inputs_uploaded(job: Job, prefix: str) -> Job:
    if not storage.is_networked(prefix) or storage.is_http(prefix):
        raise InputError("--upload needs a bucket prefix, such as s3://BUCKET/inputs.")
    content = job.model_dump(exclude_unset=True)
    for key, path in locations(job):
        if is_reachable(job, path) or not storage.is_local(path):
            continue
        owner, _, name = key.rpartition(".")
        section = content
        owner, *nested = re.split(r"\.(calibrate|downscale)\.(reference)", owner)
        for part in filter(None, [*owner.split(".", 1), *nested]):  # a name may hold dots
            section = section[part]
        with about(key):
            urls = _upload(key, path, prefix)
        if name == "files":
            section[name] = [x for old in section[name] for x in (urls if old == path else [old])]
        else:
            section[name] = urls[0]
    return Job.load(content)


def _upload(key: str, path: str, prefix: str) -> list[str]:
    """What stands for the path afterwards."""
    if key.endswith(".files"):
        return _upload_matches(key, path, prefix)
    contents: Contents
    if key.endswith(".catalog"):
        root = Document.root(path)
        entry, contents = Path(str(root.url)), _catalog_contents(root)
    elif key == "model":
        entry = Path(load_model(path)[1])
        contents = dict.fromkeys([entry, *_files_at(Path(arrays_url(str(entry))))])
    else:
        entry = Path(storage.expand([path])[0])
        contents = {entry: None}
    top = _common_folder(list(contents))
    return [storage.join(_send(key, contents, top, prefix), entry.relative_to(top).as_posix())]


def _upload_matches(key: str, pattern: str, prefix: str) -> list[str]:
    matches = [Path(each) for each in storage.expand([pattern])]
    is_literal = Path(pattern).exists()
    if key == "towers.files" and any(each.is_dir() for each in matches):
        matches, pattern, is_literal = _tower_files(matches), "*", False
    contents: Contents = dict.fromkeys(file for each in matches for file in _files_at(each))
    if not contents:
        raise InputError(f"{pattern} holds no file. Check the path.")
    top = _common_folder(matches)
    folder, name = _send(key, contents, top, prefix), Path(pattern).name
    name = glob.escape(name) if is_literal else name.replace("**", "*")
    # The folder holds only the matches, so a short pattern finds them again.
    depths = sorted({len(each.relative_to(top).parts) - 1 for each in matches})
    return [storage.join(folder, *["*"] * depth, name) for depth in depths]


def _tower_files(matches: list[Path]) -> list[Path]:
    inside = (file for each in matches if each.is_dir() for file in each.iterdir())
    tables = [file for file in inside if TABLE_NAME.fullmatch(file.name)]
    return [each for each in (*matches, *tables) if each.is_file()]


def _catalog_contents(root: Document) -> Contents:
    """The documents under a catalog and their local assets, with every local href relative."""
    contents: Contents = {}
    pending = [root]
    while pending:
        document = pending.pop()
        here, content = Path(str(document.url)), document.content
        for part in (content, *content.get("features", ())):
            assets = list((part.get("assets") or {}).values())
            for asset in assets:
                if storage.is_local(url := document.resolve(asset["href"])):
                    contents |= {x: contents.get(x) for x in _files_at(Path(url))}
            for reference in (*assets, *(part.get("links") or ())):
                _make_relative(reference, document)
        contents[here] = json.dumps(content).encode()
        for url in filter(storage.is_local, (*document.links("child"), *document.links("item"))):
            if contents.get(Path(url)) is None:
                contents[Path(url)] = b""
                pending.append(Document.read(url))
    return contents


def _make_relative(reference: dict[str, Any], document: Document) -> None:
    if storage.is_local(url := document.resolve(reference["href"])):
        reference["href"] = Path(os.path.relpath(url, Path(str(document.url)).parent)).as_posix()


def _files_at(path: Path) -> list[Path]:
    return [each for each in (path, *sorted(path.rglob("*"))) if each.is_file()]


def _common_folder(paths: list[Path]) -> Path:
    return Path(os.path.commonpath([each.parent for each in paths]))


def _send(key: str, contents: Contents, top: Path, prefix: str) -> str:
    names = {path: path.relative_to(top).as_posix() for path in sorted(contents)}
    listed = [(name, _checksum(path, contents[path])) for path, name in names.items()]
    folder = storage.join(prefix, hashlib.sha256(json.dumps(listed).encode()).hexdigest()[:16])
    fs, remote = storage.filesystem(folder)
    there = set(storage.with_retries(folder, lambda: fs.find(remote)))
    missing = [path for path, name in names.items() if f"{remote}/{name}" not in there]

    def send(path: Path) -> None:
        url = storage.join(folder, names[path])
        if data := contents[path]:
            storage.write_bytes(url, data)
        else:
            storage.with_retries(
                url, lambda: fs.put_file(str(path), f"{remote}/{names[path]}"), "write"
            )

    log.info("%s: uploading %d of %d files to %s", key, len(missing), len(names), folder)
    with ThreadPoolExecutor(storage.PARALLEL_REQUESTS) as pool:
        list(pool.map(send, missing))
    return folder


def _checksum(path: Path, data: bytes | None) -> str:
    if data:
        return hashlib.sha256(data).hexdigest()
    with storage.open_binary(str(path)) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
