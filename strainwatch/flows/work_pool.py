"""The step of `deploy/prefect.yaml` that keeps one site's deployments from replacing another's.

Run as a program, it lists the site files in the folders that it is given.
"""

import sys
from pathlib import PurePath

from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound

from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site_file import DEFAULT_NAME, site_paths
from strainwatch.schemas.words import slug


def name_deployments(site: str) -> dict[str, str]:
    """Name the first site's deployments `site` and `history`, and any other's after its path.

    The site file is not read, as it may lie on the worker's machine only.
    """
    if not site or "{{" in site:
        raise ValueError("set STRAINWATCH_SITE to the path of the site file")
    path = _site_file(site)
    stem = path.parent.name if path.name == DEFAULT_NAME else path.stem
    own = f"pool-{slug(stem)}-{fingerprint(str(path))[:6]}"
    is_first = _site_of(own) is None and _site_of("site") in (None, path)
    return {"monitor": "site" if is_first else own, "reprocess": "history" if is_first else own}


def _site_file(site: str) -> PurePath:
    path = PurePath(site)
    return path if path.suffix == ".toml" else path / DEFAULT_NAME


def _site_of(name: str) -> PurePath | None:
    try:
        with get_client(sync_client=True) as client:
            found = client.read_deployment_by_name(f"monitor/{name}")
    except ObjectNotFound:
        return None
    return _site_file(str(found.parameters.get("site")))


if __name__ == "__main__":
    print(*site_paths(sys.argv[1:]), sep="\n")
