"""Generates the ROS messages for pip. colcon reads package.xml and never runs this file."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "mfioc_ros"
SOURCE = Path(__file__).resolve().parent
INDEX = "share/ament_index/resource_index"

# ROS opens type support by bare library name, which only an already loaded library satisfies.
PRELOAD = """
import ctypes as _ctypes
import pathlib as _pathlib

_libraries = [
    _ctypes.CDLL(str(_file))
    for _file in _pathlib.Path(__file__).parents[1].glob("lib*__rosidl_typesupport_*.so")
]
"""


class BuildMessages(build_ext):
    """Runs CMakeLists.txt. Where that cannot be done, the package still analyses recordings."""

    def run(self):
        try:
            self.collect(self.generate())
        except (OSError, subprocess.CalledProcessError) as error:
            if os.environ.get("MFIOC_REQUIRE_MSGS"):
                raise
            self.warn(f"the ROS messages were not built, so the nodes will not run: {error}")

    def generate(self):
        ament = importlib.util.find_spec("ament_package")
        if ament is None:
            raise FileNotFoundError("there are no ROS 2 build packages for this platform")
        # <prefix>/lib/python3.X/site-packages/ament_package: not sys.prefix in an isolated build.
        prefix = str(Path(ament.origin).parents[4])
        environment = {**os.environ, "AMENT_PREFIX_PATH": prefix, "CMAKE_PREFIX_PATH": prefix}
        work = Path(self.build_temp).resolve()
        shutil.rmtree(work, ignore_errors=True)  # CMake's cache names a deleted build environment
        settings = {
            "BUILD_TESTING": "OFF",
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_INSTALL_PREFIX": work / "install",
            "CMAKE_INSTALL_RPATH": "$ORIGIN",
            "Python3_EXECUTABLE": sys.executable,
        }
        definitions = [f"-D{name}={value}" for name, value in settings.items()]
        for arguments in (
            ["-S", SOURCE, "-B", work / "cmake", "-GNinja", *definitions],
            ["--build", work / "cmake", "--target", "install"],
        ):
            subprocess.run(["cmake", *arguments], env=environment, check=True)
        return work / "install"

    def collect(self, installed):
        generated = next(installed.glob(f"lib*/python*/*-packages/{PACKAGE}"))
        target = (SOURCE if self.inplace or self.editable_mode else Path(self.build_lib)) / PACKAGE
        leave_out = shutil.ignore_patterns("*.c", "__pycache__")
        shutil.copytree(generated / "msg", target / "msg", dirs_exist_ok=True, ignore=leave_out)
        with (target / "msg" / "__init__.py").open("a") as file:
            file.write(PRELOAD)
        for library in (*generated.glob("*.so"), *installed.glob("lib/lib*.so")):
            (target / library.name).unlink(missing_ok=True)  # a running node may have it mapped
            shutil.copy2(library, target)
        for folder in (f"share/{PACKAGE}/msg", f"{INDEX}/rosidl_interfaces"):
            self.distribution.data_files.append((folder, files(installed / folder)))

    # The placeholder extension yields no file of its own.
    def get_outputs(self):
        return []

    def get_output_mapping(self):
        return {}


def files(folder):
    return sorted(str(path) for path in Path(folder).iterdir() if path.is_file())


setup(
    # Never compiled: it makes build_ext run and gives the wheel its platform tag.
    ext_modules=[Extension(f"{PACKAGE}._messages", [])],
    cmdclass={"build_ext": BuildMessages},
    data_files=[
        (f"{INDEX}/packages", files("resource")),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/config", files("config")),
        (f"share/{PACKAGE}/launch", files("launch")),
        (f"lib/{PACKAGE}", files("scripts")),
    ],
)
