"""Which version a job makes, and the options with which that version was begun."""

import logging
from typing import Any

from cloudflux import methods
from cloudflux.engine.plan import negative_values
from cloudflux.engine.plan.fingerprints import without_accept
from cloudflux.job import Job
from cloudflux.job.job import keys_that_matter, output_of
from cloudflux.methods.base import Method
from cloudflux.output import paths
from cloudflux.output.versions import Version, version_name
from cloudflux.storage.secrets import without_secrets

log = logging.getLogger(__name__)


def version_of(job: Job, fingerprints: dict[str, Any]) -> tuple[Version, dict[str, Any]]:
    """The job's version, and the fingerprints that name it.

    If an earlier release stored negative GPP or respiration under the plain name, the version is
    another. That one keeps its name after the earlier one is pruned.
    """
    keys = without_secrets(without_accept(keys_that_matter(job, exclude={"cluster", "output"})))
    plain = Version(output_of(job), version_name(keys, fingerprints))
    if negative_values.can_be_negative(job.variable):
        corrections = sorted([*fingerprints.get("corrections", ()), negative_values.CORRECTION])
        with_correction = fingerprints | {"corrections": corrections}
        corrected = Version(plain.output, version_name(keys, with_correction))
        if corrected.has(paths.RUN_SETTINGS):
            return corrected, with_correction
        if negative_values.holds_negative_values(plain):
            log.warning(
                "version %s holds negative GPP or respiration from an earlier release, so this "
                "job gets a new version",
                plain.name,
            )
            return corrected, with_correction
    return plain, fingerprints


def with_former_defaults(method: Method) -> Method:
    """The unfitted method as it was before it gained options."""
    return _with_options(method, method.options.model_dump(exclude_unset=True))


def as_begun(version: Version, label: str, method: Method) -> Method:
    """The unfitted method with the options that the version was begun with, if it was.

    A version's name leaves out defaults, and an earlier release may have had others.
    """
    resolved_job = version.json_if_there(paths.JOB) if method.former_defaults else None
    return _with_options(method, resolved_job["options"][label]) if resolved_job else method


def _with_options(method: Method, options: dict[str, Any]) -> Method:
    if not method.former_defaults:
        return method
    return methods.create(method.name, method.former_defaults | options, method.schema, method.seed)
