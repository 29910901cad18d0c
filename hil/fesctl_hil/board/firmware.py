"""Cross-compiles the firmware for a Cortex-M7."""

import shutil
import struct
import subprocess
from pathlib import Path
from typing import NamedTuple

import fesctl_hil
from fesctl.support.errors import Fault, InputError

COMPILER = "arm-none-eabi-gcc"
EMULATOR = "qemu-system-arm"
WARNINGS = (
    *("-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wcast-align", "-Wvla"),
    *("-Wstrict-prototypes", "-Wmissing-prototypes", "-Werror"),
)
_PACKAGES = {COMPILER: "gcc-arm-none-eabi", EMULATOR: "qemu-system-arm"}
_FLAGS = (
    *("-mcpu=cortex-m7", "-mthumb", "-mfloat-abi=soft", "-Os", "-ffreestanding", "-nostdlib"),
    *("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"),
    "-fno-tree-loop-distribute-patterns",  # or the port's own memcpy would call itself
)
_LOAD_SEGMENT, _WRITABLE = 1, 2


class Size(NamedTuple):
    flash_bytes: int
    ram_bytes: int  # the stack included


def missing_tools(*tools: str) -> str:
    """What to install, or "" if they are all there."""
    missing = [tool for tool in tools if not shutil.which(tool)]
    packages = " ".join(_PACKAGES[tool] for tool in missing)
    return f"{' and '.join(missing)} not found. On Debian or Ubuntu: apt install {packages}" if missing else ""


def source_folder() -> Path:
    package = Path(fesctl_hil.__file__).parent
    for folder in (package / "firmware", package.parent / "firmware"):  # a wheel, a checkout
        if (folder / "core" / "fes_board.h").is_file():
            return folder
    raise InputError(f"the firmware's C sources are not in {package / 'firmware'}. Install fesctl again.")


def build_image(image: Path, *, bench: bool, sources: Path | None = None) -> Size:
    """Write an ELF file: the firmware on its own timer, or on the test bench."""
    if missing := missing_tools(COMPILER):
        raise InputError(f"the firmware cannot be built: {missing}")
    folder = sources or source_folder()
    port = folder / "mps2"
    mains = [port / "bench_main.c", folder / "bench" / "fes_bench.c"] if bench else [port / "main.c"]
    files = [*sorted((folder / "core").glob("*.c")), port / "startup.c", port / "uart.c", *mains]
    includes = [f"-I{folder / name}" for name in ("core", "bench", "mps2/include")]
    command = [COMPILER, *_FLAGS, *WARNINGS, *includes, f"-T{port / 'mps2.ld'}", *map(str, files), "-lgcc"]
    built = subprocess.run([*command, "-o", str(image)], capture_output=True, text=True, check=False)
    if built.returncode:
        raise Fault("firmware_build", f"{COMPILER} failed:\n{built.stderr.strip()}")
    return _measure(image.read_bytes())


def _measure(elf: bytes) -> Size:
    table_at, entry_bytes, entries = struct.unpack_from("<28xI10xHH", elf)
    flash_bytes = ram_bytes = 0
    for index in range(entries):
        kind, stored, occupied, flags = struct.unpack_from("<I12xIII", elf, table_at + index * entry_bytes)
        if kind == _LOAD_SEGMENT:
            flash_bytes += stored
            ram_bytes += occupied if flags & _WRITABLE else 0
    return Size(flash_bytes, ram_bytes)
