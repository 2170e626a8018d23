"""The files that go onto a board, and their cross-compilation."""

import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import mpy_cross
from mpy_cross import versions

from ionpeak_host.device.packing import packed
from ionpeak_host.errors import IonpeakError

PACKAGES = ("ionpeak", "ionpeak_device")
# The .mpy versions that mpy-cross can write, newest first, with the release that brought each.
_RELEASES = {mpy: release for release, mpy in versions.__versions__ if float(mpy) >= 6.2}
_NEWEST_MPY: str = next(iter(_RELEASES))
_NOT_FOR_BOARDS = (
    "ionpeak/report/decoder.py",
    "ionpeak_device/__main__.py",
    "ionpeak_device/interfaces.py",
    "ionpeak_device/linux/",
    "ionpeak_device/posix.py",
)


@dataclass(frozen=True)
class Target:
    """What a MicroPython can load. `arch` is mpy-cross's name; "" means no machine code."""

    arch: str
    mpy: str = _NEWEST_MPY


def resource(name: str) -> Path:
    """A file or folder of the checkout, such as "boards", or its copy in an installed wheel."""
    package = Path(__file__).parents[1]
    bundle = package / "bundle"
    return (bundle if bundle.is_dir() else package.parents[1]) / name


def sources(**folders: Path) -> dict[str, Path]:
    """The modules of core and firmware, by their path under the board's `lib`.

    A keyword names a package to take from another folder than the installed one.
    """
    found = {}
    for package in PACKAGES:
        spec = find_spec(package)
        assert spec and spec.origin
        folder = folders.get(package, Path(spec.origin).parent)
        for path in sorted(folder.rglob("*.py")):
            found[f"{package}/{path.relative_to(folder).as_posix()}"] = path
    return {name: path for name, path in found.items() if not name.startswith(_NOT_FOR_BOARDS)}


def _check_for_risc_v(compiler: Path) -> None:
    """Releases before 1.26 give each native function a stack frame of 400 MB there."""
    version = subprocess.run([str(compiler), "--version"], capture_output=True, text=True).stdout
    release = re.search(r" v1\.(\d+)\.", version)
    if release and int(release[1]) < 26:
        raise IonpeakError(
            f"mpy-cross 1.{release[1]} writes broken code for RISC-V: `pip install -U mpy-cross`"
        )


def for_arch(text: str, arch: str) -> str:
    """Where there is machine code with 32-bit words, the loops that are marked for it become viper,
    and no loop needs to extend the sign of what it reads.
    """
    if not arch or "64" in arch:
        return text
    return text.replace("@machine_code\n", "@micropython.viper\n").replace(" << pad >> pad", "")


def _texts(modules: dict[str, Path], arch: str, pack: bool) -> dict[str, str]:
    texts = {name: for_arch(path.read_text("utf-8"), arch) for name, path in modules.items()}
    if pack and "ionpeak/__init__.py" in texts:
        return packed(texts)
    return texts


def compiled(modules: dict[str, Path], target: Target, pack: bool = True) -> dict[str, bytes]:
    """`modules` as `.mpy` files. A target without machine code gets none of the viper ones.

    If they include the core, it is packed unless `pack` is false.
    """
    if target.mpy not in _RELEASES:
        newer = float(target.mpy) > float(_NEWEST_MPY)
        cure = "upgrade mpy-cross" if newer else "flash MicroPython 1.22 or later"
        raise IonpeakError(f"cannot compile for .mpy version {target.mpy}: {cure}")
    compiler = Path(mpy_cross.mpy_cross)
    if target.mpy != _NEWEST_MPY:  # the package keeps the older compilers beside its own
        compiler = compiler.parent / "archive" / _RELEASES[target.mpy] / compiler.name
    if not os.access(compiler, os.X_OK):  # its wheel leaves that to the first use
        compiler.chmod(0o755)
    if target.arch == "rv32imc":
        _check_for_risc_v(compiler)
    flags = ["-O3"]  # without line numbers, which would take heap
    flags += [f"-march={target.arch}"] if target.arch else []
    files = {}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "module.mpy"
        source = Path(folder) / "module.py"
        for name, text in _texts(modules, target.arch, pack).items():
            source.write_text(text, encoding="utf-8")
            label = Path(name).stem  # for tracebacks; the heap holds this name anyway
            command = [str(compiler), *flags, "-s", label, "-o", str(output), str(source)]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode == 0:
                files[name.removesuffix(".py") + ".mpy"] = output.read_bytes()
            elif target.arch or "invalid arch" not in result.stderr:
                reason = " ".join(result.stderr.split()).removeprefix("Traceback ")
                raise IonpeakError(f"mpy-cross cannot compile {name} for {target.arch}: {reason}")
    return files
