import argparse
import re
from pathlib import Path

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.commands.serve import add_service_flags, checked_schedule
from strainwatch.cli.deploy.compose import compose_files
from strainwatch.cli.deploy.services import Services, refuse_unprintable, variables
from strainwatch.cli.deploy.systemd import systemd_files
from strainwatch.cli.deploy.windows import windows_files
from strainwatch.cli.output import visible
from strainwatch.cli.site_output import add_sites, site_names
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site_file import names_one_site, site_paths
from strainwatch.web.guard import PASSWORD_VARIABLE, is_loopback

KINDS = {"systemd": systemd_files, "compose": compose_files, "windows": windows_files}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Write the files that run `serve`, and `listen` where a site has a stream, with this "
        "machine's paths filled in. Nothing is installed: it prints the commands for that."
    )
    parser.add_argument("kind", choices=KINDS, help="what is to start the services")
    add_sites(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="where to (strainwatch-KIND)")
    parser.add_argument("--force", action="store_true", help="write over files, but not secrets")
    parser.add_argument("--user", metavar="NAME", help="who runs them (the site file's owner)")
    add_service_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    services = _services(arguments)
    files, steps = KINDS[arguments.kind](services)
    targets = {services.folder / name: data for name, data in files.items()}
    # One that is there has been filled in.
    targets = {p: data for p, data in targets.items() if p.suffix != ".env" or not p.exists()}
    changed = [
        path for path, data in targets.items() if path.exists() and path.read_bytes() != data
    ]
    if changed and not arguments.force:
        raise UsageError(
            f"{changed[0]} exists and differs. Add --force, or choose another --output."
        )
    for path, data in targets.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600 if path.suffix == ".env" else 0o666)
        path.write_bytes(data)
    names = dict.fromkeys(name.partition("/")[0] for name in files)
    print(visible(f"Wrote {', '.join(names)} in {services.folder}. To install:\n"))
    for step in steps:
        print(visible(f"  {step}"))
    return 0


def _services(arguments: argparse.Namespace) -> Services:
    checked_schedule(arguments)
    if arguments.user and not re.fullmatch(r"\w[\w.:@\\ -]*", arguments.user):
        raise UsageError(f"--user {arguments.user!r}: this is no user's name")
    names = [Path(name).absolute() for name in site_names(arguments)]
    sites = [load_plan(path).site for path in site_paths(names)]
    folder = Path(arguments.output or f"strainwatch-{arguments.kind}").absolute()
    words = list(map(str, names))
    refuse_unprintable([*words, str(folder), arguments.cron or "", arguments.dashboard_host])
    keys = ("cron", "timezone") if arguments.cron else ("interval",)
    flags = {f"--{key}": getattr(arguments, key) for key in (*keys, "port", "jobs")}
    given = [word for flag, value in flags.items() if value for word in (flag, str(value))]
    if arguments.dashboard:
        given += ["--dashboard", "--dashboard-host", arguments.dashboard_host]
        given += ["--dashboard-port", str(arguments.dashboard_port)]
    commands = {"serve": ["serve", *words, *given]}
    # A folder of sites may gain a stream later, and `listen` waits for that.
    has_folder = not all(names_one_site([name]) for name in names)
    if has_folder or any(source.mqtt for site in sites for source in site.sources.values()):
        commands["listen"] = ["listen", *words]
    is_reached = not is_loopback(arguments.dashboard_host) or any(s.site.dashboard for s in sites)
    secrets = variables(sites) + [PASSWORD_VARIABLE] * (arguments.dashboard and is_reached)
    return Services(names, sites, commands, folder, arguments.user, secrets)
