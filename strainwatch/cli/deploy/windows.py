"""Tasks for the Task Scheduler of Windows."""

import getpass
import subprocess
import sys

from strainwatch.cli.deploy.services import Services, Written, filled
from strainwatch.schemas.errors import UsageError


def windows_files(services: Services) -> Written:
    user, files = services.user or getpass.getuser(), {}
    steps = ["rem In a command prompt that runs as administrator:", f'cd /d "{services.folder}"']
    if names := services.secrets:
        steps += [f"rem As the user {user}, give each secret its value:"]
        steps += [f'setx {name} "..."' for name in names]
    for name, own in services.commands.items():
        words = ["-m", "strainwatch", *own, "--log", str(services.folder / f"{name}.log")]
        if odd := [word for word in words if word.count("%") > 1]:
            raise UsageError(f"{odd[0]}: the Task Scheduler reads %...% as a variable. Rename it.")
        task, arguments = f"strainwatch-{name}", subprocess.list2cmdline(words)
        text = filled(
            "task.xml", service=name, user=user, python=sys.executable, arguments=arguments
        )
        files[f"{task}.xml"] = text.replace("\n", "\r\n").encode("utf-16")
        steps += [f'schtasks /Create /F /TN {task} /XML {task}.xml /RU "{user}" /RP *']
        steps += [f"schtasks /Run /TN {task}"]
    return Written(files, steps)
