"""Replacing objects of a published store, which only `extend` does."""

from cloudflux import storage
from cloudflux.errors import RunError
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.checksums import Expected, checksums
from cloudflux.output.leases import Lease
from cloudflux.output.store import Store
from cloudflux.output.versions import Version


def read_verified(store: Store, version: Version, kind: str, name: str) -> dict[str, bytes]:
    """A checkpoint's objects. They are checked, or a rewrite would give damage a new checksum."""
    expected = Expected.from_checkpoint(version.read_json(paths.checkpoint(kind, name)))
    urls = {key: storage.join(store.url, key) for key in expected.objects}
    objects = dict(zip(urls, storage.read_many(list(urls.values())), strict=True))
    for key, data in objects.items():
        fault = expected.fault(key, data)
        if fault:
            raise RunError(
                f"{storage.public(urls[key])} {fault}. Restore it, or use `run` to make a new "
                "version."
            )
    return objects


def rewrite(store: Store, lease: Lease, kind: str, name: str, objects: dict[str, bytes]) -> int:
    """Replace a checkpoint's objects, so that it is true at every moment. Returns the bytes sent.

    The checkpoint first allows both the old objects and the new, and at the end only the new.
    """
    checkpoints, new = Checkpoints(lease.version, kind), checksums(objects)
    checkpoint = checkpoints.read(name) or {}
    expected = Expected.from_checkpoint(checkpoint)
    changed = expected.changes_to(new)
    lease.check()
    checkpoints.write(name, checkpoint | vars(expected.allowing(new)))
    sent = store.put({key: data for key, data in objects.items() if key in changed})
    for key in changed - new.keys():  # left by an extension that was given up
        storage.remove(storage.join(store.url, key))
    checkpoints.write(name, checkpoint | vars(Expected(new)))
    return sum(size for size, _ in sent.values())
