"""`make test-systemd`: boot Debian in a container without a network, and run checks.py in it.

docs/operations.md lists what this needs, and the variables that it reads.
"""

import fcntl
import os
import platform
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
RELEASE, PYTHON, GLIBC_MINOR = "bookworm", "3.11", 36
PACKAGES = "systemd,systemd-sysv,dbus,python3-venv,mosquitto,mosquitto-clients"
TOOLS = {"debootstrap": "debootstrap", "systemd-nspawn": "systemd-container", "git": "git"}
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
DEFAULT_FOLDER = "/var/cache/starclean-test-systemd"
LONGEST_RUN_S = 3600

# The paths from here on are inside the container.
SOURCE, WHEELS, PASSED = "srv/starclean", "srv/wheels", "srv/passed"
KERNELS = "var/cache/private/starclean"
LEFT_BY_A_RUN = (
    SOURCE,
    PASSED,
    "etc/mosquitto/conf.d/starclean.conf",
    "etc/starclean",
    "etc/systemd/system/multi-user.target.wants/starclean.service",
    "etc/systemd/system/starclean.service",
    "opt/starclean",
    "usr/local/bin/starclean",
    "var/lib/mosquitto/mosquitto.db",
    "var/lib/private/starclean",
    "var/lib/starclean",
    "var/log/journal",
)
CHECKS_UNIT = f"""\
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=exit-force
FailureAction=exit-force

[Service]
ExecStart=/usr/bin/python3 -u /{SOURCE}/tests/systemd/checks.py /{PASSED}
StandardOutput=tty
StandardError=tty
"""


class Failure(Exception):
    pass


def main() -> None:
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    require_rights_and_tools()
    os.umask(0o022)
    folder = Path(os.environ.get("SYSTEMD_TEST_FOLDER") or DEFAULT_FOLDER).resolve()
    claim(folder)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"Another run is using {folder}. Wait until it has ended.") from None
        root = bootstrapped(folder)
        clear(root, keeps_kernels=os.environ.get("KEEP_KERNELS") == "1")
        copy_working_tree(root / SOURCE)
        fetch_wheels(root, folder / "pip.log")
        boot(root)


def require_rights_and_tools() -> None:
    if os.geteuid():
        raise Failure("Only root can boot a container. Run `sudo make test-systemd`.")
    missing = [package for tool, package in TOOLS.items() if not shutil.which(tool)]
    missing += [] if KEYRING.exists() else [KEYRING.stem]
    if missing:
        raise Failure(f"A tool is missing. Run `apt-get install {' '.join(missing)}`.")


def claim(folder: Path) -> None:
    """Files are deleted in this folder, so it must not be one that holds anything else."""
    mark = folder / "made-by-starclean"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not mark.exists() and any(folder.iterdir()):
        raise Failure(f"{folder} holds other files. Set SYSTEMD_TEST_FOLDER to a new folder.")
    mark.touch()


def run_logged(command: list[str], log: Path) -> None:
    with log.open("w") as output:
        if subprocess.run(command, stdout=output, stderr=output, check=False).returncode:
            ending = "\n".join(log.read_text().splitlines()[-10:])
            raise Failure(f"A step failed. Its output is in {log}, and ends like this:\n{ending}")


def mirror() -> str:
    if given := os.environ.get("DEBIAN_MIRROR"):
        return given
    if shutil.which("apt-get"):
        query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
        if found := subprocess.run(query, capture_output=True, text=True, check=False).stdout:
            return found.split()[0]
    raise Failure(
        "apt knows no mirror of Debian. Run `apt-get update`, or set DEBIAN_MIRROR to a mirror's "
        "address."
    )


def bootstrapped(folder: Path) -> Path:
    root, stamp, recipe = folder / "root", folder / "bootstrapped", f"{RELEASE} {PACKAGES}"
    if root.is_dir() and stamp.exists() and stamp.read_text() == recipe:
        print(f"Using the Debian system in {root}.")
        return root
    address = mirror()
    print(f"Installing Debian {RELEASE} in {root}. Later runs will use it again.")
    stamp.unlink(missing_ok=True)
    # An interrupted debootstrap can leave the host's /proc and /sys mounted there.
    if f" {root}/" in Path("/proc/self/mounts").read_text().replace("\\040", " "):
        raise Failure(f"Something is still mounted inside {root}. Unmount it, and try again.")
    remove(root)
    options = ["--variant=minbase", f"--include={PACKAGES}", f"--keyring={KEYRING}"]
    run_logged(["debootstrap", *options, RELEASE, str(root), address], folder / "debootstrap.log")
    stamp.write_text(recipe)
    return root


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def clear(root: Path, *, keeps_kernels: bool) -> None:
    for name in LEFT_BY_A_RUN if keeps_kernels else (*LEFT_BY_A_RUN, KERNELS):
        remove(root / name)
    (root / "var/log/journal").mkdir()


def copy_working_tree(target: Path) -> None:
    """Take the files as they are now, committed or not, except for those that git ignores."""
    # sudo tells git who called it, so git accepts a repository that belongs to that user.
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    listed = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, check=False)
    if listed.returncode:
        raise Failure(f"git cannot list the project's files: {listed.stderr.strip()}")
    for name in listed.stdout.split("\0"):
        if (PROJECT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(PROJECT / name, target / name)


def fetch_wheels(root: Path, log: Path) -> None:
    """The container has no network, so the host's pip fetches what the install will need."""
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text())
    wanted = [*settings["build-system"]["requires"], *settings["project"]["dependencies"]]
    wanted += settings["project"]["optional-dependencies"]["notify"]
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR + 1))]
    options = [f"--dest={root / WHEELS}", "--only-binary=:all:", f"--python-version={PYTHON}"]
    options += [f"--platform={tag}_{platform.machine()}" for tag in tags]
    print("Fetching the Python packages that starclean needs.")
    run_logged([sys.executable, "-m", "pip", "download", *options, *wanted], log)
    (root / "etc/pip.conf").write_text(f"[global]\nno-index = true\nfind-links = /{WHEELS}\n")


def boot(root: Path) -> None:
    (root / "etc/systemd/system/checks.service").write_text(CHECKS_UNIT)
    # A login prompt would take the console away from the checks.
    remove(prompt := root / "etc/systemd/system/console-getty.service")
    prompt.symlink_to("/dev/null")
    command = ["systemd-nspawn", f"--directory={root}", "--boot", "--private-network", "--quiet"]
    command += ["--register=no", "--link-journal=no", "--console=read-only"]
    # A host that does not run systemd cannot give the container a unit of its own.
    command += [] if Path("/run/systemd/system").is_dir() else ["--keep-unit"]
    command += ["--", "--unit=checks.service", "--show-status=no", "--log-level=notice"]
    print("Booting the container.")
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as container:
        try:
            container.wait(LONGEST_RUN_S)
        except subprocess.TimeoutExpired:
            raise Failure(f"The checks did not end within {LONGEST_RUN_S} s.") from None
        finally:
            container.terminate()  # systemd-nspawn then shuts the container down
    if container.returncode or not (root / PASSED).exists():
        raise Failure(
            "The container did not boot, or a check failed. To read its log, run "
            f"`journalctl --directory {root}/var/log/journal`."
        )


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(f"test-systemd: {failure}")
