"""`cloudflux verify`, `versions`, `prune` and `register`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from cloudflux.cli.options import Anonymous
from cloudflux.errors import RunError

Output = Annotated[str, typer.Argument(metavar="OUTPUT", help="An output's folder or URL.")]


def verify(
    output: Output,
    version: Annotated[
        str | None, typer.Argument(metavar="[VERSION]", help="Default: the published one.")
    ] = None,
    anonymous: Anonymous = False,
) -> None:
    """Check a result's store, model and tables against their recorded checksums."""
    from cloudflux.cli.printing import size
    from cloudflux.operations import verifying

    found = verifying.verify(output, version, "anonymous" if anonymous else None)
    for path, fault in sorted(found.faults.items()):
        print(path, fault)
    if found.faults:
        raise RunError(
            f"version {found.version.name} is damaged, in {len(found.faults):,} of its files. "
            "Restore them, or delete the version's folder and run its job again."
        )
    amount = f"{len(found.checked):,} files, {size(found.bytes)}"
    print(f"Version {found.version.name} is whole: {amount}.")


def versions(
    output: Output, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """List the versions in an output, the newest first."""
    from cloudflux.cli.printing import aligned, size
    from cloudflux.operations.pruning import list_versions

    entries = list_versions(output)
    rows = [["version", "state", "started", "finished", "last step", "size"]]
    for each in entries:
        times = (each.started, each.finished, each.last_step)
        rows.append([each.version, each.state, *(time or "-" for time in times), size(each.bytes)])
    print(json.dumps(list(map(asdict, entries)), indent=1) if as_json else aligned(rows, 5))


def prune(
    output: Output,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[VERSION]...", help="Default: the finished, unpublished ones."),
    ] = None,
    keep: Annotated[int, typer.Option(min=0, metavar="N", help="Spare the newest N of those.")] = 0,
    unfinished: Annotated[
        bool, typer.Option("--unfinished", help="Also delete stopped runs, which could resume.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete earlier versions. The published one, and any being written, always stay."""
    from cloudflux.cli.printing import size
    from cloudflux.operations import pruning

    chosen = pruning.choose(output, names or (), keep, unfinished)
    for entry in chosen if dry_run else pruning.prune(output, chosen):
        print("Would delete" if dry_run else "Deleted", f"{entry.version}, {size(entry.bytes)}")
    if not chosen:
        print("Nothing to delete.")


def register(
    output: Output,
    catalog: Annotated[
        str,
        typer.Argument(help="A static catalog in a folder or bucket, made if new, or a STAC API."),
    ],
    public_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Where readers find the output.")
    ] = None,
) -> None:
    """Add a result to a parent catalog. An API's token comes from CLOUDFLUX_STAC_TOKEN."""
    from cloudflux.operations import registering
    from cloudflux.storage import public

    print(f"Registered in {public(registering.register(output, catalog, public_url))}")
